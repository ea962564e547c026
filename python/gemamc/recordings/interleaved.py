"""Frames of one sample per channel, as most formats store them: in a file, or in a stream."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from .encoding import Encoding, Samples
from .inputs import Input
from .source import ReadOptions, SampleFile

_PIECE_BYTES = 1 << 24
_PROBES, _PROBE_FRAMES = 8, 256


class Extent(NamedTuple):
    """Stretches of samples in a file: `repeats` of `frames` each, `stride` bytes apart."""

    offset: int
    frames: int
    repeats: int = 1
    stride: int = 0


class Interleaved(SampleFile):
    """The frames in `extents` of `stream`, which this then owns."""

    length: int

    def __init__(
        self,
        path: Path,
        stream: IO[bytes],
        encoding: Encoding,
        channels: int,
        extents: Sequence[Extent],
    ) -> None:
        self.encoding, self.extents, self._stream = encoding, extents, stream
        self._starts = [
            0,
            *itertools.accumulate(extent.frames * extent.repeats for extent in extents),
        ]
        self.frame_bytes = encoding.sample_bytes * channels
        super().__init__(path, channels, self._starts[-1], encoding.is_complex)

    def read(self, start: int, count: int) -> Samples:
        data = b"".join(self._stretches(start, start + count))
        if len(data) != count * self.frame_bytes:
            raise ValueError(f"{self.path}: the file shrank while it was being read")
        return self.encoding.decode(data).reshape(count, self.channels).T

    def close(self) -> None:
        self._stream.close()

    def _stretches(self, start: int, stop: int) -> Iterator[bytes]:
        while start < stop:
            index = bisect.bisect_right(self._starts, start) - 1
            extent = self.extents[index]
            repeat, within = divmod(start - self._starts[index], extent.frames)
            frames = min(stop - start, extent.frames - within, 1 + _PIECE_BYTES // self.frame_bytes)
            self._stream.seek(extent.offset + repeat * extent.stride + within * self.frame_bytes)
            yield self._stream.read(frames * self.frame_bytes)
            start += frames


class Streamed(SampleFile):
    """The frames of a pipe or a compressed file. See `samples_in` for the arguments."""

    def __init__(
        self,
        file: Input,
        encoding: Encoding,
        channels: int,
        sizes: Iterable[int | None],
        options: ReadOptions,
    ) -> None:
        super().__init__(file.path, channels, None, encoding.is_complex)
        self.encoding, self.frame_bytes = encoding, encoding.sample_bytes * channels
        self._file, self._sizes, self._options = file, iter(sizes), options
        self._left: int | None = 0
        self._position = 0

    def read(self, start: int, count: int) -> Samples:
        if start < self._position:
            raise ValueError(f"{self.path}: can be read only once")
        step = 1 + _PIECE_BYTES // 16 // self.frame_bytes
        while self._position < start and self._take(min(step, start - self._position)):
            pass
        return self.encoding.decode(self._take(count)).reshape(-1, self.channels).T

    def preview(self, count: int) -> Samples:
        """Up to `count` frames that come next, flattened, which stay to be read."""
        data = self._file.peek(count * self.frame_bytes)
        return self.encoding.decode(data[: len(data) - len(data) % self.frame_bytes])

    def close(self) -> None:
        self._file.close()

    def _take(self, count: int) -> bytes:
        data = b"".join(self._pieces(count * self.frame_bytes))
        frames, extra = divmod(len(data), self.frame_bytes)
        if extra:
            self._options.note(self.path, "it ended in the middle of a sample")
        self._position += frames
        return data[: frames * self.frame_bytes]

    def _pieces(self, wanted: int) -> Iterator[bytes]:
        while wanted:
            if self._left == 0:
                self._left = next((size for size in self._sizes if size != 0), 0)
            piece = self._file.read(wanted if self._left is None else min(wanted, self._left))
            if not piece:
                if self._left:
                    self._options.note(self.path, "it ended before its header said it would")
                return
            self._left = None if self._left is None else self._left - len(piece)
            wanted -= len(piece)
            yield piece


def samples_in(
    file: Input,
    encoding: Encoding,
    channels: int,
    sizes: Iterable[int | None],
    options: ReadOptions,
) -> Interleaved | Streamed:
    """The samples of `file`, which the result then owns.

    Args:
        encoding, channels: What the file says. A format that the user gave comes first.
        sizes: The bytes in each stretch of samples, or None for all that are left. A stretch starts
            where `file` stands when its size is yielded, and has been passed before the next is
            asked for, so a generator can parse the headers between them.
    """
    if (given := options.encoding) and given.datatype != encoding.datatype:
        options.note(file.path, f"read as {given.name}, though its header says {encoding.name}")
        encoding, channels = given, options.num_channels or 1
    if file.size is None:
        return Streamed(file, encoding, channels, sizes, options)
    extents: list[Extent] = []
    frame_bytes = encoding.sample_bytes * channels
    for offset, size, is_stated in _joined(_stretches_in(file, sizes, options)):
        frames = (
            options.whole_frames(file.path, size, frame_bytes) if is_stated else size // frame_bytes
        )
        _extend(extents, offset, frames)
    return Interleaved(file.path, file.stream, encoding, channels, extents)


def _stretches_in(
    file: Input, sizes: Iterable[int | None], options: ReadOptions
) -> Iterator[tuple[int, int, bool]]:
    """Each stretch's offset and size, and whether a header stated that size."""
    assert file.size is not None
    for size in sizes:
        offset, left = file.position, file.size - file.position
        if size is not None and size > left:
            options.damaged(
                file.path, f"truncated: {left:,} of {size:,} bytes of samples are there"
            )
            size = None
        file.skip(left if size is None else size)
        yield offset, file.position - offset, size is not None


def _joined(stretches: Iterator[tuple[int, int, bool]]) -> Iterator[tuple[int, int, bool]]:
    held = next(stretches, (0, 0, True))
    for offset, size, is_stated in stretches:
        if offset == held[0] + held[1]:
            held = held[0], held[1] + size, is_stated
        else:
            yield held
            held = offset, size, is_stated
    yield held


def _extend(extents: list[Extent], offset: int, frames: int) -> None:
    """Add a stretch. Evenly spaced ones share an extent, so that a long file takes no memory."""
    if extents and extents[-1].frames == frames:
        last = extents[-1]
        stride = last.stride or offset - last.offset
        if offset == last.offset + last.repeats * stride:
            extents[-1] = last._replace(repeats=last.repeats + 1, stride=stride)
            return
    if frames:
        extents.append(Extent(offset, frames))


def unpair_mono(source: Interleaved | Streamed, options: ReadOptions) -> None:
    """Sound recorders save mono as two equal channels. As I and Q, it would be mirrored."""
    if options.encoding or not source.is_complex or source.channels > 1:
        return
    if isinstance(source, Streamed):
        probe = source.preview(_PROBES * _PROBE_FRAMES)
    elif source.length >= _PROBE_FRAMES:
        starts = np.linspace(0, source.length - _PROBE_FRAMES, _PROBES, dtype=int)
        probe = np.concatenate([source.read(start, _PROBE_FRAMES)[0] for start in starts.tolist()])
    else:
        return
    if np.array_equal(probe.real, probe.imag) and (probe != probe[:1]).any():
        source.encoding = source.encoding._replace(is_complex=False)
        source.is_complex, source.channels = False, 2
        options.note(source.path, "left and right are the same, so it is read as real audio")
