"""What a window's spectrum tells: the noise floor, a DC spike, and roughly where the signal is."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from ...kernels.jit import Array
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
_BINS_A_SYMBOL_RATE = 256  # enough to place the signal


class NoiseFloor(NamedTuple):
    """Each sensor's noise power a sample."""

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


class Spectrum:
    """The periodogram of each sensor, less its mean."""

    def __init__(self, window: Observation, settings: Settings) -> None:
        self._settings = settings
        samples = window.samples[:, 0, : window.length] + 1j * window.samples[:, 1, : window.length]
        self.means = samples.mean(axis=1)
        taper, self._redundancy = _taper(window.length)
        size = scipy.fft.next_fast_len(window.length)
        lines = scipy.fft.fft((samples - self.means[:, None]) * taper, size)
        self._power = lines.real**2 + lines.imag**2 + 1e-14
        self._redundancy *= size / window.length
        self._length = window.length
        self._bins_a_rate = size / settings.sps

    def _around_zero(self, bins: int) -> Array:
        return np.concatenate([self._power[:, -bins:], self._power[:, :bins]], axis=1)

    def mean_excess(self) -> Array:
        """The power of each mean, over what signal and noise alone would give it."""
        level = self._around_zero(math.ceil(0.3 * self._bins_a_rate)).mean(axis=1)
        return np.asarray(np.abs(self.means) ** 2 * self._length / level)

    def noise_floor(self) -> NoiseFloor | None:
        """The level of the bands on both sides of the signal, if there is room for any.

        The quieter of the two nearest bands leads, and those that agree with it are averaged:
        that passes over a neighbouring channel, and over the stopband of the radio's own filter.
        """
        settings = self._settings
        edge = (1 + settings.rolloff) / 2 + settings.max_cfo + _GUARD_GAP
        first = math.ceil(edge * self._bins_a_rate)
        room = int(min(settings.sps / 2, _GUARD_END) * self._bins_a_rate) - first
        if room < _LEAST_BINS:
            return None
        count = max(1, int(room / max(_LEAST_BINS, _BAND_WIDTH * self._bins_a_rate)))
        width = room // count
        bins = np.arange(first, first + count * width)
        bands = self._power[:, np.concatenate([bins, -bins])].reshape(-1, 2 * count, width)
        levels = bands.mean(axis=2, dtype=np.float64)
        scatter = math.sqrt(self._redundancy / width)
        level = np.minimum(levels[:, 0], levels[:, count])
        for tolerance in (5 * scatter + 0.1, 3.5 * scatter + 0.1):
            distance = np.abs(np.log(levels / level[:, None]))
            agree = distance <= np.maximum(tolerance, distance.min(axis=1, keepdims=True))
            agreeing = agree.sum(axis=1)
            level = (levels * agree).sum(axis=1) / agreeing
        trusted = agreeing >= max(2, _FLAT_SHARE * 2 * count)
        # The less of the floor is in view, the likelier it is the skirt of the radio's filter.
        unseen = _SKIRT * max(0.0, first / room - 1)
        trusted &= unseen < KNOWN_NOISE
        variance = scatter**2 / agreeing + unseen**2
        if count > 1:
            # A floor that rises towards the signal goes on rising beneath it.
            outward = (np.arange(2 * count) % count - (count - 1) / 2) / (count - 1)
            heights = np.log(levels / level[:, None])
            slope = heights * (np.abs(heights) < _CLIFF) @ outward / (outward @ outward)
            error = scatter / math.sqrt(outward @ outward)
            rising = -slope > max(2 * error, _HARMLESS_SLOPE)
            variance = variance + rising * (_EXTRAPOLATION * slope) ** 2
        return NoiseFloor(level, variance, trusted)

    def centre(self, sensor: int, snr: float) -> float:
        """The likeliest carrier offset for Gaussian symbols (Whittle), in cycles a symbol."""
        settings = self._settings
        pooled = max(1, int(self._bins_a_rate / _BINS_A_SYMBOL_RATE))
        step = pooled / self._bins_a_rate
        half = math.ceil((1 + settings.rolloff) / 2 / step)
        reach = math.ceil(settings.max_cfo / step)
        bins = np.arange(-(half + reach) * pooled, (half + reach + 1) * pooled) - pooled // 2
        power = self._power[sensor].take(bins, mode="wrap").reshape(-1, pooled).sum(axis=1)
        past_flat = np.abs(np.arange(-half, half + 1)) * step - (1 - settings.rolloff) / 2
        shape = np.cos(np.pi / 2 * np.clip(past_flat / max(settings.rolloff, step), 0, 1)) ** 2
        scores = np.correlate(power, snr * shape / (1 + snr * shape), "valid")
        offset = (int(scores.argmax()) - reach) * step
        return min(settings.max_cfo, max(-settings.max_cfo, offset))
