"""PSK, QAM and APSK by GEM: fit the candidates, and report the best one's channel."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ...decision import SensorEstimate, decibels
from ...kernels.measure import sensor_table
from ...paper import algorithms
from ...settings import Settings
from ..family import Assessment
from ..observation import Observation
from .decoded import decoded
from .denser import DenserQam
from .fitting import fit_window
from .history import Backoff, History
from .memory import NOTHING, ChannelMemory
from .model import Fit, Model
from .unnamed import best_unnamed, is_present

_NOTABLE_SLIP = 0.25  # symbols over the window; less may be chance
_OVERRULING_SNR_DB = 9.0  # below it, a faint copy of the same odd signal could pass for PSK


class _Memory(NamedTuple):
    """What a window hands to the next."""

    channels: Callable[[], ChannelMemory]  # put together only if a later window asks
    sensors: list[int]
    """`Observation.sensors`, to whose rows they refer."""
    history: History
    was_present: bool
    denser_backoff: Backoff


_NO_MEMORY = _Memory(lambda: NOTHING, [], History(), False, Backoff())


class LinearFamily:
    """Constellations sent with a root-raised-cosine pulse, fitted by GEM."""

    def __init__(self, settings: Settings) -> None:
        self._model = Model(settings)
        self._denser = DenserQam(self._model)

    def assess(self, window: Observation, memory: _Memory | None, proven: str = "") -> Assessment:
        """`proven` is a name that has just won in several windows of the stream."""
        first = self._assess(window, memory, proven)
        # A loud sensor that agrees with no other, and makes no sense, must not silence them.
        if first.heard and first.objection and len(first.sensors) == 1 < len(window.sensors):
            rest = [row for row, sensor in enumerate(window.sensors) if sensor not in first.sensors]
            second = self._assess(window.only(rest), None)
            if second.heard and not second.objection and second.snr_db > _OVERRULING_SNR_DB:
                return second
        return first

    def _assess(self, window: Observation, memory: _Memory | None, proven: str = "") -> Assessment:
        model, sensors = self._model, window.sensors.tolist()
        before = memory or _NO_MEMORY
        known = before if before.sensors == sensors else _NO_MEMORY
        fit, channels, history = fit_window(model, window, known.channels(), known.history)
        is_there, backoff = is_present(fit), before.denser_backoff
        if model.settings.init == "sa_paper":
            fit = algorithms.fit_paper(model, window, fit)
        seen, is_proven = decoded(model, window, fit), model.names[fit.best] == proven
        unnamed, objection = best_unnamed(seen, model.settings.rolloff, not is_proven)
        if is_there and not objection and self._denser.is_worthwhile(fit):
            other = None
            if not backoff.wait:
                fit, other = self._denser.refitted(window, fit, known.history.filter)
            backoff = backoff.after(bool(other) or fit is not seen.fit)
            seen, (unnamed, objection) = decoded(model, window, fit), other or (unnamed, None)
        # A gap between bursts changes no channel; but a signal may be too faint to show at first.
        if is_there or not before.was_present:
            memory = _Memory(channels, sensors, history, is_there, backoff)
        slip = abs(fit.channel.clock) * window.num_symbols
        clock = {"clock_error": fit.channel.clock} if slip > _NOTABLE_SLIP else {}
        return Assessment(
            scores=dict(zip(model.names, fit.scores, strict=True)),
            best=model.names[fit.best],
            heard=is_present(fit),
            objection=objection,
            snr_db=decibels(fit.snr),
            sensors=self._sensor_estimates(window, fit),
            symbols=seen.symbols,
            combined=seen.soft,
            parameters=fit.parameters | clock,
            memory=memory,
            is_steady=seen.is_steady,
            unnamed=unnamed,
        )

    def _sensor_estimates(self, window: Observation, fit: Fit) -> dict[int, SensorEstimate]:
        channel, scales, sensors = fit.channel, window.rms.tolist(), window.sensors.tolist()
        lead = window.length / self._model.settings.sps / 2
        table = sensor_table(*channel[1:5], lead, channel.clock * (window.num_symbols - 1) / 2)
        estimates = {}
        for row, fields in zip(channel.members.tolist(), table.tolist(), strict=True):
            fields[0] *= scales[row]
            estimates[sensors[row]] = tuple.__new__(SensorEstimate, (*fields, True))
        return estimates
