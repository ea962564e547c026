"""What every stage of the classifier shares: the prepared model, and the result of a fit."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array
from ...settings import Settings
from .alphabet import Alphabet
from .matched_filter import MatchedFilter

KNOWN_NOISE = 0.4  # the most `noise_doubt` with which the noise counts as measured
_COMMON_SA_ITERATIONS = 10


class Model:
    """The settings, and all that follows from them alone."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.names = tuple(settings.candidates)
        self.alphabets = tuple(Alphabet.of(points) for points in settings.candidates.values())
        self.filter = MatchedFilter(settings.sps, settings.rolloff, settings.span)
        # Drawn once, so that the same samples always give the same decision.
        count = settings.sa_iterations or _COMMON_SA_ITERATIONS
        self.draws = np.random.default_rng(settings.seed).random((count, 2))

    def lag_range(self, num_symbols: int) -> float:
        """How far apart two sensors are sought, in symbols: they must share half a window."""
        return min(self.settings.max_lag, num_symbols / 2) + 0.25

    def sa_steps(self, num_symbols: int) -> Array:
        """The largest moves in log gain, phase and delay: about the error of the first guess."""
        size = 0.5 / math.sqrt(num_symbols)
        return np.array([size, size, size if self.filter.oversampled else 0.0])


class Channel(NamedTuple):
    """The sensors in use, on the scale of the window's unit-power samples."""

    members: Array
    gains: Array
    """Complex, with the phase at the window's middle sample."""
    delays: Array
    """At the middle symbol."""
    noise: Array
    cfos: Array
    clock: float = 0.0
    """The symbol period's relative error."""


class Fit(NamedTuple):
    """The candidates' scores, and the best one's view of the window."""

    scores: list[float]
    best: int
    channel: Channel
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
