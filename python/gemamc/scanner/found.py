"""What a scan gives for each signal."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..detect.spectrogram import Powers, Range

START, CHANGE, END = "start", "change", "end"


@dataclass(frozen=True)
class ScannedSignal:
    """One steady signal, or one burst. Times are in seconds, and frequencies in Hz."""

    id: int
    """The same for as long as the signal lasts."""
    start: float
    duration: float
    center: float
    """From the tuned frequency."""
    bandwidth: float
    symbol_rate: float | None
    """None where there is no symbol clock, or none shows."""
    modulation: str
    """A candidate's name, or "unknown"."""
    probability: float
    """That the name is right; 0 for "unknown"."""
    snr_db: float
    """Es/N0 for a named signal with symbols, and otherwise the SNR within `bandwidth`."""
    reason: str | None = None
    """Why it is "unknown"."""
    frequency: float | None = None
    """The centre as a radio frequency, where the tuning is known."""
    parameters: dict[str, float] | None = None
    """What its family measured."""

    @property
    def end(self) -> float:
        return self.start + self.duration

    def to_dict(self) -> dict[str, Any]:
        """In plain types that strict JSON and PMT both take."""
        return dataclasses.asdict(self)


class SignalEvent(NamedTuple):
    kind: str
    """One of "start", "change" and "end"."""
    signal: ScannedSignal

    def to_dict(self) -> dict[str, Any]:
        return {"event": self.kind, **self.signal.to_dict()}


class WaterfallRows(NamedTuple):
    """One stretch of a waterfall. Units are seconds, and Hz from the tuned frequency."""

    time: Range
    band: Range
    passband: Range
    """The part of `band` that a filter leaves."""
    tuning: float | None
    levels: Powers
    """In dB, shape (rows, bins), the oldest row first."""

    def header(self) -> dict[str, Any]:
        """All but the levels, in plain types."""
        ranges = {name: [float(edge) for edge in getattr(self, name)] for name in self._fields[:3]}
        return {**ranges, "tuning": self.tuning, "bins": self.levels.shape[1]}

    @classmethod
    def from_header(cls, header: dict[str, Any], levels: Any) -> WaterfallRows:
        """Raises ValueError for what could not be drawn."""
        time, band, passband = (Range(*map(float, header[name])) for name in cls._fields[:3])
        rows = np.asarray(levels, np.float32).reshape(-1, header["bins"])
        tuning = None if header["tuning"] is None else float(header["tuning"])
        is_finite = (
            np.isfinite(rows).all() and np.isfinite([*time, *band, *passband, tuning or 0]).all()
        )
        if not (
            is_finite and rows.size and min(time.width, band.width, passband.overlap(band)) > 0
        ):
            raise ValueError("a waterfall needs finite levels over a time and a band")
        return cls(time, band, passband, tuning, rows)
