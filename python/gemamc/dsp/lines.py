"""Spectral lines: the carrier in x, the clock in an envelope, the pair in x squared."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, special

from .peaks import vertex

PADDING = 2
_NEIGHBOURS = 48  # bins on each side that give the background; their median errs by 20%


class Line(NamedTuple):
    frequency: float
    height: float
    """Its power over the background's. Chance reaches h at one frequency with probability e^-h."""


class LineSpectrum:
    """The periodogram of evenly spaced `values`, with `rate` of them per unit of time."""

    def __init__(self, values: NDArray[Any], rate: float) -> None:
        lines = fft.fft(values, fft.next_fast_len(PADDING * len(values)))
        self.power = lines.real**2 + lines.imag**2
        self.step = rate / len(lines)

    def heights(self, center: float, reach: float) -> tuple[NDArray[Any], NDArray[Any]]:
        """The frequencies within `reach` of `center`, and the power there over the background."""
        half, middle = math.ceil(reach / self.step) + 1, round(center / self.step)
        margin = max(0, _NEIGHBOURS - half)
        bins = np.arange(middle - half - margin, middle + half + margin + 1)
        power = self.power.take(bins, mode="wrap")
        background = np.partition(power, len(power) // 2)[len(power) // 2] / math.log(2)
        kept = slice(margin, len(bins) - margin)
        return bins[kept] * self.step, power[kept] / (float(background) + 1e-30)

    def tallest(self, center: float, reach: float, doubt: float = math.inf) -> Line:
        """The tallest line within `reach` of `center`, under a Gaussian prior `doubt` wide."""
        frequencies, heights = self.heights(center, reach)
        peak = int(np.argmax(heights - ((frequencies - center) / doubt) ** 2 / 2))
        offset = vertex(np.sqrt(heights), peak)
        return Line(float(frequencies[peak]) + offset * self.step, float(heights[peak]))


def cyclic_lines(
    values: NDArray[Any], low: float, high: float, margin: float, most: int = 12
) -> list[Line]:
    """The spectral lines between `low` and `high` cycles per sample, the tallest first.

    `values` are a function of the samples, such as |x|^2, with a row for each sensor or form. The
    rows' periodograms are added, each over its own background. Noise alone gives a line with
    probability exp(-`margin`).
    """
    rows = np.atleast_2d(values)
    size = fft.next_fast_len(PADDING * rows.shape[1])
    around = max(41, rows.shape[1] // 30)
    bins = np.arange(math.floor(low * size) - around, math.ceil(high * size) + around)
    if high <= low:
        return []
    is_real = not np.iscomplexobj(rows)
    power = np.abs(fft.fft(rows - is_real * rows.mean(axis=1, keepdims=True), size)) ** 2
    floor = 1e-4 * power.mean(axis=1) + 1e-30
    power = power.take(bins, axis=1, mode="wrap").T
    sums = (power / (local_mean(power, around) + floor)).sum(axis=1)[around:-around]
    chance = max(len(sums) / PADDING, 1.0)
    least = special.gammainccinv(len(rows), math.exp(-margin) / chance)
    peaks = np.flatnonzero((sums > least) & (sums == ndimage.maximum_filter1d(sums, 9)))
    sizes = np.sqrt(sums)
    return [
        Line((int(bins[around + peak]) + vertex(sizes, peak)) / size, float(sums[peak]))
        for peak in peaks[np.argsort(-sums[peaks])[:most]].tolist()
    ]


def rotation(cycles: NDArray[Any]) -> NDArray[np.complex64]:
    """exp(2 pi j `cycles`), in single precision, which is several times quicker."""
    angles = ((cycles - np.rint(cycles)) * math.tau).astype(np.float32)
    turned = np.empty(angles.shape, np.complex64)
    turned.real, turned.imag = np.cos(angles), np.sin(angles)
    return turned


def moving_mean(values: NDArray[Any], length: int) -> NDArray[Any]:
    """The centred mean of an odd `length` of values along the first axis; fewer at the ends."""
    count, half = len(values), min(length // 2, len(values))
    sums = np.zeros((count + 2 * half + 1, *values.shape[1:]), np.result_type(values, np.float64))
    np.cumsum(values, axis=0, dtype=sums.dtype, out=sums[half + 1 : half + 1 + count])
    sums[half + 1 + count :] = sums[half + count]
    return np.asarray(((sums[2 * half + 1 :] - sums[:count]).T * _shares(count, half)).T)


@functools.lru_cache(maxsize=16)
def _shares(count: int, half: int) -> NDArray[np.float64]:
    places = np.arange(count)
    return np.asarray(1 / (np.minimum(places + half + 1, count) - np.maximum(places - half, 0)))


def local_mean(power: NDArray[Any], length: int) -> NDArray[np.float64]:
    """A periodogram's mean over `length` bins without its lines, from the mean of its logarithm."""
    return np.asarray(np.exp(moving_mean(np.log(power + 1e-30), length) + np.euler_gamma))
