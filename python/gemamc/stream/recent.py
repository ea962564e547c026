"""The windows just before the current one, for a channel that one window is too short to show."""

from __future__ import annotations

from collections import deque

import numpy as np

from .buffer import Samples
from .windower import Window

_MOST_SYMBOLS = 2048
_MOST_SAMPLES = 1 << 22  # of all sensors
_WANTED_FOR = 40  # additions; the equaliser asks at least every 17 windows, and each may add two


class RecentWindows:
    """The latest windows that follow each other with no gap, and with no sensor moved."""

    def __init__(self, sensors: int, sps: float, margin: int) -> None:
        self._sps, self._margin = sps, margin
        self._most = int(min(_MOST_SYMBOLS * sps, _MOST_SAMPLES / sensors))
        self._windows: deque[Window] = deque()
        self._unasked = _WANTED_FOR

    @property
    def wanted(self) -> int:
        """How many samples before the next window are worth adding, if they were skipped."""
        return self._most if self._unasked < _WANTED_FOR else 0

    def add(self, window: Window) -> None:
        windows = self._windows
        if windows and not (
            windows[-1].alignment == window.alignment
            and 0 < window.offset - windows[-1].offset <= windows[-1].length + self._margin
        ):
            windows.clear()
        windows.append(window)
        self._unasked += 1
        while window.offset - windows[0].offset > self._most:
            windows.popleft()

    def extended(self, symbols: int, step: int) -> tuple[Samples, int]:
        """The latest window with its margins, begun up to `symbols` earlier; and by how much.

        That is a whole number of `step` samples.
        """
        self._unasked = 0
        *earlier, latest = self._windows
        pairs = zip(earlier, [*earlier[1:], latest], strict=False)
        pieces = [window.samples[:, : after.offset - window.offset] for window, after in pairs]
        held = latest.offset - self._windows[0].offset
        lead = int(min(held, symbols * self._sps) // step) * step
        return np.hstack([*pieces, latest.samples])[:, held - lead :], lead
