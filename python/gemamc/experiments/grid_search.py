"""EM and GEM with the plain grid searches that the paper times against each other."""

from __future__ import annotations

import numpy as np

from ..kernels.estep import expect
from ..kernels.filtering import combine
from ..kernels.jit import Array, inner, kernel
from ..paper.kernels import correlate


@inner
def _best_delay(sums: Array, direction: complex) -> tuple[int, float]:
    """Where Re(conj(direction) sums) is highest, and its value there."""
    best, height = 0, -np.inf
    for index in range(sums.size):
        value = sums[index].real * direction.real + sums[index].imag * direction.imag
        if value > height:
            best, height = index, value
    return best, height


@inner
def _joint_search(sums: Array, directions: Array) -> tuple[int, complex, float]:
    """EM: the best of all pairs of a delay and a phase, equation (22)."""
    best, direction, height = 0, 1 + 0j, -np.inf
    for candidate in directions:
        index, value = _best_delay(sums, candidate)
        if value > height:
            best, direction, height = index, candidate, value
    return best, direction, height


@inner
def _line_search(sums: Array, gain: complex) -> tuple[int, complex, float]:
    """GEM: the best delay at the old phase (24), then the phase in closed form (25)."""
    best = _best_delay(sums, gain)[0]
    height = abs(sums[best])
    return best, sums[best] / max(height, 1e-300), height


@kernel
def climb_on_grid(
    bank: Array,
    cover: Array,
    noise: Array,
    points: Array,
    rows: int,
    gains: Array,
    delays: Array,
    delay_grid: Array,
    directions: Array,
    tolerance: float,
    iterations: int,
) -> tuple[float, Array, Array]:
    """The final log-likelihood, gains and delays. `directions` are EM's phasors; none is GEM."""
    gains, delays, on_time = gains.copy(), delays.copy(), np.zeros(1)
    before, done = -np.inf, 0
    while True:
        z, weight = combine(bank, cover, gains, delays, noise, on_time)
        likelihood, soft = expect(z[0], weight, points, rows)
        if done == iterations or likelihood - before <= tolerance:
            return likelihood, gains, delays
        before, done = likelihood, done + 1
        sums = correlate(bank, cover, soft, delay_grid)
        for sensor in range(gains.size):
            if directions.size:
                best, direction, height = _joint_search(sums[sensor], directions)
            else:
                best, direction, height = _line_search(sums[sensor], gains[sensor])
            energy = 1e-9
            for n in range(cover.shape[1]):
                energy += soft[2, n] * cover[sensor, n]
            delays[sensor] = delay_grid[best]
            gains[sensor] = direction * max(height / energy, 1e-9)
