"""The receive filter: from a window's samples to a bank that can be read at any delay."""

from __future__ import annotations

import math

import numpy as np

from ...dsp.pulse import rrc
from ...kernels.filtering import KNOTS, TAP_PHASES, coverage, matched_filter
from ...kernels.jit import Array
from ...kernels.lanes import WIDTH, padded

_SPLINE_POLE = math.sqrt(3) - 2
_LEAST_DISTORTION = 2e-5  # of float32 arithmetic and interpolation


class MatchedFilter:
    """An RRC filter `span` symbols long. With `sps` 1 it only rearranges the symbols."""

    def __init__(self, sps: float, rolloff: float, span: int) -> None:
        self.sps, self.span = sps, span
        self.oversampled = sps > 1
        self.views = 2 if self.oversampled else 1
        """Instants a symbol that carry the whole signal."""
        self.distortion = _LEAST_DISTORTION
        """Error power, relative to the signal's, that remains without any noise."""
        if self.oversampled:
            self._taps = _tap_table(sps, rolloff, span)
            self.distortion += 2 * _truncation_error(rolloff, span)

    def bank(
        self, samples: Array, count: int, reach: float, delays: Array, clock: float = 0.0
    ) -> Array:
        """Filter (L, 2, n) samples, for `count` symbols read up to `reach` symbols either way.

        Each sensor is first moved by its entry in `delays`, and all are stretched by 1 + `clock`
        about the middle symbol.
        """
        pad = 2 * math.ceil(reach / 2 + 0.5)
        length = padded(count) + 2 * pad
        if not self.oversampled:
            return _symbol_bank(samples, pad - np.rint(delays).astype(int), length)
        origins = (delays + (self.span / 2 - pad - clock * (pad + (count - 1) / 2))) * self.sps
        return matched_filter(samples, self._taps, self.sps * (1 + clock), origins, length)

    def cover(self, count: int, delays: Array, clock: float = 0.0) -> Array:
        """Which of the `count` symbols each sensor holds with nearly all of its pulse."""
        offset = clock * (count - 1) / 2
        margin = self.span / 8 + 0.25
        last = count if self.oversampled else count - 1
        return coverage(delays, 1 + clock, offset - margin, offset + last + margin, count)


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


def _symbol_bank(symbols: Array, starts: Array, length: int) -> Array:
    """A bank whose spline is flat around each symbol, and equal to it."""
    bank = np.zeros((len(symbols), 2, KNOTS, length), np.float32)
    for row, values, start in zip(bank, symbols, starts.tolist(), strict=True):
        kept = values[:, max(0, -start) : max(0, length - start)]
        row[:, :-1, max(0, start) : max(0, start) + kept.shape[1]] = kept[:, None]
    bank[:, :, -1, :-1] = bank[:, :, 0, 1:]
    return bank
