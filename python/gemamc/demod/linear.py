"""The track of a signal that is a pulse times a point: PSK, QAM, APSK and their kin.

Offset symbols are followed bit by bit, as real ones that rotate by quarters, with a longer pulse.
"""

from __future__ import annotations

import math

import numpy as np

from ..kernels.jit import Array
from ..models.linear.alphabet import Alphabet
from ..stream import Result
from .equaliser import Equaliser
from .linear_cell import LinearModel
from .loops import CELL, leading
from .pulses import pulse_of
from .search import SearchArea, find
from .smoothing import smoothed
from .streams import Streams, starts
from .trace import Trace
from .tracker import CLOSE, NEAR, Pass, SymbolTracker

_SPREAD = 8  # symbols to each side in which multipath is sought
_TOLERANCE = 0.01  # of the noise, 0.04 dB: a filter is not lengthened for less
_MOST_ROUNDS = 4  # of training, where there is multipath
_CARRIED = 256  # symbols over which a carrier's phase may still be known
_FEWER = 0.4  # nats of entropy; half of the points have 0.69 less


class LinearTracker(SymbolTracker):
    _model: LinearModel

    def __init__(
        self, result: Result, streams: Streams, steps: int = 1, is_rectangular: bool = False
    ) -> None:
        super().__init__(result, streams, steps)
        rolloff = None if is_rectangular else self.signal.rolloff
        self._pulse = pulse_of(self.signal.sps / self.steps, rolloff, self.steps)
        points, cycles = self.points, self._settings.turns.get(self.modulation, 0.0)
        known = result.decision.symbols.astype(complex)
        sector = min(Alphabet.of(points).sector, math.pi)
        if self.steps == 2:
            points, cycles, sector = np.array([-1, 1 + 0j]), 0.25, 0.0
            known = np.sign(known.view(float)) * np.resize([1, 1, -1, -1], 2 * len(known))
        rows, pulse = len(self._sensors), self._pulse
        self._equaliser = channels = Equaliser(
            rows, 2 * _SPREAD, pulse.correlation, 1.0, _TOLERANCE
        )
        self._model = LinearModel(
            np.array(points, complex), np.exp(2j * np.pi * cycles * np.arange(CELL)),
            1.0 if points.imag.any() else 0.5, sector, pulse.taps, pulse.slope, channels.responses,
            channels.reaches, np.ones(1, complex), np.zeros((0, CELL), complex),
        )  # fmt: skip
        self._shared = np.ones(2)
        self._start(result, known)

    def _start(self, result: Result, known: Array) -> None:
        """Find the window's symbols in every sensor, and train on them both ways."""
        decision, sps = result.decision, self.signal.sps
        clock = decision.parameters.get("clock_error", 0.0) if self._pulse.slope else 0.0
        period = sps * (1 + clock) / self.steps
        best = max(decision.sensors, key=lambda sensor: sensor.snr_db)
        known = known[: len(known) // CELL * CELL]
        sent = known * np.resize(self._model.rotations, len(known))
        for row, estimate in enumerate(decision.sensors if len(known) else ()):
            like = estimate if estimate.used else best
            time = starts(result)[row] + (self._settings.span / 2 + like.delay) * sps
            guess = SearchArea(time, period, self.signal.center + like.cfo / sps, NEAR, CLOSE)
            self._join(row, sent, guess if estimate.used else self._widened(guess))
        known = known.reshape(-1, CELL)
        self._place_at(self._sensors, 0)
        if self._sensors["noise"].any():
            self._train(known)

    def _train(self, known: Array) -> None:
        def along(direction: int) -> Trace:
            model = self._model._replace(known=known[::direction].astype(complex, order="C"))
            return self._trace(direction * len(known), known.size, model)

        trace = along(1)
        for done in range(_MOST_ROUNDS):
            self._sensors = trace.sensors[-2].copy()
            self._equaliser.restart()  # or the same symbols would count again in each round
            self._learn(trace)
            self._sensors = along(-1).sensors[-2].copy()
            trace = along(1)
            if done and not self._model.reaches.any():
                break
        # A window may begin before its burst does, so the way back starts from its middle.
        self._place_at(trace.sensors[len(known) // 2], 0)
        errors = np.abs(smoothed(trace, self._model)[0] - known.ravel()) ** 2
        if len(self._model.equaliser) > 1:
            self._shared[0] = errors[CELL:-CELL].mean() * trace.snr.mean() / self._model.share

    def _join(self, row: int, sent: Array, guess: SearchArea) -> bool:
        sensor = find(self._streams, row, self._model.taps, sent, guess)
        if sensor is not None:
            self._sensors[row] = sensor
            self._equaliser.forget(row)
        return sensor is not None

    def _find_again(self, row: int, trace: Trace, guess: SearchArea) -> bool:
        return self._join(row, (trace.symbols * self._model.rotations).ravel(), guess)

    def _design_filters(self) -> None:
        model, channels = self._model, self._equaliser
        snrs = np.abs(leading(self._sensors, "gain")) ** 2 / (self._sensors["noise"] + 1e-200)
        equaliser = channels.for_sum(snrs, model.rotations, is_real=model.share != 1)
        self._model = model._replace(reaches=channels.reaches, equaliser=equaliser)

    def _is_idle(self, run: Pass, first: int, count: int) -> bool:
        if self._model.share != 1:
            return False
        points, symbols = (
            self._model.points,
            run.trace.symbols.ravel()[self._done + first :][:count],
        )
        nearness = symbols[:, None].view(np.float32) @ np.array([points.real, points.imag])
        shares = np.bincount((nearness - np.abs(points) ** 2 / 2).argmax(axis=1)) / count
        entropy = -float(shares @ np.log(shares + 1e-12))
        return entropy < math.log(len(points) / (1 + len(points) / count)) - _FEWER

    def _soft(self, trace: Trace, first: int, stop: int) -> Array:
        soft = smoothed(trace, self._model)[0]
        if self.steps == 1:
            return soft[first:stop]
        signs = 1 - 2 * (np.arange(first // 2, stop // 2) % 2)
        return np.asarray(soft[first:stop].real.copy().view(complex) * signs / math.sqrt(2))

    def carry_on_from(self, before: SymbolTracker) -> None:
        if not isinstance(before, LinearTracker) or self.steps == 2:
            return
        times = self.all_times
        later = round(float(np.mean(times - before.all_times)) / self.period)
        if abs(later) > _CARRIED:
            return
        products = before._phasors(times, later) * self._phasors(times, 0).conj()
        sector = Alphabet.of(self.points).sector
        sectors = round(float(np.angle(np.sum(products / (np.abs(products) + 1e-200)))) / sector)
        self._sensors["gain"] *= np.exp(1j * sector * sectors)
        self._sensors["velocity"] *= np.exp(1j * sector * sectors)

    def _phasors(self, times: Array, later: int) -> Array:
        """What each sensor would get at `times`, of a 1 that comes `later` symbols from now."""
        cycles = leading(self._sensors, "frequency") * (times - self._sensors["time"])
        phasor = self._model.rotations[(self._done + later) % CELL]
        return np.asarray(leading(self._sensors, "gain") * np.exp(2j * np.pi * cycles) * phasor)

    def _learn(self, trace: Trace) -> None:
        sent = np.zeros((len(trace.snr), 2 * CELL), np.complex64)
        sent[:, ::2] = trace.symbols * self._model.rotations
        self._estimate_channels(trace, smoothed(trace, self._model)[1].repeat(2, axis=2), sent, 0)
        self._design_filters()
