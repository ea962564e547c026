"""What every stage of the classifier shares: the prepared model, and the result of a fit."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...kernels.filtering import coverage
from ...kernels.jit import Array
from ...settings import Settings
from .alphabet import Alphabet
from .candidates import Tables
from .channel import ChannelEstimate
from .harmonics import tables_of
from .matched_filter import MatchedFilter
from .plan import MAX_CLOCK_ERROR, USUAL_SNR, Layout, Traits
from .spectrum import view_of

_SA_ITERATIONS = 10
_SPARE = 5.0  # symbols of bank, for the common timing and GEM's own moves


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
        oversampled, free_carrier = self.filter.oversampled, settings.max_cfo > 0
        self.traits = Traits(
            float(settings.sps), float(settings.rolloff), settings.span, float(settings.max_cfo),
            oversampled, free_carrier, free_carrier and oversampled,
            settings.rolloff / 10 if oversampled else math.inf, self.filter.distortion,
            float(settings.tolerance), settings.max_iterations,
        )  # fmt: skip
        self.layout = lru_cache(maxsize=8)(self._layout)
        """For a number of samples, with any spare symbols of reach."""
        self.constants = lru_cache(maxsize=8)(self._constants)
        """The last arguments of `flat.fit_flat`, for a number of samples and of sensors."""

    @cached_property
    def tables(self) -> Tables:
        return tables_of(self.alphabets)

    def _layout(self, samples: int, spare: float = 0.0) -> Layout:
        settings, num_symbols = self.settings, self.settings.symbols_in(samples)
        edge = self.filter.edge(num_symbols)
        count = num_symbols + 2 * edge
        lag_range = min(settings.max_lag, num_symbols / 2) + 0.25
        reach = lag_range + _SPARE + spare + self.traits.free_clock * MAX_CLOCK_ERROR * count / 2
        chance = math.log((1 + 8 * settings.max_cfo * count) * (2 * lag_range + 1))
        bank = self.filter.layout(count, reach, edge)
        return Layout(samples, count, edge, lag_range, chance, *bank)

    def cover(self, layout: Layout, sensors: int) -> Array:
        bounds = self.filter.bounds(layout.length, layout.edge, USUAL_SNR)
        return coverage(np.zeros(sensors), 0.0, *bounds, layout.length)

    def _constants(self, samples: int, sensors: int) -> tuple[Any, ...]:
        layout, (view, taper, shape) = self.layout(samples), view_of(self.settings, samples)
        return (
            tuple(self.traits), tuple(layout), self.filter.taps, self.filter.tails,
            self.cover(layout, sensors), tuple(view), taper, shape,
            self.hops(layout.length, self.filter.oversampled), *self.tables,
        )  # fmt: skip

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


class Fit(NamedTuple):
    """The candidates' scores, and the best one's view of the window."""

    scores: list[float]
    best: int
    channel: ChannelEstimate
    heard: bool
    """Whether the power, or the sensors' agreement, shows that there is more than noise."""
    parameters: dict[str, float]
    """`delay_spread`, which is 0 for a flat fit, and any `interference_db`."""
    z: Array
    """The combined symbols, (2, padded N)."""
    snr: float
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
    midway_kurtosis: float
    """E|z|^4 / E^2|z|^2 halfway between symbols; 0 if there are no samples there."""
    outliers: float = 0.0
    """How many symbols lie far from every point."""
    edge_noise: float = 0.0
    """`noise` as the band's edges show it, whatever the symbols are; 0 if it is not measured."""
