"""The compiled loops of Algorithms 1 and 2. `gemamc.kernels` describes the arrays."""

from __future__ import annotations

import math

import numpy as np

from ..kernels.delay_search import correlate_into, knots_around, line_search, spline_at
from ..kernels.estep import expect_into, phasor, posterior
from ..kernels.filtering import KNOTS, combine_into
from ..kernels.jit import Array, inner, kernel
from ..kernels.lanes import WIDTH, load, splat, total


@inner
def _likelihood(z: Array, weight: Array, points: Array, rows: int) -> float:
    """Equation (9)."""
    likelihood = 0.0
    for n in range(0, weight.size, WIDTH):
        x, y, w = load(z, (0, n)), load(z, (1, n)), load(weight, n)
        likelihood += total(posterior(x, y, w, points, rows)[0] + (x * x + y * y) * w)
    return likelihood


@inner
def _read_grid(grid: Array, place: Array, gains: Array, delays: Array) -> None:
    for sensor in range(gains.size):
        size, angle = grid[sensor, 0, place[sensor, 0]], grid[sensor, 1, place[sensor, 1]]
        gains[sensor], delays[sensor] = size * phasor(angle), grid[sensor, 2, place[sensor, 2]]


@kernel
def algorithm_1(
    bank: Array,
    cover: Array,
    noise: Array,
    points: Array,
    rows: int,
    grid: Array,
    sizes: Array,
    start: Array,
    d: float,
    draws: Array,
) -> tuple[Array, Array]:
    """Algorithm 1 over all 3 L unknowns; returns the gains and delays of the best point visited.

    `grid[l, axis, :sizes[axis]]` holds sensor l's gains, phases or delays, and `start`, (L, 3),
    indexes the first point. Each row of `draws`, (K - 1, 4), picks a sensor, an axis and a
    direction for one hop, and decides on it. Phase wraps; gain and delay turn back at the ends.
    """
    sensors = noise.size
    place, best = start.copy(), start.copy()
    gains, delays = np.empty(sensors, np.complex128), np.empty(sensors)
    z = np.empty((2, cover.shape[1]), np.float32)
    weight = np.empty(cover.shape[1], np.float32)
    movable, axes = np.empty(3, np.int64), 0
    for axis in range(3):
        if sizes[axis] > 1:
            movable[axes] = axis
            axes += 1
    current = highest = -np.inf
    sensor = axis = 0
    for k in range(1, draws.shape[0] + 2 if axes else 2):
        if k > 1:
            sensor, axis = int(draws[k - 2, 0] * sensors), movable[int(draws[k - 2, 1] * axes)]
        before = place[sensor, axis]
        if k > 1:
            hop = 1 if draws[k - 2, 2] < 0.5 else -1
            if axis != 1 and not 0 <= before + hop < sizes[axis]:
                hop = -hop
            place[sensor, axis] = (before + hop) % sizes[axis]
        _read_grid(grid, place, gains, delays)
        combine_into(bank, cover, gains, delays, noise, 0.0, z, weight)
        value = _likelihood(z, weight, points, rows)
        if value >= current or draws[k - 2, 3] < math.exp(
            (value - current) * math.log(k) / (d * abs(current))
        ):
            current = value
        else:
            place[sensor, axis] = before
        if current >= highest:
            highest, best = current, place.copy()
    _read_grid(grid, best, gains, delays)
    return gains, delays


@inner
def _maximise_into(
    bank: Array,
    cover: Array,
    soft: Array,
    gains: Array,
    delays: Array,
    reach: float,
    free_phase: bool,
    free_gain: bool,
    sums: Array,
) -> None:
    """The M-step: delay (24), by at most `reach` symbols, phase (25) and gain (23)."""
    for sensor in range(gains.size):
        delay, size = delays[sensor], abs(gains[sensor])
        direction = gains[sensor] * (1 / size) if size > 0 else 1 + 0j
        first, count, zero, low, high = knots_around(
            bank, soft.shape[1], delay - reach, delay + reach
        )
        for index in range(count):
            sums[index] = 0
        correlate_into(bank, sensor, cover, soft, first, count, sums)
        position = min(high, max(low, zero + KNOTS * delay))
        if reach > 0:
            position = line_search(sums, direction.conjugate(), position, low, high)
            delays[sensor] = (position - zero) / KNOTS
        correlation = spline_at(sums, position)[0]
        if free_phase and correlation != 0:
            direction = correlation * (1 / abs(correlation))
        if free_gain:
            energy = splat(0.0)
            for n in range(0, soft.shape[1], WIDTH):
                energy += load(soft, (2, n)) * load(cover, (sensor, n))
            size = max(1e-9, (correlation * direction.conjugate()).real / (total(energy) + 1e-9))
        gains[sensor] = direction * size


@kernel
def algorithm_2(
    bank: Array,
    cover: Array,
    gains: Array,
    delays: Array,
    noise: Array,
    points: Array,
    rows: int,
    reach: float,
    free_phase: bool,
    free_gain: bool,
    tolerance: float,
    iterations: int,
) -> tuple[Array, Array, Array, Array, Array]:
    """Algorithm 2, steps 4 to 11, from complex `gains` and `delays`.

    Returns the log-likelihood at the start and after each iteration, then the final gains,
    delays, combined symbols and their weights. A `reach` of 0 holds the delays.
    """
    gains, delays = gains.copy(), delays.copy()
    z = np.empty((2, cover.shape[1]), np.float32)
    weight = np.empty(cover.shape[1], np.float32)
    soft = np.empty((3, cover.shape[1]), np.float32)
    sums = np.empty(int(2 * KNOTS * reach) + 6, np.complex128)
    history = np.empty(iterations + 1)
    done = 0
    while True:
        combine_into(bank, cover, gains, delays, noise, 0.0, z, weight)
        history[done] = expect_into(z, weight, points, rows, soft)
        if done == iterations or (done > 0 and history[done] - history[done - 1] <= tolerance):
            return history[: done + 1], gains, delays, z, weight
        _maximise_into(bank, cover, soft, gains, delays, reach, free_phase, free_gain, sums)
        done += 1


@kernel
def correlate(bank: Array, cover: Array, soft: Array, delays: Array) -> Array:
    """sum_n conj(E[I_n]) y_l(n + delay) for every sensor and each of `delays`: (L, delays)."""
    first, count, zero, low, high = knots_around(bank, soft.shape[1], delays.min(), delays.max())
    result = np.empty((bank.shape[0], delays.size), np.complex128)
    for sensor in range(bank.shape[0]):
        sums = np.zeros(count, np.complex128)
        correlate_into(bank, sensor, cover, soft, first, count, sums)
        for index in range(delays.size):
            position = min(high, max(low, zero + KNOTS * delays[index]))
            result[sensor, index] = spline_at(sums, position)[0]
    return result
