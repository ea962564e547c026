"""MAP symbols, and the log-likelihoods of simple models of the soft and the decided symbols."""

from __future__ import annotations

import math

import numpy as np

from .jit import Array, helper, kernel
from .lanes import WIDTH, above, exp, load, log, minimum, ramp, splat, store, total


@kernel
def decode(z: Array, count: int, points: Array, cap: float) -> tuple[Array, Array, Array, float]:
    """Of `z`, (2, padded N): the nearest points, their indices, and `z` as complex numbers.

    Then the mean squared error at right angles to the points, with each term at most `cap`.
    """
    symbols, soft = np.empty(count, np.complex64), np.empty(count, np.complex64)
    indices, block, across = np.empty(count, np.int64), np.empty(WIDTH, np.float32), 0.0
    for first in range(0, count, WIDTH):
        x, y = load(z, (0, first)), load(z, (1, first))
        nearest, choice = splat(1e30), splat(0.0)
        for k in range(points.shape[1]):
            dx, dy = x - points[0, k], y - points[1, k]
            distance = dx * dx + dy * dy
            choice += (float(k) - choice) * above(nearest, distance)
            nearest = minimum(nearest, distance)
        store(block, 0, choice)
        for n in range(first, min(first + WIDTH, count)):
            indices[n] = k = int(block[n - first])
            i, q = points[0, k], points[1, k]
            symbols[n], soft[n] = complex(i, q), complex(z[0, n], z[1, n])
            across += min(cap, (z[1, n] * i - z[0, n] * q) ** 2 / (i * i + q * q + 1e-9))
    return symbols, indices, soft, across / count


@helper
def _prediction_gain(correlation: Array, count: float, cost: float) -> float:
    """The most of count log(r[0] / prediction error) - order * cost, by Levinson's recursion."""
    taps, before = np.zeros_like(correlation), np.zeros_like(correlation)
    left, best = 1.0, 0.0
    for order in range(1, correlation.size):
        error = correlation[order]
        for k in range(1, order):
            error -= taps[k] * correlation[order - k]
            before[k] = taps[k]
        taps[order] = reflection = error * (1 / (left * correlation[0].real))
        for k in range(1, order):
            taps[k] -= reflection * before[order - k].conjugate()
        left *= max(1e-6, 1 - reflection.real**2 - reflection.imag**2)
        best = max(best, -count * math.log(left) - order * cost)
    return best


@kernel
def gaussian_ratios(
    soft: Array, order: int, floor: float, cost: float, most_improper: float
) -> tuple[float, float, float]:
    """Log-likelihood ratios against white Gaussian symbols, less `cost` for each real unknown.

    First for a complex autoregression of at most `order`, then for a real one along the principal
    axis, both with white noise of `floor` times the power added. Then for the best step in power.
    The real one counts |E z^2| / E|z|^2 only up to `most_improper`.
    """
    count = soft.size
    plain, pseudo = np.empty(order + 1, np.complex128), np.empty(order + 1, np.complex128)
    for lag in range(order + 1):
        xx = yy = xy = yx = 0.0
        for n in range(count - lag):
            late, early = soft[np.uint64(n + lag)], soft[n]
            xx, yy = xx + late.real * early.real, yy + late.imag * early.imag
            xy, yx = xy + late.real * early.imag, yx + late.imag * early.real
        plain[lag], pseudo[lag] = complex(xx + yy, yx - xy), complex(xx - yy, xy + yx)
    energy = plain[0].real + 1e-30
    plain[0] = energy * (1 + floor)
    memory = _prediction_gain(plain, 1.0 * count, 2 * cost)

    impropriety = min(most_improper, abs(pseudo[0]) / plain[0].real)
    axis = pseudo[0].conjugate() * (1 / (abs(pseudo[0]) + 1e-30))
    for lag in range(order + 1):
        plain[lag] = (plain[lag] + pseudo[lag] * axis).real
    real = _prediction_gain(plain, count / 2, cost) - count / 2 * math.log1p(-(impropriety**2))

    step, early_energy, stride = 0.0, 0.0, max(WIDTH // 2, count // WIDTH)
    for n in range(count - stride + 1):
        if n and not n % stride:
            share, left = n / count, max(early_energy / energy, floor / count)
            right = max(1 - left, floor / count)
            gain = n * math.log(share / left) + (count - n) * math.log((1 - share) / right)
            step = max(step, gain)
        early_energy += soft[n].real ** 2 + soft[n].imag ** 2
    return memory, real - cost, step - 2 * cost


@kernel
def ring_ratio(z: Array, count: int) -> float:
    """The log-likelihood ratio of Rice's density against the Gaussian, for `z`, (2, padded N).

    The SNR comes from the fourth moment. I0(x) is taken as cosh(x) (1 + x^2 / 4)^(-1/4)
    (1 + 0.24273 x^2) / (1 + 0.43023 x^2), which errs by less than 0.6%.
    """
    second, fourth, ratio = 1e-30, 0.0, 0.0
    for n in range(count):
        square = z[0, n] ** 2 + z[1, n] ** 2
        second, fourth = second + square, fourth + square * square
    level = math.sqrt(min(max(2 - fourth * count / second**2, 0.0), 0.9999))
    radius, precision = math.sqrt(level), 1 / (1 - level)
    for n in range(0, count, WIDTH):
        x, y = load(z, (0, n)), load(z, (1, n))
        squares = (x * x + y * y) * (count / second)
        sizes = exp(log(squares + 1e-20) * 0.5)
        crossed = sizes * (2 * radius * precision)
        bent, away = crossed * crossed, sizes - radius
        i0e = (exp(crossed * -2.0) + 1.0) * (bent * 0.24273 + 1.0) / (bent * 0.43023 + 1.0)
        rice = log(i0e * (precision / 2)) - log(bent * 0.25 + 1.0) * 0.25 - away * away * precision
        ratio += total((rice + squares) * above(count, ramp(n)))
    return ratio


@kernel
def subset_saving(indices: Array, size: int, strays: float) -> tuple[float, int]:
    """The most nats saved on `indices` if they keep to subsets of the `size` values; and with what
    period, 1, 2 or 4, the subsets then follow each other.

    All have k <= size / 2 members, and each costs log C(size, k). A share `strays` lies outside.
    """
    uses, tally = np.zeros((4, size), np.int64), np.zeros(indices.size + 1, np.int64)
    for n in range(indices.size):
        uses[n & 3, indices[n]] += 1
    ranked = np.zeros((3, size), np.int64)  # by period: the uses of each place's k-th commonest
    for row in (2, 1, 0):
        period = 1 << row
        for place in range(period):
            most = 0
            for value in range(size):  # a counting sort
                uses[place, value] += uses[place + period, value] if period < 4 else 0
                tally[uses[place, value]] += 1
                most = max(most, uses[place, value])
            for k in range(size):
                while not tally[most]:
                    most -= 1
                tally[most] -= 1
                ranked[row, k] += most
    highest, likeliest, choice = -np.inf, 1, 0.0
    for k in range(1, size // 2 + 1):
        within, without = math.log((1 - strays) * size / k), math.log(strays * size / (size - k))
        choice += math.log((size - k + 1) / k)
        for row in range(3):
            inside, period = ranked[row, k - 1], 1 << row
            ranked[row, k] += inside
            saving = inside * within + (indices.size - inside) * without - period * choice
            if saving > highest:
                highest, likeliest = saving, period
    return highest, likeliest
