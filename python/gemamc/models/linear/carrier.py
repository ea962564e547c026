"""What is believed of the carrier that the combined sensors share, before the symbols are seen."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...kernels.carrier import CELLS_PER_CYCLE
from ...kernels.jit import Array, shared
from ...kernels.lanes import padded
from .memory import Carrier
from .spectrum import BEYOND

_MISLED = 0.003  # prior, against the peak's, of an offset that the spectrum did not suggest
_CENTRE_ERRORS = 4.0


class Belief(NamedTuple):
    """The prior of the offset from the tuning, in cycles per symbol.

    `shape` is (low, high, centre, spread, misled, origin). From low to high, the offset is
    Gaussian about the centre, on a floor of misled times that peak. On a stream it is far likelier
    where it was `seen` before. Both are on a grid of `cells`, whose middle lies at the origin.
    """

    shape: tuple[float, ...]
    cells: int
    seen: Array

    @property
    def reach(self) -> float:
        """The largest offset that is sought, either way."""
        return max(-self.shape[0], self.shape[1])


@shared
def belief_of(carrier: Carrier, tuning: float, max_cfo: float, count: int) -> Belief:
    centre, error, origin, seen = carrier
    most = min(0.5, BEYOND * max_cfo)
    # A signal near the limit may lie beyond it, and then gets a wrong name if it is not sought.
    margin = most if abs(centre) >= 0.9 * max_cfo else min(_CENTRE_ERRORS * error, max_cfo)
    low = min(-max_cfo, max(-most, centre - margin) if centre < 0 else 0.0) - tuning
    high = max(max_cfo, min(most, centre + margin) if centre > 0 else 0.0) - tuning
    shape = min(0.0, low), max(0.0, high), centre - tuning, error, _MISLED, origin - tuning
    return Belief(shape, padded(2 * math.ceil(most * CELLS_PER_CYCLE * count) + 1), seen)
