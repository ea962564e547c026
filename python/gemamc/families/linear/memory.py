"""What one window of a stream hands to the next. Each part is checked there before it is used."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array, kernel
from .grouping import SURE, ExpectedPlace
from .spectrum import NoiseFloors

_WINDOWS = 8  # the most that an average is worth, so that it follows a slow change
_CHANGED = 3.5  # standard errors, which chance passes once in 2,000 windows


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

    def updated(self, centre: float, error: float) -> Carrier:
        """Averaged with a new look at the spectrum, or replaced by it if they disagree."""
        if abs(centre - self.centre) > _CHANGED * math.hypot(error, self.error):
            return Carrier(centre, error)
        share = max(1 / _WINDOWS, self.error**2 / (self.error**2 + error**2))
        mean = self.centre + share * (centre - self.centre)
        return Carrier(mean, error * math.sqrt(share), self.origin, self.seen)


class ChannelMemory(NamedTuple):
    """The channels of the window before."""

    sensors: list[int]
    """`Observation.sensors`, to whose rows the rest refers."""
    reference: int
    links: dict[int, ExpectedPlace]
    carrier: Carrier
    clock: float
    floors: NoiseFloors
    """In the samples' own units."""

    def seen_from(self, reference: int) -> ChannelMemory | None:
        """The same channels relative to another sensor, if that one's own link is sure."""
        if reference == self.reference:
            return self
        new = self.links.get(reference)
        if new is None or new.odds < SURE:
            return None
        others = {**self.links, self.reference: new._replace(cfo=0.0, delay=0.0)}
        links = {
            row: link._replace(cfo=link.cfo - new.cfo, delay=link.delay - new.delay)
            for row, link in others.items()
            if row != reference
        }
        old = self.carrier
        carrier = old._replace(centre=old.centre + new.cfo, origin=old.origin + new.cfo)
        return self._replace(reference=reference, links=links, carrier=carrier)

    def tuning(self) -> Array:
        """Each row's expected carrier offset."""
        centre, links = self.carrier.centre, self.links
        rows = range(len(self.sensors))
        return np.array([centre + links[row].cfo if row in links else centre for row in rows])


@kernel
def average_floors(floors: NoiseFloors, rms: Array, before: NoiseFloors) -> None:
    """Average `floors`, of samples divided by `rms`, with those `before` that agree with them."""
    for row in range(rms.size):
        change = math.log(before[0, row] / (floors[0, row] * rms[row] ** 2))
        both = before[1, row] + floors[1, row]
        if change**2 < _CHANGED**2 * both:
            share = min(floors[1, row] / both, 1 - 1 / _WINDOWS)
            floors[0, row] *= math.exp(share * change)
            floors[1, row] *= 1 - share
