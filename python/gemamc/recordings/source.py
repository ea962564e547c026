"""One file's channels, and what is known about them."""

from __future__ import annotations

import bisect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from .encoding import Encoding, Samples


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
class ReadOptions:
    """What the user said about the files, and what the readers have to say back."""

    sample_rate: float | None = None
    encoding: Encoding | None = None
    num_channels: int | None = None
    real: bool = False
    allow_truncated: bool = False
    notes: list[str] = field(default_factory=list)

    def note(self, name: object, text: str) -> None:
        if f"{name}: {text}" not in self.notes:
            self.notes.append(f"{name}: {text}")

    def damaged(self, name: object, cause: str) -> None:
        """Refuse a damaged file, unless the user wants what is left of it."""
        if not self.allow_truncated:
            raise ValueError(f"{name}: {cause}; --allow-truncated reads what is there")
        self.note(name, cause)

    def whole_frames(self, name: object, size: int, frame_bytes: int) -> int:
        frames, extra = divmod(size, frame_bytes)
        if extra:
            self.damaged(
                name,
                f"truncated, or not in this format: {size:,} bytes are not a whole number of "
                f"{frame_bytes}-byte samples",
            )
        return frames


class SampleFile(ABC):
    """The channels of one file. `length` is None if it can be read only forwards."""

    def __init__(self, path: Path, channels: int, length: int | None, is_complex: bool) -> None:
        self.path, self.channels, self.length, self.is_complex = path, channels, length, is_complex
        self.distinct_channels = channels
        """The first so many channels are sensors; any others only repeat them."""
        self.sample_rate: float | None = None
        self.captures: list[Capture] = []
        self.time_resolution = Fraction(0)
        """The step, in seconds, to which the captures' times are rounded."""
        self.origins: dict[str, str] = {}
        """Where "format", "sample_rate" and "frequency" came from."""
        self.member = ""
        """Its name within the archive at `path`."""
        self.metadata: Path | None = None
        """The SigMF metadata file that describes it, if it has one of its own."""
        self.collection: Path | None = None

    def describe(
        self, origin: str, sample_rate: float | None = None, captures: Sequence[Capture] = ()
    ) -> None:
        """Take from `origin` whatever is not yet known: call this for the best origin first."""
        self.origins.setdefault("format", origin)
        if self.sample_rate is None and sample_rate and 1e-6 <= sample_rate <= 1e12:
            self.sample_rate, self.origins["sample_rate"] = sample_rate, origin
        if len(self.captures) < min(2, len(captures)):
            self.captures = list(captures)
        tuning = next((item.frequency for item in captures if item.frequency is not None), None)
        if tuning is not None and "frequency" not in self.origins:
            self.origins["frequency"] = origin
            if all(item.frequency is None for item in self.captures):
                self.captures = [item._replace(frequency=tuning) for item in self.captures]

    def frequency_at(self, index: int) -> float | None:
        passed = bisect.bisect_right(self.captures, index, key=lambda capture: capture.start)
        return self.captures[passed - 1].frequency if passed else None

    @abstractmethod
    def read(self, start: int, count: int) -> Samples:
        """Shape (channels, count); fewer only at the end of a file of unknown length."""

    @abstractmethod
    def close(self) -> None: ...
