"""How far a signal lies from the centre of one tuned window."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..dsp.dc import without_mean
from . import slopes
from .spectrum import Samples

_MOST_SENSORS = 8


class CenterError(NamedTuple):
    """In cycles per symbol."""

    offset: float
    deviation: float


def center_error(window: Samples, sps: float, rolloff: float) -> CenterError | None:
    """By the spectrum's two slopes; None if they show in no sensor."""
    # A small roll-off has little slope, and needs more symbols to show it.
    length = round(slopes.PIECE_SYMBOLS * max(1, min(4, 0.2 / max(rolloff, 0.01))) * sps)
    first = max(0, (window.shape[1] - length) // 2)
    piece = window[:, first : first + length]
    with np.errstate(all="ignore"):
        scales = np.abs(piece).max(axis=1)
    alive = np.flatnonzero(np.isfinite(scales) & (scales > 1e-30))
    alive = alive[:: max(1, math.ceil(len(alive) / _MOST_SENSORS))]
    if not len(alive):
        return None
    scores = slopes.slope_scores(without_mean(piece[alive] / scales[alive, None]), sps, (rolloff,))
    peaks = [top for top in map(slopes.peak, scores[:, 0]) if top.score > slopes.SIGNIFICANT]
    if not peaks:
        return None
    return CenterError(
        slopes.middle(peaks), 0.3 * rolloff / math.sqrt(max(top.score for top in peaks))
    )
