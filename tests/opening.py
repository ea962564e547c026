"""Opens recordings whole, for the tests of each format."""

from typing import NamedTuple

import numpy as np
import pytest

from gemamc import open_recording
from gemamc.recordings import Recording
from gemamc.recordings.recording import blocks


class Played(NamedTuple):
    recording: Recording
    rows: list
    tags: list

    @property
    def notes(self):
        return "\n".join(self.recording.notes)

    @property
    def facts(self):
        return self.recording.sample_rate, self.recording.frequency


def play(paths, start=0, stop=None, **options):
    with open_recording(paths, **options) as recording:
        pieces = list(blocks(recording, start, stop))
    rows = [np.concatenate(row) for row in zip(*(piece.rows for piece in pieces), strict=True)]
    return Played(recording, rows, [tuple(tag) for piece in pieces for tag in piece.tags])


def read(paths, **options):
    with open_recording(paths, **options) as recording:
        return recording.read()


def refused(cause, paths, **options):
    with pytest.raises(ValueError, match=cause) as error:
        play(paths, **options)
    assert "\n" not in str(error.value)


def cut_short(path, by):
    path.write_bytes(path.read_bytes()[:-by])
    return path


def saved(path, *parts):
    path.write_bytes(b"".join(parts))
    return path


def pcm(count, seed=0):
    """16-bit I and Q as bytes, and the samples that they stand for."""
    values = np.random.default_rng(seed).integers(-32768, 32768, 2 * count).astype("<i2")
    return values.tobytes(), (values / np.float32(32768)).view(np.complex64)
