"""What a window's spectrum tells: the noise floor, and roughly where the signal is."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array, helper
from ...kernels.lanes import WIDTH, padded
from ...kernels.spectrum import best_shift, common_level
from ...settings import Settings
from .plan import KNOWN_NOISE, Traits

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


class View(NamedTuple):
    """How the periodograms of windows of one size are read."""

    size: int
    pooled: int
    """Bins to each step in which the signal is placed."""
    symbols: int
    first: int
    bands: int
    """On each side of the signal, from bin `first` outwards; 0 if none fits."""
    width: int
    scatter: float
    least_slope: float
    doubt: float
    needed: float


@lru_cache(maxsize=16)
def view_of(settings: Settings, length: int) -> tuple[View, Array, Array]:
    """For windows of `length` samples, with their taper and the signal's spectrum."""
    size = max(WIDTH * WIDTH, 1 << (length - 1).bit_length())
    pooled = max(1, int(size / settings.sps / _BINS_PER_SYMBOL_RATE))
    taper, redundancy = _taper(length)
    bands = _bands(settings, size / length, size, redundancy)
    shape = _raised_cosine(settings.rolloff, pooled * settings.sps / size)
    return View(size, pooled, settings.symbols_in(length), *bands), taper, shape


def _taper(length: int) -> tuple[Array, float]:
    """A Tukey window of unit energy, and how many bins make one independent value."""
    inward = np.minimum(np.arange(length) + 0.5, np.arange(length, 0, -1) - 0.5)
    taper = np.sin(np.pi / 2 * np.minimum(1, inward / (length * _TAPERED_SHARE / 2))) ** 2
    taper /= np.linalg.norm(taper)
    redundancy = float(length * np.sum(taper**4))
    return np.pad(taper, (0, padded(length) - length)).astype(np.float32), redundancy


def _bands(
    settings: Settings, padding: float, size: int, redundancy: float
) -> tuple[int, int, int, float, float, float, float]:
    bins_per_rate = size / settings.sps
    edge = (1 + settings.rolloff) / 2 + settings.max_cfo + _GUARD_GAP
    first = math.ceil(edge * bins_per_rate)
    room = int(min(settings.sps / 2, _GUARD_END) * bins_per_rate) - first
    least = math.ceil(_LEAST_BINS * padding)
    if room < least:
        return 0, 0, 0, 0.0, 0.0, 0.0, 0.0
    count = max(1, int(room / max(least, _BAND_WIDTH * bins_per_rate)))
    width = room // count
    scatter = math.sqrt(redundancy * padding / width)
    # The less of the floor is in view, the likelier it is the skirt of the radio's filter.
    unseen = _SKIRT * max(0.0, first / room - 1)
    needed = max(2.0, _FLAT_SHARE * 2 * count) if unseen < KNOWN_NOISE else math.inf
    slope_error = scatter * math.sqrt(6 * (count - 1) / (count * (count + 1)))
    least_slope = max(2 * slope_error, _HARMLESS_SLOPE)
    return first, count, width, scatter, least_slope, unseen**2, needed


@helper
def noise_floors(power: Array, view: View) -> NoiseFloors:
    limits = view.scatter, _CLIFF, view.least_slope, _EXTRAPOLATION, view.doubt, view.needed
    return common_level(power, view.first, view.bands, view.width, limits)


@helper
def signal_centre(
    power: Array, snr: float, view: View, shape: Array, traits: Traits
) -> tuple[float, float]:
    """From a periodogram, the likeliest offset for Gaussian symbols, and its error."""
    snr = min(_PLACING_SNR[1], max(_PLACING_SNR[0], snr))
    step = view.pooled * traits.sps / view.size
    reach = math.ceil(traits.max_cfo / step)
    shift = best_shift(power, shape, snr, view.pooled, reach)
    if abs(shift) == reach:  # it lies further out, unless a neighbour draws it on and on
        reach = math.ceil(min(0.5, BEYOND * traits.max_cfo) / step)
        further = best_shift(power, shape, snr, view.pooled, reach)
        shift = further if abs(further) < reach else shift
    # Fisher's information lies in the two edges. Real pulses cap what a long window gains.
    information = min(view.symbols, 256) * 2.4 * math.log1p(snr) ** 2
    return shift * step, math.sqrt(max(traits.rolloff, 0.3) / information)


def _raised_cosine(rolloff: float, step: float) -> Array:
    """The signal's spectrum at frequencies `step` symbol rates apart, with 0 in the middle."""
    half = math.ceil((1 + rolloff) / 2 / step)
    past_flat = np.abs(np.arange(-half, half + 1)) * step - (1 - rolloff) / 2
    shape = np.cos(np.pi / 2 * np.clip(past_flat / max(rolloff, step), 0, 1)) ** 2
    return np.asarray(shape, np.float32)
