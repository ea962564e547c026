"""A SigMF annotation for each run of equal decisions."""

from __future__ import annotations

from pathlib import Path

from ..decision import NONE
from ..recordings import Recording
from ..recordings.annotate import Annotator, Label
from ..stream import Result
from ..units import format_quantity
from .span import plural
from .summary import Stretch


class Annotations:
    def __init__(self, recording: Recording) -> None:
        self._annotator = Annotator(recording)
        self._labels: list[Label] = []
        self._stretch: Stretch | None = None

    def add(self, result: Result) -> None:
        if self._stretch and self._stretch.goes_on_with(result.message):
            self._stretch.extend(result.message)
            self._labels[-1] = _label(self._stretch)
        elif result.decision.modulation != NONE:
            self._stretch = Stretch(result.message)
            self._labels.append(_label(self._stretch))

    def write(self) -> list[Path]:
        return self._annotator.write(self._labels)


def _label(stretch: Stretch) -> Label:
    first, signal = stretch.first, stretch.first["signal"]
    rate, center, half = signal["symbol_rate"], signal["center"], signal["bandwidth"] / 2
    facts = [] if stretch.probability is None else [f"probability {stretch.probability:.3f}"]
    facts.append(f"Es/N0 {stretch.snr_db:.1f} dB")
    facts += [format_quantity(rate, "Bd")] if rate else []
    facts += [] if "has_clock" in signal else [f"roll-off {signal['rolloff']:g}"]
    comment = ", ".join([*facts, plural(stretch.windows, "window")])
    starts = [first["offset"] + shift for shift in first["shifts"]]
    return Label(starts, stretch.length, center - half, center + half, stretch.modulation, comment)
