"""Aligning the sensors with no hypothesis: which hear the emitter, and how they relate."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...kernels.align import join, powers, timing_line
from ...kernels.jit import Array
from .model import Model

# Evidence, in nats, beyond what the search gives by chance.
_SURE = 7.0  # one false alarm in a thousand
_LIKELY = 0.0
_FALSE_POWER = 5.0  # also about one in a thousand, as this test is one-sided

_NEGLIGIBLE = 0.03  # of the reference's SNR
_EXPECTED_SHARE = 0.25  # of the coherence that a sensor's own SNR promises


class Group(NamedTuple):
    """Sensors that hear one emitter. The first is the reference, at delay 0."""

    members: Array
    gains: Array
    delays: Array
    agreed: bool
    """Whether their agreement alone proves that there is a signal."""


class Survey:
    """One window's filtered sensors, before anything is known of their channels."""

    def __init__(self, model: Model, samples: Array, num_symbols: int) -> None:
        self.model, self.num_symbols = model, num_symbols
        self.lag_range = model.lag_range(num_symbols)
        at_rest = np.zeros(len(samples))
        # Room for the lag, the common timing, and GEM's own moves.
        self.bank = model.filter.bank(samples, num_symbols, self.lag_range + 3, at_rest)
        self.cover = model.filter.cover(num_symbols, at_rest)
        self.power = powers(self.bank, self.cover, model.filter.views)

    def group(self, order: Array, noise: Array, offsets_tried: float = 1.0) -> Group:
        """The sensors in `order` that agree with its first.

        A faint sensor cannot prove that it agrees. It is still taken where the reference is so
        weak that every sensor counts, unless it is too loud to agree so little.
        """
        chance = math.log(offsets_tried * (2 * self.lag_range + 1))
        sure, likely = self._coherence(chance + _SURE), self._coherence(chance + _LIKELY)
        levels = zip(self.power.tolist(), noise.tolist(), strict=True)
        shares = [min(0.999, max(0.0, 1 - floor / power)) for power, floor in levels]
        share = shares[order[0]]
        least = min(sure, max(likely, _NEGLIGIBLE * share**2 / (1 - share)))
        ceiling = self._coherence(3 * (chance + _SURE))
        needed = [max(least, min(ceiling, _EXPECTED_SHARE * share * own)) for own in shares]
        members, gains, delays, highest = join(
            self.bank, self.cover, order, self.power, noise, self.lag_range,
            self.model.filter.views, np.array(needed),
        )  # fmt: skip
        proof = self._coherence(chance + _SURE + 2 * math.log(len(noise)))
        return Group(members, gains, delays, highest > proof)

    def eye_line(self, bank: Array, group: Group, noise: Array) -> tuple[Array, complex]:
        """The timing line of the combined `group`; `bank` and `noise` are its members'."""
        # The square-law line grows with the roll-off, and is then the steadier of the two criteria.
        modulus = 3 + 200 * self.model.settings.rolloff**2
        return timing_line(bank, self.cover, group.gains, group.delays, noise, modulus)

    def _coherence(self, nats: float) -> float:
        """The squared correlation that unrelated sensors exceed with probability exp(-`nats`)."""
        return -math.expm1(-nats / self.num_symbols)

    def rises_above(self, sensor: int, noise: float, variance: float = 0.0) -> bool:
        """Whether a sensor has more power than `noise`, whose logarithm has this `variance`."""
        excess = max(0.0, math.log(self.power[sensor] / noise))
        surprise = excess**2 / (2 * (1 / self.num_symbols + variance))
        return surprise > _FALSE_POWER + math.log(len(self.power))


def largest_group(order: Array, group_of: Callable[[Array], Group]) -> Group:
    """The group of the strongest sensor, unless more sensors surely agree on something else."""
    best = group = group_of(order)
    while len(order) - len(group.members) > (len(best.members) if best.agreed else 1):
        taken = group.members.tolist()
        order = np.array([sensor for sensor in order.tolist() if sensor not in taken])
        group = group_of(order)
        if group.agreed and (len(group.members) > len(best.members) or not best.agreed):
            best = group
    return best


def anchored(group: Group, line: complex) -> Array:
    """The delays at which the eye is open, with the main sensors' mean delay in [0, 1).

    All sensors move by the same whole symbols: wrapping one alone would pair different symbols.
    """
    near = [delay for delay in group.delays.tolist() if abs(delay) < 1]
    mean = sum(near) / len(near)
    return group.delays + ((mean - cmath.phase(line) / math.tau) % 1 - mean)
