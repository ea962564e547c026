"""What the radios' time stamps say about how their streams lie to each other."""

from __future__ import annotations

from collections.abc import Callable

from .lane import Lane
from .tags import Event

CLOCK_HORIZON = 1 << 22  # samples; radios further apart than this do not share a clock


class SharedClock:
    """The time on the timeline, by the lane that was stamped last.

    Attributes:
        is_disproved: The signal has shown the stamps to be read at a wrong rate.
    """

    def __init__(self, lanes: list[Lane], horizon: int, report: Callable[[str], None]) -> None:
        self._lanes, self.horizon, self._report = lanes, horizon, report
        self._latest: Lane | None = None
        self.is_disproved = False

    def time_at(self, position: int) -> float | None:
        """In seconds, if any stamp tells."""
        lane = self._latest
        if not (lane and lane.stamp):
            return None
        whole, fraction = lane.stamp[1]
        return whole + (fraction + _seconds_from_stamp(lane, position))

    def samples_lost(self, lane: Lane, event: Event) -> int:
        """How far a time stamp moves its stream along the timeline."""
        assert event.time
        rate, latest = lane.reader.rate, self._latest
        if rate is None:
            self._report("rx_time tags cannot align sensors without sample_rate or rx_rate")
            return 0
        lost = 0
        if event.lost is not None and event.lost <= self.horizon:
            lost = event.lost
        elif latest and latest.stamp and latest is not lane:
            expected = _seconds_from_stamp(latest, event.offset - lane.shift)
            lost = round((event.time.since(latest.stamp[1]) - expected) * rate)
        if abs(lost) > self.horizon:
            if lane.stamp is None:
                self._report(
                    f"sensor {self._lanes.index(lane)}: its time is {lost / rate:+.3f} s from "
                    "the others', too far for a shared clock; aligning by the signal instead"
                )
            lost = 0
        lane.stamp = (event.offset, event.time)
        self._latest = lane
        return lost

    def overrule(self) -> None:
        """The signal lies far from where the stamps put it."""
        text = "the time stamps disagree with the signal, which aligns the sensors instead"
        if self._latest and self._latest.reader.given_rate is None:
            text += "; rx_rate may be that from before a decimator, so give sample_rate"
            self.is_disproved, self._latest = True, None
            for lane in self._lanes:
                lane.stamp = None
        self._report(text)


def _seconds_from_stamp(lane: Lane, position: int) -> float:
    assert lane.stamp
    return (position + lane.shift - lane.stamp[0]) / (lane.reader.rate or 1.0)
