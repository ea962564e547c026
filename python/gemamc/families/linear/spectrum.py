"""What a window's spectrum tells: the noise floor, and roughly where the signal is."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from ...kernels.jit import Array
from ...kernels.spectrum import common_level, tapered
from ...settings import Settings
from ..observation import Observation
from .model import KNOWN_NOISE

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


class NoiseFloor(NamedTuple):
    """Each sensor's noise power per sample."""

    power: Array
    variance: Array
    """Of the logarithm of `power`."""
    trusted: Array
    """False where the floor is uneven or out of sight, and `power` is only a guess."""

    def only(self, sensors: Array) -> NoiseFloor:
        return NoiseFloor(self.power[sensors], self.variance[sensors], self.trusted[sensors])


@lru_cache(maxsize=4)
def _taper(length: int) -> tuple[Array, float]:
    """A Tukey window of unit energy, and how many bins make one independent value."""
    inward = np.minimum(np.arange(length) + 0.5, np.arange(length, 0, -1) - 0.5)
    taper = np.sin(np.pi / 2 * np.minimum(1, inward / (length * _TAPERED_SHARE / 2))) ** 2
    taper /= np.linalg.norm(taper)
    return taper.astype(np.float32), float(length * np.sum(taper**4))


class Periodogram:
    """Of each sensor, less its mean."""

    def __init__(self, window: Observation, means: Array, settings: Settings) -> None:
        self._settings, self._num_symbols = settings, window.num_symbols
        taper, redundancy = _taper(window.length)
        size = scipy.fft.next_fast_len(window.length)
        lines = scipy.fft.fft(tapered(window.samples, means, taper, size), overwrite_x=True)
        self._power = np.abs(lines) ** 2
        self._redundancy = redundancy * size / window.length
        self._bins_per_rate = size / settings.sps

    def noise_floor(self) -> NoiseFloor | None:
        """The level of the bands on both sides of the signal, if there is room for any."""
        settings = self._settings
        edge = (1 + settings.rolloff) / 2 + settings.max_cfo + _GUARD_GAP
        first = math.ceil(edge * self._bins_per_rate)
        room = int(min(settings.sps / 2, _GUARD_END) * self._bins_per_rate) - first
        if room < _LEAST_BINS:
            return None
        count = max(1, int(room / max(_LEAST_BINS, _BAND_WIDTH * self._bins_per_rate)))
        width = room // count
        scatter = math.sqrt(self._redundancy / width)
        level, agreeing, slope = common_level(self._power, first, count, width, scatter, _CLIFF)
        # The less of the floor is in view, the likelier it is the skirt of the radio's filter.
        unseen = _SKIRT * max(0.0, first / room - 1)
        needed = max(2, _FLAT_SHARE * 2 * count) if unseen < KNOWN_NOISE else math.inf
        # A floor that rises towards the signal goes on rising beneath it.
        slope_error = scatter * math.sqrt(6 * (count - 1) / (count * (count + 1)))
        rising = -slope > max(2 * slope_error, _HARMLESS_SLOPE)
        variance = scatter**2 / agreeing + unseen**2 + rising * (_EXTRAPOLATION * slope) ** 2
        return NoiseFloor(level, variance, agreeing >= needed)

    def centre(self, sensor: int, snr: float) -> tuple[float, float]:
        """The likeliest carrier offset for Gaussian symbols, and its standard error.

        Both are in cycles per symbol. With the raised-cosine spectrum R, it maximises Whittle's
        likelihood, sum_f P(f + offset) snr R(f) / (1 + snr R(f)).
        """
        settings, snr = self._settings, min(_PLACING_SNR[1], max(_PLACING_SNR[0], snr))
        pooled = max(1, int(self._bins_per_rate / _BINS_PER_SYMBOL_RATE))
        step = pooled / self._bins_per_rate
        shape, reach = _raised_cosine(settings.rolloff, step), math.ceil(settings.max_cfo / step)
        last = len(shape) // 2 + reach
        bins = np.arange(-last * pooled, (last + 1) * pooled) - pooled // 2
        power = self._power[sensor].take(bins, mode="wrap")
        power = power.reshape(-1, pooled).sum(axis=1) if pooled > 1 else power
        scores = np.correlate(power, shape / (shape + 1 / snr), "valid")
        offset = (int(scores.argmax()) - reach) * step
        # Fisher's information lies in the two edges. Real pulses cap what a long window gains.
        information = min(self._num_symbols, 256) * 2.4 * math.log1p(snr) ** 2
        error = math.sqrt(max(settings.rolloff, 0.3) / information)
        return min(settings.max_cfo, max(-settings.max_cfo, offset)), error


@lru_cache(maxsize=4)
def _raised_cosine(rolloff: float, step: float) -> Array:
    """The signal's spectrum at frequencies `step` symbol rates apart, with 0 in the middle."""
    half = math.ceil((1 + rolloff) / 2 / step)
    past_flat = np.abs(np.arange(-half, half + 1)) * step - (1 - rolloff) / 2
    shape = np.cos(np.pi / 2 * np.clip(past_flat / max(rolloff, step), 0, 1)) ** 2
    return np.asarray(shape, np.float32)
