"""Carrier offsets: between the sensors by cross-ambiguity, then the common one for a candidate."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from ...kernels.align import lag_products
from ...kernels.filtering import KNOTS
from ...kernels.harmonics import harmonic_series, search_carrier, smooth_phase
from ...kernels.jit import Array
from ...kernels.lanes import padded
from .align import Survey
from .alphabet import Alphabet
from .harmonics import RING_STEP, RINGS, harmonics_of

SEGMENT = 8  # symbols over which the phase is taken as steady
_STRETCHES = (1, 3, 9)  # segments
_MISLED = 0.003  # prior, against the peak's, of an offset that the spectrum did not suggest
_FAINT_HARMONIC = 0.3  # nats in the whole window
_CELLS_AT_ONCE = 1 << 16


def relative_offset(survey: Survey, reference: int, sensor: int, limit: float) -> float:
    """The offset of `sensor` from `reference`, within +-`limit`, where their ambiguity peaks."""
    stride = KNOTS // survey.model.filter.views
    reach = int(survey.lag_range * KNOTS / stride + 0.5)
    knots = np.arange(-reach, reach + 1, dtype=np.int64) * stride
    count = survey.cover.shape[1]
    size = scipy.fft.next_fast_len(2 * count)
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


class Polar(NamedTuple):
    """Unit-power symbols in the form that indexes the tables."""

    turns: Array
    ring: Array
    histogram: Array

    @classmethod
    def of(cls, y: Array, reliable: Array) -> Polar:
        """`y` is (2, padded N). Of its N symbols, those not `reliable` count for nothing."""
        radius = np.hypot(y[0], y[1])[: len(reliable)]
        ring = np.where(reliable, np.minimum(radius / RING_STEP, RINGS - 1), RINGS).astype(np.int64)
        histogram = np.bincount(ring, minlength=RINGS)[:RINGS].astype(np.float32)
        return cls(np.arctan2(y[1], y[0]) * np.float32(1 / math.tau), ring, histogram)


class OffsetRange(NamedTuple):
    """The offsets to search, in cycles a symbol; 0 is likeliest, by about `spread`."""

    low: float
    high: float
    spread: float


class Carrier(NamedTuple):
    cfo: float
    phase: float
    """At the middle of the window."""
    search_cost: float
    """Nats by which the likelihood's average over offset and phase lies below its peak."""
    strongest: Array
    """The strongest harmonic, symbol by symbol."""
    order: int


@lru_cache(maxsize=64)
def _offset_grid(reach: float, spread: float, cells_a_cycle: int) -> tuple[Array, Array]:
    last = math.ceil(reach * cells_a_cycle)
    grid = np.arange(-last, last + 1) / cells_a_cycle
    prior = np.exp(-0.5 * np.minimum((grid / spread) ** 2, 100)) + _MISLED
    return grid, np.log(prior / prior.sum())


def _offsets_within(offsets: OffsetRange, cells_a_cycle: int) -> tuple[Array, Array]:
    """The offsets to try, and their log prior."""
    # Rounded up, so that windows share a few grids and cut their range from them.
    reach = math.ceil(10 * max(offsets.high, -offsets.low)) / 10
    grid, log_prior = _offset_grid(reach, offsets.spread, cells_a_cycle)
    first = len(grid) // 2 + math.floor(offsets.low * cells_a_cycle)
    last = len(grid) // 2 + math.ceil(offsets.high * cells_a_cycle)
    return grid[max(0, first) : last + 1], log_prior[max(0, first) : last + 1]


def find_carrier(alphabet: Alphabet, level: int, polar: Polar, offsets: OffsetRange) -> Carrier:
    """Search offset and phase at `SNRS[level]`, with one FFT for each harmonic that matters."""
    orders, table, strengths = harmonics_of(alphabet).series[level]
    count = len(polar.ring)
    orders = orders[: max(1, sum(strength * count > _FAINT_HARMONIC for strength in strengths))]
    size = 1 << math.ceil(math.log2(3 * count))
    series = harmonic_series(polar.turns, polar.ring, table, orders, size)
    highest = max(orders.tolist())
    grid, log_prior = _offsets_within(offsets, 2 * count * highest)
    steps = padded(4 * highest // alphabet.symmetry)
    cfo, phase, cost = search_carrier(
        scipy.fft.fft(series), orders, alphabet.sector, steps, grid, log_prior
    )
    phase -= 2 * math.pi * cfo * (count // 2 - (count - 1) / 2)
    strongest = np.concatenate([series[0, -(count // 2) :], series[0, : count - count // 2]])
    return Carrier(cfo, phase, cost, strongest, int(orders[0]))


def follow_phase(carrier: Carrier, length: int) -> Array | None:
    """The phase's departure from a steady carrier, if short stretches cohere better than all."""
    best, wander = 0.0, None
    for width in _STRETCHES:
        if 2 * width * SEGMENT <= len(carrier.strongest):
            gain, path = smooth_phase(
                carrier.strongest, carrier.order, carrier.cfo, carrier.phase, SEGMENT, width, length
            )
            if gain > best:
                best, wander = gain, path
    return wander
