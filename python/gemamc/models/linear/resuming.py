"""A window of a stream, equalised from the filter of the window before.

Each sensor's phase and the symbols' timing have moved on since, and are found again. The filter is
then refitted to this window and the moments of earlier ones.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ... import blas
from ...kernels.jit import Array
from .carrier import belief_of
from .equaliser import shares_of, stacked_with_covariance
from .flat import FlatFit
from .history import wanted_symbols
from .memory import Carrier
from .model import Model
from .multipath import MOST_SENSORS, MultipathFit, fit_round
from .rounds import MARGIN, Filter, Round, worth
from .scoring import Scores, score_candidates, scores_of, step_again

_NEWTON_STEPS = 2
_EYE_ERROR = 0.08  # symbols: twice what 100 symbols of dense QAM leave, and enough to blur them
_NEARLY_TIMED = 2.0  # times the known scatter
_NOISE_RISE = 0.25  # a decibel; beyond it a new fit is worth its cost
_CHANCE_ERRORS = 2.5  # standard errors of the scatter, from which the channel may have moved,
_NOISE_ERRORS = 5.0  # and from which it surely has: the ends of a window give long tails
_FOLLOWED = 0.25  # of a change that one window shows, as it shows it only roughly


@blas.one_thread
def resume(aligned: FlatFit, known: Filter) -> MultipathFit | None:
    """None if the `known` filter no longer fits, lacks a sensor, or does not beat the flat fit."""
    model, count, tuning = aligned.model, aligned.length, known.tuning
    rows = set(tuning.members.tolist())
    if len(rows) < MOST_SENSORS and not rows.issuperset(aligned.fit.channel.members.tolist()):
        return None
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
    mass = _still_worth(known, scores.fit.state.noise, count)
    current.earlier = known.moments.through(gains)._replace(mass=mass)
    fit = fit_round(model, current, scores)[0]
    to_beat = 0.0 if aligned.is_steady else max(0.0, worth(scores_of(aligned.fits), 0.0))
    most_noise = known.noise * (1 + _NOISE_RISE + _NOISE_ERRORS / math.sqrt(count))
    if fit.filter.noise > most_noise or current.worth(fit.scores) < to_beat + MARGIN:
        return None
    return fit._replace(filter=_carried(known, fit))


def _found_again(model: Model, current: Round, known: Filter) -> tuple[Array, Scores]:
    """Time `current` for the `known` filter. Gives each sensor's gain since, and the scores."""
    gains = known.units / current.units * _phases(current, known)
    weights, tried = known.weights / gains[:, None], []
    for delays in _timings(current, weights):
        scores = score_candidates(model, current.stream(current.output(weights), known.noise))
        tried.append((scores, delays))
        if scores.fit.state.noise < _NEARLY_TIMED * known.noise and worth(scores) > MARGIN:
            break
    scores, delays = max(tried, key=lambda entry: worth(entry[0]))
    if delays is not current.channel.delays:
        current.read(delays)
    for _ in range(_NEWTON_STEPS):
        turns, late, _ = current.newton_step(weights, scores.fit, 1.0)
        gains = gains * np.exp(2j * np.pi * turns)
        weights = known.weights / gains[:, None]
        current.read(current.channel.delays + late)
        scores = step_again(model, current.stream(current.output(weights), known.noise), scores)
    return gains, scores


def _phases(current: Round, known: Filter) -> Array:
    """Each sensor's phase change: the diagonal D that brings D R D^H nearest to this window's R."""
    sensors, taps = known.weights.shape
    _, covariance = stacked_with_covariance(current.outputs, known.reach, current.valid)
    products = covariance * known.moments.covariance.conj()
    pairs = np.triu(products.reshape(sensors, taps, sensors, taps).sum(axis=(1, 3)), 1)
    return np.exp(1j * np.angle(np.linalg.eigh(pairs, UPLO="U")[1][:, -1]))


def _timings(current: Round, weights: Array) -> Iterator[Array]:
    """Read `current` at each delay in turn: as expected, and then around the open eye."""
    yield current.channel.delays
    eye = current.channel.delays + _open_eye(current, weights)
    for delays in eye, eye - _EYE_ERROR, eye + _EYE_ERROR:
        current.read(delays)
        yield delays


def _open_eye(current: Round, weights: Array) -> float:
    """The further delay, in symbols, at which the output's kurtosis is least."""
    halves = [shares_of(x, weights).sum(axis=0) for x in (current.outputs, current.quarter_late)]
    power = np.abs(np.stack(halves, axis=1).reshape(-1, 4)[current.valid > 0]) ** 2
    kurtosis = (power**2).mean(axis=0) / (power.mean(axis=0) ** 2 + 1e-30)
    return math.atan2(kurtosis[3] - kurtosis[1], kurtosis[2] - kurtosis[0]) / math.tau


def _still_worth(known: Filter, noise: float, count: int) -> float:
    """How many symbols the earlier ones count for, now that their filter leaves this `noise`.

    A filter fitted to M symbols adds about taps / 2 M to the noise, at two taps per symbol. So a
    channel that has moved costs as a smaller M would.
    """
    rise = max(0.0, noise / known.noise - 1 - _CHANCE_ERRORS / math.sqrt(count))
    mass = 1 / (1 / known.moments.mass + 2 * rise / known.weights.size)
    return min(mass, max(0, wanted_symbols(len(known.weights)) - count))


def _carried(known: Filter, fit: MultipathFit) -> Filter:
    """The filter of `fit`, for the next window."""
    old, new = known.tuning, fit.filter
    tuning = old._replace(
        cfos=old.cfos + _FOLLOWED * (fit.channel.cfos - new.carrier - old.cfos),
        clock=old.clock + _FOLLOWED * (fit.channel.clock - old.clock),
    )
    # The noise is followed only downwards, so that a slow loss shows in the end.
    noise = known.noise + _FOLLOWED * min(0.0, new.noise - known.noise)
    slip = float(new.tuning.delays[0] - old.delays[0])
    return new._replace(tuning=tuning, had_dc=known.had_dc, noise=noise, slip=slip)
