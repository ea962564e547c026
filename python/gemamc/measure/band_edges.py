"""The centre and the roll-off, from the likeness of a signal's two band edges.

In a linear modulation the spectrum's upper edge is a copy of the lower one, a symbol rate away.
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

from ..dsp.dc import without_mean
from ..dsp.peaks import vertex
from ..dsp.spectrum import Floats, Samples, smoothed, tapered

_STEP = 0.01
REACH = 0.6  # a neighbour with the same symbol rate is at least 1 away
_CENTERS = np.arange(-round(REACH / _STEP), round(REACH / _STEP) + 1) * _STEP
_SIGNIFICANT = 12.0  # noise reaches this score in about one piece in a thousand
_PIECE_SYMBOLS = 512  # short enough for Doppler and a burst's timing to stand still

_CLOCK_ERROR = 0.006
_CELLS = round((REACH + 0.5) / _STEP)  # to each side of 0
_SMOOTHING = 0.15
_MOST_PIECES = 8
_ROLLOFFS = (0.035, 0.05, 0.07, 0.1, 0.14, 0.2, 0.25, 0.3, 0.35, 0.42, 0.5, 0.6, 0.72, 0.85, 1.0)
# Most links use 0.2 to 0.5; this log prior decides only where the signal is too weak to.
_ROLLOFF_PRIOR = -0.5 * (np.log(np.array(_ROLLOFFS) / 0.35) / 0.7) ** 2


class BandEdges(NamedTuple):
    center: float
    rolloff: float
    score: float
    """The log-likelihood ratio against noise."""

    @property
    def deviation(self) -> float:
        """The standard error of `center`."""
        return 0.3 * self.rolloff / math.sqrt(self.score)


class _Peak(NamedTuple):
    center: float
    score: float


def find_band_edges(
    rows: Samples, sps: float, rolloff: float | None, margin: float = 0.0
) -> BandEdges | None:
    """In (sensors, n) `rows`, if they show by `margin` more nats than chance gives."""
    rolloffs = _ROLLOFFS if rolloff is None else (rolloff,)
    scores = _piece_scores(rows, sps, _PIECE_SYMBOLS, rolloffs)
    # Long pieces are the last resort of a weak signal or a small roll-off.
    if scores.max() < 2 * _SIGNIFICANT and rows.shape[1] > 1.5 * _PIECE_SYMBOLS * sps:
        scores = max(scores, _piece_scores(rows, sps, 8 * _PIECE_SYMBOLS, rolloffs), key=np.max)
    # Each piece has its own centre, so that Doppler does not pass for a wider roll-off.
    clear = scores.max(axis=(2, 3)) > _SIGNIFICANT + margin + math.log(scores[..., 0, 0].size)
    if not clear.any():
        return None
    by_rolloff = scores[clear].max(axis=2).sum(axis=0)
    best = int(np.argmax(by_rolloff + (_ROLLOFF_PRIOR if rolloff is None else 0)))
    centers = [
        _middle([_peak(sensor) for sensor in piece[heard, best]])
        for piece, heard in zip(scores, clear, strict=True)
        if heard.any()
    ]
    if rolloff is None:
        position = best + vertex(by_rolloff + _ROLLOFF_PRIOR, best)
        rolloff = round(float(np.interp(position, np.arange(len(_ROLLOFFS)), _ROLLOFFS)), 2)
    return BandEdges(float(np.median(centers)), rolloff, float(by_rolloff[best]))


def edges_of_window(window: Samples, sps: float, rolloff: float) -> BandEdges | None:
    """A quick measurement on the middle of a tuned window, which may have dead sensors."""
    # A small roll-off has narrow edges, and needs more symbols to show them.
    length = round(_PIECE_SYMBOLS * max(1, min(4, 0.2 / max(rolloff, 0.01))) * sps)
    piece = window[:, max(0, (window.shape[1] - length) // 2) :][:, :length]
    with np.errstate(all="ignore"):
        scales = np.abs(piece).max(axis=1)
    alive = np.flatnonzero(np.isfinite(scales) & (scales > 1e-30))
    alive = alive[:: max(1, math.ceil(len(alive) / _MOST_PIECES))]
    if not len(alive):
        return None
    return find_band_edges(without_mean(piece[alive] / scales[alive, None]), sps, rolloff)


def _piece_scores(rows: Samples, sps: float, symbols: int, rolloffs: tuple[float, ...]) -> Floats:
    """Of each sensor's loudest pieces of `symbols`: shape (pieces, sensors, roll-offs, centres)."""
    count = max(1, round(rows.shape[1] / (symbols * sps)))
    pieces = rows[:, : rows.shape[1] // count * count].reshape(len(rows), count, -1)
    order = np.argsort(-np.sum(np.abs(pieces) ** 2, axis=2), axis=1)
    chosen = order.T[: max(1, _MOST_PIECES * _PIECE_SYMBOLS // symbols)]
    sensors = np.arange(len(rows))
    return np.array([_edge_scores(pieces[sensors, each], sps, rolloffs) for each in chosen])


def _edge_scores(piece: Samples, sps: float, rolloffs: tuple[float, ...]) -> Floats:
    """Log-likelihood ratios against noise, shape (sensors, roll-offs, `_CENTERS`)."""
    length = fft.next_fast_len(2 * piece.shape[1])
    rate = length / sps  # in bins
    spectra = fft.fft(tapered(piece), length)
    power = np.abs(spectra) ** 2
    density = smoothed(power, _SMOOTHING * rate)
    level = density[:, np.arange(-round(rate / 2), round(rate / 2) + 1)].mean(axis=1)
    density = density + 0.05 * level[:, None] + 1e-30
    # A carrier's few bins must not stand in for a whole edge.
    spectra = spectra / np.sqrt(np.maximum(1, power / (5 * density)))
    weighted, weights = (spectra / density).astype(np.complex64), (1 / density).astype(np.float32)

    bounds = np.round((np.arange(-_CELLS, _CELLS + 2) - 0.5) * _STEP * rate).astype(int)
    spread, cells = math.ceil(_CLOCK_ERROR * rate), bounds - bounds[0]
    gaps = range(round(rate) - spread, round(rate) + spread + 1)
    products = np.stack([_cell_sums(_pairs(weighted, bounds, gap), cells) for gap in gaps], axis=1)
    norms = _cell_sums(_pairs(weights, bounds, round(rate)), cells)

    outlines, squares = _outlines(rolloffs)
    parts = np.stack([products.real, products.imag]).reshape(-1, len(outlines))
    sums = np.sum(
        np.einsum("rc,co->ro", parts, outlines).reshape(2, len(piece), len(gaps), -1) ** 2, axis=0
    )
    # Padding the FFT makes neighbouring bins share their noise.
    chance = np.einsum("rc,co->ro", norms, squares) * (length / piece.shape[1])
    scores = sums.max(axis=1) / (chance + 1e-300)
    return np.asarray(scores).reshape(len(piece), len(rolloffs), len(_CENTERS))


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


@functools.lru_cache(maxsize=8)
def _outlines(rolloffs: tuple[float, ...]) -> tuple[Floats, Floats]:
    """The expected product in each cell, and its square, for each roll-off and centre."""
    distance = np.arange(-_CELLS, _CELLS + 1)[:, None, None] * _STEP - _CENTERS
    share = np.abs(distance) / np.maximum(rolloffs, 3 * _STEP)[:, None]
    outlines = np.where(share < 0.5, np.cos(np.pi * share), 0.0).reshape(2 * _CELLS + 1, -1)
    return outlines, outlines * outlines


def _peak(scores: Floats) -> _Peak:
    """The top of one score for each of `_CENTERS`."""
    top = int(np.argmax(scores))
    return _Peak(float(_CENTERS[top]) + _STEP * vertex(scores, top), float(scores[top]))


def _middle(peaks: list[_Peak]) -> float:
    """A centre for all sensors, each of which has its own carrier offset: mid-range of the
    peaks that lie with the majority, and are sharp enough to be trusted as outermost."""
    centers, scores = np.array(peaks).T
    order = np.argsort(centers)
    majority = centers[order][np.searchsorted(np.cumsum(scores[order]), scores.sum() / 2)]
    near = np.abs(centers - majority) < 0.25
    trusted = centers[near & (scores >= 0.3 * scores[near].max())]
    return float(trusted.min() + trusted.max()) / 2
