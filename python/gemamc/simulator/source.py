"""A simulated emitter: random symbols, or another signal, through the channel."""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..checks import integer
from ..constellations import canonical_name, constellation, resolve_candidates
from .fading import Draw, Truth
from .pulses import SINC_HALF_WIDTH, sinc_table
from .receivers import Receivers, Samples, joined, symbol_shaping
from .scenario import Scenario, scenario_from
from .track import Complexes, Shaping, Track
from .waveforms import OTHER_SIGNALS, OVERSAMPLING, WAVEFORMS, random_symbols

Modulations = str | Sequence[str] | Mapping[str, ArrayLike]


class _Emission(NamedTuple):
    name: str
    points: Complexes | None
    """None for one of `OTHER_SIGNALS`."""


@dataclass(frozen=True, eq=False)
class Window(Truth):
    """One window of samples with its `Truth`."""

    samples: Samples = field(repr=False)
    """Shape (sensors, ceil((num_symbols + span) * sps))."""
    symbols: Complexes = field(repr=False)
    """The `num_symbols` symbols sent; empty for one of `OTHER_SIGNALS`."""


class Source:
    """An endless stream of every sensor's samples, the same however it is cut.

    `modulation` is a name, several (a list, or one string with commas) or a mapping of names to
    points. Several take turns, `dwell` blocks each. The other keywords are those of `Scenario`.
    Every block holds one modulation and one channel, from its first sample to its last.
    """

    def __init__(self, modulation: Modulations = "QPSK", *, dwell: int = 1, **settings: Any):
        self.scenario = scenario_from(settings)
        self._cycle = _emissions(modulation)
        self._dwell = integer("dwell", dwell, 1, 2**62)
        self._turn = 0  # blocks since the cycle began
        self._updating = threading.Lock()
        self._receivers = Receivers(self.scenario)
        self._rng = self.scenario.random(Draw.SYMBOLS)
        self._sending: _Emission | None = None
        self._track = Track()
        self._shaping = symbol_shaping(self.scenario)

    def update(
        self, modulation: Modulations | None = None, *, dwell: int | None = None, **changes: Any
    ) -> None:
        """Change settings from the next block on, from any thread. An error changes nothing."""
        with self._updating:
            cycle = self._cycle if modulation is None else _emissions(modulation)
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
            pieces.append(self._receivers.hear(self._track, self._shaping, size))
            wanted -= size
        return joined(pieces, self.scenario.num_sensors), truths

    def next_window(self) -> Window:
        """The next whole block. What `read` left of the current one is skipped."""
        self.read(self._receivers.remaining)
        truth = self._begin_block()
        samples, _ = self.read(self._receivers.remaining)
        count = 0 if truth.modulation in WAVEFORMS else self._receivers.scenario.num_symbols
        symbols = self._track.between(truth.first_symbol, truth.first_symbol + count)
        return Window(**vars(truth), samples=samples, symbols=symbols)

    def _begin_block(self) -> Truth:
        with self._updating:
            scenario, emission = (
                self.scenario,
                self._cycle[self._turn // self._dwell % len(self._cycle)],
            )
            self._turn += 1
        before = self._receivers.scenario
        truth = self._receivers.begin(scenario, emission.name)
        if emission.points is None:
            self._shaping = Shaping(sinc_table(), SINC_HALF_WIDTH, OVERSAMPLING)
        else:
            self._shaping = symbol_shaping(scenario)
        oldest = (truth.first_symbol - _history(scenario)) * self._shaping.rate
        same = emission is self._sending and _statistics(scenario) == _statistics(before)
        if not same or oldest < self._track.first:
            self._sending, self._track = emission, self._new_track(emission, scenario, oldest)
        self._track.forget_before(oldest)
        return truth

    def _new_track(self, emission: _Emission, scenario: Scenario, first: int) -> Track:
        if emission.points is None:
            return Track(first, WAVEFORMS[emission.name](self._rng))
        return Track(first, random_symbols(self._rng, emission.points, *_statistics(scenario)))


def simulate(modulation: Modulations = "QPSK", **settings: Any) -> Window:
    """One window cut from a running stream, with its truth. Takes the keywords of `Scenario`.

    `simulate("16QAM", num_sensors=5, snr_db=5, seed=1).samples` is what `Classifier.classify`
    takes. The same arguments always give the same window.
    """
    return Source(modulation, **settings).next_window()


def _statistics(scenario: Scenario) -> tuple[float, int, int]:
    frame = scenario.num_symbols
    return scenario.symbol_skew, round(scenario.preamble * frame), frame


def _history(scenario: Scenario) -> int:
    """How many symbols before a block's first can reach into it."""
    latest = 1.0 if scenario.delays is None else max(float(np.max(scenario.delays)), 0.0)
    return math.ceil(2 * scenario.half_span + latest + scenario.lag_spread) + 3


def _emissions(modulation: Modulations) -> list[_Emission]:
    if isinstance(modulation, Mapping):
        if not modulation or not WAVEFORMS.keys().isdisjoint(modulation):
            raise ValueError(f"modulation needs a name for its points, and none of {OTHER_SIGNALS}")
        try:
            return [_Emission(*entry) for entry in resolve_candidates(modulation).items()]
        except ValueError as error:
            raise ValueError(str(error).replace("candidates", "modulation", 1)) from None
    names = modulation.split(",") if isinstance(modulation, str) else modulation
    if not isinstance(names, Sequence) or not names or not all(isinstance(n, str) for n in names):
        raise ValueError(f"modulation must be names or a mapping to points, not {modulation!r}")
    return [_named(name) for name in names]


@lru_cache(maxsize=256)
def _named(name: str) -> _Emission:
    for other in OTHER_SIGNALS:
        if name.strip().lower() == other.lower():
            return _Emission(other, None)
    try:
        return _Emission(canonical_name(name), constellation(name))
    except ValueError as error:
        raise ValueError(f"{error}, {', '.join(OTHER_SIGNALS)}") from None
