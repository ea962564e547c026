"""Carrier offsets: between the sensors by cross-ambiguity, then the common one for a candidate."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from .align import Survey
from .alphabet import Alphabet
from .kernels.align import lag_products
from .kernels.filtering import KNOTS
from .kernels.harmonics import harmonic_series, log_ratios, search_carrier
from .kernels.jit import Array

OUTLIER_RATE = 0.004
SNRS = 10 ** (np.arange(-6, 25, 1.5) / 10)  # the first timing guess is no better than the last
RINGS, RING_STEP = 128, 0.02
_HARMONICS = 5
_HIGHEST_ORDER = 32
_WEAK_HARMONIC = 0.02  # power, against the strongest
_CELLS_AT_ONCE = 1 << 20


def _power_of_two(least: float) -> int:
    return 1 << math.ceil(math.log2(least))


def relative_offset(survey: Survey, reference: int, sensor: int, limit: float) -> float:
    """The offset of `sensor` from `reference`, within +-`limit`, where their ambiguity peaks."""
    stride = KNOTS // survey.model.filter.views
    reach = int(survey.lag_range * KNOTS / stride + 0.5)
    knots = np.arange(-reach, reach + 1, dtype=np.int64) * stride
    count = survey.cover.shape[1]
    size = _power_of_two(1.9 * count)
    half = min(size // 2 - 1, math.ceil(limit * size))
    peak, offset = 0.0, 0.0
    at_once = max(1, _CELLS_AT_ONCE // size)
    for first in range(0, len(knots), at_once):
        products = lag_products(survey.bank, reference, sensor, count, knots[first:][:at_once])
        lines = scipy.fft.fft(products, size)
        heights = np.abs(np.concatenate([lines[:, -half:], lines[:, : half + 1]], axis=1))
        row, column = divmod(int(heights.argmax()), heights.shape[1])
        if heights[row, column] > peak:
            peak, line = heights[row, column], column - half
            before, top, after = np.abs(lines[row].take([line - 1, line, line + 1])).tolist()
            nudge = (after - before) / (2 * max(2 * top - before - after, 1e-30))
            offset = (line + min(0.5, max(-0.5, nudge))) / size
    return offset


class Harmonics(NamedTuple):
    """A candidate's log-likelihood ratio against Gaussian, for each of `SNRS` and each ring."""

    radial: Array
    """With the phase unknown in every symbol."""
    mean: Array
    """The mean over phase."""
    orders: list[Array]
    """Its strongest harmonics in phase, the strongest first."""
    tables: list[Array]


@lru_cache(maxsize=64)
def harmonics_of(alphabet: Alphabet) -> Harmonics:
    phases = max(16, 4 * _HIGHEST_ORDER // alphabet.symmetry)
    radii = (np.arange(RINGS) + 0.5) * RING_STEP
    polar = (radii[:, None] * np.exp(1j * alphabet.sector * np.arange(phases) / phases)).ravel()
    grid = np.array([polar.real, polar.imag], dtype=np.float32)
    ratios = np.array(
        [log_ratios(grid, snr, alphabet.points, alphabet.rows, OUTLIER_RATE) for snr in SNRS]
    ).reshape(len(SNRS), RINGS, phases)
    likelihood = np.exp(ratios).mean(axis=2)
    series = scipy.fft.rfft(ratios) / np.float32(phases)
    density = likelihood * radii * np.exp(-(radii**2))
    usable = series[:, :, 1 : 1 + max(2, _HIGHEST_ORDER // alphabet.symmetry)]
    strengths = (np.abs(usable) ** 2 * density[:, :, None]).sum(axis=1)
    orders, tables = [], []
    for level, strength in enumerate(strengths):
        ranked = np.argsort(-strength)[:_HARMONICS]
        ranked = ranked[strength[ranked] >= _WEAK_HARMONIC * strength.max()]
        orders.append(((ranked + 1) * alphabet.symmetry).astype(np.int64))
        tables.append(np.ascontiguousarray(usable[level][:, ranked].T))
    return Harmonics(np.log(likelihood), series[:, :, 0].real.copy(), orders, tables)


class Polar(NamedTuple):
    """Unit-power symbols in the form that indexes the tables."""

    unit: Array
    ring: Array
    histogram: Array

    @classmethod
    def of(cls, y: Array, reliable: Array) -> Polar:
        """`y` is complex64; symbols that are not `reliable` count for nothing."""
        radius = np.abs(y) + np.float32(1e-12)
        ring = np.minimum(radius / RING_STEP, RINGS - 1).astype(np.int64)
        histogram = np.bincount(ring[reliable], minlength=RINGS).astype(np.float32)
        return cls(y * (reliable / radius), ring, histogram)


class OffsetRange(NamedTuple):
    """The offsets to search, in cycles a symbol; 0 is likeliest, by about `spread`."""

    low: float
    high: float
    spread: float


class Carrier(NamedTuple):
    cfo: float
    phase: float
    """At the middle of the window."""
    peak: float
    """The log-likelihood ratio at that offset and phase."""
    average: float
    """The same, averaged over all offsets and phases: each candidate pays for its search."""
    strongest: Array
    """The strongest harmonic, symbol by symbol."""
    order: int


@lru_cache(maxsize=16)
def _offset_grid(offsets: OffsetRange, cells_a_cycle: int) -> tuple[Array, Array]:
    first, last = math.floor(offsets.low * cells_a_cycle), math.ceil(offsets.high * cells_a_cycle)
    grid = np.arange(first, last + 1) / cells_a_cycle
    # The floor allows for a spectrum that misled.
    prior = np.exp(-0.5 * np.minimum((grid / offsets.spread) ** 2, 100)) + 0.003
    return grid, np.log(prior / prior.sum())


def find_carrier(alphabet: Alphabet, level: int, polar: Polar, offsets: OffsetRange) -> Carrier:
    """Search offset and phase at `SNRS[level]`, with one FFT for each harmonic."""
    harmonics = harmonics_of(alphabet)
    orders, count = harmonics.orders[level], len(polar.unit)
    size = _power_of_two(3 * count)
    series = harmonic_series(polar.unit, polar.ring, harmonics.tables[level], orders, size)
    highest = int(orders.max())
    grid, log_prior = _offset_grid(offsets, 3 * count * highest)
    steps = max(16, 6 * highest // alphabet.symmetry)
    cfo, phase, peak, average = search_carrier(
        scipy.fft.fft(series), orders, alphabet.sector, steps, grid, log_prior
    )
    level_term = float(harmonics.mean[level] @ polar.histogram)
    phase -= 2 * math.pi * cfo * (count // 2 - (count - 1) / 2)
    strongest = np.concatenate([series[0, -(count // 2) :], series[0, : count - count // 2]])
    return Carrier(cfo, phase, level_term + peak, level_term + average, strongest, int(orders[0]))
