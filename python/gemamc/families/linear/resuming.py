"""A window of a stream, equalised from the filter of the window before.

Each sensor's phase and the symbols' timing have moved on since, and are found again. The filter is
then refitted to this window and the moments of earlier ones.
"""

from __future__ import annotations

import math

import numpy as np

from ... import blas
from ...kernels.jit import Array
from .carrier import belief_of
from .echoes import EchoFit, fit_round
from .equaliser import shares_of, stacked_with_covariance
from .flat import FlatFit
from .history import wanted_symbols
from .memory import Carrier
from .model import Model
from .rounds import MARGIN, Filter, Round, worth
from .scoring import Scores, score_candidates, scores_of, step_again

_NEWTON_STEPS = 2
_NOISE_RISE = 0.25  # a decibel; beyond it a new fit is worth its cost
_NOISE_ERRORS = 5.0  # standard errors of Gaussian scatter; that of a window's ends has longer tails
_FOLLOWED = 0.25  # of a change that one window shows, as it shows it only roughly


@blas.one_thread
def resume(aligned: FlatFit, known: Filter) -> EchoFit | None:
    """None if the `known` filter no longer fits, or no longer beats the flat fit."""
    model, count, tuning = aligned.model, aligned.length, known.tuning
    slip = known.slip + tuning.clock * aligned.window.length / model.settings.sps
    delays = tuning.delays + math.remainder(slip, 1)
    # A mean that chance gave one sensor would, once removed, be a tone that the others lack.
    aligned = aligned._replace(dc=aligned.dc * known.had_dc)
    current = Round(aligned, tuning._replace(delays=delays), known.reach)
    if current.valid.sum() < count / 2:
        return None
    first = float(tuning.cfos[0])
    carrier = Carrier(first + known.carrier, 1 / count, aligned.carrier.origin)
    current.belief = belief_of(carrier, first, model.settings.max_cfo, count)
    gains, scores = _found_again(model, current, known)
    if worth(scores) < 0:
        return None
    mass = min(known.moments.mass, max(0, wanted_symbols(len(gains)) - count))
    current.earlier = known.moments.through(gains)._replace(mass=mass)
    fit = fit_round(model, current, scores)[0]
    to_beat = 0.0 if aligned.is_steady else max(0.0, worth(scores_of(aligned.raced), 0.0))
    most_noise = known.noise * (1 + _NOISE_RISE + _NOISE_ERRORS / math.sqrt(count))
    if fit.filter.noise > most_noise or current.worth(fit.scores) < to_beat + MARGIN:
        return None
    return fit._replace(filter=_carried(known, fit))


def _found_again(model: Model, current: Round, known: Filter) -> tuple[Array, Scores]:
    """Time `current` for the `known` filter. Gives each sensor's gain since, and the scores."""
    gains, expected = known.units / current.units * _phases(current, known), current.channel.delays
    weights, tried = known.weights / gains[:, None], []
    # The timing goes on as expected, unless windows were skipped or begin between symbols.
    for delays in expected, expected + _open_eye(current, weights):
        current.read(delays)
        stream = current.stream(current.output(weights), known.noise)
        tried.append((score_candidates(model, stream), delays))
    scores, delays = max(tried, key=lambda entry: worth(entry[0]))
    current.read(delays)
    for _ in range(_NEWTON_STEPS):
        turns, late, _ = current.newton_step(weights, scores.fit, 1.0)
        gains = gains * np.exp(2j * np.pi * turns)
        weights = known.weights / gains[:, None]
        current.read(current.channel.delays + late)
        scores = step_again(model, current.stream(current.output(weights), known.noise), scores)
    return gains, scores


def _phases(current: Round, known: Filter) -> Array:
    """How each sensor has turned: the diagonal D that brings D R D^H nearest to this window's R."""
    sensors, taps = known.weights.shape
    _, covariance = stacked_with_covariance(current.outputs, known.reach, current.valid)
    products = covariance * known.moments.covariance.conj()
    pairs = np.triu(products.reshape(sensors, taps, sensors, taps).sum(axis=(1, 3)), 1)
    return np.exp(1j * np.angle(np.linalg.eigh(pairs, UPLO="U")[1][:, -1]))


def _open_eye(current: Round, weights: Array) -> float:
    """The further delay, in symbols, at which the output's kurtosis is least."""
    halves = [shares_of(x, weights).sum(axis=0) for x in (current.outputs, current.quarter_late)]
    power = np.abs(np.stack(halves, axis=1).reshape(-1, 4)[current.valid > 0]) ** 2
    kurtosis = (power**2).mean(axis=0) / (power.mean(axis=0) ** 2 + 1e-30)
    return math.atan2(kurtosis[3] - kurtosis[1], kurtosis[2] - kurtosis[0]) / math.tau


def _carried(known: Filter, fit: EchoFit) -> Filter:
    """The filter of `fit`, for the next window."""
    old, new = known.tuning, fit.filter
    tuning = old._replace(
        cfos=old.cfos + _FOLLOWED * (fit.channel.cfos - new.carrier - old.cfos),
        clock=old.clock + _FOLLOWED * (fit.channel.clock - old.clock),
    )
    # The noise is followed only downwards, so that a slow loss shows in the end.
    noise = known.noise + _FOLLOWED * min(0.0, new.noise - known.noise)
    slip = float(new.tuning.delays[0] - old.delays[0])
    return new._replace(tuning=tuning, noise=noise, slip=slip)
