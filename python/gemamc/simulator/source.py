"""A simulated emitter: random symbols, or another signal, through the channel."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..checks import integer
from .emitters import Emitter, Modulations, Transmission, emitters
from .fading import Draw, Truth
from .modulators import LEAD
from .multipath import LONGEST_ECHO
from .receivers import Receivers, Samples, joined, symbol_shaping
from .scenario import Scenario, scenario_from
from .track import Complexes, Track


@dataclass(frozen=True, eq=False)
class SimulatedWindow(Truth):
    """One window of samples with its `Truth`."""

    samples: Samples = field(repr=False)
    """Shape (sensors, ceil((num_symbols + span) * sps))."""
    symbols: Complexes = field(repr=False)
    """The `num_symbols` symbols sent; empty for a signal that has none."""


class Source:
    """An endless stream of every sensor's samples, the same however it is cut.

    `modulation` is a name, several (a list, or one string with commas) or a mapping of names to
    points. Several take turns, `dwell` blocks each. The other keywords are those of `Scenario`.
    Every block holds one modulation and one channel, from its first sample to its last.
    """

    def __init__(self, modulation: Modulations = "QPSK", *, dwell: int = 1, **settings: Any):
        self.scenario = scenario_from(settings)
        self._cycle = emitters(modulation)
        self._dwell = integer("dwell", dwell, 1, 2**62)
        self._turn = 0  # blocks since the cycle began
        self._updating = threading.Lock()
        self._receivers = Receivers(self.scenario)
        self._rng = self.scenario.random(Draw.SYMBOLS)
        self._sending: Emitter | None = None
        self._transmission = Transmission(Track(), None)
        self._shaping = symbol_shaping(self.scenario)

    def update(
        self, modulation: Modulations | None = None, *, dwell: int | None = None, **changes: Any
    ) -> None:
        """Change settings from the next block on, from any thread. An error changes nothing."""
        with self._updating:
            cycle = self._cycle if modulation is None else emitters(modulation)
            blocks = self._dwell if dwell is None else integer("dwell", dwell, 1, 2**62)
            self.scenario = self.scenario.changed(**changes)
            if [sent.name for sent in cycle] != [sent.name for sent in self._cycle]:
                self._turn = 0
            self._cycle, self._dwell = cycle, blocks

    def read(self, count: int) -> tuple[Samples, list[Truth]]:
        """The next `count` samples, shape (sensors, count), and the blocks that start in them."""
        wanted = integer("count", count, 0, 2**62)
        pieces, truths = [], []
        while wanted:
            if not self._receivers.remaining:
                truths.append(self._begin_block())
            size = min(wanted, self._receivers.remaining)
            pieces.append(self._receivers.hear(self._transmission.items, self._shaping, size))
            wanted -= size
        return joined(pieces, self.scenario.num_sensors), truths

    def next_window(self) -> SimulatedWindow:
        """The next whole block. What `read` left of the current one is skipped."""
        self.read(self._receivers.remaining)
        truth = self._begin_block()
        samples, _ = self.read(self._receivers.remaining)
        sent, first = self._transmission.symbols, truth.first_symbol
        stop = first + self._receivers.scenario.num_symbols
        symbols = np.zeros(0, np.complex128) if sent is None else sent.between(first, stop)
        return SimulatedWindow(**vars(truth), samples=samples, symbols=symbols)

    def _begin_block(self) -> Truth:
        with self._updating:
            scenario, emitter = (
                self.scenario,
                self._cycle[self._turn // self._dwell % len(self._cycle)],
            )
            self._turn += 1
        before = self._receivers.scenario
        truth = self._receivers.begin(scenario, emitter.name)
        self._shaping = emitter.shaping(scenario)
        oldest = truth.first_symbol - _history(scenario)
        oldest_item = oldest * self._shaping.rate
        same = emitter is self._sending and _content(scenario) == _content(before)
        if not same or oldest_item < self._transmission.items.first:
            self._sending, self._transmission = emitter, emitter.start(scenario, self._rng, oldest)
        items, symbols = self._transmission
        items.forget_before(oldest_item)
        if symbols is not None and symbols is not items:
            symbols.forget_before(min(oldest, items.end // self._shaping.rate) - LEAD)
        return truth


def simulate(modulation: Modulations = "QPSK", **settings: Any) -> SimulatedWindow:
    """One window cut from a running stream, with its truth. Takes the keywords of `Scenario`.

    `simulate("16QAM", num_sensors=5, snr_db=5, seed=1).samples` is what `Classifier.classify`
    takes. The same arguments always give the same window.
    """
    return Source(modulation, **settings).next_window()


def _content(scenario: Scenario) -> tuple[float | None, ...]:
    """The settings whose change starts a new transmission."""
    frame = scenario.num_symbols
    statistics = scenario.symbol_skew, round(scenario.preamble * frame), frame
    return *statistics, scenario.index, scenario.bt, scenario.depth


def _history(scenario: Scenario) -> int:
    """How many symbols before a block's first can reach into it."""
    latest = 1.0 if scenario.delays is None else max(float(np.max(scenario.delays)), 0.0)
    latest += LONGEST_ECHO * scenario.delay_spread
    return math.ceil(2 * scenario.half_span + latest + scenario.lag_spread) + 3
