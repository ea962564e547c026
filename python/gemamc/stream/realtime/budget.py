"""How many windows may wait for a classifier that cannot keep pace."""

from __future__ import annotations

import math

# Radios deliver in bursts. A backlog keeps the worker busy between them; it is this many seconds
# of work, so only the newest window waits when one alone takes longer.
_BACKLOG = 0.02
_MOST_BACKLOG = 0.25  # for deliveries that come further apart, and for bursts on the air
MOST_WINDOWS = 256


class Budget:
    def __init__(self) -> None:
        self._seconds_per_window = _BACKLOG / 32
        self._seconds = _BACKLOG
        self._last_arrival = math.inf
        self._next_arrival = -math.inf

    def arrived(self, now: float) -> None:
        """After a pause, as long a pause is likely to follow, and there is time for more."""
        pause, self._last_arrival = min(now - self._last_arrival, _MOST_BACKLOG), now
        self._next_arrival = max(self._next_arrival, now + pause)
        self._seconds = max(self._next_arrival - now, _BACKLOG)

    def spent(self, seconds: float) -> None:
        """One window held up by the system must not empty the backlog for long."""
        usual = self._seconds_per_window
        self._seconds_per_window += (min(seconds, 8 * usual) - usual) / 8

    def windows(self, has_gaps: bool = False) -> int:
        seconds = _MOST_BACKLOG if has_gaps else self._seconds
        return min(max(round(seconds / self._seconds_per_window), 1), MOST_WINDOWS)
