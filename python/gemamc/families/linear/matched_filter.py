"""The receive filter: from a window's samples to a bank that can be read at any delay."""

from __future__ import annotations

import math
from bisect import bisect

import numpy as np

from ...dsp.pulse import rrc
from ...kernels.filtering import KNOTS, TAP_PHASES, matched_filter
from ...kernels.jit import Array
from ...kernels.lanes import WIDTH, padded

_SPLINE_POLE = math.sqrt(3) - 2
_LEAST_DISTORTION = 2e-5  # of float32 arithmetic and interpolation
_SHORT_WINDOW = 10  # pulse lengths; beyond it, the symbols in the tails add under a tenth
_CUT_OFF_SHARE = 0.5  # of the noise
_TAIL_STEPS = 8  # per symbol


class MatchedFilter:
    """An RRC filter `span` symbols long. With `sps` 1 it only rearranges the symbols."""

    def __init__(self, sps: float, rolloff: float, span: int) -> None:
        self.sps, self.span = sps, span
        self.oversampled = sps > 1
        self.views = 2 if self.oversampled else 1
        """Instants per symbol that carry the whole signal."""
        self.distortion = _LEAST_DISTORTION
        """Error power, relative to the signal's, that remains without any noise."""
        if self.oversampled:
            self._taps = _tap_table(sps, rolloff, span)
            self.distortion += 2 * _truncation_error(rolloff, span)
            energy = rrc(np.arange(span * _TAIL_STEPS) / _TAIL_STEPS, rolloff) ** 2 / _TAIL_STEPS
            self._tails = (-np.cumsum(energy[::-1])[::-1]).tolist()  # minus the energy beyond

    def edge(self, num_symbols: int) -> int:
        """How many symbols in the pulse's tails, at each end, are worth adding to a window's."""
        return min(self.span // 2, max(0, (_SHORT_WINDOW * self.span - num_symbols) // 2))

    def layout(self, count: int, reach: float, edge: int = 0) -> tuple[int, float]:
        """A bank's length, and the sample at which it starts, to read `count` symbols up to `reach`
        symbols either way. `count` includes `edge` at each end."""
        pad = 2 * math.ceil(reach / 2 + 0.5)
        return padded(count) + 2 * pad, (self.span / 2 - edge - pad) * self.sps

    def bank(self, samples: Array, layout: tuple[int, float], lags: Array | None = None) -> Array:
        """Filter (L, 2, n) samples. Each sensor is first moved by its symbols of `lags`."""
        length, origin = layout
        origins = np.array([origin] * len(samples)) if lags is None else origin + lags * self.sps
        if not self.oversampled:
            return symbol_bank(samples, -np.rint(origins).astype(int), length)
        return matched_filter(samples, self._taps, self.sps, origins, length)

    def bounds(self, count: int, edge: int = 0, snr: float = math.inf) -> tuple[float, float]:
        """The first and last time, in symbols, at which a window holds enough of a pulse.

        What it cuts off acts as noise, and may be a small share of the noise at this `snr`.
        """
        if not self.oversampled:
            return -0.25, count - 0.75
        needed = bisect(self._tails, -_CUT_OFF_SHARE / snr) / _TAIL_STEPS
        spare = self.span / 2 - edge - min(max(needed, 0.5), 3 * self.span / 8 - 0.25)
        return -spare, count + spare


def _tap_table(sps: float, rolloff: float, span: int) -> Array:
    """The pulse, sharpened so that filtering yields B-spline coefficients and not values."""
    middle = KNOTS * span // 2 + WIDTH + 1
    extra = 8  # knots over which the sharpening fades to 3e-5
    columns = np.arange(-middle - extra, middle + extra + 1)
    times = (columns + np.arange(TAP_PHASES)[:, None] / TAP_PHASES) / KNOTS
    pulse = rrc(times, rolloff)
    taps = np.zeros((TAP_PHASES, 2 * middle + 1))
    for shift in range(2 * extra + 1):
        taps += _SPLINE_POLE ** abs(shift - extra) * pulse[:, shift : shift + taps.shape[1]]
    taps[np.abs(times[:, extra:-extra]) > span / 2] = 0
    return (taps * math.sqrt(3 / sps)).astype(np.float32)


def _truncation_error(rolloff: float, span: int) -> float:
    """The power of the interference between symbols that two truncated pulses leave."""
    pulse = rrc(np.arange(-4 * span, 4 * span + 1) / 8, rolloff)
    response = np.correlate(pulse, pulse, "full")[pulse.size - 1 :: 8]
    return float(2 * np.sum((response[1:] / response[0]) ** 2))


def symbol_bank(symbols: Array, starts: Array, length: int) -> Array:
    """A bank whose spline is flat around each symbol, and equal to it."""
    bank = np.zeros((len(symbols), 2, KNOTS, length), np.float32)
    for row, values, start in zip(bank, symbols, starts.tolist(), strict=True):
        kept = values[:, max(0, -start) : max(0, length - start)]
        row[:, :-1, max(0, start) : max(0, start) + kept.shape[1]] = kept[:, None]
    bank[:, :, -1, :-1] = bank[:, :, 0, 1:]
    return bank
