"""From a fit to a `Decision`: name the best candidate, or decline."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ...decision import NONE, SNR_FLOOR_DB, UNKNOWN, UNUSED_SENSOR, Decision, SensorEstimate
from .declining import Evidence, is_present, misfit
from .model import Fit, Model
from .window import Window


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
    evidence, best = Evidence(model, window.only(sensors), fit), model.names[fit.best]
    modulation = NONE if not is_present(fit) else UNKNOWN if misfit(evidence) else best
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
        symbols=evidence.symbols,
        combined=evidence.combined,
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
