"""MAP symbols, and the measures by which a fit is judged."""

from __future__ import annotations

import math

import numpy as np

from ..decision import SNR_FLOOR_DB
from .filtering import read
from .jit import Array, inner, kernel
from .lanes import WIDTH, above, load, minimum, ramp, splat, store, total


@kernel
def decode(
    z: Array, count: int, points: Array, cap: float, lags: int, parts: int
) -> tuple[Array, Array, tuple[int, int], float, tuple[float, float, float], tuple[complex, ...]]:
    """The nearest points, `z` itself as complex numbers, and the points' `_usage`.

    Then the mean squared error at right angles to the points, with each term at most `cap`; the
    `_texture`; and the points' `_lines`.
    """
    symbols, combined = np.empty(count, np.complex64), np.empty(count, np.complex64)
    uses = np.zeros(points.shape[1], np.int64)
    block = np.empty(WIDTH, np.float32)
    for n in range(0, count, WIDTH):
        x, y = load(z, (0, n)), load(z, (1, n))
        nearest, choice = splat(1e30), splat(0.0)
        for k in range(points.shape[1]):
            dx, dy = x - points[0, k], y - points[1, k]
            distance = dx * dx + dy * dy
            choice += (float(k) - choice) * above(nearest, distance)
            nearest = minimum(nearest, distance)
        store(block, 0, choice)
        for lane in range(min(WIDTH, count - n)):
            k = int(block[lane])
            symbols[n + lane] = complex(points[0, k], points[1, k])
            combined[n + lane] = complex(z[0, n + lane], z[1, n + lane])
            uses[k] += 1
    across = _phase_scatter(symbols, combined, cap)
    return symbols, combined, _usage(uses), across, _texture(combined, lags, parts), _lines(symbols)


@inner
def _usage(uses: Array) -> tuple[int, int]:
    """How many points were chosen at all, and how often the less used half of them."""
    visited, left, chosen, level = 0, uses.size // 2, 0, 0
    for use in uses:
        visited += use > 0
    while left:
        ties, following = 0, 1 << 62
        for use in uses:
            ties += use == level
            following = min(following, use) if use > level else following
        chosen, left, level = chosen + level * min(ties, left), max(0, left - ties), following
    return visited, chosen


@inner
def _lines(symbols: Array) -> tuple[complex, ...]:
    """The even symbols' squares less the odd ones', summed; and the sums of the fourth powers of
    every fourth symbol, from each of the first four."""
    swing = a = b = c = d = 0j
    for n in range(symbols.size - 1, -1, -1):
        square = symbols[n] * symbols[n]
        swing, a, b, c, d = square - swing, d + square * square, a, b, c
    return swing, a, b, c, d


@kernel
def sensor_table(
    gains: Array, delays: Array, noise: Array, cfos: Array, lead: float, slip: float
) -> Array:
    """By sensor: the gain's size; its phase `lead` symbols earlier; the delay less `slip`; the
    offset; and the SNR in decibels."""
    table = np.empty((gains.size, 5))
    for row in range(gains.size):
        gain, cfo = gains[row], cfos[row]
        turns = math.atan2(gain.imag, gain.real) / (2 * math.pi) - cfo * lead
        size = math.sqrt(gain.real**2 + gain.imag**2)
        table[row, 0], table[row, 1] = size, 2 * math.pi * (turns - np.rint(turns))
        table[row, 2], table[row, 3] = delays[row] - slip, cfo
        table[row, 4] = 10 * math.log10(max(size * size / noise[row], 10 ** (SNR_FLOOR_DB / 10)))
    return table


@kernel
def kurtosis(
    bank: Array, sensor: int, weight: Array, count: int, delay: float, clock: float
) -> float:
    """E|z|^4 / E^2|z|^2 of one sensor's outputs at `delay`, each with its `weight`."""
    mass, second, fourth = splat(0.0), splat(0.0), splat(0.0)
    for n in range(0, weight.size, WIDTH):
        x, y, _, _ = read(bank, sensor, count, n, delay, clock)
        size, w = x * x + y * y, load(weight, n)
        mass, second, fourth = mass + w, second + size * w, fourth + size * size * w
    return total(mass) * total(fourth) / (total(second) ** 2 + 1e-300)


@inner
def _texture(symbols: Array, lags: int, parts: int) -> tuple[float, float, float]:
    """Second-order measures of `symbols`, each relative to their power.

    They are the sum of the squared autocorrelations at lags 1 to `lags`, |E z^2|^2, and the power
    in the quietest of `parts` equal stretches.
    """
    power, square, quietest = 1e-30, 0j, np.inf
    for part in range(parts):
        first, stop = part * symbols.size // parts, (part + 1) * symbols.size // parts
        energy = 0.0
        for n in range(first, stop):
            energy += symbols[n].real ** 2 + symbols[n].imag ** 2
            square += symbols[n] * symbols[n]
        power += energy
        quietest = min(quietest, energy / (stop - first))
    memory = 0.0
    for lag in range(1, lags + 1):
        correlation = 0j
        for n in range(lag, symbols.size):
            correlation += symbols[n] * symbols[n - lag].conjugate()
        memory += (abs(correlation) / power) ** 2
    return memory, (abs(square) / power) ** 2, quietest * symbols.size / power


@inner
def _phase_scatter(symbols: Array, combined: Array, cap: float) -> float:
    scatter = 0.0
    for n in range(symbols.size):
        across = (combined[n] * symbols[n].conjugate()).imag
        scatter += min(cap, across**2 / (symbols[n].real ** 2 + symbols[n].imag ** 2 + 1e-9))
    return scatter / symbols.size


@kernel
def envelope(samples: Array, row: int, count: int) -> tuple[float, float]:
    """Of a row's samples less their mean: the power, and the variance of |x|^2 over its square."""
    sum_x = sum_y = second = fourth = splat(0.0)
    for n in range(0, count, WIDTH):
        sum_x, sum_y = sum_x + load(samples, (row, 0, n)), sum_y + load(samples, (row, 1, n))
    mean_x, mean_y = total(sum_x) / count, total(sum_y) / count
    for n in range(0, count, WIDTH):
        x, y = load(samples, (row, 0, n)) - mean_x, load(samples, (row, 1, n)) - mean_y
        size = (x * x + y * y) * above(count, ramp(n))
        second, fourth = second + size, fourth + size * size
    power = total(second) / count + 1e-30
    return power, total(fourth) / count / power**2 - 1
