"""One window's fit: clean, align, combine, score the candidates, refine, and repeat."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels.filtering import sample
from ...kernels.gem import X
from ...kernels.jit import Array
from ...kernels.lanes import padded
from ...kernels.measure import moments
from ...kernels.samples import levels
from ..observation import Observation
from .align import Alignment
from .cleaning import CLIPPED, IMPULSE, declipped, without_impulses
from .climbing import Combination
from .combining import HARMLESS, Combiner, Refinement
from .declining import Symptoms, is_present, misfit
from .echoes import INTERFERED, LEAST_SYMBOLS, fit_echoes
from .grouping import FilterOutputs
from .memory import ChannelMemory
from .model import KNOWN_NOISE, ChannelEstimate, Fit, Model
from .scoring import Scores, score_candidates
from .spectrum import Periodogram

_MOST_PASSES = 3
_WORTH_A_PASS = 8.0  # nats, beyond the two that each further sensor's unknowns gain by chance
_LIKELY_DC, _SURE_DC = 2.5, 14.0  # times the power that a mean has by chance
_CLEAN = 1.3  # times the noise
_ECHO_EVIDENCE = 32.0  # nats from 16 lags, which chance passes 4 times in 10,000,
_ECHO_SHARE = 0.02  # plus this for each symbol: less is not worth an equaliser
_STEADY_ENVELOPE = 1.2  # midway kurtosis; PSK has 1.5, and an equaliser would make MSK into it


class Attempt(NamedTuple):
    """A fit, and what led to it."""

    fit: Fit
    aligned: Alignment
    stream: Combination
    scores: Scores
    refinement: Refinement


def fit_window(
    model: Model, window: Observation, memory: ChannelMemory | None
) -> tuple[Fit, Alignment, Scores]:
    """The best fit, with the alignment and the scores behind it."""
    if model.filter.oversampled and max(window.railed.tolist()) > CLIPPED + 2 / window.length:
        window = declipped(window, model.settings)
    block = min(math.ceil(2 * model.settings.sps), window.length // 4)
    means, excess, crest = levels(window.samples, window.length, block)
    if crest > IMPULSE:
        window = without_impulses(window)
        means, excess, _ = levels(window.samples, window.length, block)
    needs_spectrum = model.filter.oversampled and (model.free_carrier or window.noise is None)
    spectrum = Periodogram(window, means, model.settings) if needs_spectrum else None
    # A mean may be a DC spike, or the symbols' own, which must stay. Try the likeliest first.
    listed, tried = excess.tolist(), []
    limits = (_SURE_DC, _LIKELY_DC, math.inf) if max(listed) > _LIKELY_DC else (math.inf,)
    choices = dict.fromkeys(tuple(value > limit for value in listed) for limit in limits)
    for removed in choices:
        attempt = _fit_flat(Alignment(model, window, spectrum, means * removed, memory))
        fit = attempt.fit
        if len(choices) == 1:
            break
        is_named = is_present(fit) and not misfit(Symptoms(model, window, fit))
        tried.append((is_named, fit.structure, attempt))
        is_clean = fit.noise_doubt < KNOWN_NOISE and fit.noise < _CLEAN * fit.most_noise
        if not is_present(fit) or (is_named and is_clean):
            break
    if tried:
        attempt = max(tried, key=lambda entry: entry[:2])[2]
    if model.filter.oversampled and _is_unexplained(attempt):
        attempt = _with_echoes(attempt)
    return attempt.fit, attempt.aligned, attempt.scores


def _is_unexplained(flat: Attempt) -> bool:
    """Whether the flat fit leaves signs of echoes or of an interferer."""
    fit, stream = flat.fit, flat.stream
    if not is_present(fit) or stream.length < LEAST_SYMBOLS:
        return False
    if (fit.midway_kurtosis or 0.0) < _STEADY_ENVELOPE:
        return False
    if flat.refinement.echo_evidence > _ECHO_EVIDENCE + _ECHO_SHARE * stream.length:
        return True
    if not stream.trusted:
        return fit.structure < _WORTH_A_PASS
    return flat.scores.fit.state.noise > INTERFERED * stream.noise + HARMLESS


def _with_echoes(flat: Attempt) -> Attempt:
    found = fit_echoes(flat.aligned, flat.refinement.channel, flat.scores)
    if found is None:
        return flat
    stream, scores, channel, parameters = found
    fit = _describe(flat.aligned, stream, scores, channel, 0.0)
    # An equaliser could carve transitions into a steady envelope.
    fit = fit._replace(midway_kurtosis=flat.fit.midway_kurtosis, parameters=parameters)
    if fit.noise < flat.fit.most_noise * _CLEAN:
        most_noise = max(fit.noise, flat.fit.most_noise)
        fit = fit._replace(most_noise=most_noise, noise_doubt=flat.fit.noise_doubt)
    return flat._replace(fit=fit, stream=stream, scores=scores)


def _fit_flat(aligned: Alignment) -> Attempt:
    model, outputs, bank, channel = aligned.model, aligned.outputs, aligned.bank, aligned.channel
    attempts = []
    for _ in range(_MOST_PASSES):
        combiner = Combiner(aligned, outputs, bank, channel)
        stream = combiner.stream
        scores = score_candidates(model, stream)
        refinement = combiner.refine(scores)
        fit = _describe(aligned, stream, scores, refinement.channel, refinement.disagreement)
        attempts.append(Attempt(fit, aligned, stream, scores, refinement))
        mistuning = abs(refinement.channel.cfos[0] - channel.cfos[0])
        channel, members = refinement.channel, channel.members
        is_mistuned = mistuning > model.tuning_tolerance and fit.structure > _WORTH_A_PASS
        gained = refinement.gained + 4 * _WORTH_A_PASS * is_mistuned
        # Where echoes cost far more, the equaliser is the next step.
        echoes = (refinement.echo_evidence - _ECHO_EVIDENCE) * (stream.length >= LEAST_SYMBOLS)
        if gained < max(_WORTH_A_PASS + 2 * (len(members) - 1), echoes):
            break
        dc, cfos = outputs.dc.copy(), outputs.cfos.copy()
        dc[members] += refinement.dc
        cfos[members] = channel.cfos
        outputs = FilterOutputs(model, aligned.window, dc, cfos)
        bank = outputs.bank.take(members, axis=0)
    return max(attempts, key=lambda attempt: attempt.fit.structure)


def _describe(
    aligned: Alignment,
    stream: Combination,
    scores: Scores,
    channel: ChannelEstimate,
    disagreement: float,
) -> Fit:
    state, structure = scores.fit.state, scores.values[scores.best]
    floor, error = stream.noise / state.gain**2, math.sqrt(stream.noise_variance)
    if disagreement:
        most_noise, doubt = max(disagreement, floor if stream.trusted else 0.0), 0.0
    elif stream.trusted:
        most_noise, doubt = floor * math.exp(error), math.hypot(error, aligned.ripple)
    else:
        most_noise = doubt = math.inf
    kurtosis = None
    if stream.timed:
        midway = sample(stream.bank, stream.length, np.array([state.delay + 0.5]), state.clock)
        _, second, fourth = moments(midway[0], stream.profile)
        kurtosis = fourth / (second**2 + 1e-300)
    return Fit(
        scores=scores.values,
        best=scores.best,
        channel=channel,
        z=_without_edges(scores.fit.work[X : X + 2], aligned.outputs.edge, stream.length),
        snr=state.gain**2 / state.noise,
        heard=aligned.heard,
        noise=state.noise / state.gain**2,
        most_noise=most_noise,
        noise_doubt=doubt,
        structure=structure,
        search_cost=scores.fit.sums.ratio - structure,
        midway_kurtosis=kurtosis,
        parameters={"delay_spread": 0.0},
    )


def _without_edges(z: Array, edge: int, count: int) -> Array:
    if not edge:
        return z
    inner = np.zeros((2, padded(count - 2 * edge)), np.float32)
    inner[:, : count - 2 * edge] = z[:, edge : count - edge]
    return inner
