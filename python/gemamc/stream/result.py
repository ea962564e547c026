"""What the receiver gives for each window."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..decision import Decision
from ..measure import Signal
from . import keys
from .tuning import Baseband
from .windower import Window


class Result(NamedTuple):
    decision: Decision
    message: dict[str, Any]
    """`decision.to_dict()`, with the window's place in the streams."""
    window: Window
    baseband: Baseband
    """What the classifier was given."""
    signal: Signal | None
    """None for a stretch in which acquisition found nothing."""

    @classmethod
    def of(
        cls, decision: Decision, window: Window, baseband: Baseband, signal: Signal | None
    ) -> Result:
        message = decision.to_dict()
        message[keys.WINDOW] = window.index
        message[keys.OFFSET] = window.offset
        message[keys.SHIFTS] = window.shifts
        message[keys.SKIPPED] = 0
        if window.rx_time is not None:
            message[keys.RX_TIME] = window.rx_time
        if window.rx_freq is not None:
            message[keys.RX_FREQ] = window.rx_freq
        return cls(decision, message, window, baseband, signal)

    def without_samples(self) -> Result:
        nothing = self.window.samples[:, :0].copy()
        window, baseband = self.window, self.baseband
        return self._replace(
            window=window._replace(samples=nothing), baseband=baseband._replace(samples=nothing)
        )
