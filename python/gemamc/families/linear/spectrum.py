"""What a window's spectrum tells: the noise floor, and roughly where the signal is."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ...kernels.jit import Array
from ...kernels.lanes import WIDTH, padded
from ...kernels.spectrum import best_shift, common_level, periodograms
from ...settings import Settings
from ..observation import Observation
from .model import KNOWN_NOISE

BEYOND = 2.5  # times max_cfo, up to which a signal that shows at the limit is sought
_TAPERED_SHARE = 0.4
_GUARD_GAP = 0.03  # symbol rates left between the signal's edge and the first band
_GUARD_END = 2.25  # symbol rates; further out says little about the noise under the signal
_BAND_WIDTH = 0.25  # symbol rates
_LEAST_BINS = 8  # in a band
_FLAT_SHARE = 0.45  # of the bands; a neighbour may fill one whole side
_CLIFF = 1.8  # nepers; a band further from the floor is a neighbour or a stopband, not a slope
_EXTRAPOLATION = 3.0  # how far the floor may rise beneath the signal, against beside it
_HARMLESS_SLOPE = 0.1  # relative change from the nearest band to the furthest
_SKIRT = 0.2  # nepers of doubt, for each width of the view that separates it from the centre
_PLACING_SNR = (0.3, 10.0)  # a higher one would trust the pulse's skirts too much
_BINS_PER_SYMBOL_RATE = 256  # enough to place the signal

NoiseFloors = Array
"""(3, L): each sensor's noise power per sample; the variance of its logarithm; and 1 if it is
trusted, or 0 where the floor is uneven or out of sight and the power is only a guess."""


@lru_cache(maxsize=4)
def _taper(length: int) -> tuple[Array, float]:
    """A Tukey window of unit energy, and how many bins make one independent value."""
    inward = np.minimum(np.arange(length) + 0.5, np.arange(length, 0, -1) - 0.5)
    taper = np.sin(np.pi / 2 * np.minimum(1, inward / (length * _TAPERED_SHARE / 2))) ** 2
    taper /= np.linalg.norm(taper)
    redundancy = float(length * np.sum(taper**4))
    return np.pad(taper, (0, padded(length) - length)).astype(np.float32), redundancy


@lru_cache(maxsize=16)
def _bands(settings: Settings, length: int, size: int) -> tuple[Any, ...]:
    """The arguments of `common_level` for the bands on both sides of the signal, if any fit."""
    bins_per_rate = size / settings.sps
    edge = (1 + settings.rolloff) / 2 + settings.max_cfo + _GUARD_GAP
    first = math.ceil(edge * bins_per_rate)
    room = int(min(settings.sps / 2, _GUARD_END) * bins_per_rate) - first
    least = math.ceil(_LEAST_BINS * size / length)
    if room < least:
        return ()
    count = max(1, int(room / max(least, _BAND_WIDTH * bins_per_rate)))
    width = room // count
    scatter = math.sqrt(_taper(length)[1] * size / length / width)
    # The less of the floor is in view, the likelier it is the skirt of the radio's filter.
    unseen = _SKIRT * max(0.0, first / room - 1)
    needed = max(2.0, _FLAT_SHARE * 2 * count) if unseen < KNOWN_NOISE else math.inf
    slope_error = scatter * math.sqrt(6 * (count - 1) / (count * (count + 1)))
    least_slope = max(2 * slope_error, _HARMLESS_SLOPE)
    return first, count, width, (scatter, _CLIFF, least_slope, _EXTRAPOLATION, unseen**2, needed)


class Periodogram:
    """Of each sensor, less its mean."""

    def __init__(self, window: Observation, means: Array, settings: Settings) -> None:
        self._settings, self._window = settings, window
        self._size = max(WIDTH * WIDTH, 1 << (window.length - 1).bit_length())
        self._power = periodograms(window.samples, means, _taper(window.length)[0], self._size)

    def noise_floors(self) -> NoiseFloors | None:
        bands = _bands(self._settings, self._window.length, self._size)
        return common_level(self._power, *bands) if bands else None

    def centre(self, sensor: int, snr: float) -> tuple[float, float]:
        """The likeliest offset for Gaussian symbols and its error, in cycles per symbol."""
        settings, snr = self._settings, min(_PLACING_SNR[1], max(_PLACING_SNR[0], snr))
        pooled = max(1, int(self._size / settings.sps / _BINS_PER_SYMBOL_RATE))
        step = pooled * settings.sps / self._size
        shape, power = _raised_cosine(settings.rolloff, step), self._power[sensor]
        reach = math.ceil(settings.max_cfo / step)
        shift = best_shift(power, shape, snr, pooled, reach)
        if abs(shift) == reach:  # it lies further out, unless a neighbour draws it on and on
            reach = math.ceil(min(0.5, BEYOND * settings.max_cfo) / step)
            further = best_shift(power, shape, snr, pooled, reach)
            shift = further if abs(further) < reach else shift
        # Fisher's information lies in the two edges. Real pulses cap what a long window gains.
        information = min(self._window.num_symbols, 256) * 2.4 * math.log1p(snr) ** 2
        error = math.sqrt(max(settings.rolloff, 0.3) / information)
        return shift * step, error


@lru_cache(maxsize=4)
def _raised_cosine(rolloff: float, step: float) -> Array:
    """The signal's spectrum at frequencies `step` symbol rates apart, with 0 in the middle."""
    half = math.ceil((1 + rolloff) / 2 / step)
    past_flat = np.abs(np.arange(-half, half + 1)) * step - (1 - rolloff) / 2
    shape = np.cos(np.pi / 2 * np.clip(past_flat / max(rolloff, step), 0, 1)) ** 2
    return np.asarray(shape, np.float32)
