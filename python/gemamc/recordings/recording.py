"""The channels of one or several files, as the sensors of one recording."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import checks
from ..stream.tags import Tag
from .encoding import Samples
from .interleaved import Streamed
from .source import SampleFile
from .timeline import timelines

CHUNK_SAMPLES = 1 << 17  # of all sensors together
_PIPE_BYTES = 1 << 16  # that Linux lets wait in a pipe
_PIPE_LATENCY = 0.1  # seconds of a live pipe that are gathered before they are passed on


class FileChannel(NamedTuple):
    source: SampleFile
    channel: int

    @property
    def name(self) -> str:
        name = self.source.path.name
        return name if self.source.distinct_channels == 1 else f"{name}:{self.channel}"


class Piece(NamedTuple):
    """A piece of a recording."""

    rows: list[Samples]
    """One array per sensor, which is shorter or empty where that sensor's file has ended."""
    tags: list[Tag]
    """rx_time and rx_freq, in order, with offsets counted from the first block's start."""


class Recording:
    """What `open_recording` returns. Use it in a `with` block, or call `close`.

    Attributes:
        num_sensors: The number of rows that `read` returns.
        seekable: False for a pipe or a compressed file, which only `chunks` reads, and once.
        num_samples: Samples per sensor, in the shortest file; None if not `seekable`.
        sample_rate: In Hz, or None if neither the files nor the caller gave one.
        frequency: The radio frequency of 0 Hz at the start, if the files give it.
        is_complex: False for real-valued samples, such as audio.
        origins: Where "sample_rate", "frequency" and "format" came from, in a few words each.
        notes: Sentences about anything odd in the files. Reading may add more.
    """

    def __init__(
        self, sensors: Sequence[FileChannel], sample_rate: float | None, notes: list[str]
    ) -> None:
        self._sensors = list(sensors)
        self._sources = list(dict.fromkeys(sensor.source for sensor in sensors))
        first = self._sources[0]
        self.num_sensors = len(sensors)
        lengths = [source.length for source in self._sources if source.length is not None]
        self.seekable = len(lengths) == len(self._sources)
        self.num_samples = min(lengths) if self.seekable else None
        self.sample_rate = sample_rate
        self.frequency = first.captures[0].frequency if first.captures else None
        self.is_complex = first.is_complex
        self.origins = dict(first.origins)
        for source in self._sources:
            if source.sample_rate:
                self.origins.setdefault("sample_rate", source.origins["sample_rate"])
        self.notes = notes
        self._timelines = timelines(self._sources, sample_rate, notes)

    def read(self, start: int = 0, count: int | None = None) -> Samples:
        """Up to `count` samples from `start`, as complex64 of shape (sensors, samples)."""
        if self.num_samples is None:
            path = next(source.path for source in self._sources if source.length is None)
            raise ValueError(f"{path}: can be read only forwards, so use chunks(), not read()")
        start = checks.integer("start", start, 0, self.num_samples)
        left = self.num_samples - start
        count = left if count is None else min(left, checks.integer("count", count, 0, 2**63))
        pieces = {source: _piece(source, start, count) for source in self._sources}
        return np.stack([pieces[source][channel] for source, channel in self._sensors])

    def chunks(self, start: int = 0, count: int | None = None) -> Iterator[Samples]:
        """The same samples as `read`, in pieces of about a megabyte."""
        start = checks.integer("start", start, 0, self.num_samples or 2**63)
        stop = None if count is None else start + checks.integer("count", count, 0, 2**63)
        return _while_all_last(blocks(self, start, stop))

    def close(self) -> None:
        for source in self._sources:
            source.close()

    def __enter__(self) -> Recording:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def sensors_of(recording: Recording) -> list[FileChannel]:
    return recording._sensors


def span_of(
    recording: Recording, start: float, duration: float | None, to_longest: bool = False
) -> tuple[int, int | None]:
    """The first sample and the end of a stretch in seconds, cut to the shortest or longest file.

    The end is None if neither `duration` nor the recording's length is known.
    """
    start, stop = checks.real("start", start, 0, 1e15), recording.num_samples
    if to_longest and stop is not None:
        stop = max(source.length or 0 for source in recording._sources)
    if start == 0 and duration is None:
        return 0, stop
    rate = recording.sample_rate
    if rate is None:
        raise ValueError("start and duration need a sample rate, and the file does not give one")
    first = round(start * rate)
    if stop is not None and first >= stop:
        raise ValueError(f"start is {start:g} s, but the recording lasts {stop / rate:g} s")
    if duration is not None:
        end = first + round(checks.real("duration", duration, 0, 1e15) * rate)
        stop = end if stop is None else min(stop, end)
        if stop == first:
            raise ValueError(f"duration must be at least one sample, not {duration:g} s")
    return first, stop


def blocks(recording: Recording, start: int = 0, stop: int | None = None) -> Iterator[Piece]:
    """The samples from `start` to `stop`, or to the end of the longest file, with their tags."""
    position, step = start, _chunk_length(recording)
    running = list(recording._sources)
    while running and (stop is None or position < stop):
        count = step if stop is None else min(step, stop - position)
        pieces = {source: _piece(source, position, count) for source in running}
        running = [source for source in running if pieces[source].shape[1] == count]
        rows, tags = [], []
        for sensor, (source, channel) in enumerate(recording._sensors):
            row = pieces[source][channel] if source in pieces else np.empty(0, np.complex64)
            rows.append(np.require(row, requirements=["C", "W"]))
            timeline = recording._timelines[source]
            events = timeline.in_force(start) if position == start and len(row) else []
            events += timeline.changes(max(position, start + 1), position + len(row))
            tags += [Tag(sensor, index - start, key, value) for index, key, value in events]
        if any(map(len, rows)):
            yield Piece(rows, sorted(tags, key=lambda tag: tag.offset))
        elif position == start and not recording.seekable:
            raise ValueError(f"{recording._sources[0].path}: it ended before sample {start:,}")
        position += count


def _piece(source: SampleFile, start: int, count: int) -> Samples:
    if source.length is not None:
        count = min(count, source.length - start)
    return source.read(start, count) if count > 0 else np.empty((source.channels, 0), np.complex64)


def _while_all_last(pieces: Iterator[Piece]) -> Iterator[Samples]:
    for rows, _ in pieces:
        shortest = min(map(len, rows))
        if shortest == 0:
            return
        yield np.stack([row[:shortest] for row in rows])


def _chunk_length(recording: Recording) -> int:
    length = CHUNK_SAMPLES // sum(source.channels for source in recording._sources)
    if recording.sample_rate and not all(source.path.is_file() for source in recording._sources):
        length = min(length, round(_PIPE_LATENCY * recording.sample_rate))
    pipes = [
        source
        for source in recording._sources
        if isinstance(source, Streamed) and not source.path.is_file()
    ]
    if len(pipes) > 1:  # One writer may feed them all, and waits when any is full.
        length = min(length, _PIPE_BYTES // 2 // max(pipe.frame_bytes for pipe in pipes))
    return max(256, length)
