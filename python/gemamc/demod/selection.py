"""Which modulation to demodulate, and from which window a track may start."""

from __future__ import annotations

from collections import deque

import numpy as np

from ..decision import NONE, UNKNOWN
from ..kernels.jit import Array
from ..stream import Result
from ..stream.verdict import Evidence
from .streams import starts

MOST_WINDOWS = 8  # that are awaited before the likeliest modulation is taken, sure or not
_MEMORY = 32  # windows
_SURE = 0.99
_MOST_IDLE = 16  # windows, over which a track can still go back
_LONGEST_PATTERN = 16  # symbols, as in HDLC's flags after NRZI
_PERIODIC = 0.75  # correlation with the symbols a period before; random on-off ones have a half
_LEAD_IN = 16  # symbols by which a window may overlap what has come out


def _begins_before(result: Result, samples: Array) -> bool:
    assert result.signal
    return bool(np.max(starts(result) - samples) < -_LEAD_IN * result.signal.sps)


def _is_periodic(symbols: Array) -> bool:
    lags = range(_LONGEST_PATTERN // 2 + 1, _LONGEST_PATTERN + 1)  # a multiple of each period
    most = max(abs(np.vdot(symbols[lag:], symbols[:-lag])) for lag in lags)
    return bool(most > _PERIODIC * np.vdot(symbols, symbols).real)


class Selector:
    """The latest windows that hold a signal, and their verdict."""

    def __init__(self) -> None:
        self.windows: deque[Result] = deque(maxlen=MOST_WINDOWS)
        self._idle: deque[Result] = deque(maxlen=_MOST_IDLE)
        self.begin_again()

    @property
    def verdict(self) -> str:
        return str(self._evidence.latest()["modulation"]) if self._has_evidence else NONE

    @property
    def is_settled(self) -> bool:
        """Whether it is no use to wait. One window may hold only a preamble."""
        if len(self.windows) < 2:
            return False
        is_sure = max(self._evidence.latest()["probabilities"].values()) > _SURE
        is_repeated = self.windows[-1].decision.modulation == self.windows[-2].decision.modulation
        return (is_sure and is_repeated) or len(self.windows) == MOST_WINDOWS

    def add(self, result: Result) -> None:
        """A preamble suits several modulations, so it counts only if nothing else comes."""
        decision = result.decision
        may_be_preamble = len(decision.symbols) or not decision.is_named  # and not a bare carrier
        if decision.modulation == NONE:
            self._count(result)
        elif may_be_preamble and _is_periodic(decision.combined):
            self._idle.append(result)
        else:
            self._idle.clear()
            self._count(result)

    def settle_for_idle(self, is_over: bool) -> None:
        """Take the periodic windows, if they are all that a burst had, or go on for long."""
        if not self.windows and (is_over or len(self._idle) == _MOST_IDLE):
            while self._idle:
                self._count(self._idle.popleft())

    def _count(self, result: Result) -> None:
        self._evidence.add(result.message)
        self._has_evidence = True
        if result.decision.modulation != NONE:
            self.windows.append(result)

    def drop_before(self, taken: Array) -> None:
        """Forget the windows that begin before the samples `taken`."""
        for queue in self.windows, self._idle:
            while queue and _begins_before(queue[0], taken):
                queue.popleft()

    def begin_again(self) -> None:
        """Go by the remaining windows only."""
        self._evidence, self._has_evidence = Evidence(_MEMORY), bool(self.windows)
        for result in self.windows:
            self._evidence.add(result.message)

    def choice(self) -> str | None:
        """The likeliest modulation, if a window is sure of it. One that was given needs no more."""
        odds = self._evidence.latest()["probabilities"]
        leader = max(odds, key=odds.__getitem__)
        is_named = any(result.decision.modulation == leader for result in self.windows)
        return leader if len(odds) == 1 or (is_named and self.verdict != UNKNOWN) else None

    def fitted_as(self, name: str) -> list[Result]:
        """The windows with the symbols of `name`: those that are sure of it, if any are."""
        own = [r for r in self.windows if r.decision.best == name and len(r.decision.symbols)]
        return [result for result in own if result.decision.is_named] or own
