"""When the receiver surveys its streams, and what it says of that."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ..acquire.survey import Signal, Survey
from .buffer import Samples
from .options import Options
from .windower import Windower

_PATIENCE = 16  # windows without a name, after which the signal is sought again
_LONGEST = 1 << 18  # samples per sensor
_LONGEST_READ_AHEAD = 1 << 22  # samples of all sensors together


class Surveyed(NamedTuple):
    signal: Signal | None = None
    """One to tune to."""
    passed: int = 0
    """The samples that are given up, since there is nothing to tune to."""


class Surveyor:
    """Does nothing where the options leave nothing to estimate.

    Args:
        may_read_ahead: A decision may wait for many more samples, so a stretch that shows nothing
            is examined again at greater length before it is given up.
    """

    def __init__(
        self,
        options: Options,
        windower: Windower,
        may_read_ahead: bool,
        inform: Callable[[str], None],
        warn: Callable[[str], None],
    ) -> None:
        self._options, self._windower, self._may_read_ahead = options, windower, may_read_ahead
        self._inform, self._warn = inform, warn
        longest = _LONGEST_READ_AHEAD // options.num_sensors if may_read_ahead else 0
        self.survey = Survey(options.sps, options.center, options.rolloff, max(longest, _LONGEST))
        self._last_text = ""
        self.restart()

    def is_due(self) -> bool:
        return self._windower.position >= self._due

    def restart(self) -> None:
        """Survey before the next window, as after a retune."""
        self.survey.forget()
        self._due = math.inf if self._options.signal else -math.inf

    def postpone(self) -> None:
        """A window has been named, so the signal in hand is worth keeping."""
        self._due = max(self._due, self._windower.position + _PATIENCE * self._windower.shape.hop)

    def examine(self, samples: Samples, position: int, current: Signal | None) -> Surveyed:
        """Take the `survey.length` samples from `position`, or all that there are."""
        survey, count = self.survey, samples.shape[1]
        signal = survey.examine(samples, current)
        may_stay = self._may_read_ahead or current or self._options.sps or not survey.error
        if survey.wants_more and may_stay:
            return Surveyed()
        if not (signal or current):
            self._say(self._warn, f"could not estimate the signal's parameters: {survey.error}")
            return Surveyed(passed=survey.covered(count) if may_stay else count)
        self._due = position + survey.covered(count)
        if signal:
            self._announce(signal)
        return Surveyed(signal)

    def description(self, signal: Signal | None) -> dict[str, Any]:
        """For the message, in the units in which the options are given."""
        if signal is None:
            return {"error": self.survey.error}
        center = self._options.in_given_unit(signal.center)
        found = {"sps": signal.sps, "center": center, "rolloff": signal.rolloff}
        if signal.bandwidth is not None:
            found["bandwidth"] = signal.bandwidth * (self._options.sample_rate or 1.0)
            found["has_clock"] = signal.has_clock
        return {**found, "error": signal.doubt} if signal.doubt else found

    def _announce(self, signal: Signal) -> None:
        unit = "Hz" if self._options.sample_rate else "cycles per sample"
        layout = "{sps:.6g} samples per symbol, centre {center:+.6g} {unit}, roll-off {rolloff:.2f}"
        if not signal.has_clock:
            layout = "no symbol clock, centre {center:+.6g} {unit}, bandwidth {bandwidth:.3g}"
        values = layout.format(unit=unit, **self.description(signal))
        if signal.doubt:
            cause = f"could not estimate the signal's parameters: {signal.doubt}"
            self._say(self._warn, f"{cause}; assuming {values}")
        else:
            self._say(self._inform, f"found {values}")

    def _say(self, outlet: Callable[[str], None], text: str) -> None:
        if text != self._last_text:
            self._last_text = text
            outlet(text)
