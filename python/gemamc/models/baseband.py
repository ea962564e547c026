"""The fused sensors as one waveform. Time is in symbols, and frequency in cycles per symbol."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import fft

from ..dsp.lines import rotation
from ..kernels.jit import Array
from ..settings import Settings

_OVERSAMPLING = 4  # at which a cubic interpolates a band's edge to within -40 dB
_SURE_DC = 14.0  # times the median bin; chance reaches it once in 16,000 windows
# Weak PSK and QAM have 0.5 to 0.7 of their own score in steadiness, give or take 5 nats.
_SHAPED_SHARE, _SHAPED_SCATTER = 0.8, 12.0
_NARROWEST = 0.45  # half the least band in which a steady envelope is sought

_Result = TypeVar("_Result")


class Timing(NamedTuple):
    """Symbol n is centred at time `delay` + n (1 + `clock`)."""

    delay: float = 0.0
    clock: float = 0.0

    @classmethod
    def of_line(cls, frequency: float, amplitude: complex) -> Timing:
        """From a clock line, amplitude exp(2 pi j frequency t), that peaks at the symbols."""
        return cls(-cmath.phase(amplitude) / math.tau % 1 / frequency, 1 / frequency - 1)

    def grid(self, count: int, per_symbol: int) -> Array:
        """Times (count, per_symbol) that divide each symbol evenly."""
        within = (np.arange(per_symbol) + 0.5) / per_symbol - 0.5
        return np.asarray(self.delay + (np.arange(count)[:, None] + within) * (1 + self.clock))


class Band:
    """Part of a `FusedSignal`'s spectrum, which can be read at any time."""

    def __init__(self, lines: Array, step: float, start: float) -> None:
        """`lines` are the band's FFT bins, `step` apart, from its lower edge to its upper."""
        self._lines, self._step, self._start = lines, step, start

    def sampled(self, oversampling: float = 1) -> tuple[Array, float]:
        """The band at `oversampling` times its width, from the window's start; and that rate."""
        half = len(self._lines) // 2
        padded = np.zeros(fft.next_fast_len(math.ceil(oversampling * len(self._lines))), "c8")
        padded[: len(self._lines) - half], padded[len(padded) - half :] = np.split(
            self._lines, [half]
        )[::-1]
        return fft.ifft(padded, norm="forward"), len(padded) * self._step

    @cached_property
    def _fine(self) -> tuple[Array, float]:
        return self.sampled(_OVERSAMPLING)

    def at(self, times: Array, cfo: float = 0.0) -> Array:
        """The values at `times`, by Lagrange's cubic, and mixed down by `cfo`."""
        fine, rate = self._fine
        places = (times - self._start) * rate
        whole = np.floor(places)
        u, first = (places - whole).astype(np.float32), whole.astype(int)
        a, b, c, d = (fine.take(first + k, mode="wrap") for k in (-1, 0, 1, 2))
        values = (d * (u + 1) - a * (u - 2)) * (u * (u - 1) / 6)
        values += (b * (u - 1) - c * u) * ((u + 1) * (u - 2) / 2)
        return np.asarray(values * rotation(-cfo * times) if cfo else values)


class Steadiness(NamedTuple):
    """The band about 0 Hz in which the envelope is most clearly steadier than noise."""

    half_width: float
    kurtosis: float
    """E|x|^4 / E^2|x|^2: 1 for a constant envelope, and 2 for Gaussian noise."""
    score: float
    """Roughly the log-likelihood ratio of that. Noise passes 6 about once in 1,000 windows."""

    def exceeds(self, constellation: float) -> bool:
        """Whether it is steadier than shaped symbols, whose `constellation` scores so, would be."""
        return self.score > _SHAPED_SHARE * max(constellation, 0.0) + _SHAPED_SCATTER

    @property
    def snr(self) -> float:
        """Within the band, if all of the envelope's ripple is noise."""
        share = math.sqrt(min(max(2 - self.kurtosis, 1e-6), 0.9998))
        return share / (1 - share)


class FusedSignal:
    """One window of one stream, at any scale. Time 0 is where symbol 0 would be with no delay."""

    def __init__(self, samples: Array, settings: Settings) -> None:
        self.samples, self.settings, self.sps = samples, settings, settings.sps
        self.num_symbols = settings.symbols_in(len(samples))
        self.start = -settings.span / 2
        self.duration = len(samples) / self.sps
        self._bands: dict[float, Band] = {}
        self._shared: dict[Any, Any] = {}

    def shared(self, measure: Callable[[FusedSignal], _Result]) -> _Result:
        """`measure(self)`, computed once for all the families that need it."""
        if measure not in self._shared:
            self._shared[measure] = measure(self)
        return self._shared[measure]

    @cached_property
    def spectrum(self) -> Array:
        """The FFT, scaled so that a tone's bin is its amplitude."""
        return np.asarray(
            fft.fft(self.samples, fft.next_fast_len(len(self.samples)), norm="forward")
        )

    @property
    def step(self) -> float:
        """Between the bins of `spectrum`."""
        return self.sps / len(self.spectrum)

    def bins(self, half_width: float) -> Array:
        """The signed numbers of the bins within `half_width` of 0 Hz."""
        count = min(2 * round(half_width / self.step) + 1, len(self.spectrum))
        return np.arange(count) - count // 2

    def band(self, half_width: float) -> Band:
        """All that lies within `half_width` of 0 Hz."""
        if half_width not in self._bands:
            lines = self.spectrum[self.bins(half_width)]
            self._bands[half_width] = Band(lines, self.step, self.start)
        return self._bands[half_width]

    def matched(self, rolloff: float, center: float = 0.0) -> Band:
        """Through the root-raised-cosine filter for a signal at `center`, where it stays."""
        bins = self.bins((1 + rolloff) / 2 + abs(center))
        past_flat = (np.abs(bins * self.step - center) - (1 - rolloff) / 2) / max(rolloff, 1e-3)
        response = np.cos(np.pi / 2 * np.clip(past_flat, 0, 1)).astype(np.float32)
        return Band(self.spectrum[bins] * response, self.step, self.start)

    def inside(self, band: Band, oversampling: float = 1) -> tuple[Array, float]:
        """`band.sampled`, without the FFT's padding."""
        values, rate = band.sampled(oversampling)
        return values[: int(self.duration * rate + 1e-6)], rate

    @cached_property
    def without_dc(self) -> FusedSignal:
        """Less its mean, if that stands out and only disturbs the envelope; else itself."""
        power = np.abs(self.spectrum[self.bins(0.3)]) ** 2
        if power[len(power) // 2] < _SURE_DC * np.median(power):
            return self
        other = FusedSignal(self.samples - self.samples.mean(), self.settings)
        is_steady = self.steadiness.kurtosis < min(other.steadiness.kurtosis, 1.5)
        return self if is_steady else other

    @cached_property
    def steadiness(self) -> Steadiness:
        """Too narrow a band distorts a steady envelope, and too wide a one lets noise in."""
        found, half_width = [Steadiness(self.sps / 2, 2.0, 0.0)], self.sps / 2
        while half_width >= _NARROWEST and half_width * self.duration >= 8:
            values, _ = self.inside(self.band(half_width))
            power = values.real**2 + values.imag**2
            kurtosis = len(power) * float(power @ power) / (float(power.sum()) ** 2 + 1e-30)
            deficit = min(max(2 - kurtosis, 0.0), 0.9999)
            score = -len(power) * (math.log1p(-deficit) + deficit) / 2
            found.append(Steadiness(half_width, kurtosis, score))
            half_width /= math.sqrt(2)
        # One tone or the carrier, cut out of the signal, is steady too, but explains far less.
        enough = max(one.score for one in found) / 4
        return min((one for one in found if one.score >= enough), key=lambda one: one.kurtosis)
