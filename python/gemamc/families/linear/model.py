"""What every stage of the classifier shares: the prepared model, and the result of a fit."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ...kernels.filtering import coverage
from ...kernels.jit import Array
from ...settings import Settings
from .alphabet import Alphabet
from .harmonics import tables_of
from .matched_filter import MatchedFilter
from .race import Tables

KNOWN_NOISE = 0.4  # the most `noise_doubt` with which the noise counts as measured
MAX_CLOCK_ERROR = 0.006
_SA_ITERATIONS = 10
_SPARE = 5.0  # symbols of bank, for the common timing and GEM's own moves
_USUAL_SNR = 10.0  # it decides how much of the pulses' tails is used, until the SNR is known


class Layout(NamedTuple):
    """How windows of one size are filtered."""

    length: int
    """Symbols, with `edge` more at each end where the pulses' tails are worth using."""
    edge: int
    lag_range: float
    """How far apart two sensors are sought, in symbols: they must share half a window."""
    chance: float
    """The nats that searching all lags and offsets finds in unrelated sensors."""
    bank: tuple[int, float]
    bounds: tuple[float, float]
    cover: Array


class Model:
    """The settings, and all that follows from them alone.

    There is one model, and a setting can only hold some of its unknowns. The paper's model holds
    the noise (`noise_power`) and the carrier and clock (`max_cfo` 0), so it needs no spectrum.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.names = tuple(settings.candidates)
        turns = settings.turns
        self.alphabets = tuple(
            Alphabet.of(points, turns.get(name, 0.0))
            for name, points in settings.candidates.items()
        )
        self.filter = MatchedFilter(settings.sps, settings.rolloff, settings.span)
        self.free_carrier = settings.max_cfo > 0
        self.free_clock = self.free_carrier and self.filter.oversampled
        self.tuning_tolerance = settings.rolloff / 10 if self.filter.oversampled else math.inf
        """Cycles per symbol. A filter's distortion grows with the fourth power of its mistuning."""
        self.layout = lru_cache(maxsize=8)(self._layout)
        """The `Layout` for a number of symbols and of sensors, with any spare symbols of reach."""

    @cached_property
    def tables(self) -> Tables:
        return tables_of(self.alphabets)

    def _layout(self, num_symbols: int, sensors: int, spare: float = 0.0) -> Layout:
        settings, edge = self.settings, self.filter.edge(num_symbols)
        count = num_symbols + 2 * edge
        lag_range = min(settings.max_lag, num_symbols / 2) + 0.25
        reach = lag_range + _SPARE + spare + self.free_clock * MAX_CLOCK_ERROR * count / 2
        bounds = self.filter.bounds(count, edge, _USUAL_SNR)
        chance = math.log((1 + 8 * settings.max_cfo * count) * (2 * lag_range + 1))
        cover = coverage(np.zeros(sensors), 0.0, *bounds, count)
        bank = self.filter.layout(count, reach, edge)
        return Layout(count, edge, lag_range, chance, bank, bounds, cover)

    def hops(self, num_symbols: int, timed: bool) -> Array:
        """The annealing schedule that `kernels.gem.gem` takes."""
        settings = self.settings
        count = settings.sa_iterations or _SA_ITERATIONS
        return _hops(num_symbols, count, settings.seed, settings.sa_d, timed)


@lru_cache(maxsize=64)
def _hops(num_symbols: int, iterations: int, seed: int, d: float, timed: bool) -> Array:
    """Moves of about the first guess's error, and the loss that each may take at T = d / ln k."""
    moves, chances = np.random.default_rng(seed).random((iterations - 1, 2)).T
    moves = (2 * moves - 1) * 0.5 / math.sqrt(num_symbols)
    moves[2::3] *= timed
    return np.column_stack([moves, -np.log1p(-chances) * d / np.log(np.arange(2, iterations + 1))])


class ChannelEstimate(NamedTuple):
    """The sensors in use, on the scale of the window's unit-power samples."""

    members: Array
    """Their rows in the window. The first is the reference."""
    gains: Array
    """Complex, with the phase at the window's middle sample."""
    delays: Array
    """Symbols, at the middle symbol."""
    noise: Array
    """Variance per sample."""
    cfos: Array
    """Cycles per symbol."""
    clock: float = 0.0
    """The symbol period's relative error."""
    leak: complex = 0j
    """The emitter's own carrier, on the scale of the symbols."""

    def strongest(self, count: int) -> ChannelEstimate:
        """The first `count` members, who joined in order of strength."""
        members, gains, delays, noise, cfos = (column[:count] for column in self[:5])
        return ChannelEstimate(members, gains, delays, noise, cfos, self.clock)


class Fit(NamedTuple):
    """The candidates' scores, and the best one's view of the window."""

    scores: list[float]
    best: int
    channel: ChannelEstimate
    z: Array
    """The combined symbols, (2, padded N)."""
    snr: float
    heard: bool
    """Whether the power, or the sensors' agreement, shows that there is more than noise."""
    noise: float
    """The scatter around the points, on their scale."""
    most_noise: float
    """The most that the sensors' own noise can add to it; infinite if nothing shows that."""
    noise_doubt: float
    """The standard error of its logarithm; 0 if it was given, or measured within the band."""
    structure: float
    """The log-likelihood ratio of the best candidate against Gaussian symbols."""
    search_cost: float
    """The nats that finding and following the carrier have taken from `structure`."""
    midway_kurtosis: float | None
    """E|z|^4 / E^2|z|^2 halfway between symbols."""
    parameters: dict[str, float]
    """`delay_spread`, which is 0 for a flat fit, and any `interference_db`."""
    outliers: float = 0.0
    """How many symbols lie far from every point."""
