"""Where the windows of a bursty recording start."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from ..decision import NONE, UNKNOWN
from .bursts import Activity, Burst
from .span import TunedSpan

if TYPE_CHECKING:
    from ..classifier import Classifier

_LEAST_SYMBOLS = 24
_SHARE_COVERED = 0.8  # of the time on the air, by bursts that hold a whole window
_PROBES = 5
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
        assert activity.sensor is not None
        self.sensor, self._activity, self._end = activity.sensor, activity, tuned.length
        longest = classifier.window_length(num_symbols)
        airtime: Counter[int] = Counter()
        for burst in activity.bursts():
            airtime[min(longest, burst.stop - burst.start)] += burst.stop - burst.start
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

    def gaps(self) -> Iterator[Burst]:
        end = 0
        for burst in self._activity.bursts():
            yield Burst(end, burst.start)
            end = burst.stop
        yield Burst(end, self._end)

    def _bursts(self) -> Iterator[Burst]:
        return (burst for burst in self._activity.bursts() if burst[1] - burst[0] >= self._length)

    def _fill(self, start: int, stop: int, in_burst: bool) -> Iterator[Start]:
        """As many windows as fit, in the middle: a burst's ends are ramps and preambles."""
        first = start + (stop - start) % self._length // 2
        for position in range(first, stop - self._length + 1, self._length):
            yield Start(position, in_burst)


def plan_bursts(
    activity: Activity, tuned: TunedSpan, classifier: Classifier, num_symbols: int
) -> Schedule | None:
    """A schedule, or None if the signal is on all the time."""
    if activity.sensor is None:
        return None
    schedule = Schedule(activity, tuned, classifier, num_symbols)
    if not schedule.num_bursts or _only_fades(schedule, tuned, classifier):
        return None
    return schedule


def _only_fades(schedule: Schedule, tuned: TunedSpan, classifier: Classifier) -> bool:
    """Whether the signal is still there in the longest gaps, for some sensor to hear."""
    length = classifier.window_length(min(_PROBE_SYMBOLS, schedule.num_symbols))
    gaps = heapq.nlargest(_PROBES, schedule.gaps(), key=lambda gap: gap.stop - gap.start)
    starts = [
        max(0, (gap.start + gap.stop - length) // 2) for gap in gaps if gap[1] - gap[0] > length / 2
    ]
    starts = [start for start in starts if start + length <= tuned.length]
    classifier = classifier.replace(noise_power=None)
    named = sum(
        classifier.classify(tuned.read(start, length)[schedule.sensor]).modulation
        not in (NONE, UNKNOWN)
        for start in starts
    )
    return named > 0 and 2 * named >= len(starts)
