"""From a fit to a `Decision`: name the best candidate, or decline."""

from __future__ import annotations

import cmath
import math

import numpy as np

from .alphabet import Alphabet
from .decision import NONE, SNR_FLOOR_DB, UNKNOWN, UNUSED_SENSOR, Decision, SensorEstimate
from .kernels.jit import Array
from .kernels.measure import decode
from .model import Fit, Model
from .window import Window

_CLEAR_STRUCTURE = 6.0  # nats over Gaussian symbols
_NO_STRUCTURE = -9.0
_RESOLVED = 3.2  # standard deviations from a point to the boundary with its neighbour
_NOISE_ALLOWANCE = 1.3
_DISTORTION_ALLOWANCE = 0.008  # of the signal's power
_STEADY_KURTOSIS = 1.15


def is_present(fit: Fit) -> bool:
    return fit.heard or fit.structure > _CLEAR_STRUCTURE


def _misfit(fit: Fit, alphabet: Alphabet, uses: Array, count: int) -> str | None:
    """Why the best candidate does not describe the signal, if it does not."""
    kurtosis = fit.midway_kurtosis
    if kurtosis is not None and kurtosis < _STEADY_KURTOSIS:
        return "steady"
    if fit.structure < _NO_STRUCTURE:
        return "gauss"
    resolved = alphabet.spacing / 2 > _RESOLVED * math.sqrt(fit.noise / 2)
    if not resolved:
        if fit.expected_noise is None:
            if fit.structure < _CLEAR_STRUCTURE:
                return "nostruct"
        else:
            allowed = fit.expected_noise * (_NOISE_ALLOWANCE + 3 / math.sqrt(count))
            if fit.noise > allowed + _DISTORTION_ALLOWANCE:
                return "excess"
    return None


def _decibels(ratio: float) -> float:
    return max(SNR_FLOOR_DB, 10 * math.log10(ratio)) if ratio > 0 else SNR_FLOOR_DB


def _sensor_estimates(
    model: Model, window: Window, sensors: list[int], fit: Fit
) -> tuple[SensorEstimate, ...]:
    channel, scales = fit.channel, window.rms.tolist()
    to_first_sample = math.pi * window.length / model.settings.sps
    to_first_symbol = channel.clock * (window.num_symbols - 1) / 2
    estimates = [UNUSED_SENSOR] * len(scales)
    columns = (column.tolist() for column in channel[:5])
    for member, gain, delay, noise, cfo in zip(*columns, strict=True):
        size, phase = cmath.polar(gain)
        estimates[sensors[member]] = SensorEstimate(
            size * scales[sensors[member]],
            math.remainder(phase - cfo * to_first_sample, math.tau),
            delay - to_first_symbol,
            cfo,
            _decibels(size * size / noise),
            True,
        )
    return tuple(estimates)


def decide(model: Model, window: Window, sensors: list[int], fit: Fit) -> Decision:
    """`fit` was made from these `sensors` of `window`."""
    alphabet, best = model.alphabets[fit.best], model.names[fit.best]
    symbols, combined, uses = decode(fit.z, window.num_symbols, alphabet.points)
    modulation = best
    if not is_present(fit):
        modulation = NONE
    elif why := _misfit(fit, alphabet, uses, window.num_symbols):
        modulation = UNKNOWN
    highest = max(fit.scores)
    odds = [math.exp(score - highest) for score in fit.scores]
    total = sum(odds)
    return Decision(
        modulation=modulation,
        best=best,
        probabilities={name: odd / total for name, odd in zip(model.names, odds, strict=True)},
        log_likelihoods=dict(zip(model.names, fit.scores, strict=True)),
        snr_db=_decibels(fit.snr),
        sensors=_sensor_estimates(model, window, sensors, fit),
        symbols=symbols,
        combined=combined,
    )


def no_decision(model: Model, window: Window) -> Decision:
    """For a window in which no sensor is usable."""
    return Decision(
        modulation=NONE,
        best=None,
        probabilities=dict.fromkeys(model.names, 1 / len(model.names)),
        log_likelihoods=dict.fromkeys(model.names, 0.0),
        snr_db=SNR_FLOOR_DB,
        sensors=(UNUSED_SENSOR,) * len(window.rms),
        symbols=np.empty(0, np.complex64),
        combined=np.empty(0, np.complex64),
    )
