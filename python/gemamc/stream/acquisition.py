"""When the receiver estimates its signal, and what it says of that."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from ..acquire.schedule import Schedule
from ..decision import NONE, UNKNOWN, Decision, decibels
from ..detect.spectrogram import Range
from ..measure import Given, Signal
from .buffer import Samples
from .options import Options
from .windower import Windower

_PATIENCE = 16  # windows without a name, after which the signal is sought again
_LONGEST = 1 << 18  # samples per sensor
_LONGEST_READ_AHEAD = 1 << 22  # samples of all sensors together
_DETECTED = "a signal stands above the noise floor, but looks like noise itself"
_MOST_WAIT = 6.0  # seconds


class Outcome(NamedTuple):
    signal: Signal | None = None
    """One to tune to."""
    passed: int = 0
    """The samples that are given up, since there is nothing to tune to."""


class Acquisition:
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
        # The strongest signal of a file may come late, but a slow source must not be kept waiting.
        shortest = min(longest, _LONGEST << 2, round(_MOST_WAIT * (options.sample_rate or 0)))
        names = tuple(options.classifier.settings.candidates)
        given = Given(options.sps, options.center, options.rolloff, candidates=names)
        self.schedule = Schedule(given, options.sample_rate, shortest, max(longest, _LONGEST))
        self.others: tuple[float, ...] = ()
        """The centres of the other signals that were seen with the latest one."""
        self._last_text = ""
        self.restart()

    def is_due(self) -> bool:
        return self._windower.position >= self._due

    def restart(self) -> None:
        """Estimate before the next window, as after a retune."""
        self.schedule.forget()
        self._examined, self._bursts, self._snr = Range(0, 0), tuple[Range, ...](), 0.0
        self._due = math.inf if self._options.signal else -math.inf

    def is_in_use(self, time: Range) -> bool:
        """Whether the signal's band may be in use then. The detector has seen it empty if not."""
        is_known = bool(self._bursts) and time.share_in(self._examined) == 1
        return not is_known or any(time.overlap(burst) > 0 for burst in self._bursts)

    def heard(self, decision: Decision, time: Range) -> Decision:
        """A window does not see the noise floor around it, so what the detector saw stands."""
        is_detected = self._snr > 1 and any(time.share_in(burst) > 0.9 for burst in self._bursts)
        if decision.modulation != NONE or not is_detected or decision.best is None:
            return decision
        return replace(decision, modulation=UNKNOWN, reason=_DETECTED, snr_db=decibels(self._snr))

    def windows_in_use(self, hop: float) -> float:
        """How many windows of the latest stretch held the signal."""
        return (sum(burst.width for burst in self._bursts) or self._examined.width) / hop

    def postpone(self) -> None:
        """A window has been named, so the signal in hand is worth keeping."""
        self._due = max(self._due, self._windower.position + _PATIENCE * self._windower.shape.hop)

    def examine(self, samples: Samples, position: int, current: Signal | None) -> Outcome:
        """Take the `schedule.length` samples from `position`, or all that there are."""
        schedule, count = self.schedule, samples.shape[1]
        found = schedule.examine(samples, current)
        signal = found.signal if found else None
        may_stay = self._may_read_ahead or current or self._options.sps or not schedule.error
        if schedule.wants_more and may_stay:
            return Outcome()
        if not (signal or current):
            self._say(self._warn, f"could not estimate the signal's parameters: {schedule.error}")
            return Outcome(passed=schedule.covered(count) if may_stay else count)
        self._due = position + schedule.covered(count)
        if found:
            self._due = min(self._due, position + found.successor)
            self._examined, self.others = Range(position, position + count), found.others
            self._snr = found.snr * (not found.signal.modulation)
            self._bursts = tuple(burst.shifted(position) for burst in found.bursts)
            self._announce(found.signal)
        return Outcome(signal)

    def description(self, signal: Signal | None) -> dict[str, Any]:
        """For the message, in the units in which the options are given."""
        if signal is None:
            return {"error": self.schedule.error}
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
