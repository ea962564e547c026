"""Scoring the candidates on the combined sensors, flat or equalised: the priors, and the result."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...kernels.gem import Prior, State, Sums, gem
from ...kernels.jit import Array
from .carrier import Belief
from .harmonics import OUTLIER_RATE
from .model import MAX_CLOCK_ERROR, Model
from .race import race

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
    values: list[float]
    """Each candidate's log-likelihood ratio against Gaussian symbols."""
    best: int
    fit: CandidateFit
    offsets: Array
    """The probability of each carrier offset on the grid of the stream's `Belief`."""
    drift: float
    """Of the carrier, in cycles per symbol squared."""


def score_candidates(model: Model, stream: Combination, drift: float = 0.0) -> Scores:
    """Each candidate's log-likelihood, averaged over carrier offset, phase and wander."""
    settings, count = model.settings, stream.length
    values, best, state, sums, wander, variance, work, offsets, suspected = race(
        stream.bank, stream.profile, count, *model.tables, tuple(_prior(model, stream, drift)),
        *stream.belief, model.hops(count, stream.timed), settings.tolerance,
        settings.max_iterations,
    )  # fmt: skip
    fit = CandidateFit(State(*state), Sums(*sums), wander, variance, work)
    scores = Scores(values.tolist(), best, fit, offsets, drift)
    if drift or not suspected:
        return scores
    drifting = score_candidates(model, stream, suspected)
    return max(scores, drifting, key=lambda result: result.values[result.best])


def step_again(model: Model, stream: Combination, scores: Scores) -> Scores:
    """One GEM step from where the best candidate ended, on a new `stream` that is already timed."""
    alphabet, fit = model.alphabets[scores.best], scores.fit
    first = sum(each.size for each in model.alphabets[: scores.best])
    _, _, sums, state, wander, work = gem(
        stream.bank, stream.profile, stream.length, model.tables.points, first, alphabet.size,
        alphabet.rows, tuple(fit.state._replace(delay=0.0, clock=0.0)), fit.wander,
        fit.step_variance, tuple(_prior(model, stream, scores.drift)),
        model.hops(stream.length, False)[:0], 0.0, 1,
    )  # fmt: skip
    fit = CandidateFit(State(*state), Sums(*sums), wander, fit.step_variance, work)
    return scores._replace(fit=fit)


def _prior(model: Model, stream: Combination, drift: float) -> Prior:
    timed, distortion = stream.timed, model.filter.distortion
    near_cost, far_cost = _NOISE_COSTS if stream.trusted else (0.0, 0.0)
    noise = stream.noise + distortion
    variance = stream.noise_variance + (distortion / noise) ** 2
    # Exact at low SNR. Capped, because the window's ends disturb the energy's peak.
    pull = max(0.0, 1 / max(noise, 0.1) - 1) if timed else 0.0
    # Random symbols have the energy 1 - b (1 - cos 2 pi t) / 4 at roll-off b.
    eye_curvature = math.pi**2 * max(model.settings.rolloff, 0.25)
    slip = min(MAX_CLOCK_ERROR / 2, _CLOCK_SLIP / stream.length) * (model.free_clock and timed)
    return Prior(
        noise, variance, distortion, near_cost, far_cost, _FAR_NOISE, OUTLIER_RATE, pull,
        eye_curvature, slip * slip, stream.clock, drift, float(model.free_carrier), float(timed),
    )  # fmt: skip
