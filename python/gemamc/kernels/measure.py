"""What is measured on the sensors once they are fitted."""

from __future__ import annotations

import math

import numpy as np

from ..decision import SNR_FLOOR_DB
from .filtering import read
from .jit import Array, kernel
from .lanes import WIDTH, above, load, ramp, splat, total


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
