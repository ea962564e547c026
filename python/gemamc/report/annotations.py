"""A SigMF annotation for each run of equal decisions, or for each signal of a scan."""

from __future__ import annotations

from pathlib import Path

from ..decision import NONE, UNKNOWN
from ..recordings import Recording
from ..recordings.annotate import Annotator, Label
from ..scanner.found import ScannedSignal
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


def label_of(signal: ScannedSignal, sample_rate: float, shifts: list[int]) -> Label:
    """`shifts` are those of the sensors' files, by their time stamps."""
    facts = [
        signal.reason if signal.modulation == UNKNOWN else f"probability {signal.probability:.3f}"
    ]
    facts.append(f"SNR {signal.snr_db:.1f} dB")
    facts.append(format_quantity(signal.symbol_rate, "Bd") if signal.symbol_rate else None)
    first, stop = round(signal.start * sample_rate), round(signal.end * sample_rate)
    edges = signal.center - signal.bandwidth / 2, signal.center + signal.bandwidth / 2
    starts, comment = [first + shift for shift in shifts], ", ".join(filter(None, facts))
    return Label(starts, stop - first, *edges, signal.modulation, comment)
