"""Which sensors hear the same emitter, and at what lag and offset, with no hypothesis."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...kernels.align import ambiguity_peak, join, output_power, template_of
from ...kernels.filtering import KNOTS, filter_into
from ...kernels.jit import Array, borrowed, helper, inner, kernel
from ...kernels.samples import derotate
from .plan import Layout, Scene, Traits

SURE = 7.0  # nats beyond what a search gives by chance: one false alarm in a thousand
NEAR = 1.25  # symbols either way that a sensor is sought from its expected delay
CHANCE_NEAR = 2.5  # nats that an unrelated sensor seldom shows near its expected delay
_NEGLIGIBLE = 0.03  # of the reference's SNR
_EXPECTED_SHARE = 0.25  # of the coherence that a sensor's SNR, or its past, promises
_PLENTY = 8.0  # times the nats that prove agreement

CFO, DELAY, REACH, ODDS, COHERENCE, LINK_COLUMNS = range(6)
"""Columns of `links`, which say where each sensor is expected, relative to the reference.

REACH is in symbols either way, and 0 for a sensor that may be anywhere. ODDS are the log odds,
before this window, that it hears the emitter there. COHERENCE is its squared correlation with the
others in the window before.
"""


class FilterOutputs(NamedTuple):
    """Every sensor, tuned by its entry in `cfos`, through the matched filter."""

    bank: Array
    power: Array
    cfos: Array


class Group(NamedTuple):
    """Sensors that hear one emitter. The first is the reference, at delay 0."""

    members: Array
    gains: Array
    delays: Array
    coherences: Array
    """By row, also of those that were left out."""
    agreed: bool
    """Whether their agreement alone proves that there is a signal."""


@helper
def filter_sensor(scene: Scene, row: int, dc: Array, cfos: Array, bank: Array) -> None:
    """Into one sensor's `bank`: this row less its entry in `dc`, tuned by that in `cfos`."""
    samples, traits = scene.samples[row : row + 1], scene.traits
    if cfos[row] or dc[row] != 0:
        frequencies = np.full(1, cfos[row] / traits.sps)
        samples = derotate(samples, scene.layout.samples, dc[row : row + 1], frequencies)
    filter_into(samples[0], scene.taps, traits.sps, scene.layout.origin, bank)


@helper
def retune(scene: Scene, outputs: FilterOutputs, row: int, dc: Array, cfo: float) -> None:
    outputs, dc = borrowed((outputs, dc))
    outputs.cfos[row] = cfo
    filter_sensor(scene, row, dc, outputs.cfos, outputs.bank[row])
    outputs.power[row] = output_power(outputs.bank, row, scene.cover, 1 + scene.traits.oversampled)


@helper
def filter_all(scene: Scene, dc: Array, cfos: Array) -> FilterOutputs:
    bank = np.empty((dc.size, 2, KNOTS, scene.layout.bank_length), np.float32)
    outputs = FilterOutputs(bank, np.empty(dc.size), np.empty(dc.size))
    for row in range(dc.size):
        retune(scene, outputs, row, dc, cfos[row])
    return outputs


@kernel
def filtered(
    samples: Array, dc: Array, cfos: Array, traits: Any, layout: Any, taps: Array, cover: Array
) -> tuple[Array, Array]:
    """The bank and the powers of `filter_all`, from the fields of `traits` and `layout`."""
    scene = Scene(samples, Traits(*traits), Layout(*layout), taps, np.empty(0), cover)
    outputs = filter_all(scene, dc, cfos)
    return outputs.bank, outputs.power


@inner
def nats_of(coherence: float, count: int) -> float:
    """Minus the log of the probability that unrelated sensors exceed this `coherence`."""
    return -count * math.log1p(-min(coherence, 0.999))


@inner
def set_link(link: Array, cfo: float, delay: float, odds: float) -> None:
    link[CFO], link[DELAY], link[REACH], link[ODDS], link[COHERENCE] = cfo, delay, NEAR, odds, 0.0


@helper
def search(
    scene: Scene, outputs: FilterOutputs, reference: int, row: int, noise: Array, link: Array
) -> None:
    """Move the `link` to the peak of the cross-ambiguity, unless it is likelier as it is."""
    layout, views = scene.layout, 1 + scene.traits.oversampled
    shares = (1 - noise[reference] / outputs.power[reference]) * (
        1 - noise[row] / outputs.power[row]
    )
    # Half a symbol off, a strong pair still has over a third of its nats.
    per_symbol = 1 if layout.length * shares > _PLENTY * (layout.chance + SURE) else views
    step = KNOTS // per_symbol
    tuning = outputs.cfos[row] - outputs.cfos[reference]
    template = template_of(outputs.bank, reference, (views, scene.cover.shape[1]), 0, tuning)
    lags = int(layout.lag_range * per_symbol + 0.25) * step, step
    offset, delay, nats = ambiguity_peak(
        template, outputs.bank, row, lags, 2 * scene.traits.max_cfo
    )
    if not link[REACH] or nats - layout.chance > link[ODDS] + CHANCE_NEAR:
        set_link(link, offset, delay, -layout.chance)


@helper
def agreeing(
    scene: Scene, outputs: FilterOutputs, order: Array, noise: Array, links: Array
) -> Group:
    """The sensors in `order` that agree with its first.

    A faint sensor cannot prove that it agrees. It is still taken where the reference is so weak
    that every sensor counts, unless it is too loud to agree so little.
    """
    power, count, limit = outputs.power, scene.layout.length, scene.layout.lag_range
    share = min(0.999, max(0.0, 1 - noise[order[0]] / power[order[0]]))
    worthwhile = _NEGLIGIBLE * share**2 / (1 - share)
    ceiling = -math.expm1(-3 * (scene.layout.chance + SURE) / count)
    demands = np.empty((4, power.size))
    for row in range(power.size):
        delay, reach, odds, before = 0.0, limit, -scene.layout.chance, 0.0
        if links[row, REACH]:
            link = links[row]
            delay, reach, odds, before = link[DELAY], link[REACH], link[ODDS], link[COHERENCE]
        own = min(0.999, max(0.0, 1 - noise[row] / power[row]))
        # Unrelated sensors exceed a coherence of 1 - exp(-x / N) with probability exp(-x).
        likely, sure = -math.expm1(odds / count), -math.expm1((odds - SURE) / count)
        promised = min(ceiling, _EXPECTED_SHARE * max(share * own, before - ceiling / 2))
        demands[0, row] = max(-limit, min(limit, delay) - reach)
        demands[1, row] = min(limit, max(-limit, delay) + reach)
        demands[2, row] = max(min(sure, max(likely, worthwhile)), promised)
        demands[3, row] = max(SURE, SURE + 2 * math.log(power.size) - odds)  # nats, as a proof
    members, gains, delays, coherences = join(
        outputs.bank, scene.cover, order, power, noise, 1 + scene.traits.oversampled, demands
    )
    agreed = False
    for row in members[1:]:
        agreed |= nats_of(coherences[row], count) > demands[3, row]
    return Group(members, gains, delays, coherences, agreed)
