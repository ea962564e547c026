"""A steady verdict from many windows."""

from __future__ import annotations

import math
from typing import Any

from ..decision import NONE, UNKNOWN, Decision

_MOST_FROM_A_WINDOW = 6.0  # nats: one window, however sure, cannot overturn a settled verdict
_LONGEST_LEAD = 15.0  # nats: three sure windows can
_STATE_MEMORY = 6  # windows over which the presence of a known signal is judged, at most
_SIGNAL = ""


class Evidence:
    """Sums each candidate's log-probability, forgetting with a time constant of `memory` windows.

    The lead over any rival is capped, as in a CUSUM test, so the time to follow a change does
    not grow with the time for which the old modulation lasted.
    """

    def __init__(self, memory: int) -> None:
        self._retention = 1 - 1 / memory
        self._state_retention = 1 - 1 / min(memory, _STATE_MEMORY)
        self._begin(None)

    def _begin(self, frequency: float | None) -> None:
        self._frequency = frequency
        self._scores: dict[str, float] = {}
        self._states = {_SIGNAL: 0.0, NONE: 0.0, UNKNOWN: 0.0}

    def add(self, decision: Decision, frequency: float | None = None) -> dict[str, Any]:
        """Take in one window, and return the `modulation` and `probabilities` so far.

        Evidence from another `frequency` is forgotten.
        """
        if frequency != self._frequency:
            self._begin(frequency)
        declined = decision.modulation in (NONE, UNKNOWN)
        for state in self._states:
            self._states[state] *= self._state_retention
        self._states[decision.modulation if declined else _SIGNAL] += 1

        scores = {
            name: self._retention * self._scores.get(name, 0.0) for name in decision.probabilities
        }
        if not declined:
            least = max(decision.probabilities.values()) * math.exp(-_MOST_FROM_A_WINDOW)
            for name, probability in decision.probabilities.items():
                scores[name] += math.log(max(probability, least))
        best = max(scores, key=scores.__getitem__)
        self._scores = {
            name: max(score - scores[best], -_LONGEST_LEAD) for name, score in scores.items()
        }
        total = sum(map(math.exp, self._scores.values()))
        return {
            "modulation": max(self._states, key=self._states.__getitem__) or best,
            "probabilities": {name: math.exp(lead) / total for name, lead in self._scores.items()},
        }
