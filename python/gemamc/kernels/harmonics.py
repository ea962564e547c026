"""The search over carrier offset and phase, through the likelihood's harmonics in phase."""

from __future__ import annotations

import math

import numpy as np

from .estep import phasor, posterior
from .jit import Array, inner, kernel
from .lanes import WIDTH, Lanes, exp, load, log, maximum, splat, store

_NEGLIGIBLE = 12.0  # nats below the peak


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
def harmonic_series(unit: Array, ring: Array, table: Array, orders: Array, size: int) -> Array:
    """table[k, ring_n] unit_n^orders[k], zero-padded to `size` with the middle symbol first."""
    series = np.zeros((orders.size, size), np.complex64)
    for n in range(unit.size):
        place = (n - unit.size // 2) % size
        for k in range(orders.size):
            power, square, left = table[k, ring[n]], unit[n], orders[k]
            while left:
                if left & 1:
                    power *= square
                square *= square
                left >>= 1
            series[k, place] = power
    return series


@inner
def _bin(spectra: Array, k: int, frequency: float) -> complex:
    return spectra[k, int(math.floor(frequency * spectra.shape[1] + 0.5)) & (spectra.shape[1] - 1)]


@kernel
def search_carrier(
    spectra: Array, orders: Array, sector: float, steps: int, offsets: Array, log_prior: Array
) -> tuple[float, float, float]:
    """Score every one of `offsets` (cycles a symbol) at `steps` phases across `sector`.

    `spectra` is the FFT of `harmonic_series`, a power of two long. Returns the most probable
    offset and phase, and the log of the likelihood there over the mean likelihood.
    """
    ceilings = np.empty(offsets.size)
    first = 0
    for index in range(offsets.size):
        ceilings[index] = log_prior[index]
        for k in range(orders.size):
            line = _bin(spectra, k, orders[k] * offsets[index])
            ceilings[index] += 2 * math.sqrt(line.real**2 + line.imag**2)
        if ceilings[index] > ceilings[first]:
            first = index
    turns = np.empty((orders.size, 2, steps))
    for k in range(orders.size):
        for step in range(steps):
            turn = 2 * phasor(orders[k] * sector * step / steps)
            turns[k, 0, step], turns[k, 1, step] = turn.real, turn.imag
    values = np.empty(steps)
    peak, mass, best, best_step = -1e300, 0.0, 0, 0
    for visit in range(offsets.size):
        index = (first + visit) % offsets.size  # the likely peak first, so that most are skipped
        if ceilings[index] < peak - _NEGLIGIBLE:
            continue
        for step in range(steps):
            values[step] = log_prior[index]
        for k in range(orders.size):
            line = _bin(spectra, k, orders[k] * offsets[index])
            for step in range(steps):
                values[step] += line.real * turns[k, 0, step] + line.imag * turns[k, 1, step]
        for step in range(steps):
            if values[step] > peak:
                mass = mass * math.exp(peak - values[step]) + 1
                peak, best, best_step = values[step], index, step
            elif values[step] > peak - _NEGLIGIBLE:
                mass += math.exp(values[step] - peak)
    return offsets[best], sector * best_step / steps, -log_prior[best] - math.log(mass / steps)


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
