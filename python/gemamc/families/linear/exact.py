"""The paper's model: exact carrier and clock, and known noise. GEM runs on all the sensors."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels.align import principal_gains
from ...kernels.anneal import SHIFTS, anneal_common
from ...kernels.estep import expect, scan_phase
from ...kernels.filtering import combine
from ...kernels.gem import gem
from ...kernels.jit import Array
from ...kernels.measure import moments, residual
from ..observation import Observation
from .align import Survey, anchored, largest_group
from .alphabet import Alphabet
from .model import Channel, Fit, Model

_PHASES_A_TURN = 32
_POWER_ITERATIONS = 2
_DELAY_REACH = 0.2  # symbols an iteration
_HOPELESS = 14.0  # nats behind the leader
_FIRST_GUESS_ERROR = 0.012  # power, relative to the signal's, that GEM can still remove
_MIDWAY = np.array([0.5])


class Problem(NamedTuple):
    """The arguments that every kernel of the paper's method starts with."""

    bank: Array
    cover: Array
    noise: Array


class Climb(NamedTuple):
    """Where GEM ended."""

    history: Array
    gains: Array
    delays: Array
    z: Array
    weight: Array


def fit_exact(model: Model, window: Observation, noise: Array) -> Fit:
    """Align and combine the sensors, then anneal and climb for each candidate with a chance."""
    count, timed = window.num_symbols, model.filter.oversampled
    survey = Survey(model, window.samples, count)
    snrs = survey.power / noise
    group = largest_group((-snrs).argsort(), lambda order: survey.group(order, noise))
    members = group.members
    heard = group.agreed or survey.rises_above(members[0], noise[members[0]])
    snr = sum(snrs[members].tolist()) - len(members)
    bank, true_noise = survey.bank.take(members, axis=0), noise[members]
    noise = true_noise * (1 + model.filter.distortion * max(snr, 0.0))
    delays = group.delays
    if timed:
        delays = anchored(group, survey.eye_line(bank, group, noise)[1])
    problem = Problem(bank, model.filter.cover(count, delays), noise)
    gains, snr = principal_gains(bank, problem.cover, group.gains, delays, noise, _POWER_ITERATIONS)
    scores, best, climb = _score_candidates(model, problem, gains, delays, count, snr)
    channel = Channel(members, climb.gains, climb.delays, true_noise, np.zeros(len(members)))
    return describe(model, problem, count, scores, best, climb, channel, heard)


def _scan(z: Array, weight: Array, alphabet: Alphabet, slack: float) -> tuple[float, float, float]:
    points, symmetry = alphabet.points, alphabet.symmetry
    a_turn = _PHASES_A_TURN * (2 if points.shape[1] > 16 else 1)
    steps = max(4, a_turn // symmetry)
    return scan_phase(z, weight, points, alphabet.rows, math.tau / symmetry, steps, slack)


def _score_candidates(
    model: Model, problem: Problem, gains: Array, delays: Array, count: int, snr: float
) -> tuple[list[float], int, Climb]:
    """Each candidate's log-likelihood, averaged over the common phase, and the best's climb."""
    settings, (bank, cover, noise) = model.settings, problem
    streams, weight = combine(bank, cover, gains, delays, noise, SHIFTS)
    z, slack = streams[1], _HOPELESS + _FIRST_GUESS_ERROR * count * snr
    scans = [_scan(z, weight, alphabet, slack) for alphabet in model.alphabets]
    scores = [average for _, _, average in scans]
    steps, reach = model.sa_steps(count), _DELAY_REACH if model.filter.oversampled else 0.0
    climbs: dict[int, Climb] = {}
    leading, gaussian = -math.inf, count * (snr - math.log1p(snr))
    for index in sorted(range(len(scans)), key=scores.__getitem__, reverse=True):
        # A leader that fits worse than Gaussian symbols rules nothing out.
        if leading > gaussian - _HOPELESS and scores[index] + slack < leading:
            break
        alphabet, phase = model.alphabets[index], scans[index][1]
        points, rows = alphabet.points, alphabet.rows
        start = anneal_common(
            streams, weight, points, rows, phase, steps, settings.sa_d, model.draws
        )
        climb = climbs[index] = Climb(
            *gem(
                bank, cover, gains, delays, noise, points, rows, *start, reach, True, True,
                settings.tolerance, settings.max_iterations,
            )
        )  # fmt: skip
        fits = climb.history[-1] > gaussian - _HOPELESS
        scores[index] = _scan(climb.z, climb.weight, alphabet, slack if fits else math.inf)[2]
        leading = max(leading, scores[index])
    best = max(climbs, key=scores.__getitem__)
    return [min(score, leading) for score in scores], best, climbs[best]


def describe(
    model: Model,
    problem: Problem,
    count: int,
    scores: list[float],
    best: int,
    climb: Climb,
    channel: Channel,
    heard: bool,
) -> Fit:
    """Measure how well the best candidate fits."""
    alphabet = model.alphabets[best]
    likelihood, soft = expect(climb.z, climb.weight, alphabet.points, alphabet.rows)
    mass, power, _ = moments(climb.z, climb.weight)
    mass += 1e-30
    rise = max(1.0, mass * power / count)  # of the combined power over the noise
    kurtosis = None
    if model.filter.oversampled:
        bank, cover, noise = problem
        midway, weight = combine(bank, cover, climb.gains, climb.delays, noise, _MIDWAY)
        _, second, fourth = moments(midway[0], weight)
        kurtosis = fourth / (second**2 + 1e-300)
    sensors = zip(climb.gains.tolist(), channel.noise.tolist(), strict=True)
    return Fit(
        scores=scores,
        best=best,
        channel=channel,
        z=climb.z,
        snr=sum(abs(gain) ** 2 / noise for gain, noise in sensors),
        heard=heard,
        noise=residual(climb.z, climb.weight, soft) / mass,
        most_noise=count / mass,
        noise_doubt=0.0,
        structure=likelihood - count * (rise - 1 - math.log(rise)),
        search_cost=0.0,
        midway_kurtosis=kurtosis,
    )
