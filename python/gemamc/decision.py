"""What the classifier returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

NONE = "none"
UNKNOWN = "unknown"
SNR_FLOOR_DB = -99.0  # stands for no signal at all, as strict JSON has no infinity


def decibels(ratio: float) -> float:
    """10 log10 of a power ratio, and no less than `SNR_FLOOR_DB`."""
    return max(SNR_FLOOR_DB, 10 * math.log10(ratio)) if ratio > 0 else SNR_FLOOR_DB


def posterior(scores: dict[str, float]) -> dict[str, float]:
    """The softmax of log-likelihoods."""
    highest = max(scores.values())
    odds = {name: math.exp(score - highest) for name, score in scores.items()}
    total = sum(odds.values())
    return {name: odd / total for name, odd in odds.items()}


class SensorEstimate(NamedTuple):
    """One sensor's channel. A sensor that was left out has zeros and `SNR_FLOOR_DB`."""

    gain: float
    """Amplitude in the samples' units, for unit-energy symbols and pulse taps."""
    phase: float
    """Radians at the window's first sample, up to a symmetry turn common to all sensors."""
    delay: float
    """Symbols: symbol n peaks at sample (span / 2 + n + delay) * sps."""
    cfo: float
    """Carrier offset in cycles per symbol."""
    snr_db: float
    used: bool


UNUSED_SENSOR = SensorEstimate(0.0, 0.0, 0.0, 0.0, SNR_FLOOR_DB, False)


@dataclass(eq=False)
class Decision:
    """The verdict on one window. Every number in it is finite."""

    modulation: str
    """A candidate's name, "none" for no signal, or "unknown" for one that fits no candidate."""
    best: str | None
    """The most probable candidate, even when declined; None if no sensor was usable."""
    probabilities: dict[str, float]
    log_likelihoods: dict[str, float]
    """Natural logarithms, up to a constant that all candidates share."""
    snr_db: float
    """Es/N0 of the combined sensors."""
    sensors: tuple[SensorEstimate, ...]
    symbols: NDArray[np.complex64] = field(repr=False)
    """The MAP points of `best`, shape (N,); empty if it has none, or no sensor was usable."""
    combined: NDArray[np.complex64] = field(repr=False)
    """The combined soft symbols, on the scale of `symbols`; or else the message, (N,)."""
    reason: str | None = None
    """Why it is "none" or "unknown", in words that a user can act on; otherwise None."""
    parameters: dict[str, float] = field(default_factory=dict)
    """What the family measured, by name."""

    @property
    def is_named(self) -> bool:
        return self.modulation not in (NONE, UNKNOWN)

    def to_dict(self) -> dict[str, Any]:
        """All but the two arrays, in plain types that strict JSON and PMT both take."""
        return {
            "modulation": self.modulation,
            "best": self.best,
            "probabilities": dict(self.probabilities),
            "log_likelihoods": dict(self.log_likelihoods),
            "snr_db": self.snr_db,
            "sensors": [sensor._asdict() for sensor in self.sensors],
            "reason": self.reason,
            "parameters": dict(self.parameters) or None,  # PMT has no empty dictionary
        }
