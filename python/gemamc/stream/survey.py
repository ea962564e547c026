"""Blind estimation on a running stream: how much to gather, and when to look again."""

from __future__ import annotations

from typing import Any

from ..decision import NONE, UNKNOWN
from .buffer import Samples
from .engine import Result
from .options import Options, Signal

_FIRST_LENGTH = 1 << 16
_MOST_LENGTH = 1 << 18
_SYMBOLS = 4096  # gathered where their length is known
_LEAST_PATIENCE = 16  # declined windows in a row
_MOST_PATIENCE = 8  # survey lengths


class Survey:
    """What is known of a signal that the options leave open."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self.length = _FIRST_LENGTH
        if options.sps:
            self.length = min(round(_SYMBOLS * options.sps), 4 * _MOST_LENGTH)
        self.signal: Signal | None = None
        self.error = ""
        self.is_due = False
        self._failures = 0
        self._declined = 0
        self._frequency: float | None = None
        self._is_first_window = True

    def run(self, samples: Samples) -> None:
        """Estimate from `samples`. A failure keeps the last estimate, and sets `error`."""
        from ..blind import estimate_parameters

        options = self._options
        try:
            found = estimate_parameters(
                samples,
                symbol_rate=1 / options.sps if options.sps else None,
                center=options.center,
                rolloff=options.rolloff,
            )
        except ValueError as error:
            self.error = str(error)
            if options.sps is None:  # a narrower signal needs more samples
                self.length = min(2 * self.length, _MOST_LENGTH)
        else:
            sps = options.sps or max(1 / found.symbol_rate, 2.0)
            self.signal, self.error = Signal(sps, float(found.center), float(found.rolloff)), ""
        self._failures += 1  # until a window is accepted
        self._declined, self._is_first_window, self.is_due = 0, True, False

    def observe(self, result: Result) -> None:
        """Ask for a new estimate after a retune, or when this one has long given nothing."""
        assert self.signal
        retuned = result.window.rx_freq != self._frequency and not self._is_first_window
        self._frequency, self._is_first_window = result.window.rx_freq, False
        if result.decision.modulation in (NONE, UNKNOWN):
            self._declined += 1
        else:
            self._declined = self._failures = 0
        window = self._options.given["num_symbols"] * self.signal.sps
        patience = max(_LEAST_PATIENCE, min(self._failures, _MOST_PATIENCE) * self.length / window)
        self.is_due |= retuned or self._declined >= patience

    def description(self) -> dict[str, Any]:
        """For the message, in the units in which the options are given."""
        if self.signal is None:
            return {"error": self.error}
        center = self.signal.center * (self._options.sample_rate or 1.0)
        return {"sps": self.signal.sps, "center": center, "rolloff": self.signal.rolloff}

    def sentence(self) -> str:
        if self.error:
            return f"could not estimate the signal's parameters: {self.error}"
        unit = "Hz" if self._options.sample_rate else "cycles a sample"
        return (
            "found {sps:.6g} samples a symbol, centre {center:+.6g} {unit}, roll-off {rolloff:.2f}"
        ).format(unit=unit, **self.description())
