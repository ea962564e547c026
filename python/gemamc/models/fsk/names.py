"""MSK and GMSK are 2FSK with an index of a half. The most specific candidate is the name."""

from __future__ import annotations

import math
from collections.abc import Container

import numpy as np
from scipy.special import log_ndtr, log_softmax

from .model import BLUR_TIMES_BT, Keying

KEYED = ("MSK", "GMSK", "2FSK")
_TOLERANCE = 0.025  # of the index: standards allow 5%
_STANDARD = 3.0  # nats of prior: half of all 2FSK has that index, and the rest any from 0.2 to 10
_WIDEST_BT = 0.5  # of the Gaussian filters in use
_FILTER_ERRORS = np.array([0.004, 0.005])  # that a receiver's filter gives the index, and blur^2


def is_msk(index: float) -> bool:
    return abs(index - 0.5) < _TOLERANCE


def name_odds(keying: Keying) -> dict[str, float]:
    """The log posterior of each name, from the fitted parameters and their standard errors."""
    if keying.tones > 2:
        return {f"{keying.tones}FSK": 0.0}
    index_error, blur_error = np.hypot(keying.errors, _FILTER_ERRORS)
    inside = (_TOLERANCE - abs(keying.spacing - 0.5)) / index_error
    least = (BLUR_TIMES_BT / _WIDEST_BT) ** 2
    # A Nyquist filter, which rings, is nearer to a Gaussian one than to none.
    blur = max(keying.blur**2, least * (keying.ringing > 0.5))
    msk, fsk = log_ndtr([inside, -inside]).tolist()
    plain, gaussian = log_softmax(log_ndtr(np.array([-blur, blur - least]) / blur_error)).tolist()
    total = float(np.logaddexp(msk + _STANDARD, fsk))
    msk, fsk = msk + _STANDARD - total, fsk - total
    return {"MSK": msk + plain, "GMSK": msk + gaussian, "2FSK": fsk}


def most_specific(scores: dict[str, float], candidates: Container[str]) -> dict[str, float]:
    """With the score of MSK or GMSK, where it is no candidate, added to the nearest that is."""
    merged = dict(scores)
    heir = next((name for name in KEYED if name in candidates), None)
    for name in (name for name in KEYED[:2] if heir and name in merged and name not in candidates):
        assert heir
        merged[heir] = float(np.logaddexp(merged.get(heir, -math.inf), merged.pop(name)))
    return merged
