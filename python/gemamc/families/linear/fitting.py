"""One window's fit: clean, align, combine, score the candidates, refine, and repeat."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...kernels.gem import X
from ...kernels.jit import Array
from ...kernels.lanes import WIDTH, padded
from ...kernels.measure import kurtosis
from ...kernels.samples import levels
from ..observation import Observation, observe
from .align import Alignment
from .cleaning import CLIPPED, IMPULSE, declipped, without_impulses
from .combining import HARMLESS, Combiner, Refinement
from .declining import Symptoms, is_present, misfit
from .echoes import CLEAR, INTERFERED, LEAST_SYMBOLS, EchoFit, fit_echoes
from .grouping import FilterOutputs
from .history import Patience, last_part, wanted_symbols
from .memory import ChannelMemory
from .model import KNOWN_NOISE, ChannelEstimate, Fit, Model
from .race import POOR_FIT
from .scoring import Combination, Scores, score_candidates
from .spectrum import Periodogram

_MOST_PASSES = 3
_WORTH_A_PASS = 8.0  # nats, beyond the two that each further sensor's unknowns gain by chance
_LIKELY_DC, _SURE_DC = 2.5, 14.0  # times the power that a mean has by chance
_CLEAN = 1.3  # times the noise
_MISFIT_BIAS = 0.04  # nats per symbol; it is what separates dense QAM from its neighbours
_ECHO_EVIDENCE = 48.0  # nats from 8 lags, each counted twice; chance passes it once in 10,000,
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
    model: Model, window: Observation, memory: ChannelMemory | None, patience: Patience
) -> tuple[Attempt, Patience]:
    """The best fit, and the `patience` for the next window."""
    attempt = flat = _fit_cleaned(model, window, memory)
    if model.filter.oversampled and _is_unexplained(flat):
        attempt = _with(flat, fit_echoes(flat.aligned, flat.refinement.channel, flat.scores))
        fit = attempt.fit
        if window.extend and model.alphabets[fit.best].spacing ** 2 < 2 * CLEAR * fit.noise:
            helped = flat if patience.wait else _with(flat, _with_history(flat.aligned, memory))
            has_helped = helped.fit.structure > max(fit.structure, flat.fit.structure, 0.0)
            attempt, patience = helped if has_helped else attempt, patience.after(has_helped)
    return _tempered(attempt, flat.stream), patience


def _fit_cleaned(model: Model, window: Observation, memory: ChannelMemory | None) -> Attempt:
    if model.filter.oversampled and max(window.railed.tolist()) > CLIPPED + 2 / window.length:
        window = declipped(window, model.settings)
    # At least two symbols, and a whole vector where that leaves enough blocks.
    block = max(math.ceil(2 * model.settings.sps), min(WIDTH, window.length // 24))
    block = min(block, window.length // 4)
    means, excess, crest = levels(window.samples, window.length, block)
    if crest > IMPULSE:
        window = without_impulses(window)
        means, excess, _ = levels(window.samples, window.length, block)
    needs_spectrum = model.filter.oversampled and (model.free_carrier or window.noise is None)
    spectrum = Periodogram(window, means, model.settings) if needs_spectrum else None
    if max(excess.tolist()) <= _LIKELY_DC:
        return _fit_flat(Alignment(model, window, spectrum, memory, np.zeros(len(means), complex)))
    return _with_or_without_dc(partial(Alignment, model, window, spectrum, memory), means, excess)


def _with_or_without_dc(
    align: Callable[[Array], Alignment], means: Array, excess: Array
) -> Attempt:
    """A mean may be a DC spike, or the symbols' own, which must stay. Try the likeliest first."""
    listed, tried = excess.tolist(), []
    limits = _SURE_DC, _LIKELY_DC, math.inf
    for removed in dict.fromkeys(tuple(value > limit for value in listed) for limit in limits):
        attempt = _fit_flat(align(means * removed))
        fit, aligned = attempt.fit, attempt.aligned
        is_clean = fit.noise_doubt < KNOWN_NOISE and fit.noise < _CLEAN * fit.most_noise
        if is_clean and not any(removed):
            return attempt
        is_named = is_present(fit) and not misfit(Symptoms(aligned.model, aligned.window, fit))
        tried.append((is_named, fit.structure, attempt))
        if not is_present(fit) or (is_named and is_clean):
            break
    return max(tried, key=lambda entry: entry[:2])[2]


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


def _with_history(own: Alignment, memory: ChannelMemory | None) -> EchoFit | None:
    model, window = own.model, own.window
    missing = wanted_symbols(len(own.channel.members)) - window.num_symbols
    if window.extend is None or missing < window.num_symbols / 2:
        return None
    longer = observe(window.extend(missing), model.settings).only(window.sensors.tolist())
    if longer.num_symbols < 1.5 * window.num_symbols or not longer.rms.all():
        return None
    flat = _fit_cleaned(model, longer, memory)
    whole = fit_echoes(flat.aligned, flat.refinement.channel, flat.scores)
    return whole and last_part(whole, flat.aligned, own)


def _tempered(attempt: Attempt, flat: Combination) -> Attempt:
    """Scatter beyond the noise floor need not be Gaussian, and may favour any candidate.

    With a bias of deviation s, a lead d is wrong with probability Q(d / s). The log odds of that
    are about 1.6 x + 0.4 x^2, for x = d / s.
    """
    fit = attempt.fit
    unexplained = 1 - POOR_FIT * (flat.noise + HARMLESS) / fit.noise
    if not flat.trusted or unexplained <= 0:
        return attempt
    bias, top = _MISFIT_BIAS * unexplained * flat.length, fit.structure
    leads = [top - score for score in fit.scores]
    scores = [top - min(lead, (1.6 + 0.4 * lead / bias) * lead / bias) for lead in leads]
    return attempt._replace(fit=fit._replace(scores=scores))


def _with(flat: Attempt, found: EchoFit | None) -> Attempt:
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
    best = None
    for _ in range(_MOST_PASSES):
        combiner = Combiner(aligned, outputs, bank, channel)
        stream = combiner.stream
        scores = score_candidates(model, stream)
        refinement = combiner.refine(scores)
        fit = _describe(aligned, stream, scores, refinement.channel, refinement.disagreement)
        if best is None or fit.structure > best.fit.structure:
            best = Attempt(fit, aligned, stream, scores, refinement)
        mistuning = abs(refinement.channel.cfos.item(0) - channel.cfos.item(0))
        channel, members = refinement.channel, channel.members
        is_mistuned = mistuning > model.tuning_tolerance and fit.structure > _WORTH_A_PASS
        gained = refinement.gained + 4 * _WORTH_A_PASS * is_mistuned
        # Where echoes cost far more, the equaliser is the next step.
        echoes = (refinement.echo_evidence - _ECHO_EVIDENCE) * (stream.length >= LEAST_SYMBOLS)
        if gained < max(_WORTH_A_PASS + 2 * (len(members) - 1), echoes):
            break
        dc, cfos = outputs.dc.copy(), outputs.cfos.copy()
        dc[members] += refinement.dc / math.sqrt(model.settings.sps)
        cfos[members] = channel.cfos
        outputs = FilterOutputs(model, aligned.window, dc, cfos)
        bank = outputs.bank.take(members, axis=0)
    assert best
    return best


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
    midway = None
    if stream.timed:
        late = state.delay + 0.5
        midway = kurtosis(stream.bank, 0, stream.profile, stream.length, late, state.clock)
    z = _without_edges(scores.fit.work[X : X + 2], aligned.outputs.edge, stream.length)
    noise, search_cost = state.noise / state.gain**2, scores.fit.sums.ratio - structure
    outliers = np.count_nonzero(stream.profile) - scores.fit.sums.inliers
    return Fit(
        scores.values, scores.best, channel, z, 1 / noise, aligned.heard, noise, most_noise, doubt,
        structure, search_cost, midway, {"delay_spread": 0.0}, outliers,
    )  # fmt: skip


def _without_edges(z: Array, edge: int, count: int) -> Array:
    if not edge:
        return z
    inner = np.zeros((2, padded(count - 2 * edge)), np.float32)
    inner[:, : count - 2 * edge] = z[:, edge : count - edge]
    return inner
