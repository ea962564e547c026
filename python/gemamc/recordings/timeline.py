"""Turns what files say about their tuning and time into the tags that a radio would send."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from ..stream.keys import RX_FREQ, RX_TIME
from .source import SampleFile


class Stamp(NamedTuple):
    """Sample `start` was taken at `time`, in seconds, and those after it follow without a gap."""

    start: int
    time: Fraction


class Timeline:
    """One file's retunes and jumps in time."""

    def __init__(
        self, source: SampleFile, stamps: Sequence[Stamp], sample_rate: float | None
    ) -> None:
        self._stamps, self._rate = stamps, sample_rate
        self._tunings: list[tuple[int, float]] = []
        previous = None
        for capture in source.captures:
            if capture.frequency != previous:
                previous = capture.frequency
                self._tunings.append((capture.start, math.nan if previous is None else previous))

    def in_force(self, index: int) -> list[tuple[int, str, Any]]:
        """(index, key, value) of the tuning and the time of one sample, where they are known."""
        found: list[tuple[int, str, Any]] = []
        if passed := _count_before(self._stamps, index + 1):
            assert self._rate is not None
            start, time = self._stamps[passed - 1]
            found.append((index, RX_TIME, _split(time + (index - start) / Fraction(self._rate))))
        if passed := _count_before(self._tunings, index + 1):
            frequency = self._tunings[passed - 1][1]
            found += [] if math.isnan(frequency) else [(index, RX_FREQ, frequency)]
        return found

    def changes(self, start: int, stop: int) -> list[tuple[int, str, Any]]:
        """(index, key, value) of each change in [start, stop). A frequency of NaN is unknown."""
        found = [(at, RX_TIME, _split(time)) for at, time in _within(self._stamps, start, stop)]
        return found + [(at, RX_FREQ, hz) for at, hz in _within(self._tunings, start, stop)]


def timelines(
    sources: Sequence[SampleFile], sample_rate: float | None, notes: list[str]
) -> dict[SampleFile, Timeline]:
    """Put the files on one clock. Those that have none are taken to begin with the first that has.

    If the files' clocks say that they have no moment in common, the clocks are not the same one
    (two time zones, or a radio's count since power-up), and all are taken to begin together.
    """
    if sample_rate is None:
        return {source: Timeline(source, [], None) for source in sources}
    rate = Fraction(sample_rate)
    elapsed, starts, ends = {}, {}, []
    for source in sources:
        elapsed[source], start = _own_clock(source, rate)
        if start is not None:
            starts[source], last = start, elapsed[source][-1]
            if source.length is not None:
                ends.append(start + last.time + (source.length - last.start) / rate)
    default = next(iter(starts.values()), Fraction(0))
    if ends and len(starts) > 1 and max(starts.values()) >= min(ends):
        spread = float(max(starts.values()) - min(starts.values()))
        notes.append(
            f"by their time stamps the files begin {spread:.6g} s apart and do not overlap, so "
            "the stamps are ignored"
        )
        starts = dict.fromkeys(starts, default)
    is_timed = bool(starts) or any(len(stamps) > 1 for stamps in elapsed.values())
    return {
        source: Timeline(
            source,
            [Stamp(at, starts.get(source, default) + time) for at, time in stamps if is_timed],
            sample_rate,
        )
        for source, stamps in elapsed.items()
    }


def _own_clock(source: SampleFile, rate: Fraction) -> tuple[list[Stamp], Fraction | None]:
    """The time since the first sample at each discontinuity, and that sample's time if known.

    A count of lost samples is exact, so it comes before a time stamp. A stamp marks a gap only if
    it is further off than its own rounding, or a sample, explains.
    """
    stamps, start = [Stamp(0, Fraction(0))], None
    tolerance = max(source.time_resolution, 3 / (4 * rate))
    for capture in source.captures:
        expected = stamps[-1].time + (capture.start - stamps[-1].start) / rate
        actual = expected
        if capture.lost is not None:
            actual += capture.lost / rate
        elif capture.time is not None and start is not None:
            stamped = capture.time - start
            actual = stamped if abs(stamped - expected) >= tolerance else expected
        if start is None and capture.time is not None:
            start = capture.time - actual
        if actual != expected:
            stamps.append(Stamp(capture.start, actual))
    return stamps, start


def _count_before(entries: Sequence[tuple[int, Any]], index: int) -> int:
    return bisect.bisect_left(entries, index, key=lambda entry: entry[0])


def _within(entries: Sequence[tuple[int, Any]], start: int, stop: int) -> Sequence[tuple[int, Any]]:
    return entries[_count_before(entries, start) : _count_before(entries, stop)]


def _split(time: Fraction) -> tuple[int, float]:
    whole = math.floor(time)
    return whole, float(time - whole)
