"""Aligning the sensors with no hypothesis: which hear the emitter, and how they relate."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from .kernels.align import join, powers, timing_line
from .kernels.jit import Array
from .model import Model

_FALSE_JOIN = 1e-3  # the chance that a sensor with nothing in common is taken in
_FALSE_POWER = 5.0  # nats; noise passes for a signal in about one window in a thousand


class Group(NamedTuple):
    """Sensors that hear one emitter. The first is the reference, at delay 0."""

    members: Array
    gains: Array
    delays: Array


class Survey:
    """One window's filtered sensors, before anything is known of their channels."""

    def __init__(self, model: Model, samples: Array, num_symbols: int) -> None:
        self.model, self.num_symbols = model, num_symbols
        self.lag_range = model.lag_range(num_symbols)
        at_rest = np.zeros(len(samples))
        # Room for the lag, the common timing, and GEM's own moves.
        self.bank = model.filter.bank(samples, num_symbols, self.lag_range + 3, at_rest)
        self.cover = model.filter.cover(num_symbols, at_rest)
        self.power = powers(self.bank, self.cover, model.filter.views) + 1e-20

    def group(self, order: Array, noise: Array, cells: float = 1.0) -> Group:
        """The sensors in `order` that agree with its first, given `cells` offsets tried before."""
        cells *= 2 * self.lag_range + 1
        least = math.log(cells / _FALSE_JOIN) / self.num_symbols
        thresholds = np.full(len(noise), 1 - math.exp(-least))
        views = self.model.filter.views
        return Group(
            *join(
                self.bank, self.cover, order, self.power, noise, self.lag_range, views, thresholds
            )
        )

    def rises_above(self, sensor: int, noise: float, variance: float = 0.0) -> bool:
        """Whether a sensor has more power than `noise`, whose logarithm has this `variance`."""
        excess = max(0.0, math.log(self.power[sensor] / noise))
        surprise = excess**2 / (2 * (1 / self.num_symbols + variance))
        return surprise > _FALSE_POWER + math.log(len(self.power))


def largest_group(order: Array, group_of) -> Group:
    """The group of the strongest sensor, unless more sensors agree on something else."""
    best = group = group_of(order)
    while len(order) - len(group.members) > len(best.members):
        taken = group.members.tolist()
        order = np.array([sensor for sensor in order.tolist() if sensor not in taken])
        group = group_of(order)
        if len(group.members) > len(best.members):
            best = group
    return best


def eye_line(bank: Array, cover: Array, group: Group, noise: Array, snr: float):
    """The timing line of the combined sensors, by the criterion that suits their SNR."""
    return timing_line(
        bank, cover, group.gains, group.delays, noise, MOD[0] + MOD[1] / max(snr, 0.1)
    )


MOD = [1.3, 8]


def anchored(group: Group, line: complex) -> Array:
    """The delays at which the eye is open, with the main sensors' mean delay in [0, 1).

    All sensors move by the same whole symbols: wrapping one alone would pair different symbols.
    """
    delays = group.delays.tolist()
    near = [delay for delay in delays if abs(delay) < 1]
    mean = sum(near) / len(near)
    return np.asarray(group.delays + ((mean - cmath.phase(line) / (2 * math.pi)) % 1 - mean))
