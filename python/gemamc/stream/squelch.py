"""Keeps the windows between bursts from being reported."""

from __future__ import annotations

from collections import deque

from ..decision import NONE
from .placement import Plateau
from .result import Result
from .verdict import CLEAR_DB

_MOST_SYMBOLS = 1 << 18  # in the windows that are held


class Squelch:
    """Opens for a plateau of the power that holds a signal, and then passes all of its windows.

    Gaps can be a thousand times longer than bursts, so that even rare false names in noise would
    outnumber the true ones. A faint window therefore opens it only on a plateau that began with a
    rise, or when the window before had the same name.
    """

    def __init__(self, num_symbols: int) -> None:
        self._held: deque[tuple[int, Result]] = deque(maxlen=_MOST_SYMBOLS // num_symbols)
        self._open_for: int | None = None

    @property
    def has_only_gaps(self) -> bool:
        return self._open_for is None and bool(self._held)

    def passed(self, result: Result, plateau: Plateau) -> list[Result]:
        """The results that are now to be reported, in order."""
        if plateau.number == self._open_for:
            return [result]
        decision = result.decision
        is_clear = decision.modulation != NONE and decision.snr_db >= CLEAR_DB
        is_repeated = (
            bool(self._held) and self._held[-1][1].decision.modulation == decision.modulation
        )
        if not (is_clear or (decision.is_named and (plateau.entry > 0 or is_repeated))):
            self._held.append((plateau.number, result.without_samples()))
            return []
        earlier = [held for number, held in self._held if number == plateau.number]
        self._held.clear()
        self._open_for = plateau.number
        return [*earlier, result]

    def flush(self) -> list[Result]:
        """At the end of streams in which it never opened: the latest windows, for what they say."""
        results = [result for _, result in self._held] if self.has_only_gaps else []
        self._held.clear()
        return results
