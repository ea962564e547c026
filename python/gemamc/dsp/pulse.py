"""The root-raised-cosine pulse, and the phase pulse of Gaussian FSK."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

_SINGULAR = 1e-7  # nearer than this to a zero of the denominator, take the limit


def rrc(t: ArrayLike, rolloff: float) -> NDArray[np.float64]:
    """The untruncated unit-energy pulse at times `t`, in symbols.

    g(t) = [sin(pi t (1 - b)) + 4 b t cos(pi t (1 + b))] / [pi t (1 - (4 b t)^2)], b the roll-off.
    """
    t = np.asarray(t, dtype=np.float64)
    at_peak = np.abs(t) < _SINGULAR
    at_pole = np.abs(np.abs(4 * rolloff * t) - 1) < _SINGULAR
    numerator = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(
        np.pi * t * (1 + rolloff)
    )
    denominator = np.where(at_peak | at_pole, 1.0, np.pi * t * (1 - (4 * rolloff * t) ** 2))
    pulse = np.where(at_peak, 1 - rolloff + 4 * rolloff / np.pi, numerator / denominator)
    if at_pole.any():
        angle = np.pi / (4 * rolloff)
        limit = (1 + 2 / np.pi) * math.sin(angle) + (1 - 2 / np.pi) * math.cos(angle)
        pulse = np.where(at_pole, rolloff / math.sqrt(2) * limit, pulse)
    return pulse


def gaussian_phase_pulse(t: ArrayLike, bt: float) -> NDArray[np.float64]:
    """The share of a symbol's phase step that is done at times `t`, in symbols from its centre.

    It is the integral of a rectangle through a Gaussian filter of bandwidth-time product `bt`,
    whose standard deviation is sqrt(ln 2) / (2 pi bt). An infinite `bt` is no filter.
    """
    deviation = max(math.sqrt(math.log(2)) / (math.tau * bt), 1e-9)
    edges = np.add.outer([0.5, -0.5], np.asarray(t, dtype=np.float64)) / deviation
    ramps = deviation * (edges * ndtr(edges) + np.exp(-(edges**2) / 2) / math.sqrt(math.tau))
    return np.asarray(ramps[0] - ramps[1])


def default_span(rolloff: float) -> int:
    """An even pulse length in symbols: 8, or more where a small roll-off has long tails.

    The tails fade in proportion to 1 / roll-off; 2 / roll-off keeps the interference that
    truncation causes near -35 dB.
    """
    return 2 * min(32, max(4, math.ceil(1 / max(rolloff, 1e-3) - 1e-9)))
