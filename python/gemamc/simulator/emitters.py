"""What can be sent, by name, and how each starts a `Transmission`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ..candidates import GROUPS, family_names, resolve_candidates
from ..constellations import turns_of
from . import modulators
from .modulators import KEYED_OVERSAMPLING, LEAD
from .pulses import RESOLUTION, SINC_HALF_WIDTH, sinc_table
from .receivers import symbol_shaping
from .scenario import Scenario
from .track import Complexes, Shaping, Track
from .waveforms import OTHER_SIGNALS, OVERSAMPLING, WAVEFORMS, random_symbols

Modulations = str | Sequence[str] | Mapping[str, ArrayLike]

_USUAL_GMSK_BT = 0.3
_CHUNK = 256  # symbols


class Transmission(NamedTuple):
    items: Track
    """What the pulse shapes: symbols, or an oversampled waveform."""
    symbols: Track | None


class Emitter(NamedTuple):
    name: str
    points: Complexes | None
    """None where there are no symbols."""
    is_constellation: bool = False
    turn: float = 0.0
    """Cycles per symbol by which the constellation turns."""

    def shaping(self, scenario: Scenario) -> Shaping:
        if self.is_constellation:
            return symbol_shaping(scenario)
        if self.name == "OQPSK":
            table, half_width, _ = symbol_shaping(scenario)
            places = np.arange(round(4 * half_width * RESOLUTION) + 2) / 2
            return Shaping(np.interp(places, np.arange(table.size), table), 2 * half_width, 2)
        rate = OVERSAMPLING if self.points is None else KEYED_OVERSAMPLING
        return Shaping(sinc_table(), SINC_HALF_WIDTH, rate)

    def start(self, scenario: Scenario, rng: Generator, first: int) -> Transmission:
        """A transmission that begins at symbol `first`."""
        first_item = first * self.shaping(scenario).rate
        if self.points is None:
            return Transmission(Track(first_item, WAVEFORMS[self.name](rng, scenario)), None)
        frame = scenario.num_symbols
        preamble = round(scenario.preamble * frame)
        drawn = random_symbols(rng, self.points, scenario.symbol_skew, preamble, frame)
        if self.is_constellation and self.turn == 0:
            symbols = Track(first, drawn)
            return Transmission(symbols, symbols)
        symbols = Track(first - LEAD, drawn)
        return Transmission(Track(first_item, self._modulated(symbols, scenario)), symbols)

    def _modulated(self, symbols: Track, scenario: Scenario) -> Iterator[Complexes]:
        assert self.points is not None
        chunks = (symbols.between(at, at + _CHUNK) for at in itertools.count(symbols.first, _CHUNK))
        if self.turn:
            return modulators.turning(chunks, self.turn)
        if self.name == "OQPSK":
            return modulators.staggered(chunks)
        if self.name == "OOK":
            return modulators.on_off_keyed(chunks)
        index = scenario.index if self.name.endswith("FSK") else 0.5
        usual_bt = _USUAL_GMSK_BT if self.name == "GMSK" else math.inf
        bt = math.inf if self.name == "MSK" else scenario.bt or usual_bt
        step = math.pi * index / float(np.abs(self.points).min())
        return modulators.frequency_keyed(chunks, step, bt)


def emitters(modulation: Modulations) -> list[Emitter]:
    """From a name, several (a list, or one string with commas) or a mapping of names to points."""
    if isinstance(modulation, Mapping):
        if not modulation or not set(OTHER_SIGNALS).isdisjoint(modulation):
            raise ValueError(f"modulation needs a name for its points, and none of {OTHER_SIGNALS}")
        try:
            return _from_points(resolve_candidates(modulation))
        except ValueError as error:
            raise ValueError(str(error).replace("candidates", "modulation", 1)) from None
    names = modulation.split(",") if isinstance(modulation, str) else modulation
    if not isinstance(names, Sequence) or not names or not all(isinstance(n, str) for n in names):
        raise ValueError(f"modulation must be names or a mapping to points, not {modulation!r}")
    return [emitter for name in names for emitter in _named(name)]


def _from_points(resolved: dict[str, Complexes]) -> list[Emitter]:
    others, turns = family_names(resolved), turns_of(resolved)
    for name in others - set(GROUPS["all"]):
        raise ValueError(f"the simulator cannot send {name}")
    return [
        Emitter(name, points if points.size else None, name not in others, turns.get(name, 0))
        for name, points in resolved.items()
    ]


@lru_cache(maxsize=256)
def _named(name: str) -> list[Emitter]:
    for other in WAVEFORMS:
        if name.strip().lower() == other.lower():
            return [Emitter(other, None)]
    try:
        return _from_points(resolve_candidates([name]))
    except ValueError as error:
        cause = str(error).removeprefix("candidates: ")
        raise ValueError(f"{cause}, noise, tone, FSK") from None
