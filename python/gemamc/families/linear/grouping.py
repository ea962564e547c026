"""Which sensors hear the same emitter, and at what lag and offset, with no hypothesis."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels.align import ambiguity_peak, join, powers
from ...kernels.filtering import KNOTS
from ...kernels.jit import Array, kernel
from ...kernels.samples import derotate
from ..observation import Observation
from .model import Model

SURE = 7.0  # nats beyond what a search gives by chance: one false alarm in a thousand
NEAR = 1.25  # symbols either way that a sensor is sought from its expected delay
_FALSE_POWER = 5.0  # also about one in a thousand, as this test is one-sided
_NEGLIGIBLE = 0.03  # of the reference's SNR
_EXPECTED_SHARE = 0.25  # of the coherence that a sensor's SNR, or its past, promises
_PLENTY = 8.0  # times the nats that prove agreement


class ExpectedPlace(NamedTuple):
    """Where a sensor is expected, relative to the reference."""

    cfo: float
    delay: float
    reach: float
    """Symbols either way."""
    odds: float
    """The log odds, before this window, that it hears the emitter there."""
    coherence: float = 0.0
    """Its squared correlation with the others in the window before."""


_LINK_FIELDS = len(ExpectedPlace._fields)


class Group(NamedTuple):
    """Sensors that hear one emitter. The first is the reference, at delay 0."""

    members: Array
    gains: Array
    delays: Array
    coherences: list[float]
    """By row, also of those that were left out."""
    agreed: bool
    """Whether their agreement alone proves that there is a signal."""


class FilterOutputs:
    """Every sensor less its `dc`, tuned by its entry in `cfos`, through the matched filter."""

    def __init__(
        self, model: Model, window: Observation, dc: Array, cfos: Array, spare: float = 0.0
    ) -> None:
        self.model, self.dc, self.cfos = model, dc, cfos
        layout = self.layout = model.layout(window.num_symbols, len(cfos), spare)
        self.count, self.edge, self.lag_range, self.chance, _, _, self.cover = layout
        samples = window.samples
        if model.free_carrier or any(dc.tolist()):
            samples = derotate(samples, window.length, dc, cfos / model.settings.sps)
        self.bank = model.filter.bank(samples, layout.bank)
        self.power = powers(self.bank, self.cover, model.filter.views)

    def search(self, reference: int, sensor: int, noise: Array) -> tuple[ExpectedPlace, float]:
        """Where the two sensors' cross-ambiguity peaks, and the nats of that peak."""
        views, pair = self.model.filter.views, (reference, sensor)
        first, second = (1 - noise.item(row) / self.power.item(row) for row in pair)
        # Half a symbol off, a strong pair still has over a third of its nats.
        per_symbol = 1 if self.count * first * second > _PLENTY * (self.chance + SURE) else views
        step = KNOTS // per_symbol
        offset, delay, nats = ambiguity_peak(
            self.bank, self.cover.shape[1], pair, views,
            (int(self.lag_range * per_symbol + 0.25) * step, step),
            self.cfos.item(sensor) - self.cfos.item(reference), 2 * self.model.settings.max_cfo,
        )  # fmt: skip
        return ExpectedPlace(offset, delay, NEAR, -self.chance), nats

    def group(self, order: Array, noise: Array, links: dict[int, ExpectedPlace]) -> Group:
        """The sensors in `order` that agree with its first; one with no link may have any lag."""
        unknown, sensors = ExpectedPlace(0.0, 0.0, self.lag_range, -self.chance), len(noise)
        listed = [
            field for row in range(sensors if links else 1) for field in links.get(row, unknown)
        ]
        expected = np.array(listed, float)
        demands = _demands(
            self.power, noise, order, expected, self.count, self.lag_range, self.chance
        )
        members, gains, delays, found = join(
            self.bank, self.cover, order, self.power, noise, self.model.filter.views, demands
        )
        coherences, proof = found.tolist(), SURE + 2 * math.log(sensors)
        for row in members.tolist()[1:]:
            if self.nats(coherences[row]) > max(SURE, proof - links.get(row, unknown).odds):
                return Group(members, gains, delays, coherences, True)
        return Group(members, gains, delays, coherences, False)

    def nats(self, coherence: float) -> float:
        """Minus the log of the probability that unrelated sensors exceed this `coherence`."""
        return -self.count * math.log1p(-min(coherence, 0.999))

    def rises_above(self, sensor: int, noise: float, variance: float) -> bool:
        """Whether a sensor has more power than `noise`, whose logarithm has this `variance`."""
        excess = max(0.0, math.log(self.power[sensor] / noise))
        surprise = excess**2 / (2 * (1 / self.count + variance))
        return surprise > _FALSE_POWER + math.log(len(self.power))


@kernel
def _demands(
    power: Array, noise: Array, order: Array, links: Array, count: int, limit: float, chance: float
) -> Array:
    """What `join` asks of each sensor. `links` holds the fields of one link, or of each one's.

    A faint sensor cannot prove that it agrees. It is still taken where the reference is so weak
    that every sensor counts, unless it is too loud to agree so little.
    """
    share = min(0.999, max(0.0, 1 - noise[order[0]] / power[order[0]]))
    worthwhile = _NEGLIGIBLE * share**2 / (1 - share)
    ceiling = -math.expm1(-3 * (chance + SURE) / count)
    demands = np.empty((3, power.size))
    for row in range(power.size):
        link = links[row * _LINK_FIELDS % links.size :]
        delay, reach, odds, before = link[1], link[2], link[3], link[4]
        own = min(0.999, max(0.0, 1 - noise[row] / power[row]))
        # Unrelated sensors exceed a coherence of 1 - exp(-x / N) with probability exp(-x).
        likely, sure = -math.expm1(odds / count), -math.expm1((odds - SURE) / count)
        promised = min(ceiling, _EXPECTED_SHARE * max(share * own, before - ceiling / 2))
        demands[0, row] = max(-limit, min(limit, delay) - reach)
        demands[1, row] = min(limit, max(-limit, delay) + reach)
        demands[2, row] = max(min(sure, max(likely, worthwhile)), promised)
    return demands
