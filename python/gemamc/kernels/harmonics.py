"""The search over carrier offset and phase, through the likelihood's harmonics in phase."""

from __future__ import annotations

import math

import numpy as np

from .estep import phasor, posterior
from .jit import Array, inner, kernel
from .lanes import (
    WIDTH,
    Lanes,
    above,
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

_NEGLIGIBLE = 10.0  # nats below the peak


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
def harmonic_series(turns: Array, ring: Array, table: Array, orders: Array, size: int) -> Array:
    """table[k, ring_n] exp(2 pi j orders[k] turns_n), zero-padded to `size`.

    `turns` is padded to whole vectors. The middle symbol comes first, and the first half last.
    """
    series = np.zeros((orders.size, size), np.complex64)
    block = np.empty((2, WIDTH), np.float32)
    for k in range(orders.size):
        for n in range(0, ring.size, WIDTH):
            angle = load(turns, n) * orders[k]
            store(block, (0, 0), cos_turns(angle))
            store(block, (1, 0), cos_turns(angle - 0.25))
            for lane in range(min(WIDTH, ring.size - n)):
                place = np.uint64((n + lane - ring.size // 2) & (size - 1))
                coefficient = table[k, np.uint64(ring[np.uint64(n + lane)])]
                series[k, place] = coefficient * complex(block[0, lane], block[1, lane])
    return series


@inner
def _bin(spectra: Array, k: int, frequency: float) -> complex:
    nearest = int(math.floor(frequency * spectra.shape[1] + 0.5))
    return spectra[k, np.uint64(nearest & (spectra.shape[1] - 1))]  # type: ignore[no-any-return]


@kernel
def search_carrier(
    spectra: Array, orders: Array, sector: float, steps: int, offsets: Array, log_prior: Array
) -> tuple[float, float, float]:
    """Score every one of `offsets` (cycles a symbol) at `steps` phases across `sector`.

    `spectra` is the FFT of `harmonic_series`, and `steps` is whole vectors. Returns the most
    probable offset and phase, and the log of the likelihood there over the mean likelihood.
    """
    ceilings = log_prior.copy()
    turns = np.empty((orders.size, 2, steps), np.float32)
    for k in range(orders.size):
        for index in range(offsets.size):
            line = _bin(spectra, k, orders[k] * offsets[index])
            ceilings[index] += 2 * math.sqrt(line.real * line.real + line.imag * line.imag)
        for step in range(0, steps, WIDTH):
            angle = ramp(step) * (orders[k] * sector / (2 * math.pi * steps))
            store(turns, (k, 0, step), cos_turns(angle) * 2.0)
            store(turns, (k, 1, step), cos_turns(angle - 0.25) * 2.0)
    first = 0
    for index in range(offsets.size):
        if ceilings[index] > ceilings[first]:
            first = index
    block = np.empty(WIDTH, np.float32)
    peak, mass, best, best_step = -1e30, splat(0.0), 0, 0
    for visit in range(first - offsets.size, first):  # the likely peak first, so most are skipped
        if ceilings[visit] < peak - _NEGLIGIBLE:
            continue
        for step in range(0, steps, WIDTH):
            values = splat(log_prior[visit])
            for k in range(orders.size):
                line = _bin(spectra, k, orders[k] * offsets[visit])
                values += load(turns, (k, 0, step)) * line.real
                values += load(turns, (k, 1, step)) * line.imag
            if total(above(values, peak)) > 0:
                store(block, 0, values)
                before = peak
                for lane in range(WIDTH):
                    if block[lane] > peak:
                        peak, best, best_step = block[lane], visit, step + lane
                mass *= math.exp(before - peak)
            mass += exp(values - peak)
    cost = -log_prior[best] - math.log(total(mass) / steps)
    return offsets[best], sector * best_step / steps, cost


@kernel
def smooth_phase(
    harmonic: Array, order: int, cfo: float, phase: float, segment: int, width: int, length: int
) -> tuple[float, Array]:
    """Unwrap one harmonic's phase, less the steady carrier, over stretches of `width` segments.

    Returns the log-likelihood gained if each stretch has its own phase, and the phase in each
    of `length` symbols.
    """
    sums = np.zeros(harmonic.size // segment, np.complex128)
    turn = phasor(-order * (phase - math.pi * cfo * (harmonic.size - 1)))
    spin = phasor(-2 * math.pi * order * cfo)
    whole = 0j
    for index in range(sums.size):
        for n in range(index * segment, (index + 1) * segment):
            sums[index] += harmonic[n] * turn
            turn *= spin
        whole += sums[index]
    angles = np.empty(sums.size)
    gain, angle, before = -2 * abs(whole), 0.0, 1 + 0j
    for index in range(sums.size):
        stretch = 1e-30 + 0j
        for other in range(max(0, index - width // 2), min(sums.size, index + width // 2 + 1)):
            stretch += sums[other]
        size = 2 * abs(stretch)
        gain += (size - math.log(1 + 2 * math.pi * size) / 2) / width  # about log I0(size)
        step = stretch * before.conjugate()
        angle += math.atan2(step.imag, step.real)
        angles[index], before = angle / order, stretch
    path = np.empty(length, np.float32)
    for n in range(length):
        place = min(sums.size - 1.0, max(0.0, (n + 0.5) / segment - 0.5))
        index = min(sums.size - 2, int(place))
        path[n] = angles[index] + (place - index) * (angles[index + 1] - angles[index])
    return gain, path
