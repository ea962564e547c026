"""Scoring the candidates on the combined sensors, flat or equalised: the priors, and the result."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels.edges import edge_noise
from ...kernels.gem import Prior, State, Sums, X, gem
from ...kernels.jit import Array, shared
from ...kernels.lanes import padded
from ...kernels.measure import kurtosis
from .candidates import CandidateFits, fit_candidates
from .carrier import Belief
from .harmonics import OUTLIER_RATE
from .model import Model
from .plan import MAX_CLOCK_ERROR, MOST_IMITATED, Traits

_NOISE_COSTS = (3.0, 6.0)  # nats for a fit to depart from a trusted floor: a little, and
_FAR_NOISE = 0.05  # by this share of the power, which is more than distortion explains
_CLOCK_SLIP = 0.2  # symbols over a window, by which the timing line may have erred


class Combination(NamedTuple):
    """The combined sensors at unit power, with the eye open near delay 0."""

    bank: Array
    profile: Array
    """Each symbol's share of the full SNR: less at the ends, where lagging sensors drop out."""
    length: int
    """Symbols."""
    clock: float
    noise: float
    """As the noise floors give it,"""
    noise_variance: float
    """with this variance of its logarithm."""
    trusted: bool
    belief: Belief
    timed: bool
    """Whether it can be read between its symbols."""


class CandidateFit(NamedTuple):
    """Where GEM ended for one candidate."""

    state: State
    sums: Sums
    wander: Array
    step_variance: float
    work: Array


class Scores(NamedTuple):
    values: Array
    """Each candidate's log-likelihood ratio against Gaussian symbols."""
    best: int
    fit: CandidateFit
    offsets: Array
    """The probability of each carrier offset on the grid of the stream's `Belief`."""
    drift: float
    """Of the carrier, in cycles per symbol squared."""


def score_candidates(model: Model, stream: Combination) -> Scores:
    """Each candidate's log-likelihood, averaged over carrier offset, phase and wander."""
    return scores_of(
        fit_candidates(
            stream.bank, stream.profile, stream.length, *model.tables,
            tuple(prior_of(model.traits, stream, 0.0)), *stream.belief,
            model.hops(stream.length, stream.timed), model.traits.tolerance,
            model.traits.max_iterations,
        )
    )  # fmt: skip


@shared
def scores_of(fits: CandidateFits) -> Scores:
    values, best, state, sums, wander, variance, work, offsets, drift = fits
    fit = CandidateFit(State(*state), Sums(*sums), wander, variance, work)
    return Scores(values, best, fit, offsets, drift)


def step_again(model: Model, stream: Combination, scores: Scores) -> Scores:
    """One GEM step from where the best candidate ended, on a new `stream` that is already timed."""
    alphabet, fit = model.alphabets[scores.best], scores.fit
    first = sum(each.size for each in model.alphabets[: scores.best])
    _, _, sums, state, wander, work = gem(
        stream.bank, stream.profile, stream.length, model.tables.points, first, alphabet.size,
        alphabet.rows, tuple(fit.state._replace(delay=0.0, clock=0.0)), fit.wander,
        fit.step_variance, tuple(prior_of(model.traits, stream, scores.drift)),
        model.hops(stream.length, False)[:0], 0.0, 1,
    )  # fmt: skip
    fit = CandidateFit(State(*state), Sums(*sums), wander, fit.step_variance, work)
    return scores._replace(fit=fit)


@shared
def prior_of(traits: Traits, stream: Combination, drift: float) -> Prior:
    timed, distortion = stream.timed, traits.distortion
    near_cost, far_cost = _NOISE_COSTS if stream.trusted else (0.0, 0.0)
    noise = stream.noise + distortion
    variance = stream.noise_variance + (distortion / noise) ** 2
    # Exact at low SNR. Capped, because the window's ends disturb the energy's peak.
    pull = max(0.0, 1 / max(noise, 0.1) - 1) if timed else 0.0
    # Random symbols have the energy 1 - b (1 - cos 2 pi t) / 4 at roll-off b.
    eye_curvature = math.pi**2 * max(traits.rolloff, 0.25)
    slip = min(MAX_CLOCK_ERROR / 2, _CLOCK_SLIP / stream.length) * (traits.free_clock and timed)
    return Prior(
        noise, variance, distortion, near_cost, far_cost, _FAR_NOISE, OUTLIER_RATE, pull,
        eye_curvature, slip * slip, stream.clock, 1.0 * traits.free_carrier, 1.0 * timed, drift,
    )  # fmt: skip


@shared
def describe(
    traits: Traits, stream: Combination, scores: Scores, edge: int, ripple: float,
    disagreement: float,
) -> tuple[Array, float, float, float, float, float, float, float, float, float]:  # fmt: skip
    """The fields of a `Fit` from `z` on. The floors may be off by `ripple` nepers.

    `disagreement` is the noise as the sensors' differences show it, or 0.
    """
    state, structure = scores.fit.state, float(scores.values[scores.best])
    floor, error = stream.noise / state.gain**2, math.sqrt(stream.noise_variance)
    if disagreement:
        most_noise, doubt = max(disagreement, floor if stream.trusted else 0.0), 0.0
    elif stream.trusted:
        most_noise, doubt = floor * math.exp(error), math.hypot(error, ripple)
    else:
        most_noise = doubt = math.inf
    midway = edges = 0.0
    if stream.timed:
        late = state.delay + 0.5
        midway = kurtosis(stream.bank, 0, stream.profile, stream.length, late, state.clock)
    if stream.timed and traits.sps >= 2 and structure < MOST_IMITATED * stream.length:
        timing = state.delay, state.clock
        edges = edge_noise(stream.bank, stream.profile, stream.length, *timing, traits.rolloff)
    z = scores.fit.work[X : X + 2]
    if edge:
        whole, z = z, np.zeros((2, padded(stream.length - 2 * edge)), np.float32)
        for n in range(stream.length - 2 * edge):
            z[0, n], z[1, n] = whole[0, edge + n], whole[1, edge + n]
    noise, search_cost = state.noise / state.gain**2, scores.fit.sums.ratio - structure
    outliers = np.count_nonzero(stream.profile) - scores.fit.sums.inliers
    edges /= state.gain**2
    return z, 1 / noise, noise, most_noise, doubt, structure, search_cost, midway, outliers, edges
