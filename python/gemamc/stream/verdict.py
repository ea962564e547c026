"""One verdict from many windows: for a recording, for `accumulate`, and for `gemamc live`.

Each candidate is two hypotheses: the signal is that candidate, or is something else that resembles
it. A window adds its log-likelihood to each, and Viterbi's algorithm finds the likeliest history,
in which a change of hypothesis has a price. docs/verdict.md gives the reasons for the constants.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..decision import NONE, UNKNOWN
from ..models.registry import family_of

Floats = NDArray[np.float64]

CLEAR_DB = 5.0  # an Es/N0 that noise does not reach, whatever its colour

# All in nats.
_MOST_FROM_A_WINDOW = 6.0  # one window, however sure, cannot overturn a settled verdict
_CHANGE = 15.0  # three sure windows can
_NAMED = math.log(0.95 / 0.02)  # a clear candidate is named in 95% of windows, an outsider in 2%
_DECLINED = math.log(0.98 / 0.05)
_IDLE = 0.25  # against a modulation, from a window of bare carrier: transmitters often idle
_SILENT = 2.5  # against a signal, from a window that says none: six of them end it

_HALF_WEIGHT_SNR = 3.0  # Es/N0 at which naming or declining tells half as much
# Between the errors of two windows, which share any fault of the model. It is the square of a
# score's bias over its scatter, and allows for a ratio of 0.3: twice that of a clean signal.
_CORRELATION = 0.1


class Spell(NamedTuple):
    """Windows in a row under one hypothesis."""

    modulation: str
    offset: int
    """Its first window's."""
    windows: int
    """Those that hold a signal."""


class Verdict(NamedTuple):
    modulation: str
    probability: float
    probabilities: dict[str, float]
    """By candidate, taking for granted that the signal is one of them."""
    reason: str | None
    parts: list[Spell]
    """More than one where the modulation changes partway."""


class _Onset(NamedTuple):
    """Where a history took up its latest hypothesis, and the sums over the windows until then."""

    offset: int
    windows: int
    weight: float
    sums: Floats
    before: tuple[int, _Onset] | None


class Evidence:
    """Takes the windows' messages in order.

    Args:
        memory: For `latest`, the time constant in windows with which evidence is forgotten.
    """

    def __init__(self, memory: float = math.inf) -> None:
        self._retention = 1 - 1 / memory
        self._keeps_history = memory == math.inf
        self._names: list[str] = []
        self._presence = 0.0  # the lead of a signal over none
        self._was_heard = False
        self._reasons: dict[str, Counter[str]] = {NONE: Counter(), UNKNOWN: Counter()}

    def add(self, message: Mapping[str, Any]) -> None:
        modulation, snr_db = message["modulation"], message["snr_db"]
        if not self._names:
            self._begin(list(message["probabilities"]))
        if modulation in self._reasons and self._keeps_history:
            self._reasons[modulation][message["reason"]] += 1
        heard = 2 * _CHANGE if snr_db >= CLEAR_DB else _MOST_FROM_A_WINDOW
        presence = self._retention * self._presence + (-_SILENT if modulation == NONE else heard)
        self._presence = min(_CHANGE, max(-_CHANGE, presence))
        self._was_heard |= presence >= _CHANGE
        self._scores *= self._retention
        if modulation != NONE:
            weight = 1 / (1 + _HALF_WEIGHT_SNR * 10 ** (-snr_db / 10))
            self._take(self._likelihoods(message, weight), weight, message["offset"])

    def latest(self) -> dict[str, Any]:
        """The `modulation` and `probabilities` that hold now."""
        modulation = self._label(int(self._scores.argmax())) if self._presence > 0 else NONE
        return {"modulation": modulation, "probabilities": self._by_candidate(self._scores)}

    def verdict(self) -> Verdict:
        """On all the windows. Where the modulation changes, it is the one heard for longest."""
        if not (self._was_heard or self._presence > 0):
            sure = 1 / (1 + math.exp(self._presence))
            return Verdict(NONE, sure, self._by_candidate(0 * self._scores), self._reason(NONE), [])
        parts: list[Spell] = []
        totals: dict[str, Any] = {}
        for state, start, end in self._history():
            label, windows = self._label(state), end.windows - start.windows
            sums = np.append([end.weight - start.weight, windows], end.sums - start.sums)
            totals[label] = totals.get(label, 0) + sums
            if parts and parts[-1].modulation == label:
                parts[-1] = parts[-1]._replace(windows=parts[-1].windows + windows)
            else:
                parts.append(Spell(label, start.offset, windows))
        # A transmitter that idles between its messages is still that of the messages.
        is_idle = {label: label in family_of(label).idle for label in totals}
        has_message = any(not idle and label != UNKNOWN for label, idle in is_idle.items())
        winner = max(
            totals, key=lambda label: totals[label][0] * (not (has_message and is_idle[label]))
        )
        # n windows whose errors are correlated are worth n / (1 + rho (n - 1)) independent ones.
        scores = totals[winner][2:] / (1 + _CORRELATION * (totals[winner][1] - 1))
        shares = _normalised(scores)
        sure = sum(
            share for state, share in enumerate(shares.tolist()) if self._label(state) == winner
        )
        return Verdict(
            winner, min(sure, 1.0), self._by_candidate(scores), self._reason(winner), parts
        )

    def _begin(self, names: list[str]) -> None:
        self._names = names
        self._scores: Floats = np.zeros(2 * len(names))
        self._now = _Onset(0, 0, 0.0, self._scores.copy(), None)
        self._starts: list[_Onset] = []

    def _likelihoods(self, message: Mapping[str, Any], weight: float) -> Floats:
        """Of the window under each hypothesis: the candidates, then the outsiders."""
        if message["modulation"] == UNKNOWN:
            return np.repeat([-_DECLINED * weight, 0.0], len(self._names))
        shares = np.array([message["probabilities"][name] for name in self._names])
        logs = np.log(np.maximum(shares / shares.max(), math.exp(-_MOST_FROM_A_WINDOW)))
        outsiders = logs - _NAMED * weight
        if message["modulation"] in family_of(message["modulation"]).idle:
            logs = np.maximum(logs, -_IDLE)
        return np.concatenate([logs, outsiders])

    def _take(self, likelihoods: Floats, weight: float, offset: int) -> None:
        if self._keeps_history:
            now, leader = self._now, int(self._scores.argmax())
            before = (leader, self._starts[leader]) if self._starts else None
            start = now._replace(offset=offset, before=before)
            self._starts = self._starts or [start] * len(self._scores)
            for state in np.flatnonzero(self._scores < -_CHANGE).tolist():
                self._starts[state] = start
            self._now = _Onset(
                0, now.windows + 1, now.weight + weight, now.sums + likelihoods, None
            )
        scores = np.maximum(self._scores, -_CHANGE) + likelihoods
        self._scores = scores - scores.max()

    def _history(self) -> list[tuple[int, _Onset, _Onset]]:
        """The likeliest hypotheses in order, each with its start and its end."""
        leader, end, history = int(self._scores.argmax()), self._now, []
        link: tuple[int, _Onset] | None = leader, self._starts[leader]
        while link:
            state, start = link
            history.append((state, start, end))
            link, end = start.before, start
        return history[::-1]

    def _label(self, state: int) -> str:
        return self._names[state] if state < len(self._names) else UNKNOWN

    def _by_candidate(self, scores: Floats) -> dict[str, float]:
        shares = _normalised(scores).reshape(2, -1).sum(axis=0)
        return dict(zip(self._names, np.minimum(shares, 1).tolist(), strict=True))

    def _reason(self, modulation: str) -> str | None:
        reasons = self._reasons.get(modulation)
        return reasons.most_common(1)[0][0] if reasons else None


def _normalised(scores: Floats) -> Floats:
    odds = np.exp(scores - scores.max())
    return np.asarray(odds / odds.sum())
