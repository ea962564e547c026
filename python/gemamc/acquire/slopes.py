"""The centre and the roll-off, from the likeness of a signal's two slopes.

In a linear modulation the spectrum's upper slope is a copy of the lower one, a symbol rate away.
So X(f + R/2) X*(f - R/2) keeps one phase across the overlap, with the outline
cos(pi (f - centre) / roll-off). Noise of any colour, carriers and neighbours add nothing to it.
Frequencies here are in symbol rates.
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..dsp.peaks import vertex
from .spectrum import Floats, Samples, smoothed, tapered

STEP = 0.01
REACH = 0.6  # a neighbour with the same symbol rate is at least 1 away
CENTERS = np.arange(-round(REACH / STEP), round(REACH / STEP) + 1) * STEP
SIGNIFICANT = 12.0  # noise reaches this score in about one piece in a thousand
PIECE_SYMBOLS = 512  # short enough for Doppler and a burst's timing to stand still

_CLOCK_ERROR = 0.006
_CELLS = round((REACH + 0.5) / STEP)  # to each side of 0
_SMOOTHING = 0.15


class Peak(NamedTuple):
    center: float
    score: float


def slope_scores(piece: Samples, sps: float, rolloffs: tuple[float, ...]) -> Floats:
    """Log-likelihood ratios against noise, shape (sensors, roll-offs, `CENTERS`)."""
    length = fft.next_fast_len(2 * piece.shape[1])
    rate = length / sps  # in bins
    spectra = fft.fft(tapered(piece), length)
    power = np.abs(spectra) ** 2
    density = smoothed(power, _SMOOTHING * rate)
    level = density[:, np.arange(-round(rate / 2), round(rate / 2) + 1)].mean(axis=1)
    density = density + 0.05 * level[:, None] + 1e-30
    # A carrier's few bins must not stand in for a whole slope.
    spectra = spectra / np.sqrt(np.maximum(1, power / (5 * density)))
    weighted, weights = (spectra / density).astype(np.complex64), (1 / density).astype(np.float32)

    bounds = np.round((np.arange(-_CELLS, _CELLS + 2) - 0.5) * STEP * rate).astype(int)
    spread, cells = math.ceil(_CLOCK_ERROR * rate), bounds - bounds[0]
    gaps = range(round(rate) - spread, round(rate) + spread + 1)
    products = np.stack([_cell_sums(_pairs(weighted, bounds, gap), cells) for gap in gaps], axis=1)
    norms = _cell_sums(_pairs(weights, bounds, round(rate)), cells)

    outlines, squares = _outlines(rolloffs)
    parts = np.stack([products.real, products.imag]).reshape(-1, len(outlines))
    sums = np.sum(_weighed(parts, outlines).reshape(2, len(piece), len(gaps), -1) ** 2, axis=0)
    # Padding the FFT makes neighbouring bins share their noise.
    scores = sums.max(axis=1) / (_weighed(norms, squares) * (length / piece.shape[1]) + 1e-300)
    return np.asarray(scores).reshape(len(piece), len(rolloffs), len(CENTERS))


def _pairs(spectra: NDArray[Any], bounds: NDArray[np.int_], gap: int) -> NDArray[Any]:
    """X(f + gap / 2) X*(f - gap / 2), for each bin f within the `bounds`."""
    bins = np.arange(bounds[0] - gap // 2, bounds[-1] + (gap + 1) // 2)
    values = spectra.take(bins, axis=1, mode="wrap")
    return np.asarray(values[:, gap:] * values[:, : len(bins) - gap].conj())


def _cell_sums(values: NDArray[Any], bounds: NDArray[np.int_]) -> NDArray[Any]:
    sums = np.zeros((len(values), len(bounds) - 1), np.result_type(values, np.float64))
    filled = np.flatnonzero(bounds[1:] > bounds[:-1])
    sums[:, filled] = np.add.reduceat(values, bounds[filled], axis=1)
    return sums


def _weighed(cells: Floats, outlines: Floats) -> Floats:
    """`cells @ outlines`. BLAS would wake threads that then spin for a tenth of a second."""
    return np.asarray(np.einsum("rc,co->ro", cells, outlines))


@functools.lru_cache(maxsize=8)
def _outlines(rolloffs: tuple[float, ...]) -> tuple[Floats, Floats]:
    """The expected product in each cell, and its square, for each roll-off and centre."""
    distance = np.arange(-_CELLS, _CELLS + 1)[:, None, None] * STEP - CENTERS
    share = np.abs(distance) / np.maximum(rolloffs, 3 * STEP)[:, None]
    outlines = np.where(share < 0.5, np.cos(np.pi * share), 0.0).reshape(2 * _CELLS + 1, -1)
    return outlines, outlines * outlines


def peak(scores: Floats) -> Peak:
    """The top of one score for each of `CENTERS`."""
    top = int(np.argmax(scores))
    return Peak(float(CENTERS[top]) + STEP * vertex(scores, top), float(scores[top]))


def middle(peaks: list[Peak]) -> float:
    """A centre for all sensors, each of which has its own carrier offset: mid-range of the
    peaks that lie with the majority, and are sharp enough to be trusted as outermost."""
    centers, scores = np.array(peaks).T
    order = np.argsort(centers)
    majority = centers[order][np.searchsorted(np.cumsum(scores[order]), scores.sum() / 2)]
    near = np.abs(centers - majority) < 0.25
    trusted = centers[near & (scores >= 0.3 * scores[near].max())]
    return float(trusted.min() + trusted.max()) / 2
