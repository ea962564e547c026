"""PSK, QAM and APSK as a `Family`: fit the candidates, and report the best one's channel."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

from ...decision import SensorEstimate, decibels
from ...paper import algorithms
from ...settings import Settings
from ..family import Assessment
from ..observation import Observation
from .declining import Symptoms, is_present, misfit
from .exact import fit_exact
from .model import Fit, Model
from .robust import fit_robust

_OVERRULING_SNR_DB = 9.0  # below it, a faint copy of the same odd signal could pass for PSK


class LinearFamily:
    """Constellations sent with a root-raised-cosine pulse, fitted by GEM."""

    def __init__(self, settings: Settings) -> None:
        self._model = Model(settings)

    def assess(self, window: Observation, rivals: Sequence[Assessment], memory: None) -> Assessment:
        first = self._assess(window)
        rest = [row for row, sensor in enumerate(window.sensors) if sensor not in first.sensors]
        # A loud sensor that agrees with no other, and makes no sense, must not silence them.
        if first.heard and first.objection and rest and len(first.sensors) == 1:
            second = self._assess(window.only(rest))
            if second.heard and not second.objection and second.snr_db > _OVERRULING_SNR_DB:
                return second
        return first

    def _assess(self, window: Observation) -> Assessment:
        model, fit = self._model, self._fit(window)
        symptoms, offset = Symptoms(model, window, fit), fit.structure - fit.scores[fit.best]
        return Assessment(
            scores={name: fit.scores[index] + offset for index, name in enumerate(model.names)},
            best=model.names[fit.best],
            heard=is_present(fit),
            objection=misfit(symptoms),
            snr_db=decibels(fit.snr),
            sensors=self._sensor_estimates(window, fit),
            symbols=symptoms.symbols,
            combined=symptoms.combined,
            parameters={},
        )

    def _fit(self, window: Observation) -> Fit:
        model = self._model
        if model.settings.max_cfo == 0 and window.noise is not None:
            fit = fit_exact(model, window, window.noise)
        else:
            fit = fit_robust(model, window)
        if model.settings.init == "sa_paper":
            return algorithms.fit_paper(model, window, fit)
        return fit

    def _sensor_estimates(self, window: Observation, fit: Fit) -> dict[int, SensorEstimate]:
        channel, scales, sensors = fit.channel, window.rms.tolist(), window.sensors.tolist()
        to_first_sample = math.pi * window.length / self._model.settings.sps
        to_first_symbol = channel.clock * (window.num_symbols - 1) / 2
        estimates = {}
        columns = (column.tolist() for column in channel[:5])
        for row, gain, delay, noise, cfo in zip(*columns, strict=True):
            size, phase = cmath.polar(gain)
            estimates[sensors[row]] = SensorEstimate(
                size * scales[row],
                math.remainder(phase - cfo * to_first_sample, math.tau),
                delay - to_first_symbol,
                cfo,
                decibels(size * size / noise),
                True,
            )
        return estimates
