"""The channel of each block: fixed values or Rayleigh fading, and the clocks that run on."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from .pulses import Reals
from .scenario import PerSensor, Scenario


class Draw(IntEnum):
    """The purposes of `Scenario.random`. Renumbering them changes every seeded result."""

    FADING = 0
    NOISE = 1
    SYMBOLS = 2
    RADIOS = 3
    PHASE_NOISE = 4
    OUTLIERS = 5
    NEIGHBOUR = 6
    DC = 7
    COLOUR = 8
    ECHOES = 9
    INTERFERER = 10
    INTERFERER_PATHS = 11


@dataclass(frozen=True, eq=False)
class Truth:
    """One block's true channel, as the classifier would report it. Arrays are by sensor.

    Symbol `first_symbol + n` peaks at sample
    `offset + (span / 2 + n + delays[l]) * sps / (1 + rate_error)`.
    """

    block: int
    offset: int
    """The block's first sample in the stream."""
    first_symbol: int
    modulation: str | None
    """None where the symbols are the caller's."""
    gains: Reals
    phases: Reals
    """Radians at the block's first sample."""
    delays: Reals
    cfos: Reals
    """Cycles per symbol at the block's first sample."""
    noise_powers: Reals

    @property
    def snr_db(self) -> float:
        """Es/N0 of the combined sensors; infinite with no noise."""
        heard = self.gains > 0
        with np.errstate(divide="ignore"):
            return float(10 * np.log10(np.sum(self.gains[heard] ** 2 / self.noise_powers[heard])))

    def for_sensor(self, sensor: int) -> dict[str, Any]:
        """One sensor's values as plain Python types."""
        return {
            "block": self.block,
            "first_symbol": self.first_symbol,
            **({} if self.modulation is None else {"modulation": self.modulation}),
            "gain": float(self.gains[sensor]),
            "phase": float(self.phases[sensor]),
            "delay": float(self.delays[sensor]),
            "cfo": float(self.cfos[sensor]),
            "noise_power": float(self.noise_powers[sensor]),
        }


def wrapped(radians: Reals) -> Reals:
    return (radians + np.pi) % (2 * np.pi) - np.pi


class Fading:
    """Draws one block's `Truth` after another."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._rng = scenario.random(Draw.FADING)
        self._draws: Reals | None = None
        self._block = self._offset = self._first_symbol = 0
        self.lead = 0.0  # symbols from the block's start to its first symbol's
        self._turned = self._drifted = np.zeros(scenario.num_sensors)

    @cached_property
    def _radios(self) -> Reals:
        """What stays with each radio, in [-1, 1): carrier offset, lag, gain and noise floor."""
        return self._scenario.random(Draw.RADIOS).uniform(-1, 1, (self._scenario.num_sensors, 4)).T

    def _spread(self, row: int, limit: float) -> Reals:
        return limit * self._radios[row] if limit else np.zeros(self._scenario.num_sensors)

    def _front_end(self, scenario: Scenario) -> Reals:
        return 10 ** (self._spread(2, scenario.gain_spread_db) / 20)

    def lags(self, scenario: Scenario) -> Reals:
        lags = self._spread(1, scenario.lag_spread)
        return np.trunc(lags + np.sign(lags) / 2) if scenario.sps == 1 else lags

    def mean_gains(self, scenario: Scenario) -> Reals:
        """Each sensor's RMS gain over the fading."""
        if scenario.gains is not None:
            return np.asarray(scenario.gains) * self._front_end(scenario)
        noise = np.asarray(scenario.noise_power)
        power = np.where(noise > 0, noise, 1.0) * 10 ** (np.asarray(scenario.snr_db) / 10)
        return np.sqrt(power) * self._front_end(scenario)

    def next_block(self, scenario: Scenario, modulation: str | None) -> Truth:
        if scenario.fading or self._draws is None:
            self._draws = self._rng.random((scenario.num_sensors, 3)).T
            self._turned = self._drifted = np.zeros(scenario.num_sensors)
        depth, turn, lateness = self._draws
        gains = self.mean_gains(scenario)
        if scenario.fading and scenario.gains is None:
            gains = gains * np.sqrt(-np.log1p(-depth))
        phases = _given_or(scenario.phases, 2 * np.pi * turn - np.pi)
        delays = _given_or(scenario.delays, lateness * (scenario.sps != 1))
        floors = 10 ** (self._spread(3, scenario.noise_spread_db) / 10)
        return Truth(
            block=self._block,
            offset=self._offset,
            first_symbol=self._first_symbol,
            modulation=modulation,
            gains=gains,
            phases=wrapped(phases + self._turned),
            delays=delays + self.lags(scenario) + self.lead,
            cfos=np.asarray(scenario.cfo) + self._spread(0, scenario.cfo_spread) + self._drifted,
            noise_powers=np.asarray(scenario.noise_power) * floors * self._front_end(scenario) ** 2,
        )

    def end_block(self, scenario: Scenario, truth: Truth, wander: Reals) -> None:
        """Run the symbol clock and the carriers on; `wander` is the block's phase noise."""
        duration = scenario.block_samples / scenario.sps
        drift = np.asarray(scenario.drift) * duration
        turn = 2 * np.pi * (truth.cfos + drift / 2) * duration + wander
        self._turned = wrapped(self._turned + turn)
        self._drifted = self._drifted + drift
        elapsed = duration * (1 + scenario.rate_error) - self.lead
        whole = math.ceil(elapsed - 1e-9)
        self.lead = max(whole - elapsed, 0.0)
        self._first_symbol += whole
        self._offset += scenario.block_samples
        self._block += 1


def _given_or(given: PerSensor | None, drawn: Reals) -> Reals:
    return drawn if given is None else np.full(drawn.shape, given)
