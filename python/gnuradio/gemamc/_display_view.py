"""What the display shows, decoded from the sink's messages. Nothing here touches Qt."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from gemamc.report.views import Curve, curve_for, parameters_in_words

from ._messages import dictionary_in

# Drawing more soft symbols than this takes time and shows nothing new.
MAX_DRAWN_SYMBOLS = 1024

_MODULATION = pmt.intern("modulation")


def _no_points() -> NDArray[np.complex64]:
    return np.empty(0, np.complex64)


def _finite(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError(f"{value} is not finite")
    return float(value)


def _points(metadata: Any, key: str) -> NDArray[np.complex64]:
    vector = pmt.dict_ref(metadata, pmt.intern(key), pmt.PMT_NIL)
    if not pmt.is_c32vector(vector):
        raise ValueError(f"its metadata has no complex vector {key!r}")
    points = np.array(pmt.c32vector_elements(vector)[:MAX_DRAWN_SYMBOLS], np.complex64)
    return points[np.isfinite(points)]


@dataclass
class DecisionView:
    """Each `take_` method either takes a whole message or raises, having changed nothing."""

    history: deque[str]
    modulation: str | None = None
    best: str | None = None
    reason: str = ""
    parameters: str = ""
    probabilities: dict[str, float] = field(default_factory=dict)
    snr_db: float = 0.0
    sensor_snrs: list[float | None] = field(default_factory=list)
    """None for a sensor that was left out."""
    accumulated: str | None = None
    combined: NDArray[np.complex64] = field(default_factory=_no_points)
    ideal: NDArray[np.complex64] = field(default_factory=_no_points)
    silent_seconds: int = 0

    def curve(self) -> Curve | None:
        """What suits the family better than a constellation, if anything does."""
        return curve_for(self.modulation, self.combined, self.ideal)

    def add_to_history(self, message: Any) -> None:
        """Add to the history, at the cost of one look-up: most decisions go no further."""
        self.history.append(pmt.symbol_to_string(pmt.dict_ref(message, _MODULATION, pmt.PMT_NIL)))

    def take_decision(self, message: Any) -> None:
        decision = dictionary_in(message)
        modulation, best = str(decision["modulation"]), decision["best"]
        probabilities = {str(name): _finite(p) for name, p in decision["probabilities"].items()}
        snr_db = _finite(decision["snr_db"])
        snrs = [_finite(s["snr_db"]) if s["used"] else None for s in decision["sensors"]]
        parameters = parameters_in_words(decision.get("parameters"))
        self.accumulated = decision.get("accumulated", {}).get("modulation")
        self.modulation, self.best, self.probabilities = (
            modulation,
            best and str(best),
            probabilities,
        )
        self.reason = str(decision.get("reason") or "")
        self.snr_db, self.sensor_snrs, self.parameters = snr_db, snrs, parameters

    def take_symbols(self, pdu: Any) -> None:
        metadata = pmt.car(pdu)
        self.combined, self.ideal = _points(metadata, "combined"), _points(metadata, "points")
