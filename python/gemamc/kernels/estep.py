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
def likelihood_at(z: Array, weight: Array, gain: complex, points: Array, rows: int) -> float:
    """The log-likelihood if every sensor's gain were multiplied by `gain`."""
    power = gain.real**2 + gain.imag**2
    cos, sin = gain.real / power, gain.imag / power
    likelihood = 0.0
    for n in range(0, weight.size, WIDTH):
        real, imag, w = load(z, (0, n)), load(z, (1, n)), load(weight, n) * power
        x, y = real * cos + imag * sin, imag * cos - real * sin
        likelihood += total(posterior(x, y, w, points, rows)[0] + (x * x + y * y) * w)
    return likelihood


@inner
def phasor(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@kernel
def scan_phase(
    z: Array, weight: Array, points: Array, rows: int, sector: float, steps: int, slack: float
) -> tuple[float, float, float]:
    """The likelihood at `steps` common phases across `sector`, starting from 0.

    Returns the highest log-likelihood, its phase, and the log of the mean likelihood. A phase that
    falls `slack` nats behind Gaussian symbols is given up, and its value extrapolated.
    """
    gaussian = np.empty(weight.size // WIDTH)  # its fit, up to and including each vector
    energy = fit = 0.0
    for n in range(0, weight.size, WIDTH):
        x, y, w = load(z, (0, n)), load(z, (1, n)), load(weight, n)
        size = (x * x + y * y) * w
        energy += total(size)
        fit -= total(log(w + 1.0) + size / (w + 1.0))
        gaussian[n // WIDTH] = fit
    values = np.empty(steps)
    best = 0
    for step in range(steps):
        turn, fit = phasor(sector * step / steps), 0.0
        for n in range(0, weight.size, WIDTH):
            real, imag = load(z, (0, n)), load(z, (1, n))
            x, y = real * turn.real + imag * turn.imag, imag * turn.real - real * turn.imag
            fit += total(posterior(x, y, load(weight, n), points, rows)[0])
            if fit < gaussian[n // WIDTH] - slack:
                fit *= gaussian[-1] / min(gaussian[n // WIDTH], -1e-30)
                break
        values[step] = fit + energy
        if values[step] > values[best]:
            best = step
    # A peak narrower than the grid fills only part of its cell: integrate it as a Gaussian.
    drop = values[best] - (values[best - 1] + values[(best + 1) % steps]) / 2
    mass = math.sqrt(math.pi / max(drop, math.pi))
    for step in range(steps):
        if step != best:
            mass += math.exp(values[step] - values[best])
    return values[best], sector * best / steps, values[best] + math.log(mass / steps)
