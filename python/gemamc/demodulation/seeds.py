"""Which modulation to demodulate, and from which window a track may start."""

from __future__ import annotations

import dataclasses
from collections import deque

from ..constellations import family_names
from ..decision import NONE, UNKNOWN
from ..kernels.jit import Array
from ..stream import Result
from ..stream.verdict import Evidence
from .fsk import FSK_NAMES

MOST_WINDOWS = 8  # that are awaited before the likeliest modulation is taken, sure or not
_MEMORY = 32  # windows
_SURE = 0.99
_LEAD_IN = 16  # symbols by which a window may overlap what has come out


def has_symbols(result: Result, name: str) -> bool:
    """Whether the candidate `name` is of a single-carrier digital family."""
    candidates = result.baseband.settings.candidates
    return name in {*FSK_NAMES, "OQPSK", "OOK"} or name not in family_names(candidates)


def starts(result: Result) -> list[int]:
    """Each sensor's first sample in the window."""
    return [result.window.offset + shift for shift in result.window.shifts]


class Seeds:
    """The latest windows that hold a signal, and their verdict.

    Attributes:
        held: The modulation that was given, or else that of the latest track.
    """

    def __init__(self, given: str | None) -> None:
        self.held = given
        self.windows: deque[Result] = deque(maxlen=MOST_WINDOWS)
        self._evidence = Evidence(_MEMORY)

    @property
    def verdict(self) -> str:
        return str(self._evidence.latest()["modulation"])

    @property
    def is_settled(self) -> bool:
        """Whether it is no use to wait. One window may hold only a preamble."""
        if len(self.windows) < 2:
            return False
        is_sure = max(self._evidence.latest()["probabilities"].values()) > _SURE
        is_repeated = self.windows[-1].decision.modulation == self.windows[-2].decision.modulation
        return (is_sure and is_repeated) or len(self.windows) == MOST_WINDOWS

    def add(self, result: Result) -> None:
        self._evidence.add(result.message)
        if result.decision.modulation != NONE:
            self.windows.append(result)

    def drop_before(self, taken: Array) -> None:
        """Forget the windows that begin before the samples `taken`."""
        kept = [
            result
            for result in self.windows
            if result.signal and max(starts(result) - taken) > -_LEAD_IN * result.signal.sps
        ]
        self.windows = deque(kept, MOST_WINDOWS)

    def begin_again(self) -> None:
        """Go by the remaining windows only."""
        self._evidence = Evidence(_MEMORY)
        for result in self.windows:
            self._evidence.add(result.message)

    def choice(self) -> str | None:
        """The modulation held, unless the windows are sure of another."""
        odds = self._evidence.latest()["probabilities"]
        leader = max(odds, key=odds.__getitem__)
        if self.held and odds[self.held] > (1 - _SURE) * odds[leader]:
            return self.held
        is_named = any(result.decision.modulation == leader for result in self.windows)
        return leader if is_named and self.verdict != UNKNOWN else None

    def fitted_as(self, name: str) -> list[Result]:
        """The windows with the symbols of `name`; or else the last, classified again as that."""
        own = [r for r in self.windows if r.decision.best == name and len(r.decision.symbols)]
        last = self.windows[-1]
        if own or not (last.signal and last.baseband.samples.size):
            return [result for result in own if result.decision.is_named] or own
        only = {name: last.baseband.settings.candidates[name]}
        decision = last.baseband.classifier.replace(candidates=only).classify(last.baseband.samples)
        shift = last.signal.symbol_rates_to(last.baseband.center)
        sensors = tuple(sensor._replace(cfo=sensor.cfo + shift) for sensor in decision.sensors)
        refitted = last._replace(decision=dataclasses.replace(decision, sensors=sensors))
        return [refitted] if decision.modulation != NONE and len(decision.symbols) else []
