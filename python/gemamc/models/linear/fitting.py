"""One window's fit: clean the samples, fit flat channels, and equalise where they fall short."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from ...kernels.jit import Array
from ...kernels.lanes import WIDTH
from ...kernels.samples import levels
from ..observation import Observation, observe
from .candidates import POOR_FIT
from .cleaning import CLIPPED, IMPULSE, declipped, without_impulses
from .combining import HARMLESS
from .decoded import decoded
from .flat import ISI_EVIDENCE, LEAST_SYMBOLS, WORTH_A_PASS, FlatFit, fit_flat
from .history import History, last_part, wanted_symbols
from .memory import NOTHING, ChannelMemory
from .model import Fit, Model
from .multipath import CLEAR, MultipathFit, fit_multipath
from .plan import KNOWN_NOISE
from .resuming import resume
from .rounds import INTERFERED, reach_for
from .scoring import describe, scores_of
from .unnamed import best_unnamed, is_present

_LIKELY_DC, _SURE_DC = 2.5, 14.0  # times the power that a mean has by chance
_CLEAN = 1.3  # times the noise
_MISFIT_BIAS = 0.04  # nats per symbol; it is what separates dense QAM from its neighbours
_ISI_SHARE = 0.02  # nats per symbol, beyond chance: less is not worth an equaliser


def fit_window(
    model: Model,
    window: Observation,
    memory: ChannelMemory,
    history: History,
    suspect: bool = False,
) -> tuple[Fit, Callable[[], ChannelMemory], History]:
    """The best fit; and for the next window, a way to its `memory`, and its `history`.

    A `suspect` window is equalised even if the flat fit shows no sign of multipath.
    """
    flat, (known, backoff) = _fit_cleaned(model, window, memory), history
    fit, found = flat.fit, known and resume(flat, known)
    if found or _is_unexplained(flat, suspect):
        fit = _with(flat, found := found or fit_multipath(flat))
        if window.extend and is_blurred(model, fit) and not (found and _is_long(found)):
            helped = _with(flat, longer := None if backoff.wait else _with_history(flat))
            has_helped = helped.structure > max(fit.structure, flat.fit.structure, 0.0)
            fit, found = (helped, longer) if has_helped else (fit, found)
            backoff = backoff.after(has_helped)

    def remembered() -> ChannelMemory:
        if found and found.channel.members[0] == flat.fit.channel.members[0]:
            return flat.remembered(fit.channel, found.scores.offsets)
        return flat.remembered(flat.fit.channel, scores_of(flat.fits).offsets)

    known = found.filter if found and found.is_explained else None
    return _tempered(fit, flat), remembered, History(known, backoff)


def is_blurred(model: Model, fit: Fit) -> bool:
    return model.alphabets[fit.best].spacing ** 2 < 2 * CLEAR * fit.noise


def is_unknown(model: Model, window: Observation, fit: Fit) -> bool:
    return bool(best_unnamed(decoded(model, window, fit), model.settings.rolloff)[1])


def _is_long(found: MultipathFit) -> bool:
    """Whether its filter is about as long as earlier windows could make it."""
    sensors = len(found.channel.members)
    return found.filter.reach >= reach_for(wanted_symbols(sensors), sensors) - 1


def _fit_cleaned(model: Model, window: Observation, memory: ChannelMemory) -> FlatFit:
    if model.filter.oversampled and max(window.railed.tolist()) > CLIPPED + 2 / window.length:
        window = declipped(window, model.settings)
    # At least two symbols, and a whole vector where that leaves enough blocks.
    block = max(math.ceil(2 * model.settings.sps), min(WIDTH, window.length // 24))
    block = min(block, window.length // 4)
    means, excess, crest = levels(window.samples, window.length, block)
    if crest > IMPULSE:
        window = without_impulses(window)
        means, excess, _ = levels(window.samples, window.length, block)
    if max(excess.tolist()) <= _LIKELY_DC:
        return fit_flat(model, window, memory, means, excess, math.inf)
    return _with_or_without_dc(partial(fit_flat, model, window, memory, means, excess), excess)


def _with_or_without_dc(fitted: Callable[[float], FlatFit], excess: Array) -> FlatFit:
    """A mean may be a DC spike, or the symbols' own, which must stay. Try the likeliest first."""
    listed, tried = excess.tolist(), []
    limits = _SURE_DC, _LIKELY_DC, math.inf
    for removed, limit in {
        sum(value > limit for value in listed): limit for limit in limits
    }.items():
        flat = fitted(limit)
        fit = flat.fit
        is_clean = fit.noise_doubt < KNOWN_NOISE and fit.noise < _CLEAN * fit.most_noise
        if is_clean and not removed:
            return flat
        is_named = is_present(fit) and not is_unknown(flat.model, flat.window, fit)
        tried.append((is_named, fit.structure, flat))
        if not is_present(fit) or (is_named and is_clean):
            break
    return max(tried, key=lambda entry: entry[:2])[2]


def _is_unexplained(flat: FlatFit, suspect: bool) -> bool:
    """Whether the flat fit leaves signs of multipath or of an interferer."""
    fit = flat.fit
    if not fit.midway_kurtosis or flat.length < LEAST_SYMBOLS or not is_present(fit):
        return False
    # A tone or FM may hide the emitter, if the sensors differ beyond their noise.
    if flat.is_steady:
        return flat.trusted and not fit.noise_doubt and fit.most_noise > INTERFERED**2 * flat.floor
    if suspect or flat.isi_evidence > ISI_EVIDENCE + _ISI_SHARE * flat.length:
        return True
    if not flat.trusted:
        return fit.structure < WORTH_A_PASS
    return flat.scatter > INTERFERED * flat.floor + HARMLESS


def _with_history(own: FlatFit) -> MultipathFit | None:
    model, window = own.model, own.window
    missing = wanted_symbols(len(own.fit.channel.members)) - window.num_symbols
    if window.extend is None or missing < window.num_symbols / 2:
        return None
    longer = observe(window.extend(missing), model.settings).only(window.sensors.tolist())
    if longer.num_symbols < 1.5 * window.num_symbols or not longer.rms.all():
        return None
    flat = _fit_cleaned(model, longer, NOTHING)
    whole = fit_multipath(flat)
    return whole and last_part(whole, flat, own)


def _tempered(fit: Fit, flat: FlatFit) -> Fit:
    """Scatter beyond the noise floor need not be Gaussian, and may favour any candidate.

    With a bias of deviation s, a lead d is wrong with probability Q(d / s). The log odds of that
    are about 1.6 x + 0.4 x^2, for x = d / s.
    """
    unexplained = 1 - POOR_FIT * (flat.floor + HARMLESS) / fit.noise
    if not flat.trusted or unexplained <= 0:
        return fit
    bias, top = _MISFIT_BIAS * unexplained * flat.length, fit.structure
    leads = [top - score for score in fit.scores]
    scores = [top - min(lead, (1.6 + 0.4 * lead / bias) * lead / bias) for lead in leads]
    return fit._replace(scores=scores)


def _with(flat: FlatFit, found: MultipathFit | None) -> Fit:
    if found is None:
        return flat.fit
    stream, scores, channel, parameters, most_noise, _ = found
    description = describe(flat.model.traits, stream, scores, flat.layout.edge, 0.0, 0.0)
    fit = Fit(
        scores.values.tolist(), scores.best, channel, flat.fit.heard, parameters, *description
    )
    # An equaliser could carve transitions into a steady envelope, unless that is an interferer's.
    if parameters.get("interference_db", 0.0) <= 0:
        fit = fit._replace(midway_kurtosis=flat.fit.midway_kurtosis)
    if "interference_db" in parameters and not found.is_explained:  # it has not been nulled
        return fit._replace(most_noise=most_noise, noise_doubt=0.0)
    if fit.noise < flat.fit.most_noise * _CLEAN:
        most_noise = max(fit.noise, flat.fit.most_noise)
        fit = fit._replace(most_noise=most_noise, noise_doubt=flat.fit.noise_doubt)
    return fit
