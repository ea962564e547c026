"""A candidate's log-likelihood by radius, and its harmonics in phase."""

from __future__ import annotations

import math

import numpy as np

from .estep import posterior
from .jit import Array, inner, kernel
from .lanes import (
    WIDTH,
    Lanes,
    cos_turns,
    exp,
    load,
    log,
    maximum,
    ramp,
    splat,
    store,
    total,
)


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


@kernel
def radial_fit(
    z: Array, profile: Array, count: int, radial: Array, ring_step: float, costs: Array
) -> tuple[Array, Array, Array, Array]:
    """Put unit-power symbols in polar form, and score each candidate on their radii alone.

    `radial`, (candidates, SNRs, rings), is the log-likelihood ratio of one symbol, and `costs` is
    minus the log prior of each SNR. Returns the angles in turns; the rings, with one more for the
    symbols that few sensors hold; and each candidate's likeliest SNR and its log posterior.
    """
    candidates, snrs, rings = radial.shape
    turns, ring = np.zeros(profile.size, np.float32), np.empty(count, np.int64)
    histogram = np.zeros(rings + 1, np.float32)
    for n in range(count):
        x, y = z[0, n], z[1, n]
        turns[n] = math.atan2(y, x) / (2 * math.pi)
        radius = min(math.sqrt(x * x + y * y) / ring_step, rings - 1)
        ring[n] = int(radius) if profile[n] > 0.3 else rings
        histogram[ring[n]] += 1
    levels, values = np.zeros(candidates, np.int64), np.full(candidates, -np.inf)
    for candidate in range(candidates):
        for level in range(snrs):
            sums = splat(0.0)
            for first in range(0, rings, WIDTH):
                sums += load(radial, (candidate, level, first)) * load(histogram, first)
            if total(sums) - costs[level] > values[candidate]:
                levels[candidate], values[candidate] = level, total(sums) - costs[level]
    return turns, ring, levels, values


@kernel
def harmonic_series(
    turns: Array, ring: Array, table: Array, orders: Array, turn: float, drift: float, size: int
) -> Array:
    """table[k, ring_n] exp(2 pi j orders[k] (turns_n - turn t - drift t^2 / 2)), for an FFT.

    Returns complex64 (harmonics, `size`), in which symbol n has the place (n - N // 2) mod `size`.
    `size` is a power of two, so a size of 1 gives the sums.
    """
    series = np.zeros((orders.size, size), np.complex64)
    block = np.empty((2, WIDTH), np.float32)
    for n in range(0, ring.size, WIDTH):
        t = n - (ring.size - 1) / 2
        carrier = ramp(0.0) * (ramp(2 * t) * (drift / 2) + turn) + (turn + drift * t / 2) * t % 1.0
        for k in range(orders.size):
            angle = (load(turns, n) - carrier) * orders[k]
            store(block, (0, 0), cos_turns(angle))
            store(block, (1, 0), cos_turns(angle - 0.25))
            for lane in range(min(WIDTH, ring.size - n)):
                place = np.uint64((n + lane - ring.size // 2) & (size - 1))
                coefficient = table[k, np.uint64(ring[np.uint64(n + lane)])]
                series[k, place] += coefficient * complex(block[0, lane], block[1, lane])
    return series
