"""The receive filter: from a window's samples to a bank that can be read at any delay."""

from __future__ import annotations

import math

import numpy as np

from ...dsp.pulse import rrc
from ...kernels.filtering import KNOTS, TAP_PHASES, matched_filter
from ...kernels.jit import Array
from ...kernels.lanes import WIDTH, padded
from .plan import TAIL_STEPS, held_times

_SPLINE_POLE = math.sqrt(3) - 2
_LEAST_DISTORTION = 2e-5  # of float32 arithmetic and interpolation
_SHORT_WINDOW = 10  # pulse lengths; beyond it, the symbols in the tails add under a tenth
_NO_TAPS = np.zeros((0, 0), np.float32)


class MatchedFilter:
    """An RRC filter `span` symbols long. With `sps` 1 it only rearranges the symbols."""

    def __init__(self, sps: float, rolloff: float, span: int) -> None:
        self.sps, self.span = sps, span
        self.oversampled = sps > 1
        self.distortion = _LEAST_DISTORTION
        """Error power, relative to the signal's, that remains without any noise."""
        self.taps, self.tails = _NO_TAPS, np.zeros(0)
        if self.oversampled:
            self.taps = _tap_table(sps, rolloff, span)
            self.distortion += 2 * _truncation_error(rolloff, span)
            energy = rrc(np.arange(span * TAIL_STEPS) / TAIL_STEPS, rolloff) ** 2 / TAIL_STEPS
            self.tails = np.cumsum(energy[::-1])[::-1].copy()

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
        return matched_filter(samples, self.taps, float(self.sps), origins, length)

    def bounds(self, count: int, edge: int = 0, snr: float = math.inf) -> tuple[float, float]:
        return held_times(self.tails, self.span, count, edge, snr)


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


def symbol_bank(symbols: Array, start: int, length: int) -> Array:
    """A bank that holds complex `symbols` from its column `start`."""
    parts = np.array([[symbols.real, symbols.imag]], np.float32)
    return matched_filter(parts, _NO_TAPS, 1.0, np.array([-float(start)]), length)
