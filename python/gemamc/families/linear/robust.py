"""The model for real radios: combine the sensors, fit the candidates, refine, and repeat."""

from __future__ import annotations

import math

import numpy as np

from ...kernels.jit import Array
from ...kernels.measure import moments
from ..observation import Observation
from .declining import Symptoms, is_present, misfit
from .frontend import FrontEnd
from .model import KNOWN_NOISE, Fit, Model
from .refine import refine
from .spectrum import Spectrum
from .tracking import Stream, score_candidates

_MOST_PASSES = 3
_WORTH_A_PASS = 8.0  # nats, beyond the two that each further sensor's unknowns gain by chance
_LIKELY_DC, _SURE_DC = 2.5, 14.0  # times the power that a mean has by chance
_CLEAN = 1.3  # times the noise
_IMPULSE = 12.0  # times the typical power; Gaussian noise passes it 6 times in a million
_MOST_IMPULSES = 0.05  # of the samples; more is the edge of a burst


def fit_robust(model: Model, window: Observation) -> Fit:
    window = _without_impulses(window)
    spectrum = Spectrum(window, model.settings)
    excess, means = spectrum.mean_excess(), spectrum.means.astype(np.complex128)
    # A mean may be a DC spike, or the symbols' own, which must stay. Try the likeliest first.
    choices = dict.fromkeys(tuple(excess > least) for least in (_SURE_DC, _LIKELY_DC, math.inf))
    if len(choices) == 1:  # no mean stands out
        return _fit_with_dc(model, window, spectrum, np.zeros_like(means))
    tried = []
    for removed in choices:
        fit = _fit_with_dc(model, window, spectrum, means * np.array(removed))
        is_named = is_present(fit) and not misfit(Symptoms(model, window, fit))
        tried.append((is_named, fit.structure, fit))
        is_clean = fit.noise_doubt < KNOWN_NOISE and fit.noise < _CLEAN * fit.most_noise
        if not is_present(fit) or (is_named and is_clean):
            break
    return max(tried, key=lambda attempt: attempt[:2])[2]


def _without_impulses(window: Observation) -> Observation:
    """Replace each isolated, very strong sample by the mean of its neighbours."""
    power = window.samples[:, 0, : window.length] ** 2 + window.samples[:, 1, : window.length] ** 2
    if power.max() < _IMPULSE * 0.8:  # impulses raise the mean, but the strongest stands out
        return window
    # For Gaussian noise the median is ln 2 times the mean; for a signal it is more.
    impulses = power > _IMPULSE / np.log(2) * np.median(power, axis=1, keepdims=True)
    impulses[impulses.mean(axis=1) > _MOST_IMPULSES] = False
    sensors, places = np.nonzero(impulses)
    samples = window.samples.copy()
    samples[sensors, :, places] = 0
    if window.length > 2.5 * window.num_symbols:
        before, after = np.maximum(places - 1, 0), np.minimum(places + 1, window.length - 1)
        samples[sensors, :, places] = (samples[sensors, :, before] + samples[sensors, :, after]) / 2
    return window._replace(samples=samples)


def _fit_with_dc(model: Model, window: Observation, spectrum: Spectrum, dc: Array) -> Fit:
    front = FrontEnd(model, window, spectrum, dc)
    setup = front.first_setup
    fits: list[Fit] = []
    for _ in range(_MOST_PASSES):
        stream, scale = front.stream(setup)
        scores = score_candidates(model, stream)
        state = scores.track.state
        # Measured before any equaliser, which could carve transitions into a steady envelope.
        kurtosis = fits[0].midway_kurtosis if fits else _midway_kurtosis(model, stream, state.delay)
        setup, gained, disagreement = refine(front, setup, scores.track, scale)
        most_noise, noise_doubt = _noise_bound(front, stream, state.gain, disagreement)
        fits.append(
            Fit(
                scores=scores.values,
                best=scores.best,
                channel=setup.channel,
                z=scores.track.z,
                snr=state.gain**2 / state.noise,
                heard=front.heard,
                noise=state.noise / state.gain**2,
                most_noise=most_noise,
                noise_doubt=noise_doubt,
                structure=scores.structure,
                search_cost=scores.track.sums.ratio - scores.structure,
                midway_kurtosis=kurtosis,
            )
        )
        if gained < _WORTH_A_PASS + 2 * (len(setup.dc) - 1):
            break
    return max(fits, key=lambda fit: fit.structure)


def _midway_kurtosis(model: Model, stream: Stream, delay: float) -> float | None:
    if not model.filter.oversampled:
        return None
    _, second, fourth = moments(stream.read(np.array([delay + 0.5]))[0], stream.profile)
    return fourth / (second**2 + 1e-300)


def _noise_bound(
    front: FrontEnd, stream: Stream, gain: float, disagreement: float
) -> tuple[float, float]:
    """The most noise on the points' scale, by the floor and by how the sensors differ."""
    floor = stream.noise / gain**2
    if disagreement:
        return max(disagreement, floor if stream.trusted else 0.0), 0.0
    if not stream.trusted:
        return math.inf, math.inf
    error = math.sqrt(stream.noise_variance)
    return floor * math.exp(error), math.hypot(error, front.ripple)
