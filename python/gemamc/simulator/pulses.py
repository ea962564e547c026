"""Transmit pulses as fine tables, which `Track` interpolates."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..dsp.pulse import rrc

Reals = NDArray[np.float64]
RESOLUTION = 1024  # entries an item; linear interpolation then errs by under 1e-6
SINC_HALF_WIDTH = 6


def raised_cosine(t: Reals, rolloff: float) -> Reals:
    # cos(pi b t) / (1 - (2 b t)^2) as a sum of two sincs, which has no singular point.
    return np.sinc(t) * np.pi / 4 * (np.sinc(rolloff * t + 0.5) + np.sinc(rolloff * t - 0.5))


def _rectangular(t: Reals, rolloff: float) -> Reals:
    return np.heaviside(0.5 - np.abs(t), 0.5)


def _gaussian(t: Reals, rolloff: float) -> Reals:
    deviation = np.sqrt(np.log(2)) / np.pi  # a bandwidth-time product of 0.5
    bell = np.exp(-0.5 * (np.arange(-RESOLUTION, RESOLUTION + 1) / RESOLUTION / deviation) ** 2)
    return np.convolve(_rectangular(t, rolloff), bell, "same")


_SHAPES: dict[str, Callable[[Reals, float], Reals]] = {
    "rrc": rrc,
    "raised_cosine": raised_cosine,
    "gaussian": _gaussian,
    "rectangular": _rectangular,
}
PULSES = tuple(_SHAPES)


def _times(half_width: float) -> Reals:
    # One entry past the end lets the interpolation read a right-hand neighbour everywhere.
    return np.arange(round(2 * half_width * RESOLUTION) + 2) / RESOLUTION - half_width


@lru_cache(maxsize=16)
def pulse_table(name: str, rolloff: float, half_span: float, echo: float) -> Reals:
    """The unit-energy pulse from -half_span to half_span symbols; a lone 1 with no span."""
    if half_span == 0:
        return np.ones(2)
    t = _times(half_span)
    table = _SHAPES[name](t, rolloff)
    if name == "rrc" and not echo:
        return table
    table = table + echo * _SHAPES[name](t - 0.5, rolloff)
    return table / np.sqrt(np.sum(table**2) / RESOLUTION)


@lru_cache(maxsize=1)
def sinc_table() -> Reals:
    """The interpolator for a waveform that is already oversampled."""
    t = _times(SINC_HALF_WIDTH)
    return np.sinc(t) * np.kaiser(t.size, 8.0)
