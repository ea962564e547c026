"""From the emitter's signal to the sensors' samples: carrier, interference, noise and front end."""

from __future__ import annotations

import itertools
import math
from functools import cached_property

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..candidates import constellation
from . import kernels
from .fading import Draw, Fading, Truth
from .multipath import Paths, draw_paths
from .pulses import Reals, pulse_table
from .scenario import MAX_DELAY, PerSensor, Scenario
from .track import Complexes, Shaping, Track
from .waveforms import random_symbols

Samples = NDArray[np.complex64]
_INTERFERER_HISTORY = MAX_DELAY + 256 + 4  # symbols: the longest lag and pulse


def _column(value: PerSensor | Reals) -> Reals:
    return np.asarray(value, dtype=np.float64).reshape(-1, 1)


def _complex_normal(rng: Generator, num_sensors: int, count: int) -> Complexes:
    # Drawn sample by sample, so that a stream is the same however it is cut.
    pairs = rng.standard_normal((count, 2 * num_sensors)) * math.sqrt(0.5)
    return np.ascontiguousarray(pairs.view(np.complex128).T)


class Receivers:
    """All sensors, block by block: `begin` one, and `hear` it in pieces of any size."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        """The current block's settings."""
        self.truth: Truth | None = None
        self.position = 0
        """Samples of the current block already heard."""
        self._fading = Fading(scenario)
        self._generators: dict[Draw, Generator] = {}
        self._wander = np.zeros(scenario.num_sensors)
        self._echoes: Paths | None = None
        self._interference: Paths | None = None

    @property
    def remaining(self) -> int:
        """Samples left in the current block."""
        return 0 if self.truth is None else self.scenario.block_samples - self.position

    @property
    def lead(self) -> float:
        """The part of every delay that is due to the block starting between two symbols."""
        return self._fading.lead

    def begin(self, scenario: Scenario, modulation: str | None) -> Truth:
        if self.truth is not None:
            self._fading.end_block(self.scenario, self.truth, self._wander)
        if scenario.fading or scenario.delay_spread != self.scenario.delay_spread:
            self._echoes = None
        if scenario.fading:
            self._interference = None
        self.scenario, self.position = scenario, 0
        self._wander = np.zeros(scenario.num_sensors)
        self.truth = self._fading.next_block(scenario, modulation)
        return self.truth

    def hear(self, track: Track, shaping: Shaping, count: int) -> Samples:
        """The current block's next `count` samples, shape (sensors, count)."""
        scenario, truth = self.scenario, self.truth
        assert truth is not None and count <= self.remaining
        samples = self._arrivals(track, shaping, truth, count)
        samples *= _column(truth.gains)
        if scenario.interferer_db is not None:
            samples += self._interferer(truth, count) * 10 ** (scenario.interferer_db / 20)
        samples *= self._carriers(truth, count)
        if scenario.neighbour_db is not None:
            samples += self._neighbour(truth, count) * 10 ** (scenario.neighbour_db / 20)
        if truth.noise_powers.any():
            samples += self._noise(count) * _column(np.sqrt(truth.noise_powers))
        self._distort(samples, _column(np.sqrt(truth.gains**2 / scenario.sps + truth.noise_powers)))
        self.position += count
        return samples.astype(np.complex64)

    def _rng(self, purpose: Draw) -> Generator:
        if purpose not in self._generators:
            self._generators[purpose] = self.scenario.random(purpose)
        return self._generators[purpose]

    def _arrivals(self, track: Track, shaping: Shaping, truth: Truth, count: int) -> Complexes:
        """The emitter's signal at each sensor, summed over its paths."""
        scenario = self.scenario

        def late_by(delays: Reals) -> Complexes:
            origins, first = -scenario.half_span - delays, truth.first_symbol
            return track.signal(shaping, first, origins, scenario.step, self.position, count)

        if not scenario.delay_spread:
            return late_by(truth.delays)
        if self._echoes is None:
            self._echoes = draw_paths(
                self._rng(Draw.ECHOES), len(truth.delays), scenario.delay_spread, scenario.rolloff
            )
        paths = zip(self._echoes.gains.T, self._echoes.delays.T, strict=True)
        return np.sum([gains[:, None] * late_by(truth.delays + late) for gains, late in paths], 0)

    @cached_property
    def _interferer_track(self) -> Track:
        """White noise at two items per symbol, so that the pulse leaves no symbol clock in it."""
        assert self.truth is not None
        rng = self._rng(Draw.INTERFERER)
        supply = (_complex_normal(rng, 1, 512)[0] for _ in itertools.count())
        return Track(2 * (self.truth.first_symbol - _INTERFERER_HISTORY), supply)

    def _interferer(self, truth: Truth, count: int) -> Complexes:
        """At each sensor with its own Rayleigh gain and delay, and that sensor's lag."""
        scenario, track = self.scenario, self._interferer_track
        if self._interference is None:
            rng = self._rng(Draw.INTERFERER_PATHS)
            gains = _complex_normal(rng, scenario.num_sensors, 1)
            delays = rng.random(scenario.num_sensors) * (scenario.sps != 1)
            self._interference = Paths(gains / np.sqrt(np.mean(np.abs(gains) ** 2)), delays)
        gains, delays = self._interference
        table = pulse_table("rrc", scenario.rolloff, scenario.half_span, 0.0)
        if scenario.sps > 1:
            table = np.interp(np.arange(2 * len(table)) / 2, np.arange(len(table)), table / 2**0.5)
        origins = -scenario.half_span - self.lead - delays - self._fading.lags(scenario)
        signal = track.signal(
            Shaping(table, 2 * scenario.half_span, 2), truth.first_symbol, origins, scenario.step,
            self.position, count,
        )  # fmt: skip
        track.forget_before(2 * (truth.first_symbol - _INTERFERER_HISTORY))
        return signal * gains * _column(self._fading.mean_gains(scenario))

    def _carriers(self, truth: Truth, count: int) -> Complexes:
        scenario = self.scenario
        phases = _column(truth.phases)
        if truth.cfos.any() or scenario.drift:
            t = (self.position + np.arange(count)) / scenario.sps
            phases = phases + 2 * np.pi * t * (
                _column(truth.cfos) + _column(scenario.drift) * t / 2
            )
        if scenario.phase_noise:
            steps = self._rng(Draw.PHASE_NOISE).standard_normal((count, scenario.num_sensors)).T
            steps = steps * _column(scenario.phase_noise) / math.sqrt(scenario.sps)
            walk = np.cumsum(np.hstack([_column(self._wander), steps]), axis=1)
            phases, self._wander = phases + walk[:, :-1], walk[:, -1]
        return np.exp(1j * phases) / math.sqrt(scenario.sps)

    @cached_property
    def _noise_state(self) -> Complexes:
        return _complex_normal(self._rng(Draw.COLOUR), self.scenario.num_sensors, 1)[:, 0].copy()

    def _noise(self, count: int) -> Complexes:
        noise = _complex_normal(self._rng(Draw.NOISE), self.scenario.num_sensors, count)
        if self.scenario.noise_colour:
            kernels.colour(noise, self.scenario.noise_colour, self._noise_state)
        return noise

    @cached_property
    def _neighbour_paths(self) -> tuple[Track, Reals, Reals]:
        """The neighbour's symbols, and its delay and phase at each sensor."""
        assert self.truth is not None
        rng = self._rng(Draw.NEIGHBOUR)
        delays, cycles = rng.random((2, self.scenario.num_sensors))
        first = self.truth.first_symbol - math.ceil(2 * self.scenario.half_span) - 2
        track = Track(first, random_symbols(rng, constellation("QPSK")))
        return track, delays * (self.scenario.sps != 1), cycles

    def _neighbour(self, truth: Truth, count: int) -> Complexes:
        scenario, (track, delays, cycles) = self.scenario, self._neighbour_paths
        half_span = scenario.half_span
        shaping = Shaping(pulse_table("rrc", scenario.rolloff, half_span, 0.0), half_span)
        origins = -half_span - self.lead - delays
        signal = track.signal(
            shaping, truth.first_symbol, origins, scenario.step, self.position, count
        )
        track.forget_before(truth.first_symbol - math.ceil(2 * half_span) - 2)
        t = (truth.offset + self.position + np.arange(count)) / scenario.sps
        carrier = np.exp(2j * np.pi * (scenario.neighbour_offset * t % 1 + _column(cycles)))
        return signal * carrier * _column(self._fading.mean_gains(scenario) / scenario.sps**0.5)

    @cached_property
    def _dc_directions(self) -> Complexes:
        return np.exp(2j * np.pi * self._rng(Draw.DC).random((self.scenario.num_sensors, 1)))

    def _distort(self, samples: Complexes, rms: Reals) -> None:
        """The front end's faults, in place and in the order in which a radio makes them."""
        scenario = self.scenario
        if scenario.outlier_rate:
            chance, cycles = self._rng(Draw.OUTLIERS).random((*samples.shape[::-1], 2)).T
            impulses = rms * 10 ** (scenario.outlier_db / 20) * np.exp(2j * np.pi * cycles)
            samples += np.where(chance < _column(scenario.outlier_rate), impulses, 0)
        if scenario.iq_gain_db or scenario.iq_phase:
            skew = _column(scenario.iq_phase)
            quadrature = samples.imag * np.cos(skew) + samples.real * np.sin(skew)
            samples.imag = quadrature * 10 ** (_column(scenario.iq_gain_db) / 20)
        if scenario.dc:
            samples += _column(scenario.dc) * rms * self._dc_directions
        if scenario.clip:
            limit = np.where(_column(scenario.clip) > 0, _column(scenario.clip) * rms, np.inf)
            samples.real = np.clip(samples.real, -limit, limit)
            samples.imag = np.clip(samples.imag, -limit, limit)


def joined(pieces: list[Samples], num_sensors: int) -> Samples:
    if len(pieces) == 1:
        return pieces[0]
    return np.concatenate([np.zeros((num_sensors, 0), np.complex64), *pieces], axis=1)


def symbol_shaping(scenario: Scenario) -> Shaping:
    table = pulse_table(scenario.pulse, scenario.rolloff, scenario.half_span, scenario.echo)
    return Shaping(table, scenario.half_span)
