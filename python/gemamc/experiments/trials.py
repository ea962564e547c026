"""One point of an experiment, its seeded trials, and what a system makes of one."""

from __future__ import annotations

import json
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..checks import MAX_SYMBOLS, MIN_SYMBOLS, integer
from ..simulator import Scenario, SimulatedWindow, simulate
from ..simulator.scenario import scenario_from

PAPER_CANDIDATES = ("8PSK", "8QAM", "16PSK", "16QAM")
_SET_BY_THE_CELL = ("num_sensors", "snr_db", "num_symbols", "seed")
_SYSTEMS_DRAWS = 1000  # a purpose of `Scenario.random` that the simulator does not use


@dataclass(frozen=True)
class Cell:
    """The conditions of some trials. The defaults are the paper's."""

    num_sensors: int
    snr_db: float
    num_symbols: int = 100
    candidates: tuple[str, ...] = PAPER_CANDIDATES
    channel: tuple[tuple[str, Any], ...] = ()
    """Further keywords of the simulator, as sorted pairs."""

    def to_dict(self) -> dict[str, Any]:
        return {
            "num_sensors": self.num_sensors,
            "snr_db": float(self.snr_db),
            "num_symbols": self.num_symbols,
            "candidates": list(self.candidates),
            "channel": dict(self.channel),
        }

    @cached_property
    def keywords(self) -> dict[str, Any]:
        """The simulator's, but for the seed."""
        for name, _ in self.channel:
            if name in _SET_BY_THE_CELL:
                raise ValueError(f"{name} has an option of its own, and is not a channel setting")
        return {
            "num_sensors": self.num_sensors,
            "snr_db": self.snr_db,
            "num_symbols": integer("num_symbols", self.num_symbols, MIN_SYMBOLS, MAX_SYMBOLS),
            **dict(self.channel),
        }

    @cached_property
    def scenario(self) -> Scenario:
        scenario = scenario_from(self.keywords)
        if not np.all(scenario.noise_power):
            raise ValueError("noise_power must be above 0 in an experiment")
        return scenario


@dataclass(frozen=True)
class Trial:
    """One window. It depends on the seed, the cell and its own place alone."""

    cell: Cell
    seed: int
    modulation: str
    index: int

    @cached_property
    def _entropy(self) -> tuple[int, ...]:
        # Without the candidates and the channel, so that grids over those compare like with like.
        cell = self.cell
        place = [cell.num_sensors, float(cell.snr_db), cell.num_symbols, self.modulation]
        return zlib.crc32(json.dumps(place).encode()), self.index, self.seed

    @cached_property
    def window(self) -> SimulatedWindow:
        return simulate(self.modulation, seed=self._entropy, **self.cell.keywords)

    def random(self) -> np.random.Generator:
        """A new generator with the same draws for every system, so that all start alike."""
        sequence = np.random.SeedSequence(self._entropy, spawn_key=(_SYSTEMS_DRAWS,))
        return np.random.default_rng(sequence)


class Outcome(NamedTuple):
    """A system's answer. Only our own classifier fills in more than `chosen`."""

    chosen: int
    """Index into the cell's candidates; -1 for no choice at all."""
    declined: bool | None = None
    confidence: float | None = None
    """The probability given to the chosen candidate."""
    squared_errors: tuple[float, float, float] | None = None
    """Relative gain, phase and delay, each the mean over the sensors used."""
