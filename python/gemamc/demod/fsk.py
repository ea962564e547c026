"""The track of FSK, MSK and GMSK. The family's own fit corrects the index and the pulse."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from scipy import fft

from ..dsp.lines import moving_mean, rotation
from ..kernels.jit import Array
from ..kernels.viterbi import trellis_of
from ..models.baseband import Band, Timing
from ..models.fsk.model import Keying, refit, waveform
from ..stream import Result
from .equalisers import Equalisers
from .loops import CELL, MIDDLE, leading, part, started
from .pulses import pulse_of
from .search import Whereabouts, filtered, find
from .streams import Streams, starts
from .tracker import SymbolTracker
from .trellis import Tones, Trace, read

FSK_NAMES = frozenset({"MSK", "GMSK", "2FSK", "4FSK", "8FSK"})

_SKIRT = 0.8  # symbol rates that the filter keeps beyond the outer tones
_USUAL_INDICES = (0.3, 0.45, 0.7, 1.0)  # training finds those between
_FIRST_LOOK = 48  # symbols that give the sensors' first gains
_ROUNDS, _MOST_ROUNDS = 2, 6  # of training; the second where there are echoes
_LEARNT, _FITTED = 1024, 256  # symbols of a block that give the echoes, and the pulse
_SLOWLY = 0.3  # the share of a later fit of the pulse
_COHERENT = 8  # symbols to each side; over fewer, an echo passes for another index
_LEAST_LIT = 2  # cells
_NOISE_FITS = 2.0  # the energy that a trellis finds in noise alone is below this
_CLEAN = 0.15  # levels of mean error, at which a discriminator errs once in ten million
_RUN = 64  # symbols over which that is measured


def fsk_track(seed: Result, streams: Streams) -> FskTracker:
    """Echoes can keep the classifier from fitting FSK. Several indices are then tried."""
    decision = seed.decision
    if "index" in decision.parameters:
        return FskTracker(seed, streams, decision.parameters["index"])
    # The offsets are then a constellation's, and only their differences hold.
    assert seed.signal
    middle = np.mean([sensor.cfo for sensor in decision.sensors if sensor.used] or 0)
    shift = seed.signal.symbol_rates_to(seed.baseband.center) - float(middle)
    sensors = tuple(sensor._replace(cfo=sensor.cfo + shift) for sensor in decision.sensors)
    seed = seed._replace(decision=dataclasses.replace(decision, sensors=sensors))
    indices = (0.5,) if decision.best in ("MSK", "GMSK") else _USUAL_INDICES
    return max((FskTracker(seed, streams, index) for index in indices), key=lambda one: one.snr)


class FskTracker(SymbolTracker):
    def __init__(self, seed: Result, streams: Streams, index: float) -> None:
        super().__init__(seed, streams)
        parameters, count, sps = seed.decision.parameters, len(self.points), self.signal.sps
        keying = Keying(count, index, 0.0, Timing(), 1.0)
        self._keying = keying._replace(blur=keying.bt / parameters.get("bt", math.inf))
        self._band = min(keying.spacing * (count - 1) + 2 * _SKIRT, sps / 1.05)  # symbol rates
        self._width = max(4, 2 * math.ceil(0.6 * self._band))
        self._pulse = pulse_of(sps / self._band, 0.2)
        self._equalisers = Equalisers(len(self._sensors), self._width)
        self._tones = self._new_tones()
        self._start(seed)
        if self._sensors["noise"].any():
            self._train(len(seed.decision.symbols) // (2 * CELL) + 1)

    @property
    def snr(self) -> float:
        return float(self._shared[0])

    def _start(self, seed: Result) -> None:
        """At the window's middle, where the classifier has the sensors."""
        decision, sps, size = seed.decision, self.signal.sps, _FIRST_LOOK * self._width
        period = sps * (1 + decision.parameters.get("clock_error", 0))
        step, reference, snr = period / self._width, None, 0.0
        middle = (len(decision.symbols) // 2 + MIDDLE) * period
        for row, own in sorted(enumerate(decision.sensors), key=lambda pair: -pair[1].snr_db):
            time = starts(seed)[row] + (self._settings.span / 2 + own.delay) * sps + middle
            frequency, ratio = self.signal.center + own.cfo / sps, 10 ** (own.snr_db / 10)
            first = time - size / 2 * step
            values = filtered(self._streams, row, self._pulse.taps, first, step, size, frequency)
            if not (own.used and values.any()):
                continue
            reference = values if reference is None else reference
            noise = float(np.mean(np.abs(values) ** 2)) / (self._band + ratio)
            phase = np.angle(np.vdot(reference, values)) + math.tau * frequency * (time - first)
            gain = math.sqrt(noise * ratio) * np.exp(1j * phase)
            self._sensors[row], snr = started(time, period, gain, frequency, 0, noise), snr + ratio
        self._shared = np.array([snr, 0.0])
        self._place_at(self._sensors, 0)

    def _train(self, reach: int) -> None:
        """Go to and fro over the `reach` cells to each side, and come back to the middle."""
        for done in range(_MOST_ROUNDS):
            back = self._trace(-reach)
            away = self._last_lit(back)
            self._move_to(back, away, 0)
            trace = self._trace(away + reach, away * CELL)
            self._move_to(trace, away, 0)
            self._equalisers.distrust()  # or the same symbols would count again in each round
            self._learn(trace, len(trace.snr), share=1.0)
            if done + 1 >= _ROUNDS and not self._has_echoes:
                break

    @staticmethod
    def _last_lit(trace: Trace) -> int:
        is_dark = trace.evidence[:, 0].mean(axis=1) < 0
        return max(0, int(is_dark.argmax() if is_dark.any() else len(is_dark)) - 1)

    def _new_tones(self) -> Tones:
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
        return Tones(
            shapes, rates / np.mean(rates**2), *trellis_of(shapes, steps), float(self._band),
            self._pulse.taps, self._equalisers.taps,
        )  # fmt: skip

    def _trace(self, cells: int, behind: int = 0) -> Trace:
        return read(
            *self._samples(cells), self._tones, (self._sensors, self._shared), cells, behind
        )

    def _soft(self, trace: Trace, first: int, stop: int) -> Array:
        """Each level, plus what its phase step has beyond it."""
        keying, branches = self._keying, trace.branches.ravel()[first:stop]
        products = np.append(trace.products.ravel()[first : stop + 1], np.complex64(0))
        steps = self._tones.steps.astype(np.complex64).take(branches)
        turns = products[1 : len(steps) + 1] * (products[: len(steps)] * steps).conj()
        errors = np.arctan2(turns.imag.copy(), turns.real.copy()) / (np.pi * keying.spacing)
        # Unless they are clean, they tell how sure the trellis is, and never overrule it.
        sizes = np.resize(np.minimum(np.abs(errors), 0.5), (len(errors) // _RUN + 1, _RUN))
        is_noisy = (sizes.sum(axis=1) > _CLEAN * _RUN).repeat(_RUN)[: len(errors)]
        errors /= np.sqrt(1 + is_noisy * errors**2)
        errors += keying.levels(branches & (keying.tones - 1))
        return np.asarray(errors * np.abs(self.points).min(), np.complex64)

    def _numbers(self, trace: Trace) -> Array:
        """Of the symbols of a forward `trace`, from the second before it, and one more."""
        count, branches = self._keying.tones, trace.branches.ravel()
        before = [branches[0] // count**2, branches[0] // count]
        return np.asarray(np.concatenate([before, branches, branches[-1:]]) % count)

    def _sent(self, trace: Trace) -> Array:
        """The waveform with the sum's phase, in the shape of `trace.summed`."""
        half = self._width // 2
        model = waveform(self._keying, self._numbers(trace), self._width).ravel()[half:-half]
        own = (trace.summed.ravel() * model.conj()).reshape(-1, self._width).sum(axis=1)
        carrier = moving_mean(own, 9) + 1e-9
        carrier = (carrier / np.abs(carrier)).astype(np.complex64)
        return np.asarray(model * carrier.repeat(self._width)).reshape(trace.summed.shape)

    @property
    def _has_echoes(self) -> bool:
        return bool(self._tones.equalisers.shape[1] > 1)

    def _learn(self, trace: Trace, stop: int, share: float = _SLOWLY) -> bool:
        trace = part(trace, max(0, stop - _LEARNT // CELL), stop)
        # Only the part that holds the signal corrects anything: noise would bias the fit.
        energies = np.mean(np.abs(trace.products) ** 2, axis=1)
        lit = np.flatnonzero(energies > max(_NOISE_FITS, energies.max() / 4))
        if len(lit) < _LEAST_LIT:
            return False
        trace = part(trace, lit[0], lit[-1] + 1)
        seen, sent, size = trace.sensors[:-1].copy(), self._sent(trace), CELL * self._width
        gains = (leading(seen, "gain") * (seen["weight"] > 0)).astype(np.complex64)
        models = gains[..., None] * sent[:, None]
        places = (np.arange(size) - (size - 1) / 2) / self._width - 0.5
        cycles = leading(seen, "frequency") * self.period
        seen["dc_error"] = ((trace.filtered - models) * rotation(cycles[..., None] * places)).mean(
            2
        )
        self._remove_dc(seen)
        weights = (gains.conj() * seen["weight"]).astype(np.complex64)
        snrs = (weights * gains).real
        self._sensors["gain"] *= self._equalisers.learn(
            trace.filtered * weights[..., None], sent, snrs
        )[:, None]
        self._refit(part(trace, 0, _FITTED // CELL), share)
        self._tones = self._new_tones()
        return self._equalisers.is_changing

    def _refit(self, trace: Trace, share: float) -> None:
        """The index and the pulse take `share` of what a fit to `trace` corrects."""
        old, width, count = self._keying, self._width, trace.branches.size
        level = np.sqrt(np.mean(np.abs(trace.summed) ** 2, axis=1, keepdims=True)) + 1e-9
        lines = fft.fftshift(
            fft.fft((trace.summed / np.maximum(level, level.max() / 4)).ravel(), norm="forward")
        )
        band = Band(lines, 1 / count, 0.5 / width - 1)
        fitted = refit(old, self._numbers(trace)[1:-1], band, width, _COHERENT)[0]
        names = ("spacing", "blur", "ringing")
        self._keying = old._replace(
            **{n: (1 - share) * getattr(old, n) + share * getattr(fitted, n) for n in names}
        )

    def _find_again(self, row: int, trace: Trace, cells: slice, guess: Whereabouts) -> bool:
        trace, width = part(trace, cells.start, cells.stop), self._width
        if not len(trace.snr):
            return False
        step = guess.period / width
        first = guess.time - guess.period + step / 2
        finer = Whereabouts(first, step, guess.frequency, guess.lag * width, guess.offset / width)
        found = find(self._streams, row, self._pulse.taps, self._sent(trace).ravel(), finer)
        if found is None:
            return False
        later, frequency = (
            guess.time - first + MIDDLE * (guess.period - step),
            found["frequency"][0],
        )
        gain = found["gain"][0] * np.exp(2j * np.pi * frequency * later)
        noise = found["noise"] / self._band
        self._sensors[row] = started(found["time"] + later, guess.period, gain, frequency, 0, noise)
        self._equalisers.forget(row)
        self._tones = self._tones._replace(equalisers=self._equalisers.taps)
        return True
