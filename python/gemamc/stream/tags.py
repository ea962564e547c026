"""Stream tags, and what a radio's tags say about its stream."""

from __future__ import annotations

import math
import numbers
from typing import Any, NamedTuple

from .keys import RX_FREQ, RX_RATE, RX_TIME


class Tag(NamedTuple):
    """A note on one sample: `offset` counts from the start of that sensor's stream."""

    sensor: int
    offset: int
    key: str
    value: Any = None


class Time(NamedTuple):
    """Seconds in two parts: one float cannot tell neighbouring samples apart in Unix time."""

    whole: float
    fraction: float

    def since(self, earlier: Time) -> float:
        return (self.whole - earlier.whole) + (self.fraction - earlier.fraction)


class Event(NamedTuple):
    """Something that happened to a stream just before sample `offset`."""

    offset: int
    breaks: bool
    """No window may span it."""
    time: Time | None = None
    lost: int | None = None
    """Samples missing before it, where the radio's own clock tells."""
    frequency: float | None = None
    """The new tuning in Hz; NaN for one that is not known."""


class TagReader:
    """Turns one radio's tags, in order, into events. Tags that bring no news give none."""

    def __init__(self, sample_rate: float | None) -> None:
        self.given_rate = sample_rate
        self._tagged_rate: float | None = None
        self._apparent_rate: float | None = None
        self._stamp: tuple[int, Time] | None = None
        self._frequency: float | None = None

    @property
    def rate(self) -> float | None:
        """A resampler passes rx_rate on unchanged, so the user's figure comes first."""
        return self.given_rate or self._tagged_rate

    def read(self, tag: Tag) -> Event | None:
        """Raises ValueError for a value of the wrong kind."""
        if tag.key == RX_TIME and (time := _time_of(tag.value)):
            return self._stamped(tag.offset, time)
        if tag.key == RX_FREQ and isinstance(tag.value, float) and math.isnan(tag.value):
            self._frequency = None
            return Event(tag.offset, breaks=True, frequency=math.nan)
        if not _is_number(tag.value):
            raise ValueError(f"sensor {tag.sensor}: ignoring {tag.key} tags that hold no number")
        value = float(tag.value)
        if tag.key == RX_FREQ and value != self._frequency:
            self._frequency = value
            return Event(tag.offset, breaks=True, frequency=value)
        if tag.key == RX_RATE and value > 0:
            self._tagged_rate = value
        return None

    def _stamped(self, offset: int, time: Time) -> Event | None:
        previous, self._stamp = self._stamp, (offset, time)
        if previous is None:
            return Event(offset, breaks=False, time=time)
        counted, elapsed = offset - previous[0], time.since(previous[1])
        rate = self.rate or self._apparent_rate
        if elapsed > 0:
            self._apparent_rate = counted / elapsed
        if rate is None:
            return Event(offset, breaks=True, time=time)
        lost = elapsed * rate - counted
        if abs(lost) < 0.75:
            return None
        measured = self.rate is not None and lost > 0
        return Event(offset, breaks=True, time=time, lost=round(lost) if measured else None)


def _time_of(value: object) -> Time | None:
    """Read seconds, or UHD's (whole, fraction); None for anything else."""
    parts = value if isinstance(value, (tuple, list)) else (value, 0.0)
    if len(parts) == 2 and all(map(_is_number, parts)):
        return Time(float(parts[0]), float(parts[1]))
    return None


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and abs(float(value)) < 1e30
