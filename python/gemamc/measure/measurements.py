"""One detector of spectral lines, applied to x, |x|^2, x^2, |x|^4 and the instantaneous frequency.

Frequencies are in cycles per sample of the channel.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ..dsp.lines import Line, cyclic_lines, moving_mean, rotation
from ..dsp.spectrum import Floats, Samples, cut_band, smoothed, tapered, wrapped
from .band_edges import REACH, find_band_edges
from .keying import keying_intervals
from .signal import DEFAULT_ROLLOFF, Signal

_SURE = 7.0  # nats: one false line in 1,000 searches
_WORTH_A_FIT = 3.5  # nats: one in 30, where a false line costs only a fit
_LEAST_SYMBOLS = 24
_MOST_SAMPLES = 1 << 15  # in which lines are sought
_LINE = 200  # independent samples; a narrower signal is a bare line, or too short to tell from one
_EDGES_SPS = 3.3  # holds both band edges of the widest pulse, wherever they are sought
_CUT_ROLLOFF = 0.1  # the equaliser makes up the rest
_WIDEST = 40  # symbol rates, that FSK fills
_LAGS = (1, 3, 9)  # samples over which a change is taken; wide tones change seldom
_INDICES = np.geomspace(0.22, 0.45, 90)  # so close that the phase holds over 1,000 symbols


class Measurements:
    """Of a signal about 0 Hz in `rows`, (sensors, n), the clearest first. They need not be aligned.

    Args:
        width: The signal's bandwidth, as detected.
        sps: As given by the user, and so `rolloff`.
    """

    def __init__(
        self, rows: Samples, width: float, sps: float | None, rolloff: float | None
    ) -> None:
        self.rows, self.width, self.sps, self.rolloff = rows, width, sps, rolloff
        self._spectra = fft.fft(tapered(rows), fft.next_fast_len(rows.shape[1]))
        self._bands: dict[tuple[float, float], tuple[Samples, float]] = {}

    def clocked(self, rate: float, center: float = 0.0) -> Signal:
        """The signal at this symbol rate, unless the user gave one."""
        rolloff = DEFAULT_ROLLOFF if self.rolloff is None else self.rolloff
        return Signal(self.sps or max(1.0, 1 / rate), center, rolloff, bandwidth=self.width)

    def unclocked(self, center: float = 0.0) -> Signal:
        """The signal at a nominal rate that suits its width."""
        # A band is a whole multiple of its highest tone, which at that rate passes for symbols.
        rate = 1.15 * self.width
        if (
            self.width * self.rows.shape[1] < _LINE
        ):  # short windows see less of its drift and fading
            rate = max(rate, min(1 / 8, 8 * 256 / self.rows.shape[1]))
        signal = self.clocked(rate if rate <= 0.5 else 1.0, center)
        return signal._replace(has_clock=bool(self.sps))

    def band(self, width: float, oversampling: float = 2.0) -> tuple[Samples, float]:
        """The first sensor, within `width` times the bandwidth; and its new sample rate."""
        if (width, oversampling) not in self._bands:
            cut, _, rate = cut_band(self._spectra[:1], 0.0, oversampling * width * self.width)
            cut[:, np.abs(fft.fftfreq(cut.shape[1])) * rate > width * self.width / 2] = 0
            values = fft.ifft(cut[0])[: int(self.rows.shape[1] * rate)]
            self._bands[width, oversampling] = values, rate
        return self._bands[width, oversampling]

    @cached_property
    def carrier(self) -> Line | None:
        """The strongest line in the band. Its height is its share of the band's power."""
        values, rate = self.band(1.2, 1.0)
        power = np.abs(fft.fft(values, size := fft.next_fast_len(2 * len(values)))) ** 2
        lines = cyclic_lines(values, -0.5, 0.5, _SURE)
        shares = [2 * power[round(line.frequency * size)] / power.sum() for line in lines]
        if not lines:
            return None
        return Line(lines[int(np.argmax(shares))].frequency * rate, float(max(shares)))

    @cached_property
    def peak(self) -> float:
        """Where the smoothed spectrum is highest: a carrier whose phase is not steady."""
        power = np.abs(self._spectra[0]) ** 2
        frequencies = fft.fftfreq(len(power))
        power *= np.abs(frequencies) <= 0.6 * self.width
        reach = self.width / 20
        top = frequencies[smoothed(power, 2 * reach * len(power)).argmax()]
        weights = power**2 * (np.abs(frequencies - top) <= reach + 1 / len(power)) + 1e-300
        return float(weights @ frequencies / weights.sum())

    @cached_property
    def kurtosis(self) -> float:
        """E|x|^4 / E^2|x|^2 in the band: 1 for a constant envelope, and 2 for Gaussian noise."""
        power = np.abs(self.band(1.2)[0]).astype(float) ** 2
        return float(np.mean(power**2) / (np.mean(power) ** 2 + 1e-300))

    @cached_property
    def pulse_shaped(self) -> Signal | None:
        """PSK or QAM, whose clock is a line in |x|^2, and whose band edges give its centre."""
        for rate in [1 / self.sps] if self.sps else self.power_clocks:
            center = 0.0
            for _ in range(3):  # edges at the limit of the search are measured again
                cut, center, sampled = cut_band(self._spectra, center, _EDGES_SPS * rate)
                # A search over roll-offs gives noise more chances, and a clock line gives it fewer.
                margin = 2.0 if self.sps else -3.0
                if not (
                    edges := find_band_edges(fft.ifft(cut), sampled / rate, self.rolloff, margin)
                ):
                    break
                center = wrapped(center + edges.center * rate)
                if abs(edges.center) < REACH / 2:
                    return Signal(self.sps or 1 / rate, center, edges.rolloff)
        return None

    @cached_property
    def power_clocks(self) -> list[float]:
        """The lines in |x|^2 at which a linear modulation would have this bandwidth."""
        high = min(1.7 * self.width, 0.5)
        return self._rates(np.abs(self._whitened[0]) ** 2, 0.3 * self.width, high, _SURE)[:3]

    @cached_property
    def cut_off(self) -> Signal | None:
        """PSK or QAM whose band edges a filter has removed, as a telephone line does.

        |x|^2 then has no line. |x|^4 has one, while the band is over half the symbol rate wide.
        """
        power = np.abs(self._whitened[0][0]) ** 2
        # Gaussian samples make this uncorrelated with their power, whose noise so drops out.
        fourth = (np.minimum(power / (power.mean() + 1e-30), 3) - 2) ** 2
        for rate in self._rates(fourth, 0.85 * self.width, 1.3 * self.width, _WORTH_A_FIT)[:1]:
            if rate <= 0.5 and abs(rate * (self.sps or 1 / rate) - 1) < 0.01:
                return self.clocked(rate)._replace(rolloff=_CUT_ROLLOFF)
        return None

    @cached_property
    def aliased_clock(self) -> float | None:
        """A symbol rate above half the sample rate, from the alias of its line in |x|^2."""
        power = np.abs(self.rows[:, : 4 * _MOST_SAMPLES]) ** 2
        lines = cyclic_lines(power, _LEAST_SYMBOLS / power.shape[1], 0.5, _SURE, 1)
        return 1 - lines[0].frequency if lines and self.width > 0.5 else None

    @cached_property
    def square_pairs(self) -> list[Signal]:
        """At the bit rate. The square of OQPSK or MSK has two lines, that far apart."""
        found: list[Signal] = []
        for width in (1.2, 0.5):  # rectangular OQPSK has them only once its pulses are rounded
            values, rate = self.band(width, 2.4 / width)
            lines = cyclic_lines(values[:_MOST_SAMPLES] ** 2, -0.5, 0.5, _WORTH_A_FIT)
            first, *others = [line.frequency * rate for line in lines] or [0.0]
            for second in [other for other in others if 0.5 < -other / (first or 1) < 2][:1]:
                found.append(self.clocked(abs(first - second), (first + second) / 4))
        return found

    def amplitude_clocks(self) -> Iterator[float]:
        """Symbol rates at which the envelope may be keyed, the likeliest first."""
        values, rate = self.band(4, 1.0)
        envelope = np.abs(values)
        if intervals := list(keying_intervals(envelope)):
            return (rate / interval for interval in intervals)
        return (clock for clock in _change_rates(envelope, rate) if clock < 1.2 * self.width)

    def frequency_clocks(self) -> Iterator[float]:
        """The same for the instantaneous frequency."""
        values, rate = self.band(1.2)
        frequency = _frequency(values)
        yield from (
            rate / each for each in itertools.islice(keying_intervals(frequency), 1) if each > 2
        )
        changes = (one for one in _change_rates(frequency, rate) if one > self.width / _WIDEST)
        yield from itertools.islice(changes, 1)
        yield from self.power_clocks[:1]  # narrow FSK is nearly linear
        yield from itertools.islice(changes, 3)
        values, rate = self.band(2.5)  # close tones change faster than their band is wide
        fast = _change_rates(_frequency(values), rate)
        yield from (clock for clock in fast if clock > 1.2 * self.width)
        if clock := _narrow_fsk_rate(_frequency(values[:2048])):
            yield clock * rate

    @cached_property
    def _whitened(self) -> tuple[Samples, float]:
        """Each sensor that shows the signal, with every bin weighted by sqrt(S) / (S + N).

        That lifts the band edges, from which the clock's line comes, to the level of the top.
        """
        cut, _, rate = cut_band(self._spectra, 0.0, 1.6 * self.width)
        power, bins = np.abs(cut) ** 2, self.width / rate * cut.shape[1]
        density = np.maximum(smoothed(power, max(9, bins / 16)), 1e-30)
        half = max(1, round(0.25 * bins))
        top = np.median(np.roll(density, half, axis=1)[:, : 2 * half], axis=1, keepdims=True)
        # Whitening further down than 20 dB would raise distortion products.
        noise = np.maximum(np.percentile(density, 10, axis=1, keepdims=True), 0.01 * top)
        gain = np.sqrt(np.maximum(density - noise, 0)) / np.maximum(density, noise)
        # Two carriers would beat into a line of their own.
        gain /= np.sqrt(np.maximum(1, power / (5 * np.minimum(density, 2 * top))))
        contrast = (top / noise)[:, 0] - 1
        ordered = fft.fftshift(
            (cut * gain)[contrast >= min(1.0, contrast.max() / 2, contrast.max())], axes=1
        )
        return fft.ifft(ordered.astype(np.complex64), 2 * cut.shape[1]), 2 * rate

    def _rates(self, values: NDArray[Any], low: float, high: float, margin: float) -> list[float]:
        """The lines in a function of the whitened samples."""
        rate, low = self._whitened[1], max(low, _LEAST_SYMBOLS / self.rows.shape[1])
        lines = cyclic_lines(values, low / rate, min(high / rate, 0.5), margin)
        return [line.frequency * rate for line in lines]


def _change_rates(message: Floats, rate: float) -> Iterator[float]:
    """The lines in the message's changes."""
    message, found = message[:_MOST_SAMPLES], []
    for lag in (lag for lag in _LAGS if len(message) > 2 * _LEAST_SYMBOLS * lag):
        level = moving_mean(message, lag)
        change = (level[lag:] - level[:-lag]) ** 2
        change, low = np.minimum(change, 8 * change.mean()), _LEAST_SYMBOLS / len(message)
        found += cyclic_lines(change, low, 0.5 / lag**0.5, _WORTH_A_FIT, 2)
    yield from (line.frequency * rate for line in sorted(found, key=lambda line: -line.height))


def _frequency(values: Samples) -> Floats:
    """Radians per sample, about the mean."""
    steps = values[1:] * values[:-1].conj()
    return np.asarray(np.angle(steps * np.exp(-1j * np.angle(steps.sum()))), np.float64)


def _narrow_fsk_rate(frequency: Floats) -> float | None:
    """Of close, filtered tones, whose changes are lost in noise.

    The phase of FSK over its index is that of an index of 1, with lines half the rate to each side.
    """
    cycles = np.cumsum(frequency - frequency.mean()) / math.tau
    size = fft.next_fast_len(2 * len(cycles))
    power = np.abs(fft.fft(rotation(cycles / _INDICES[:, None]), size)) ** 2
    heights = power / (ndimage.uniform_filter1d(power, max(41, size // 30), mode="wrap") + 1e-30)
    # The lines lie alike about the mean frequency, but for the excess of one symbol.
    slack, first = 6 * math.ceil(math.sqrt(size)) + 1, size // 10
    mirrored = ndimage.maximum_filter1d(heights[:, ::-1], slack)
    pairs = np.minimum(heights, mirrored)[:, first : size // 2 - slack]
    if not pairs.size or 2 * pairs.max() < math.log(pairs.size * slack) + _WORTH_A_FIT:
        return None
    row, upper = divmod(int(pairs.argmax()), pairs.shape[1])
    starts = [near - slack // 2 for near in (first + upper, size - 1 - first - upper)]
    high, low = (start + int(heights[row, start:][:slack].argmax()) for start in starts)
    return (high + size - low) / size
