"""Which sensors hear the same emitter, and at what lag and offset, with no hypothesis."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...dsp.ambiguity import cross_ambiguity
from ...dsp.peaks import vertex
from ...kernels.align import join, lag_products, powers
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
_CELLS_AT_ONCE = 1 << 16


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

    def search(self, reference: int, sensor: int) -> tuple[ExpectedPlace, float]:
        """Where the two sensors' cross-ambiguity peaks, and the nats of that peak."""
        views, tuned = self.model.filter.views, float(self.cfos[sensor] - self.cfos[reference])
        reach = int(self.lag_range * views + 0.25)
        knots = np.arange(-reach, reach + 1, dtype=np.int64) * (KNOTS // views)
        length, limit = self.cover.shape[1], 2 * self.model.settings.max_cfo
        peak, offset, delay, nats = 0.0, 0.0, 0.0, 0.0
        at_once = max(1, _CELLS_AT_ONCE // length)
        for first in range(0, len(knots), at_once):
            lags = knots[first : first + at_once]
            products = lag_products(self.bank, length, reference, sensor, lags, views)
            heights, step = cross_ambiguity(products, limit + abs(tuned))
            if beyond := int(2 * abs(tuned) / step):  # on one side, the offsets pass the limit
                (heights[:, -beyond:] if tuned > 0 else heights[:, :beyond])[:] = 0
            row, column = divmod(int(heights.argmax()), heights.shape[1])
            if heights[row, column] > peak:
                peak, delay = float(heights[row, column]), int(lags[row]) / KNOTS
                offset = (column + vertex(heights[row], column) - heights.shape[1] // 2) * step
                nats = peak**2 / (float(np.vdot(products[row], products[row]).real) + 1e-30)
        return ExpectedPlace(tuned + offset, delay, NEAR, -self.chance), nats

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
