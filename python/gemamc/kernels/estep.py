"""The likelihood, equation (9), and the E-step, equations (16) and (19)."""

from __future__ import annotations

import math

import numpy as np

from .jit import Array, inner, kernel
from .lanes import WIDTH, Lanes, above, exp, load, log, minimum, splat, store, total


@inner
def _along_axis(
    x: Lanes, w: Lanes, points: Array, axis: int, stop: int, stride: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """One PAM factor of a grid: least squared distance, scaled mass, mean and mean square."""
    nearest = splat(1e30)
    for k in range(0, stop, stride):
        offset = x - points[axis, np.uint64(k)]
        nearest = minimum(nearest, offset * offset)
    mass, mean, energy = splat(0.0), splat(0.0), splat(0.0)
    for k in range(0, stop, stride):
        level = points[axis, np.uint64(k)]
        offset = x - level
        share = exp(minimum((nearest - offset * offset) * w, 1.0))
        mass += share
        mean += share * level
        energy += share * (level * level)
    return nearest, mass, mean / mass, energy / mass


@inner
def posterior(
    x: Lanes, y: Lanes, w: Lanes, points: Array, rows: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """For symbols z = x + jy: log mean_k exp(-w |z - I_k|^2), E[I] in two parts, and E[|I|^2]."""
    size = points.shape[1]
    if rows:
        near_x, mass_x, mean_x, energy_x = _along_axis(x, w, points, 0, size, rows)
        near_y, mass_y, mean_y, energy_y = _along_axis(y, w, points, 1, rows, 1)
        fit = log(mass_x * mass_y * (1 / size)) - (near_x + near_y) * w
        return fit, mean_x, mean_y, energy_x + energy_y
    nearest = splat(1e30)
    for k in range(size):
        dx, dy = x - points[0, k], y - points[1, k]
        nearest = minimum(nearest, dx * dx + dy * dy)
    mass, mean_x, mean_y, energy = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for k in range(size):
        i, q = points[0, k], points[1, k]
        dx, dy = x - i, y - q
        # The cap matters only for wild samples, where rounding outweighs the difference.
        share = exp(minimum((nearest - (dx * dx + dy * dy)) * w, 1.0))
        mass += share
        mean_x += share * i
        mean_y += share * q
        energy += share * (i * i + q * q)
    scale = 1.0 / mass
    return log(mass * (1 / size)) - nearest * w, mean_x * scale, mean_y * scale, energy * scale


@inner
def expect_into(z: Array, weight: Array, points: Array, rows: int, soft: Array) -> float:
    """Returns the log-likelihood, and fills `soft`, (3, N), with E[I] and E[|I|^2]."""
    likelihood = 0.0
    for n in range(0, weight.size, WIDTH):
        x, y, w = load(z, (0, n)), load(z, (1, n)), load(weight, n)
        fit, mean_x, mean_y, energy = posterior(x, y, w, points, rows)
        present = above(w, 0.0)
        store(soft, (0, n), mean_x * present)
        store(soft, (1, n), mean_y * present)
        store(soft, (2, n), energy * present)
        likelihood += total(fit + (x * x + y * y) * w)
    return likelihood


@kernel
def expect(z: Array, weight: Array, points: Array, rows: int) -> tuple[float, Array]:
    soft = np.empty((3, weight.size), np.float32)
    return expect_into(z, weight, points, rows, soft), soft


@inner
def phasor(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))
