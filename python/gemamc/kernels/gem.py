"""Generalized EM for one candidate: Algorithm 2, steps 4 to 11."""

from __future__ import annotations

import numpy as np

from .estep import expect_into
from .filtering import KNOTS, combine_into
from .jit import Array, kernel
from .mstep import maximise_into


@kernel
def gem(
    bank: Array,
    cover: Array,
    gains: Array,
    delays: Array,
    noise: Array,
    points: Array,
    rows: int,
    common_gain: complex,
    common_delay: float,
    reach: float,
    free_phase: bool,
    free_gain: bool,
    tolerance: float,
    iterations: int,
) -> tuple[Array, Array, Array, Array, Array]:
    """Climb from `gains` times `common_gain`, and `delays` plus `common_delay`.

    Returns the log-likelihood at the start and after each iteration, then the final gains,
    delays, combined symbols and their weights. A `reach` of 0 holds the delays.
    """
    gains, delays = gains.copy(), delays.copy()
    for sensor in range(gains.size):
        gains[sensor] *= common_gain
        delays[sensor] += common_delay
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
        maximise_into(bank, cover, soft, gains, delays, reach, free_phase, free_gain, sums)
        done += 1
