"""Where the windows of a bursty recording start."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Iterator
from statistics import median
from typing import TYPE_CHECKING, NamedTuple

from .bursts import Activity, Burst
from .span import TunedSpan

if TYPE_CHECKING:
    from ..classifier import Classifier

_LEAST_SYMBOLS = 24
_SHARE_COVERED = 0.8  # of the time on the air, by bursts that hold a whole window
_DEEPEST_FADE_DB = 20.0
_SURE = 0.9
_PROBES = 4
_PROBE_SYMBOLS = 100


class Start(NamedTuple):
    position: int
    in_burst: bool


class Schedule:
    """Windows that lie inside the bursts, and windows that fill the gaps.

    Attributes:
        sensor: The sensor whose samples the positions count.
        num_symbols: As asked, or fewer if most bursts are shorter.
        num_bursts: Those that hold a window.
    """

    def __init__(
        self, activity: Activity, tuned: TunedSpan, classifier: Classifier, num_symbols: int
    ) -> None:
        self.sensor, self._activity, self._end = activity.bursty[0], activity, tuned.length
        longest = classifier.window_length(num_symbols)
        airtime: Counter[int] = Counter()
        for burst in activity.bursts(self.sensor):
            airtime[min(longest, burst.length)] += burst.length
        covered, total, length = 0, sum(airtime.values()), longest
        for length in sorted(airtime, reverse=True):
            covered += airtime[length]
            if covered >= _SHARE_COVERED * total:
                break
        fitting = math.floor(length / tuned.sps) - classifier.settings.span
        self.num_symbols = min(num_symbols, max(_LEAST_SYMBOLS, fitting))
        self._length = classifier.window_length(self.num_symbols)
        self.num_bursts = sum(1 for _ in self._bursts())

    def starts(self) -> Iterator[Start]:
        end = 0
        for burst in self._bursts():
            yield from self._fill(end, burst.start, in_burst=False)
            yield from self._fill(burst.start, burst.stop, in_burst=True)
            end = burst.stop
        yield from self._fill(end, self._end, in_burst=False)

    def _bursts(self) -> Iterator[Burst]:
        return (
            burst for burst in self._activity.bursts(self.sensor) if burst.length >= self._length
        )

    def _fill(self, start: int, stop: int, in_burst: bool) -> Iterator[Start]:
        """As many windows as fit, in the middle: a burst's ends are ramps and preambles."""
        first = start + (stop - start) % self._length // 2
        for position in range(first, stop - self._length + 1, self._length):
            yield Start(position, in_burst)


def plan_bursts(
    activity: Activity, tuned: TunedSpan, classifier: Classifier, num_symbols: int
) -> Schedule | None:
    """A schedule, or None if the signal is on all the time."""
    if not activity.bursty or _only_fades(activity, tuned, classifier):
        return None
    schedule = Schedule(activity, tuned, classifier, num_symbols)
    return schedule if schedule.num_bursts else None


def _only_fades(activity: Activity, tuned: TunedSpan, classifier: Classifier) -> bool:
    """Whether the signal is still there in the longest gaps.

    Each sensor is asked alone and about its own gaps, as the sensors are not aligned yet.
    """
    if median(activity.contrasts_db[sensor] for sensor in activity.bursty) > _DEEPEST_FADE_DB:
        return False
    classifier = classifier.replace(noise_power=None)
    shortest, longest = map(classifier.window_length, (_LEAST_SYMBOLS, _PROBE_SYMBOLS))
    steady = [sensor for sensor in range(len(tuned.lengths)) if sensor not in activity.bursty]
    named = []
    for sensor in activity.bursty[:_PROBES] + steady[:_PROBES]:
        gaps = activity.gaps(activity.bursty[0] if sensor in steady else sensor)
        for gap in heapq.nlargest(_PROBES, gaps, key=lambda gap: gap.length):
            if (length := min(longest, gap.length)) >= shortest:
                window = tuned.read((gap.start + gap.stop - length) // 2, length)[sensor]
                decision = classifier.classify(window)
                named.append(decision.probabilities.get(decision.modulation, 0) > _SURE)
    return sum(named) > len(named) / 3
