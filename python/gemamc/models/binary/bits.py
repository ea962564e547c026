"""Reads real symbols whatever their pulse and channel. Time is in bits."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ...dsp.lines import PADDING, moving_mean, rotation
from ...dsp.peaks import vertex
from ...kernels.jit import Array
from ..baseband import Band, FusedSignal, Timing
from ..carrier import find_carrier
from ..evidence import bits_length, innovation
from ..stagger import CLOCK_TOLERANCE, eye, level_and_noise
from .response import REACH, Response, delayed, measure_response

WIDTH = 4  # samples per symbol
_LEAST_BITS = 100
_LAGS = (0, 2, 4, 6, 9)  # thirds of a bit; an echo can cancel the square's lines at any one
_LINE, _PARTNER = 4.0, 3.0  # times the background; a false line costs only an equaliser
_MOST_TAPS, _BITS_PER_TAP = 10, 50  # bits to each side that the equaliser takes; what each needs
_PHASE_BITS = 257  # over which the carrier is averaged
_LEAST_EYE = 3.0  # one bit in 14 is then wrong
_MOST_LEFT = 0.2  # of the signal, above the noise
_LEAST_NEWS = 0.7  # of what random bits carry; bits that are read twice carry half


class Bits(NamedTuple):
    soft: Array
    """(N,), of level 1."""
    per_symbol: int
    timing: Timing
    carrier: float
    """Cycles per bit. Half a cycle more would only invert every other bit."""
    response: Response

    @property
    def waveform(self) -> Array:
        """(N, W), without the tones."""
        return np.asarray(delayed(np.sign(self.soft)) @ self.response.taps)


def read_bits(signal: FusedSignal, per_symbol: int) -> Bits | None:
    """The bits of a signal that has so many `per_symbol`, if they can be read."""
    count = signal.num_symbols * per_symbol
    if count < _LEAST_BITS or signal.sps < 2:
        return None
    tones = [cfo for cfo in (find_carrier(signal),) if cfo is not None]
    tones += [0.0] * all(abs(cfo) > signal.step for cfo in tones)
    band = _whitened(signal, per_symbol, tones)
    if (lines := _square_lines(band, count, per_symbol)) is None:
        return None
    carrier, timing = lines
    soft, phase = _equalised(band, count, per_symbol, carrier, timing)
    if eye(soft) < _LEAST_EYE or bits_length((soft > 0) * 1) < _LEAST_NEWS * count * math.log(2):
        return None
    times = timing.grid(count, WIDTH // per_symbol)
    samples = signal.band(WIDTH / 2).at(times / per_symbol, carrier * per_symbol)
    tones = [(cfo / per_symbol - carrier) * (1 + timing.clock) for cfo in tones]
    samples = samples * phase.conj()[:, None]
    level, noise = level_and_noise(soft)
    # The equaliser may have any delay, so the bits are moved to the response's middle.
    profile = (np.abs(delayed(soft).T @ samples) ** 2).sum(axis=1) ** 2
    soft = np.roll(soft, round(profile @ np.arange(-REACH, REACH) / (profile.sum() + 1e-30)))
    response = measure_response(samples, np.tanh(level * soft / noise), tones)
    bits = Bits(soft / level, per_symbol, timing, carrier, response)
    return bits if _left(bits) < _MOST_LEFT else None


def _left(bits: Bits) -> float:
    """What lies above the noise within their band, such as QPSK's other axis, against the bits."""
    keyed = bits.waveform[REACH:-REACH].ravel()
    rest = (bits.response.samples - bits.response.tones)[REACH:-REACH].ravel() - keyed
    own, other = np.abs(fft.fft([keyed, rest], norm="ortho")) ** 2
    return 2 * float(own @ (other - innovation(rest, 0.0)) / (own @ own + 1e-30))


def _whitened(signal: FusedSignal, per_symbol: int, tones: list[float]) -> Band:
    """The band that holds the bits, less its `tones`, and level down to 0.3 of its mean."""
    times = signal.start + np.arange(len(signal.samples)) / signal.sps
    samples = signal.samples
    for wave in (rotation(cfo * times) for cfo in tones):
        samples = samples - wave * (np.vdot(wave, samples) / len(wave))
    lines = FusedSignal(samples, signal.settings).spectrum[signal.bins(0.75 * per_symbol)]
    level = ndimage.uniform_filter1d(np.abs(lines) ** 2, max(9, len(lines) // 24))
    return Band(lines / np.sqrt(level + 0.3 * level.mean() + 1e-30), signal.step, signal.start)


def _square_lines(band: Band, count: int, per_symbol: int) -> tuple[float, Timing] | None:
    """The carrier and the clock. x(t) x(t + lag) has lines a bit rate apart at twice the first."""
    values = band.at(np.arange(3 * count + _LAGS[-1]) / (3 * per_symbol))
    products = sliding_window_view(values, 3 * count)[list(_LAGS)] * values[: 3 * count]
    power = (np.abs(fft.fft(products, fft.next_fast_len(3 * PADDING * count))) ** 2).sum(axis=0)
    step = 3 / len(power)
    background = ndimage.uniform_filter1d(np.log(power + 1e-30), len(power) // 20, mode="wrap")
    heights = fft.fftshift(power / np.exp(background + 0.15))
    middle, apart = len(heights) // 2, round(1 / step)

    def tallest(place: int, reach: int) -> tuple[float, float]:
        near = heights.take(place + np.arange(-reach, reach + 1), mode="wrap")
        peak = int(near.argmax())
        return float(near[peak]), (
            place - reach + peak + vertex(np.sqrt(near), peak) - middle
        ) * step

    height, line = tallest(middle, apart)
    if height < _LINE:
        return None
    slack = math.ceil(CLOCK_TOLERANCE / step) + 1
    height, other = max(tallest(middle + round((line + s) / step), slack) for s in (-1, 1))
    return line / 2, Timing(0.0, 1 / abs(other - line) - 1 if height > _PARTNER else 0.0)


def _equalised(
    band: Band, count: int, per_symbol: int, carrier: float, timing: Timing
) -> tuple[Array, Array]:
    """The soft bits and the carrier's phasor, by FastICA's fixed point from several starts."""
    reach = min(_MOST_TAPS, count // _BITS_PER_TAP + 1)
    halves = np.arange(-2 * reach, 2 * (count + reach) - 1) / 2 * (1 + timing.clock)
    values = band.at(halves / per_symbol, carrier * per_symbol)
    taps = np.array(sliding_window_view(values, 4 * reach + 1)[::2], np.complex64)
    squares = np.einsum("nk,nk->n", taps @ (taps.T @ taps).conj(), taps)
    phase = np.exp(0.5j * np.unwrap(np.angle(moving_mean(squares, _PHASE_BITS))))
    rows = (taps * phase.conj()[:, None].astype(np.complex64)).view(np.float32)
    powers, vectors = np.linalg.eigh((rows.T @ rows / count).astype(float))
    kept = powers > 2e-3 * powers[-1]
    white = rows @ (vectors[:, kept] / np.sqrt(powers[kept] + 1e-30)).astype(np.float32)
    soft = rows[:, 4 * reach - 4 : 4 * reach + 6]
    for step in range(14):
        soft = soft / (soft.std(axis=0) + np.float32(1e-30))
        pull = soft * (3.3 - soft * soft) if step < 11 else np.sign(soft)
        soft = white @ (white.T @ pull / count)
    return max(soft.T.astype(float), key=eye), phase
