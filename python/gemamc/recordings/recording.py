"""The channels of one or several files, as the sensors of one recording."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import checks
from .source import Samples, Source

CHUNK_SAMPLES = 1 << 17  # of all sensors together


class Sensor(NamedTuple):
    source: Source
    channel: int

    @property
    def name(self) -> str:
        name = self.source.path.name
        return name if self.source.distinct_channels == 1 else f"{name}:{self.channel}"


class Recording:
    """What `open_recording` returns. Use it in a `with` block, or call `close`.

    Attributes:
        num_sensors: The number of rows that `read` returns.
        num_samples: Samples a sensor, in the shortest file.
        sample_rate: In Hz, or None if neither the files nor the caller gave one.
        frequency: The radio frequency of 0 Hz at the start, if the files give it.
        is_complex: False for real-valued samples, such as audio.
        notes: Sentences about anything odd in the files.
    """

    def __init__(
        self, sensors: Sequence[Sensor], sample_rate: float | None, notes: Sequence[str] = ()
    ) -> None:
        self._sensors = list(sensors)
        self._sources = list(dict.fromkeys(sensor.source for sensor in sensors))
        first = self._sources[0]
        self.num_sensors = len(sensors)
        self.num_samples = min(source.length for source in self._sources)
        self.sample_rate = sample_rate
        self.frequency = first.captures[0].frequency if first.captures else None
        self.is_complex = first.is_complex
        self.notes = list(notes)

    def read(self, start: int = 0, count: int | None = None) -> Samples:
        """Up to `count` samples from `start`, as complex64 of shape (sensors, samples)."""
        start = checks.integer("start", start, 0, self.num_samples)
        left = self.num_samples - start
        count = left if count is None else min(left, checks.integer("count", count, 0, 2**63))
        return padded(self, start, count)

    def chunks(self, start: int = 0, count: int | None = None) -> Iterator[Samples]:
        """The same samples as `read`, in pieces of about a megabyte."""
        start = checks.integer("start", start, 0, self.num_samples)
        stop = self.num_samples
        if count is not None:
            stop = min(stop, start + checks.integer("count", count, 0, 2**63))
        step = chunk_length(self)
        return (self.read(first, min(step, stop - first)) for first in range(start, stop, step))

    def close(self) -> None:
        for source in self._sources:
            source.close()

    def __enter__(self) -> Recording:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def sensors_of(recording: Recording) -> list[Sensor]:
    return recording._sensors


def span_of(recording: Recording, start: float, duration: float | None) -> tuple[int, int]:
    """The first sample and the end of a stretch given in seconds, cut to the recording."""
    start = checks.real("start", start, 0, 1e15)
    if start == 0 and duration is None:
        return 0, recording.num_samples
    rate = recording.sample_rate
    if rate is None:
        raise ValueError("start and duration need a sample rate, and the file does not give one")
    first, stop = round(start * rate), recording.num_samples
    if first >= stop:
        raise ValueError(f"start is {start:g} s, but the recording lasts {stop / rate:g} s")
    if duration is not None:
        stop = min(stop, first + round(checks.real("duration", duration, 0, 1e15) * rate))
        if stop == first:
            raise ValueError(f"duration must be at least one sample, not {duration:g} s")
    return first, stop


def chunk_length(recording: Recording) -> int:
    channels = sum(source.channels for source in recording._sources)
    return max(256, CHUNK_SAMPLES // channels)


def padded(recording: Recording, start: int, count: int) -> Samples:
    """`count` samples from `start`, with zeros wherever that is outside a sensor's file."""
    samples = np.zeros((recording.num_sensors, count), np.complex64)
    for source in recording._sources:
        first, stop = max(start, 0), min(start + count, source.length)
        if first < stop:
            channels = source.read(first, stop - first)
            for row, sensor in zip(samples, recording._sensors, strict=True):
                if sensor.source is source:
                    row[first - start : stop - start] = channels[sensor.channel]
    return samples
