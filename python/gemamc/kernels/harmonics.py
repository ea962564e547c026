"""A candidate's log-likelihood by radius, and its harmonics in phase."""

from __future__ import annotations

import math

import numpy as np

from .estep import posterior
from .filtering import read
from .jit import Array, inner, kernel
from .lanes import (
    WIDTH,
    Lanes,
    above,
    cos_turns,
    exp,
    fractional,
    load,
    log,
    maximum,
    minimum,
    ramp,
    splat,
    sqrt,
    store,
    total,
)

RINGS, RING_STEP = 128, 0.02
_ENOUGH_SHARE = 0.3  # of the full SNR, for a symbol to be counted


@inner
def with_outliers(ratio: Lanes, rate: float) -> tuple[Lanes, Lanes]:
    """Mix a log-likelihood ratio with outliers of ratio 1: the mixture, and P(not an outlier)."""
    top = maximum(ratio, 0.0)
    inlier = exp(ratio - top) * (1 - rate)
    both = inlier + exp(0.0 - top) * rate
    return top + log(both), inlier / both


@kernel
def log_ratios(y: Array, snr: float, points: Array, rows: int, outlier_rate: float) -> Array:
    """How much likelier each unit-power symbol in `y` is from the candidate than Gaussian."""
    ratios = np.empty(y.shape[1], np.float32)
    scale = math.sqrt(1 + 1 / snr)
    for n in range(0, ratios.size, WIDTH):
        real, imag = load(y, (0, n)), load(y, (1, n))
        fit = posterior(real * scale, imag * scale, splat(snr), points, rows)[0]
        ratio = fit + real * real + imag * imag + math.log(1 + snr)
        store(ratios, n, with_outliers(ratio, outlier_rate)[0])
    return ratios


@inner
def _angle(x: Lanes, y: Lanes) -> Lanes:
    """Of x + jy in turns, by Abramowitz and Stegun 4.4.49, to 1e-5 radians."""
    across, up = maximum(x, 0.0 - x), maximum(y, 0.0 - y)
    t = minimum(across, up) / (maximum(across, up) + 1e-30)
    s = t * t
    series = (((s * 0.0208351 - 0.085133) * s + 0.180141) * s - 0.3302995) * s + 0.999866
    turns = series * t * (0.5 / math.pi)
    turns += (0.25 - turns * 2.0) * above(up, across)
    turns += (0.5 - turns * 2.0) * above(0.0, x)
    return turns - turns * above(0.0, y) * 2.0


@inner
def to_polar(
    bank: Array, profile: Array, count: int, clock: float, polar: Array, histogram: Array
) -> None:
    """Fill `polar`, (2, N), with each symbol's angle in turns and its ring, and count the rings.

    Symbols that few sensors hold get one more ring, numbered `RINGS`.
    """
    for n in range(0, profile.size, WIDTH):
        x, y, _, _ = read(bank, 0, count, n, 0.0, clock)
        ring = minimum(sqrt(x * x + y * y) * (1 / RING_STEP), RINGS - 1.0)
        store(polar, (0, n), _angle(x, y))
        store(polar, (1, n), maximum(ring, above(_ENOUGH_SHARE, load(profile, n)) * RINGS))
    for n in range(profile.size):
        if not 0 <= polar[1, n] <= RINGS:
            polar[1, n] = RINGS
        histogram[np.uint64(polar[1, n])] += 1


@inner
def radial_fit(histogram: Array, radial: Array, costs: Array) -> tuple[int, float]:
    """A candidate's likeliest SNR and its log posterior, from the symbols' radii alone.

    `radial`, (SNRs, rings), is one symbol's log-likelihood ratio; `costs` is minus the log prior.
    """
    best, highest = 0, -np.inf
    for level in range(len(radial)):
        sums = splat(0.0)
        for first in range(0, RINGS, WIDTH):
            sums += load(radial, (level, first)) * load(histogram, first)
        if total(sums) - costs[level] > highest:
            best, highest = level, total(sums) - costs[level]
    return best, highest


@inner
def harmonic_terms(
    polar: Array, count: int, table: Array, order: int, turn: float, drift: float, terms: Array
) -> None:
    """terms[:, n] = table[ring_n] exp(2 pi j order (angle_n - turn t - drift t^2 / 2))."""
    for n in range(polar.shape[1]):
        coefficient = table[np.uint64(polar[1, n])]
        terms[0, n], terms[1, n] = coefficient.real, coefficient.imag
    for n in range(0, polar.shape[1], WIDTH):
        t = n - (count - 1) / 2
        carrier = ramp(0.0) * (ramp(2 * t) * (drift / 2) + turn) + fractional(
            (turn + drift * t / 2) * t
        )
        angle = (load(polar, (0, n)) - carrier) * order
        cos, sin = cos_turns(angle), cos_turns(angle - 0.25)
        x, y = load(terms, (0, n)), load(terms, (1, n))
        store(terms, (0, n), x * cos - y * sin)
        store(terms, (1, n), y * cos + x * sin)
