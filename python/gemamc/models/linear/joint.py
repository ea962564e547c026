"""Sensors too faint to be matched in pairs are matched against the sum of those found so far.

No pair's peak stands out then. So each pair's is tried as a seed, and the one to which the other
sensors add most is taken.
"""

from __future__ import annotations

import math

import numpy as np

from ...kernels.align import add_in_phase, ambiguity_peak, template_of
from ...kernels.filtering import KNOTS
from ...kernels.jit import Array, helper, inner
from .grouping import CFO, DELAY, ODDS, REACH, SURE, FilterOutputs, retune, set_link
from .plan import Scene

_SEEDS = 4  # sensors, whose six pairs are tried
PROOF = SURE + math.log(_SEEDS * (_SEEDS - 1) / 2)
_HOPELESS, _PLAIN = 0.3, 4.0  # the nats that a pair promises, over those of chance
_FOUND = 2  # the column after CFO and DELAY


@inner
def is_needed(scene: Scene, power: Array, noise: Array, order: Array, links: Array) -> bool:
    """Whether their powers promise a faint signal, and earlier windows have not placed them."""
    seeds, mean, highest = min(_SEEDS, order.size), 0.0, 0.0
    for row in order[:seeds]:
        if links[row, REACH] and links[row, ODDS] > 0:
            return False
        share = 1 - noise[row] / power[row]
        mean, highest = mean + share / seeds, max(highest, share)
    chance = scene.layout.chance / scene.layout.length
    return seeds > 2 and mean**2 > _HOPELESS * chance and highest**2 < _PLAIN * chance


@helper
def search_jointly(
    scene: Scene, outputs: FilterOutputs, order: Array, dc: Array, links: Array
) -> float:
    """Set the `links` of three or more sensors that agree, the first in `order` among them.

    Returns the nats beyond chance, or 0 if none were set.
    """
    for row in order[1:]:
        if outputs.cfos[row] != outputs.cfos[order[0]]:
            retune(scene, outputs, row, dc, outputs.cfos[order[0]])
    best, highest = np.zeros((0, 3)), 0.0
    for second in range(1, min(_SEEDS, order.size)):
        for first in range(second if highest < PROOF else 0):
            places, nats = _grown(scene, outputs, order, first, second)
            if nats > highest and places[0, _FOUND]:
                best, highest = places, nats
    for place in range(1, len(best)):
        links[order[place], REACH] = 0.0
        if best[place, _FOUND]:
            cfo, delay = best[place, CFO] - best[0, CFO], best[place, DELAY] - best[0, DELAY]
            set_link(links[order[place]], cfo, delay, 0.0)
    return highest


@inner
def middle_offset(links: Array) -> float:
    """Midway between the lowest and the highest sensor's carrier, from the reference's."""
    low = high = 0.0
    for link in links:
        if link[REACH]:
            low, high = min(low, link[CFO]), max(high, link[CFO])
    return (low + high) / 2


@helper
def _grown(
    scene: Scene, outputs: FilterOutputs, order: Array, first: int, second: int
) -> tuple[Array, float]:
    """From this pair of places in `order`: where each sensor lies, and the nats of them all."""
    bank, shape = outputs.bank, (1 + scene.traits.oversampled, scene.cover.shape[1])
    step = 1 if scene.traits.oversampled else KNOTS  # every knot: a tenth of the nats is at stake
    most = int(scene.layout.lag_range * KNOTS / step + 0.25) * step
    places, template = np.zeros((order.size, 3)), template_of(bank, order[first], shape, 0, 0.0)
    places[first, _FOUND], members, evidence = 1.0, 1, 0.0
    tried_with = np.zeros(order.size, np.int64)
    # At two views the products of noise overlap, which raises their spectrum near 0 by this much.
    colour = 1.42 - 0.22 * scene.traits.rolloff if scene.traits.oversampled else 1.0
    cost = scene.layout.chance + math.log(order.size)
    # One that is rejected is tried once more, if others have joined since. A seed that
    # the strongest do not join is given up.
    for attempt in range(-1, 2 * order.size):
        place = second if attempt < 0 else attempt % order.size
        if members == 2 and attempt >= 2 * _SEEDS:
            break
        if places[place, _FOUND] or tried_with[place] == members:
            continue
        row, tried_with[place] = order[place], members
        cfo, delay, nats = ambiguity_peak(
            template, bank, row, (most, step), 2 * scene.traits.max_cfo
        )
        nats = nats / colour - cost
        if nats > 0 or attempt < 0:
            own = template_of(bank, row, shape, int(delay * KNOTS), cfo)
            add_in_phase(template, own, math.sqrt(outputs.power[order[first]] / outputs.power[row]))
            places[place, CFO], places[place, DELAY], places[place, _FOUND] = cfo, delay, 1.0
            members, evidence = members + 1, evidence + nats
    return places, evidence * (members > 2)
