"""The streaming channel for the caller's own symbols."""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .fading import Truth
from .multipath import LONGEST_ECHO
from .receivers import Receivers, Samples, joined, symbol_shaping
from .scenario import MAX_DELAY, MAX_SPREAD, Scenario, scenario_from
from .track import Track

# Symbols kept behind the newest sample: enough for any delay that `update` may set.
_HISTORY = 2 * MAX_DELAY + math.ceil(LONGEST_ECHO * MAX_SPREAD) + 256 + 4


class Channel:
    """Symbols in, each sensor's samples out, the same however the stream is cut.

    Takes the keywords of `Scenario`. Like any filter it is causal: symbol n peaks at sample
    (span / 2 + n + delay) * sps, and n symbols give n * sps samples. A negative delay holds back
    that many symbols' worth.
    """

    def __init__(self, **settings: Any) -> None:
        self.scenario = _for_given_symbols(scenario_from(settings))
        self._receivers = Receivers(self.scenario)
        self._track = Track()
        self._updating = threading.Lock()

    def update(self, **changes: Any) -> None:
        """Change settings from the next block on, from any thread."""
        with self._updating:
            self.scenario = _for_given_symbols(self.scenario.changed(**changes))

    def write(self, symbols: ArrayLike) -> None:
        """Queue symbols. `snr_db` holds for symbols of unit mean energy."""
        items = np.asarray(symbols, dtype=np.complex128)
        if items.ndim != 1:
            raise ValueError(f"symbols must be one-dimensional, not of shape {items.shape}")
        self._track.extend(items)

    def read(self, limit: int | None = None) -> tuple[Samples, list[Truth]]:
        """The samples that are ready, at most `limit`, and the blocks that start in them."""
        receivers = self._receivers
        wanted = math.inf if limit is None else limit
        pieces: list[Samples] = []
        truths: list[Truth] = []
        while wanted and self._track.end:
            if not receivers.remaining:
                if not self._has_next_block():
                    break
                receivers.begin(self.scenario, None)
            truth = receivers.truth
            assert truth is not None
            count = int(min(wanted, receivers.remaining, self._ready(truth)))
            if count <= 0:
                break
            if receivers.position == 0:
                truths.append(truth)
            pieces.append(receivers.hear(self._track, symbol_shaping(receivers.scenario), count))
            self._track.forget_before(self._newest_symbol(truth) - _HISTORY)
            wanted -= count
        return joined(pieces, self.scenario.num_sensors), truths

    def _has_next_block(self) -> bool:
        """A block starts no sooner than it must, so that it takes the latest `update`."""
        truth = self._receivers.truth
        return truth is None or self._ready(truth) > 0

    def _newest_symbol(self, truth: Truth) -> int:
        return truth.first_symbol + int(self._receivers.position * self._receivers.scenario.step)

    def _ready(self, truth: Truth) -> int:
        """How many more samples need no symbol that is yet to come."""
        receivers = self._receivers
        symbols = self._track.end - truth.first_symbol + min(truth.delays.min(), receivers.lead)
        return math.ceil(symbols / receivers.scenario.step - 1e-6) - receivers.position


def _for_given_symbols(scenario: Scenario) -> Scenario:
    if scenario.symbol_skew or scenario.preamble:
        raise ValueError("symbol_skew and preamble shape random symbols, and a channel takes yours")
    return scenario
