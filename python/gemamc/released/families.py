"""`gemamc.families`: the interface for a family of modulations, from `gemamc.models`."""

from __future__ import annotations

from typing import Any

import numpy as np

from gemamc.candidates import register
from gemamc.models import family
from gemamc.models.baseband import FusedSignal, Timing
from gemamc.models.evidence import match
from gemamc.models.family import Family, Quantity

__all__ = ["Explanation", "Family", "FusedSignal", "Quantity", "Timing", "match", "register"]


class Explanation(family.Explanation):
    """What one family makes of one window. `is_nameless`, `also` and `replaces` have no effect."""

    def __init__(
        self,
        scores: dict[str, float],
        snr: float,
        combined: Any,
        symbols: Any = (),
        parameters: dict[str, float] | None = None,
        objection: str | None = None,
        is_nameless: bool = False,
        unexplained: float = 1.0,
        cfo: float = 0.0,
        delay: float = 0.0,
        also: tuple[str, ...] = (),
        replaces: dict[str, float] | None = None,
    ) -> None:
        measured = np.asarray(symbols), parameters or {}, objection, unexplained, cfo, delay
        super().__init__(scores, snr, combined, *measured)
        self.is_nameless, self.also, self.replaces = is_nameless, also, replaces or {}
