"""The track of FSK, MSK and GMSK.

A wrong symbol turns all that follows, so there is no carrier phase to hold. In each short window
the sensors are instead added by their phases against each other, the family's trellis reads the
sum, and the waveform that it gives corrects the clocks, the carriers and the index.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, signal, special

from ..dsp.lines import moving_mean, rotation
from ..families.baseband import Band, Timing
from ..families.fsk.family import level_errors
from ..families.fsk.model import Keying, decide, refit, waveform
from ..kernels.jit import Array
from ..stream import Result
from . import edges
from .loops import MIDDLE
from .pulses import pulse_of
from .search import Whereabouts, filtered, find
from .streams import Streams, starts
from .tracker import Pass, SymbolTracker

FSK_NAMES = frozenset({"MSK", "GMSK", "2FSK", "4FSK", "8FSK"})

_STEP, _CONTEXT = 192, 32  # symbols that a window gives, and that it has beyond each end
_SKIRT = 0.8  # symbol rates that the filter keeps beyond the outer tones
_GAIN_LENGTH = 65  # symbols over which a sensor's gain is averaged
_FOLLOW, _SLOWLY = 0.7, 0.2  # the shares of a window's correction, for phases and for rates
_FAR = 0.06  # symbols, by which the clock may be off at either end of a window
_MOST_READINGS = 8  # of one window
_NOISE_FITS = 2.0  # the energy that a trellis finds in noise alone is below this
_LEAST_LIT = 24  # symbols
_CLEAN = 0.25  # levels of noise in a discriminator, below which it needs no trellis
_DEAF = 0.1  # Es/N0
_SURE = 7.0  # nats, the most that one symbol tells


class _Tuned(NamedTuple):
    """The sensors at one symbol; NaN times for those that are not in use."""

    times: Array
    period: float
    frequencies: Array
    noise: Array
    """N0, on the scale on which a sample's power is Es."""
    dc: Array
    keying: Keying
    snr: float

    def later(self, symbols: float) -> _Tuned:
        return self._replace(times=self.times + symbols * self.period)


class _Reading(NamedTuple):
    """Of one window, symbol by symbol."""

    soft: Array
    energies: Array
    """Of the sum's correlation with the waveform, over the noise."""
    fitting: Array
    sent: Array
    """The waveform with the sum's phase, (symbols, width)."""
    snrs: Array
    """Each sensor's."""
    is_far_off: bool
    """Whether the clock was."""


class FskTracker(SymbolTracker):
    def __init__(self, seed: Result, streams: Streams) -> None:
        super().__init__(seed, streams)
        decision, sps = seed.decision, self.signal.sps
        tones, index = len(self.points), decision.parameters.get("index", 0.5)
        blur = Keying(tones, index, 0, Timing(), 1.0).bt / decision.parameters.get("bt", math.inf)
        self._band = min(index * (tones - 1) + 2 * _SKIRT, sps / 1.05)  # symbol rates
        self._width = max(4, 2 * math.ceil(0.6 * self._band))
        self._pulse = pulse_of(sps / self._band, 0.2)
        delays, offsets, used = np.array([(s.delay, s.cfo, s.used) for s in decision.sensors]).T
        times = starts(seed) + (self._settings.span / 2 + delays) * sps
        snrs = np.array([10 ** (sensor.snr_db / 10) for sensor in decision.sensors])
        noise = np.array([sensor.gain**2 + 1e-100 for sensor in decision.sensors]) / snrs
        noise /= self._band
        tuned = _Tuned(
            np.where(used, times, np.nan), sps * (1 + decision.parameters.get("clock_error", 0)),
            self.signal.center + offsets / sps, noise, np.zeros(len(times), complex),
            Keying(tones, index, 0.0, Timing(), blur), float(snrs.sum()),
        )  # fmt: skip
        levels = decision.symbols.real / np.abs(self.points).min()
        numbers = np.pad(np.rint((levels + tones - 1) / 2).astype(int), 1, "edge")
        count, tuned = len(levels), tuned.later((len(levels) - 1) / 2)
        tuned = self._read(tuned, count, 1.0, numbers)[1]
        tuned = self._settled(tuned, count, 1.0, numbers)[2]
        self._tuned = tuned.later(count // 2 - (count - 1) / 2)

    @property
    def times(self) -> Array:  # type: ignore[override]
        return self._tuned.times

    @property
    def period(self) -> float:  # type: ignore[override]
        return self._tuned.period

    @property
    def frequency(self) -> float:  # type: ignore[override]
        carriers = self._tuned.frequencies[np.isfinite(self.times)]
        return float(carriers.min() + carriers.max()) / 2

    def _pass(self, count: int) -> Pass:
        way, middle = (1 if count > 0 else -1), (_STEP - 1) / 2
        tuned, snr = self._tuned.later(middle if way > 0 else -1 - middle), self._tuned.snr
        states, readings, parts = [], [], list[tuple[Array, Array, Array]]()
        while len(parts) * _STEP < abs(count):
            reading, tuned, better = self._settled(tuned, _STEP + 2 * _CONTEXT, way * _SLOWLY)
            energies, fitting = (part[_CONTEXT:-_CONTEXT][::way] for part in reading[1:3])
            # What the symbols before it lead one to expect of each.
            keep = 1 - 1 / _GAIN_LENGTH
            snrs, (snr,) = signal.lfilter([0, 1 - keep], [1, -keep], energies - 1, zi=[snr])
            snrs = np.maximum(snrs, 1e-3)
            pull = 2 * np.sqrt(snrs * energies)
            present = np.log(special.i0e(pull)) + pull - snrs - math.log(len(self.points)) / 2
            present = np.clip(present, 0.75 * energies - math.log(4) - _SURE, _SURE)
            parts.append((present, fitting, snrs))
            states.append(tuned._replace(snr=float(snrs[_STEP // 2])))
            readings.append(reading)
            tuned = better.later(way * _STEP)
            if edges.has_fallen_silent(np.concatenate([part[0] for part in parts[-3:]])):
                break
        present, fitting, snrs = np.hstack(parts)[:, : abs(count)]
        return Pass(present, fitting, snrs, (states, readings, way))

    def _state_at(self, run: Pass, index: int) -> _Tuned:
        states, _, way = run.detail
        step = min(index // _STEP, len(states) - 1)
        tuned: _Tuned = states[step].later(way * (index - step * _STEP - (_STEP - 1) / 2))
        return tuned

    def _times_in(self, run: Pass, index: int) -> Array:
        return self._state_at(run, index).times

    def _go_back(self, run: Pass, count: int) -> None:
        if count:
            self._tuned = self._state_at(run, count - 1)

    def _skip(self, count: int) -> None:
        self._tuned = self._tuned.later(count)

    def _conclude(self, run: Pass, count: int, is_over: bool) -> tuple[Array, float, bool]:
        states, readings, _ = run.detail
        soft = np.concatenate([reading.soft[_CONTEXT:-_CONTEXT] for reading in readings])[:count]
        snr = float(run.snr[:count].mean()) if count else 0.0
        if not is_over:
            step = min(count // _STEP, len(states) - 1)
            snrs = np.max([reading.snrs for reading in readings[max(0, step - 1) :]], axis=0)
            self._tuned = self._state_at(run, count)
            self._review_sensors(states[step], readings[step].sent, snrs)
        return soft * np.abs(self.points).min() + 0j, snr, False

    def _review_sensors(self, middle: _Tuned, sent: Array, snrs: Array) -> None:
        """Look again for the sensors that show nothing, by the waveform of a window."""
        tuned, width, settings = self._tuned, self._width, self._settings
        is_deaf = (snrs < _DEAF) & (snrs < snrs.max() / 16)
        self._tuned = tuned = tuned._replace(
            times=np.where(is_deaf, np.nan, tuned.times), noise=tuned.noise.copy(),
            frequencies=tuned.frequencies.copy(),
        )  # fmt: skip
        sent, step = sent[len(sent) // 4 : -len(sent) // 4], tuned.period / width
        ahead = np.nanmean(middle.times - tuned.times) - (sent.size - 1) / 2 * step
        starts, frequency = self.all_times + ahead, self.frequency
        for row in np.flatnonzero(is_deaf).tolist():
            reach = settings.max_lag * width, (2 * settings.max_cfo + 0.02) / width
            guess = Whereabouts(starts[row], step, frequency, *reach)
            found = find(self._streams, row, self._pulse.taps, sent.ravel(), guess)
            if found is not None:
                tuned.times[row] = found["time"] - MIDDLE * step - ahead
                tuned.frequencies[row] = found["frequency"][0]
                tuned.noise[row] = found["noise"] / self._band

    def _sampled(self, tuned: _Tuned, count: int) -> tuple[Array, Array]:
        """The sensors' (count, width) samples about their times; and what a DC of 1 adds."""
        step, size = tuned.period / self._width, count * self._width
        samples, leaks = np.zeros((2, len(tuned.times), size), complex)
        for row in np.flatnonzero(np.isfinite(tuned.times)).tolist():
            first, frequency = tuned.times[row] - (size - 1) / 2 * step, tuned.frequencies[row]
            values = filtered(self._streams, row, self._pulse.taps, first, step, size, frequency)
            leaks[row] = rotation(-frequency * step * np.arange(size)) * (values != 0)
            samples[row] = values - tuned.dc[row] * leaks[row]
        return samples.reshape(-1, count, self._width), leaks.reshape(-1, count, self._width)

    def _settled(
        self, tuned: _Tuned, count: int, share: float, known: Array | None = None
    ) -> tuple[_Reading, _Tuned, _Tuned]:
        """`_read`, again while the clock is far off. Also gives the sensors as they were read."""
        for _ in range(_MOST_READINGS):
            read_as, (reading, tuned) = tuned, self._read(tuned, count, share, known)
            if not reading.is_far_off:
                break
        return reading, read_as, tuned

    def _read(
        self, tuned: _Tuned, count: int, share: float, known: Array | None = None
    ) -> tuple[_Reading, _Tuned]:
        """The window of `count` symbols about `tuned`, and the sensors as it corrects them.

        The rates take `share` of their correction, which is negative on the way back.
        """
        samples, leaks = self._sampled(tuned, count)
        keying, width = tuned.keying, self._width
        summed = _fused(samples, tuned.noise, self._band)
        noise = 1 / max(float(np.mean(np.abs(summed) ** 2)) - self._band, 0.5)
        level = np.sqrt(moving_mean(np.mean(np.abs(summed) ** 2, axis=1), _GAIN_LENGTH) + 1e-9)
        steady = summed / np.maximum(level, level.max() / 4)[:, None]
        keep = 0.85 if noise > 0.03 else 0.6
        numbers = decide(keying, steady, max(noise, 0.02), keep)[0] if known is None else known
        model = waveform(keying, numbers, width)
        rest = summed * model.conj()
        own = rest.mean(axis=1)
        carrier = moving_mean(own, 5)
        sent = model * np.exp(1j * np.angle(carrier))[:, None]
        soft = level_errors(rest, keying)
        if math.sqrt(noise) / (math.pi * keying.spacing) > _CLEAN / 2:
            soft = 0.95 * np.tanh(soft)  # it tells how sure the trellis is, and never overrules it
        loud = np.maximum(level**2, self._band)
        errors = np.mean(np.abs(rest - carrier[:, None]) ** 2, axis=1) / self._band
        ratios = np.mean(np.abs(summed) ** 2, axis=1) / loud - errors
        fitting = self._band * (np.log(loud / self._band) + ratios) - math.log(keying.tones)
        soft += keying.levels(numbers[1:-1])
        energies, fitting = np.abs(own) ** 2, np.maximum(fitting, -_SURE / 2)
        # Only the part that holds the signal corrects anything: noise would bias the fit.
        near = moving_mean(energies, 17)
        lit = np.flatnonzero(near > max(_NOISE_FITS, near.max() / 4))
        if len(lit) < _LEAST_LIT:
            return _Reading(soft, energies, fitting, sent, 0 * tuned.noise, False), tuned
        first, stop = int(lit[0]), int(lit[-1]) + 1
        part = slice(first, stop)
        better, snrs = self._corrected(tuned, samples[:, part], leaks[:, part], sent[part])
        lines = fft.fftshift(fft.fft(steady[part].ravel(), norm="forward"))
        band = Band(lines, 1 / (stop - first), 0.5 / width - 0.5)
        fitted = refit(keying, numbers[first : stop + 2], band, width, 3)[0]
        delay, clock = fitted.timing
        is_far_off = max(abs(delay), abs(delay + clock * (stop - first))) > _FAR
        if stop - first < count / 2:  # too short to measure a rate by
            delay, clock, is_far_off = delay + clock * (stop - first) / 2, 0.0, False
        fitted = fitted._replace(timing=Timing(delay - clock * first, clock))
        better = _refitted(better, fitted, count, share, is_far_off)
        return _Reading(soft, energies, fitting, sent, snrs, is_far_off), better

    def _corrected(
        self, tuned: _Tuned, samples: Array, leaks: Array, sent: Array
    ) -> tuple[_Tuned, Array]:
        """With each sensor's noise and DC, and its clock and carrier against the others'."""
        gains = moving_mean((samples * sent.conj()).mean(axis=2).T, _GAIN_LENGTH).T
        errors: Array = samples - gains[..., None] * sent
        sizes = np.mean(np.abs(gains) ** 2, axis=1)
        noise = np.mean(np.abs(errors) ** 2, axis=(1, 2)) / self._band
        noise = np.where(noise > 0, np.maximum(noise, 1e-3 * sizes), tuned.noise)
        snrs = sizes / noise
        slopes = gains[..., None] * np.gradient(sent.ravel(), 1 / self._width).reshape(sent.shape)
        late = -(errors * slopes.conj()).real.sum(axis=(1, 2))
        late /= (np.abs(slopes) ** 2).sum(axis=(1, 2)) + 1e-200
        lag = min(_GAIN_LENGTH // 2, len(sent) // 2)
        offsets = np.angle((gains[:, lag:] * gains[:, :-lag].conj()).sum(axis=1)) / math.tau / lag
        trust, shares = _FOLLOW * snrs / (snrs + 0.5), snrs / (snrs.sum() + 1e-200)
        late, offsets = (trust * (part - shares @ part) for part in (late, offsets))
        dc = (errors * leaks.conj()).mean(axis=(1, 2))
        dc *= np.abs(dc) ** 2 * len(sent) > _SURE * noise
        return tuned._replace(
            times=tuned.times + np.clip(late, -0.25, 0.25) * tuned.period, noise=noise,
            frequencies=tuned.frequencies + offsets / tuned.period, dc=tuned.dc + dc,
        ), snrs  # fmt: skip


def _fused(samples: Array, noise: Array, band: float) -> Array:
    """The maximal-ratio sum with N0 = 1, by the power method on the sensors' local covariance."""
    white = samples / np.sqrt(noise)[:, None, None]
    powers = np.mean(np.abs(white) ** 2, axis=(1, 2))
    if np.count_nonzero(powers) < 2:
        return np.asarray(white.sum(axis=0))
    weights = np.zeros(white.shape[:2], complex)
    weights[powers.argmax()], summed = 1, white[powers.argmax()]
    for _ in range(2):
        products = (white * summed.conj()).mean(axis=2) - band * weights  # less its own noise
        weights = moving_mean(products.T, _GAIN_LENGTH).T
        weights /= np.sqrt((np.abs(weights) ** 2).sum(axis=0) + 1e-200)
        summed = (weights.conj()[..., None] * white).sum(axis=0)
    return np.asarray(summed)


def _refitted(tuned: _Tuned, fitted: Keying, count: int, share: float, is_far_off: bool) -> _Tuned:
    """With what the family's fit of a window has moved, which all sensors share."""
    old, (delay, clock), size = tuned.keying, fitted.timing, abs(share)
    late, follow = delay + clock * (count - 1) / 2, 1.0 if is_far_off else _FOLLOW
    names = ("spacing", "blur", "ringing")
    shape = {n: (1 - size) * getattr(old, n) + size * getattr(fitted, n) for n in names}
    stretch = clock if is_far_off else clock / 2 if size == 1 else share * late / _STEP
    return tuned._replace(
        times=tuned.times + follow * late * tuned.period,
        period=tuned.period * (1 + stretch),
        frequencies=tuned.frequencies + follow * fitted.cfo / tuned.period,
        keying=old._replace(**shape),
    )
