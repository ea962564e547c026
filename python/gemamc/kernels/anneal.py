"""Simulated annealing, to start GEM. Random numbers come in as arrays, uniform on [0, 1)."""

from __future__ import annotations

import math

import numpy as np

from .estep import likelihood_at, phasor
from .filtering import combine_into
from .jit import Array, inner, kernel
from .lanes import WIDTH, load, store

SHIFT = 0.125
SHIFTS = np.array([-SHIFT, 0.0, SHIFT])  # where `anneal_common` wants the combined stream


@inner
def _shifted_into(streams: Array, delay: float, z: Array) -> None:
    """The parabola through the three streams, at `delay`."""
    u = delay / SHIFT
    for part in range(2):
        for n in range(0, z.shape[1], WIDTH):
            early, late = load(streams, (0, part, n)), load(streams, (2, part, n))
            sides = early * (u * (u - 1) / 2) + late * (u * (u + 1) / 2)
            store(z, (part, n), load(streams, (1, part, n)) * (1 - u * u) + sides)


@kernel
def anneal_common(
    streams: Array,
    weight: Array,
    points: Array,
    rows: int,
    phase: float,
    steps: Array,
    d: float,
    draws: Array,
) -> tuple[complex, float]:
    """Anneal over the gain, phase and delay that all sensors share; return the best visited.

    `streams` is the combined stream at `SHIFTS`. Each row of `draws`, (K, 2), proposes a move
    along one axis by up to its entry in `steps`: log gain, radians or symbols.
    """
    z = np.empty((2, weight.size), np.float32)
    state = np.zeros(3)
    state[1] = phase
    current = highest = -np.inf
    best_gain, best_delay = 1 + 0j, 0.0
    for k in range(draws.shape[0]):
        axis = k % 3
        before = state[axis]
        if k > 0:
            if steps[axis] == 0:
                continue
            state[axis] += steps[axis] * (2 * draws[k, 0] - 1)
            state[2] = min(1.5 * SHIFT, max(-1.5 * SHIFT, state[2]))
        gain = math.exp(state[0]) * phasor(state[1])
        _shifted_into(streams, state[2], z)
        value = likelihood_at(z, weight, gain, points, rows)
        if value >= current or draws[k, 1] < math.exp((value - current) * math.log(k + 1) / d):
            current = value
        else:
            state[axis] = before
        if value > highest:
            highest, best_gain, best_delay = value, gain, state[2]
    return best_gain, best_delay


@inner
def _read_grid(grid: Array, place: Array, gains: Array, delays: Array) -> None:
    for sensor in range(gains.size):
        size, angle = grid[sensor, 0, place[sensor, 0]], grid[sensor, 1, place[sensor, 1]]
        gains[sensor], delays[sensor] = size * phasor(angle), grid[sensor, 2, place[sensor, 2]]


@kernel
def anneal_grid(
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
        value = likelihood_at(z, weight, 1 + 0j, points, rows)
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
