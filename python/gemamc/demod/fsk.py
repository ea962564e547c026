"""The track of continuous-phase FSK. The family's own fit corrects the index and the pulse."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from scipy import fft

from ..dsp.lines import moving_mean
from ..kernels.jit import Array
from ..kernels.viterbi import numbers_of, trellis_of
from ..models.baseband import Band, Timing
from ..models.fsk.model import Keying, refit, waveform
from ..stream import Result
from .equaliser import Equaliser
from .fsk_cell import FskModel
from .loops import CELL, MIDDLE, leading, started
from .pulses import pulse_of
from .search import SearchArea, filtered, find
from .streams import Streams, starts
from .trace import Trace
from .tracker import SymbolTracker

_SKIRT = 0.8  # symbol rates that the filter keeps beyond the outer tones
_USUAL_INDICES = (0.3, 0.5, 0.7, 1.0)  # training finds those between
_FIRST_LOOK = 48  # symbols that give the sensors' first gains
_ROUNDS, _MOST_ROUNDS = 2, 6  # of training; the second where there is multipath
_FITTED = 256  # symbols of a block that give the pulse
_SPREAD, _MOST_REACH = 4, 48  # symbols, and values, to each side in which multipath is sought
_TOLERANCE = 0.1  # of the noise; multipath below it costs less than a filter's own errors
_COHERENT = 8  # symbols to each side; over fewer, multipath passes for another index
_CLEAN = 0.15  # levels of mean error, at which a discriminator errs once in ten million
_RUN = 64  # symbols over which that is measured


def fsk_track(result: Result, streams: Streams) -> FskTracker:
    """Multipath can keep the classifier from fitting FSK. Several indices are then tried."""
    decision = result.decision
    if "index" in decision.parameters:
        return FskTracker(result, streams, decision.parameters["index"])
    # The offsets are then a constellation's, and only their differences hold.
    assert result.signal
    middle = np.mean([sensor.cfo for sensor in decision.sensors if sensor.used] or 0)
    shift = result.signal.symbol_rates_to(result.baseband.center) - float(middle)
    sensors = tuple(sensor._replace(cfo=sensor.cfo + shift) for sensor in decision.sensors)
    result = result._replace(decision=dataclasses.replace(decision, sensors=sensors))
    return max(
        (FskTracker(result, streams, index) for index in _USUAL_INDICES), key=lambda one: one.snr
    )


class FskTracker(SymbolTracker):
    _model: FskModel

    def __init__(self, result: Result, streams: Streams, index: float) -> None:
        super().__init__(result, streams)
        parameters, count, sps = result.decision.parameters, len(self.points), self.signal.sps
        keying = Keying(count, index, 0.0, Timing(), 1.0)
        self._keying = keying._replace(blur=keying.bt / parameters.get("bt", math.inf))
        self._band = min(keying.spacing * (count - 1) + 2 * _SKIRT, sps / 1.05)  # symbol rates
        self._width = max(4, 2 * math.ceil(0.6 * self._band))
        self._pulse = pulse_of(sps / self._band, 0.2)
        reach, band = min(_SPREAD * self._width, _MOST_REACH), self._band / self._width
        self._equaliser = Equaliser(len(self._sensors), reach, np.ones(1), band, _TOLERANCE)
        self._design_filters()
        self._start(result)
        if self._sensors["noise"].any():
            self._train(len(result.decision.symbols) // (2 * CELL) + 1)

    @property
    def snr(self) -> float:
        return float(self._shared[0])

    def _start(self, result: Result) -> None:
        """At the window's middle, where the classifier has the sensors."""
        decision, sps, size = result.decision, self.signal.sps, _FIRST_LOOK * self._width
        period = sps * (1 + decision.parameters.get("clock_error", 0))
        step, reference, snr = period / self._width, None, 0.0
        middle = (len(decision.symbols) // 2 + MIDDLE) * period
        for row, own in sorted(enumerate(decision.sensors), key=lambda pair: -pair[1].snr_db):
            time = starts(result)[row] + (self._settings.span / 2 + own.delay) * sps + middle
            frequency, ratio = self.signal.center + own.cfo / sps, 10 ** (own.snr_db / 10)
            first = time - size / 2 * step
            values = filtered(self._streams, row, self._pulse.taps, first, step, size, frequency)
            if not (own.used and values.any()):
                continue
            reference = values if reference is None else reference
            noise = float(np.mean(np.abs(values) ** 2)) / (self._band + ratio)
            phase = np.angle(np.vdot(reference, values)) + math.tau * frequency * (time - first)
            gain = math.sqrt(noise * ratio) * np.exp(1j * phase)
            self._sensors[row], snr = started(time, period, gain, frequency, noise), snr + ratio
        self._shared = np.array([snr, 0.0])
        self._place_at(self._sensors, 0)

    def _train(self, reach: int) -> None:
        """Go to and fro over the `reach` cells to each side, and come back to the middle."""
        for done in range(_MOST_ROUNDS):
            back = self._trace(-reach)
            away = len(back.snr) - 1
            self._move_to(back, away, 0)
            trace = self._trace(away + reach, away * CELL)
            self._move_to(trace, away, 0)
            self._equaliser.restart()  # or the same symbols would count again in each round
            self._refit(trace.part(0, _FITTED // CELL))
            self._learn(trace)
            if done + 1 >= _ROUNDS and not self._equaliser.reaches.any():
                break

    def _design_filters(self) -> None:
        keying, width, count = self._keying, self._width, self._keying.tones
        levels = keying.levels(np.indices((count,) * 3).reshape(3, -1).T)
        # Each of three symbols' phase pulses, from the centre of the second to that of the third.
        alone = np.full(9, (count - 1) / 2) + np.eye(9)[4] / 2
        pulse = np.angle(waveform(keying._replace(spacing=0.5), alone, width).ravel()).astype(float)
        pulse = 2 * keying.spacing * pulse[5 * width // 2 - 1 : 11 * width // 2 + 1]
        phases = levels @ pulse[1:-1].reshape(3, width)[::-1]
        rates = levels @ (pulse[2:] - pulse[:-2]).reshape(3, width)[::-1] * (width / 2)
        shapes = np.exp(1j * phases)
        steps = np.exp(1j * np.pi * keying.spacing * keying.levels(np.arange(count)))
        self._model = FskModel(
            shapes, rates / np.mean(rates**2), *trellis_of(shapes, steps), float(self._band),
            self._pulse.taps, self._equaliser.for_each(),
        )  # fmt: skip

    def _soft(self, trace: Trace, first: int, stop: int) -> Array:
        """Each level, plus what its phase step has beyond it."""
        keying, branches = self._keying, trace.branches.ravel()[first:stop]
        products = np.append(trace.symbols.ravel()[first : stop + 1], np.complex64(0))
        steps = self._model.steps.astype(np.complex64).take(branches)
        changes = products[1 : len(steps) + 1] * (products[: len(steps)] * steps).conj()
        errors = np.arctan2(changes.imag.copy(), changes.real.copy()) / (np.pi * keying.spacing)
        # Unless they are clean, they tell how sure the trellis is, and never overrule it.
        sizes = np.resize(np.minimum(np.abs(errors), 0.5), (len(errors) // _RUN + 1, _RUN))
        is_noisy = (sizes.sum(axis=1) > _CLEAN * _RUN).repeat(_RUN)[: len(errors)]
        errors /= np.sqrt(1 + is_noisy * errors**2)
        errors += keying.levels(branches & (keying.tones - 1))
        return np.asarray(errors * np.abs(self.points).min(), np.complex64)

    def _numbers(self, trace: Trace) -> Array:
        """Of the symbols of a forward `trace`, from the second before it, and one more."""
        branches = trace.branches.ravel()
        return numbers_of(np.append(branches, branches[-1]), self._keying.tones)

    def _sent(self, trace: Trace) -> Array:
        """The waveform with the sum's phase, shape (cells, values)."""
        half = self._width // 2
        model = waveform(self._keying, self._numbers(trace), self._width).ravel()[half:-half]
        own = (trace.equalised[:, 0].ravel() * model.conj()).reshape(-1, self._width).sum(axis=1)
        carrier = moving_mean(own, 9) + 1e-9
        carrier = (carrier / np.abs(carrier)).astype(np.complex64)
        return np.asarray(model * carrier.repeat(self._width)).reshape(len(trace.snr), -1)

    def _learn(self, trace: Trace) -> None:
        gains = leading(trace.sensors[:-1], "gain")[..., None]
        self._estimate_channels(trace, gains, self._sent(trace), 0.5 / self._width - 1)
        self._design_filters()

    def _refit(self, trace: Trace) -> None:
        """The index and the pulse take what a fit to `trace` corrects."""
        lines = fft.fftshift(fft.fft(trace.equalised.ravel(), norm="forward"))
        band = Band(lines, 1 / trace.branches.size, 0.5 / self._width - 1)
        fitted = refit(self._keying, self._numbers(trace)[1:-1], band, self._width, _COHERENT)[0]
        self._keying = fitted._replace(cfo=0.0, timing=Timing())

    def _find_again(self, row: int, trace: Trace, guess: SearchArea) -> bool:
        width = self._width
        if not len(trace.snr):
            return False
        step = guess.period / width
        first = guess.time - guess.period + step / 2
        finer = SearchArea(first, step, guess.frequency, guess.lag * width, guess.offset / width)
        found = find(self._streams, row, self._pulse.taps, self._sent(trace).ravel(), finer)
        if found is None:
            return False
        later, frequency = (
            guess.time - first + MIDDLE * (guess.period - step),
            found["frequency"][0],
        )
        gain = found["gain"][0] * np.exp(2j * np.pi * frequency * later)
        noise = found["noise"] / self._band
        self._sensors[row] = started(found["time"] + later, guess.period, gain, frequency, noise)
        self._equaliser.forget(row)
        return True
