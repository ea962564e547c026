"""The carrier that the combined sensors share, as each candidate sees it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ...dsp.ambiguity import cross_ambiguity
from ...dsp.peaks import vertex
from ...kernels.carrier import search_carrier, smooth_phase
from ...kernels.harmonics import harmonic_series
from ...kernels.jit import Array
from ...kernels.lanes import padded
from .alphabet import Alphabet
from .harmonics import harmonics_of
from .memory import Carrier

SEGMENT = 8  # symbols over which the phase is taken as steady
_STRETCHES = np.array([1, 3, 9])  # segments
_MISLED = 0.003  # prior, against the peak's, of an offset that the spectrum did not suggest
_LINE_SPREAD = 0.2  # cycles per window that the carrier may move between windows
_MOST_SURENESS = 0.97
_FAINT_HARMONIC = 0.3  # nats in the whole window
_MOST_SWEEP = 0.08  # cycles per symbol that a drift may cover within a window
_DRIFT_EVIDENCE = 10.0  # nats; about 20 cells are searched, so a false alarm in a thousand


class Belief(NamedTuple):
    """The prior of the offset from the tuning, in cycles per symbol, from `low` to `high`.

    With probability `weight` it is Gaussian about `line`. Otherwise it is Gaussian about `centre`,
    on a floor of `misled` times that peak.
    """

    low: float
    high: float
    centre: float
    spread: float
    misled: float
    line: float
    line_spread: float
    weight: float

    @classmethod
    def of(cls, carrier: Carrier, tuning: float, max_cfo: float, count: int) -> Belief:
        # A spectrum that is pinned at the limit may lie beyond it.
        low = -max_cfo * (2.5 if carrier.centre <= -0.9 * max_cfo else 1)
        high = max_cfo * (2.5 if carrier.centre >= 0.9 * max_cfo else 1)
        return cls(
            min(0.0, max(-0.5, low) - tuning),
            max(0.0, min(0.5, high) - tuning),
            carrier.centre - tuning,
            carrier.error,
            _MISLED,
            carrier.line - tuning,
            _LINE_SPREAD / count,
            min(_MOST_SURENESS, carrier.sureness),
        )


class CarrierPeak(NamedTuple):
    """The likeliest steady carrier for one candidate."""

    cfo: float
    """Cycles per symbol, without the candidate's own turn."""
    phase: float
    """Radians at the middle symbol."""
    search_cost: float
    """Nats by which the likelihood's average over offset and phase lies below its peak."""
    sureness: float
    """The probability that the carrier lies at this peak."""
    harmonic: Array
    """The strongest harmonic, as `harmonic_series` lays it out."""
    order: int


def find_carrier(
    alphabet: Alphabet, level: int, turns: Array, ring: Array, drift: float, belief: Belief
) -> CarrierPeak:
    """Search offset and phase at `SNRS[level]`, with one FFT for each harmonic that matters.

    A symbol's log-likelihood is periodic in phase. Its harmonic of order m, transformed along the
    symbols, gives that harmonic's part of the likelihood at every offset f, in the bin at m f.
    """
    orders, table, strengths = harmonics_of(alphabet).series[level]
    count = len(ring)
    orders = orders[: max(1, sum(strength * count > _FAINT_HARMONIC for strength in strengths))]
    size = 1 if belief.low == belief.high else 1 << math.ceil(math.log2(3 * count))
    series = harmonic_series(turns, ring, table, orders, alphabet.turn, drift, size)
    spectra = series if size == 1 else scipy.fft.fft(series)
    listed = orders.tolist()
    steps = padded(4 * max(listed) // alphabet.symmetry)
    cfo, phase, cost, sureness = search_carrier(
        spectra, orders, alphabet.sector, steps, 0.5 / (count * max(listed)), tuple(belief)
    )
    phase -= 2 * math.pi * cfo * (count // 2 - (count - 1) / 2)
    return CarrierPeak(cfo, phase, cost, sureness, series[0], listed[0])


def follow_phase(peak: CarrierPeak, count: int) -> Array | None:
    """The phase's departure from a steady carrier, if short stretches cohere better than all."""
    path = smooth_phase(peak.harmonic, count, peak.order, peak.cfo, peak.phase, SEGMENT, _STRETCHES)
    return path if len(path) else None


def find_drift(peaks: list[CarrierPeak], count: int) -> float:
    """The offset's growth in cycles per symbol squared, or 0 if no candidate shows any.

    For a harmonic h of order m, h[n + lag] conj(h[n]) is a tone at m lag times the drift.
    """
    lag, rows = count // 3, np.array([peak.harmonic for peak in peaks])
    harmonics = rows.take(np.arange(count) - count // 2, axis=1)
    products = harmonics[:, lag:] * harmonics[:, :-lag].conj()
    limits = [peak.order * lag * _MOST_SWEEP / count for peak in peaks]
    heights, step = cross_ambiguity(products, max(limits))
    nats = heights**2 / ((np.abs(products) ** 2).sum(axis=1, keepdims=True) + 1e-30)
    row, column = divmod(int(nats.argmax()), nats.shape[1])
    middle = nats.shape[1] // 2
    frequency = (column + vertex(heights[row], column) - middle) * step
    if nats[row, column] - nats[row, middle] < _DRIFT_EVIDENCE or abs(frequency) > limits[row]:
        return 0.0
    return frequency / (peaks[row].order * lag)
