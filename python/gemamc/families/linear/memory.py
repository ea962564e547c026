"""What one window of a stream hands to the next. Each part is checked there before it is used."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...kernels.jit import Array
from .grouping import SURE, Link
from .spectrum import NoiseFloor

_WINDOWS = 8  # the most that an average is worth, so that it follows a slow change
_CHANGED = 3.5  # standard errors, which chance passes once in 2,000 windows


class Carrier(NamedTuple):
    """The reference sensor's carrier offset, in cycles per symbol."""

    centre: float
    """As the spectrum shows it,"""
    error: float
    """with this standard error."""
    line: float = 0.0
    """As the symbols showed it,"""
    sureness: float = 0.0
    """with this probability."""

    def updated(self, centre: float, error: float) -> Carrier:
        """Averaged with a new look at the spectrum, or replaced by it if they disagree."""
        if abs(centre - self.centre) > _CHANGED * math.hypot(error, self.error):
            return Carrier(centre, error)
        share = max(1 / _WINDOWS, self.error**2 / (self.error**2 + error**2))
        mean = self.centre + share * (centre - self.centre)
        return self._replace(centre=mean, error=error * math.sqrt(share))


class ChannelMemory(NamedTuple):
    """The channels of the window before."""

    sensors: list[int]
    """`Observation.sensors`, to whose rows the rest refers."""
    reference: int
    links: dict[int, Link]
    carrier: Carrier
    clock: float
    floor: NoiseFloor
    """In the samples' own units."""
    equaliser: Any = None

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
        carrier = old._replace(centre=old.centre + new.cfo, line=old.line + new.cfo)
        return self._replace(reference=reference, links=links, carrier=carrier)

    def tuning(self) -> Array:
        """Each row's expected carrier offset."""
        offsets = [self.links[row].cfo if row in self.links else 0.0 for row in self._rows()]
        return np.array(offsets) + self.carrier.centre

    def averaged(self, floor: NoiseFloor, rms: Array) -> NoiseFloor:
        """`floor`, of samples that were divided by `rms`, averaged with those that agree."""
        change = np.log(self.floor.power / (floor.power * rms**2))
        both = self.floor.variance + floor.variance
        share = np.minimum(floor.variance / both, 1 - 1 / _WINDOWS)
        share *= change**2 < _CHANGED**2 * both
        return NoiseFloor(
            floor.power * np.exp(share * change), floor.variance * (1 - share), floor.trusted
        )

    def _rows(self) -> range:
        return range(len(self.sensors))
