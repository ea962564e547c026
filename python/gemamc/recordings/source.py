"""One file's channels, and the decoding of interleaved samples that most formats share."""

from __future__ import annotations

import bisect
import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]


class Encoding(NamedTuple):
    """How one sample of one channel is stored."""

    kind: str
    """Of each component: "f" for floats, "i" for signed and "u" for unsigned integers."""
    size: int
    """Bytes in each component."""
    is_complex: bool
    order: str = "<"
    bias: float = 0.0
    """Added to each integer first: an RTL-SDR's zero is 127.5, where SigMF and WAV have 128."""

    @property
    def sample_bytes(self) -> int:
        return self.size * (2 if self.is_complex else 1)

    @property
    def datatype(self) -> str:
        """The name in SigMF's scheme."""
        order = "" if self.size == 1 else "_le" if self.order == "<" else "_be"
        return f"{'c' if self.is_complex else 'r'}{self.kind}{8 * self.size}{order}"

    def decode(self, data: bytes) -> Samples:
        """The samples, with an integer's full scale as 1."""
        if self.size == 3:
            padded = np.zeros((len(data) // 3, 4), np.uint8)
            padded[:, slice(1, 4) if self.order == "<" else slice(0, 3)] = np.frombuffer(
                data, np.uint8
            ).reshape(-1, 3)
            return self._replace(size=4).decode(padded.tobytes())
        values: NDArray[Any] = np.frombuffer(data, f"{self.order}{self.kind}{self.size}")
        if self.kind != "f":
            full_scale = 2.0 ** (8 * self.size - 1)
            shift = self.bias - (full_scale if self.kind == "u" else 0)
            exact = np.float32 if self.size <= 2 else np.float64
            values = np.add(values, shift, dtype=exact) / full_scale
        with np.errstate(over="ignore", invalid="ignore"):
            values = values.astype(np.float32, copy=False)
        return values.view(np.complex64) if self.is_complex else values.astype(np.complex64)


class Run(NamedTuple):
    """Stretches of samples in a file: `repeats` of `frames` each, `stride` bytes apart."""

    offset: int
    frames: int
    repeats: int = 1
    stride: int = 0


class Capture(NamedTuple):
    """What a file says of the samples from `start` up to the next capture."""

    start: int
    frequency: float | None = None
    """The tuning, in Hz."""
    time: Fraction | None = None
    """Of the first sample, in seconds."""
    lost: int | None = None
    """Samples missing just before it, where the file counts them."""


@dataclass
class Options:
    """What the user said about the files, and what the readers have to say back."""

    num_channels: int | None = None
    real: bool = False
    allow_truncated: bool = False
    notes: list[str] = field(default_factory=list)

    def damaged(self, name: object, cause: str) -> None:
        """Refuse a damaged file, unless the user wants what is left of it."""
        if not self.allow_truncated:
            raise ValueError(f"{name}: {cause}; --allow-truncated reads what is there")
        self.notes.append(f"{name}: {cause}")

    def whole_frames(self, name: object, size: int, frame_bytes: int) -> int:
        frames, extra = divmod(size, frame_bytes)
        if extra:
            self.damaged(
                name,
                f"truncated, or not in this format: {size:,} bytes are not a whole number of "
                f"{frame_bytes}-byte samples",
            )
        return frames


class Source(ABC):
    """The channels of one file."""

    def __init__(self, path: Path, channels: int, length: Any, is_complex: bool) -> None:
        """`length` is None for what can be read only forwards."""
        self.path, self.channels, self.length, self.is_complex = path, channels, length, is_complex
        self.distinct_channels = channels
        """The first so many channels are sensors; any others only repeat them."""
        self.sample_rate: float | None = None
        self.captures: list[Capture] = []
        self.time_resolution = Fraction(0)
        """The step, in seconds, to which the captures' times are rounded."""
        self.origins: dict[str, str] = {}
        """Where "format", "sample_rate" and "frequency" came from."""
        self.metadata: Path | None = None
        """The SigMF metadata file that describes it, if it has one of its own."""
        self.collection: Path | None = None

    def describe(
        self,
        origin: str,
        sample_rate: float | None = None,
        captures: Sequence[Capture] = (),
    ) -> None:
        """Take what `origin` says, unless a better witness, heard before it, has said so."""
        self.origins.setdefault("format", origin)
        if sample_rate and self.sample_rate is None:
            self.sample_rate, self.origins["sample_rate"] = sample_rate, origin
        tuning = next((item.frequency for item in captures if item.frequency is not None), None)
        if tuning is not None and "frequency" not in self.origins:
            self.origins["frequency"] = origin
            self.captures = [item._replace(frequency=tuning) for item in self.captures]
        self.captures = self.captures or list(captures)

    def tunings(self, start: int, stop: int) -> list[tuple[int, float]]:
        """The tuning in force at sample `start`, and those that follow before `stop`."""
        first = bisect.bisect_right(self.captures, start, key=lambda capture: capture.start)
        last = bisect.bisect_left(self.captures, stop, key=lambda capture: capture.start)
        current = [Capture(start, self.captures[first - 1].frequency)] if first else []
        return [(at, hz) for at, hz, *_ in current + self.captures[first:last] if hz is not None]

    @abstractmethod
    def read(self, start: int, count: int) -> Samples:
        """Shape (channels, count); fewer only at the end of a file of unknown length."""

    @abstractmethod
    def close(self) -> None: ...


class Interleaved(Source):
    """Frames of one sample for each channel, in `runs` of `stream`, which this then owns."""

    length: int

    def __init__(
        self, path: Path, stream: IO[bytes], encoding: Encoding, channels: int, runs: Sequence[Run]
    ) -> None:
        self.encoding, self.runs, self._stream = encoding, runs, stream
        self._starts = [0, *itertools.accumulate(run.frames * run.repeats for run in runs)]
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
            run = self.runs[index]
            repeat, within = divmod(start - self._starts[index], run.frames)
            frames = min(stop - start, run.frames - within)
            self._stream.seek(run.offset + repeat * run.stride + within * self.frame_bytes)
            yield self._stream.read(frames * self.frame_bytes)
            start += frames
