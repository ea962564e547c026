"""On a steady stream, the rivals that a constellation has just beaten need not be asked again."""

from __future__ import annotations

from typing import Any, NamedTuple

from .family import Assessment

_PROVEN = 3  # windows
_ASK_EVERY = 16  # windows
_SAME_SNR_DB = 1.5


class Streak(NamedTuple):
    """A stream's memory: the linear family's own, and its run of wins with one name."""

    linear: Any = None
    name: str = ""
    snr_db: float = 0.0
    wins: int = 0

    @property
    def proven(self) -> str:
        """The name, unless it has won too seldom or is due to be checked."""
        return self.name if self.wins >= _PROVEN and self.wins % _ASK_EVERY else ""

    def is_continued(self, linear: Assessment) -> bool:
        is_named = linear.heard and not (linear.objection or linear.is_steady)
        is_alike = linear.best == self.name and abs(linear.snr_db - self.snr_db) < _SAME_SNR_DB
        return is_named and is_alike

    def spares_rivals(self, linear: Assessment) -> bool:
        return bool(self.proven) and self.is_continued(linear)

    def after(self, linear: Assessment, winner: Assessment) -> Streak:
        if winner.objection or winner.best != linear.best:
            return Streak(linear.memory)
        wins = self.wins + 1 if self.is_continued(linear) else 1
        return Streak(linear.memory, linear.best, linear.snr_db, wins)
