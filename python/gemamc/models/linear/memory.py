"""What one window of a stream hands to the next. Each part is checked there before it is used."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array, helper, inner, kernel
from .grouping import (
    CFO,
    CHANCE_NEAR,
    COHERENCE,
    DELAY,
    LINK_COLUMNS,
    ODDS,
    REACH,
    SURE,
    nats_of,
    set_link,
)
from .spectrum import NoiseFloors

_WINDOWS = 8  # the most that an average is worth, so that it follows a slow change
_CHANGED = 3.5  # standard errors, which chance passes once in 2,000 windows
_MOST_ODDS = 2 * SURE


class Carrier(NamedTuple):
    """The reference sensor's carrier offset, in cycles per symbol."""

    centre: float
    """As the spectrum shows it,"""
    error: float
    """with this standard error."""
    origin: float = 0.0
    """The middle of the grid on which"""
    seen: Array = np.zeros(0, np.float32)
    """the symbols of earlier windows have given each offset this probability."""


class ChannelMemory(NamedTuple):
    """The channels of the window before."""

    reference: int
    """-1 where nothing is known."""
    links: Array
    clock: float
    floors: NoiseFloors
    """In the samples' own units."""
    centre: float
    error: float
    origin: float
    seen: Array


NOTHING = ChannelMemory(-1, np.zeros((0, LINK_COLUMNS)), 0.0, np.zeros((3, 0)), *Carrier(0.0, 0.0))


@helper
def updated(carrier: Carrier, centre: float, error: float) -> Carrier:
    """Averaged with a new look at the spectrum, or replaced by it if they disagree."""
    if abs(centre - carrier.centre) > _CHANGED * math.hypot(error, carrier.error):
        return Carrier(centre, error, 0.0, carrier.seen[:0])
    share = max(1 / _WINDOWS, carrier.error**2 / (carrier.error**2 + error**2))
    mean = carrier.centre + share * (centre - carrier.centre)
    return Carrier(mean, error * math.sqrt(share), carrier.origin, carrier.seen)


@helper
def recall(memory: ChannelMemory, reference: int, links: Array) -> tuple[bool, Carrier]:
    """Fill `links` relative to this `reference`, if its own is sure; and give its carrier."""
    cfo = delay = 0.0
    is_known = reference == memory.reference
    if memory.reference >= 0 and not is_known:
        own = memory.links[reference]
        is_known, cfo, delay = own[REACH] > 0 and own[ODDS] >= SURE, own[CFO], own[DELAY]
    for row in range(len(links) if is_known else 0):
        is_former = row == memory.reference
        old = memory.links[reference if is_former else row]
        if row != reference and old[REACH]:
            own_cfo, own_delay = (0.0, 0.0) if is_former else (old[CFO], old[DELAY])
            set_link(links[row], own_cfo - cfo, own_delay - delay, old[ODDS])
            links[row, COHERENCE] = old[COHERENCE]
    return is_known, Carrier(memory.centre + cfo, memory.error, memory.origin + cfo, memory.seen)


@inner
def average_floors(floors: NoiseFloors, rms: Array, before: NoiseFloors) -> None:
    """Average `floors`, of samples divided by `rms`, with those `before` that agree with them."""
    for row in range(before.shape[1]):
        change = math.log(before[0, row] / (floors[0, row] * rms[row] ** 2))
        both = before[1, row] + floors[1, row]
        if change**2 < _CHANGED**2 * both:
            share = min(floors[1, row] / both, 1 - 1 / _WINDOWS)
            floors[0, row] *= math.exp(share * change)
            floors[1, row] *= 1 - share


@kernel
def remember(
    links: Array,
    floors: NoiseFloors,
    rms: Array,
    members: Array,
    cfos: Array,
    delays: Array,
    count: int,
    chance: float,
) -> tuple[Array, NoiseFloors]:
    """The `links` and `floors` for the next window, from the channel that was fitted."""
    links, floors = links.copy(), floors.copy()
    for place in range(1, members.size):
        link = links[members[place]]
        if not link[REACH]:
            coherence = link[COHERENCE]
            set_link(link, 0.0, 0.0, -chance)
            link[COHERENCE] = coherence
        share = 0.5 if link[ODDS] > 0 else 1.0
        link[CFO] += share * (cfos[place] - cfos[0] - link[CFO])
        link[DELAY] += share * (delays[place] - delays[0] - link[DELAY])
    for row in range(rms.size):
        gained = nats_of(links[row, COHERENCE], count) - CHANCE_NEAR
        links[row, ODDS] = min(_MOST_ODDS, links[row, ODDS] + gained)
        floors[0, row] *= rms[row] ** 2
    return links, floors
