"""Tells real symbols at 0 Hz, such as an FM receiver makes of FSK, from a signal on a carrier.

Their spectrum is its own mirror image about half the symbol rate. So the square of the analytic
signal has a line at the symbol rate, where that of BPSK has one at twice its carrier. Some signals
on a low carrier have that line too, but their spectrum rises towards it.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from ..dsp.lines import local_mean, moving_mean
from ..dsp.spectrum import Samples

_CLOCK_ERROR = 0.005  # that the classifier follows
_SIGNIFICANT = 14.0  # nats beyond the search: chance gives them once in a million
_LEVELLED = 64  # symbols; an FM receiver is loudest between bursts
_TONE = 6.0  # times the power of its neighbours, to which a bin is cut down
_BAND = 4  # symbol rates that are kept


def is_at_baseband(row: Samples, sps: float) -> bool:
    """Whether the real samples of `row` hold symbols, `sps` apart, that have no carrier."""
    values = np.nan_to_num(row.real.astype(float), posinf=0, neginf=0)
    values -= values.mean()
    values /= np.sqrt(moving_mean(values**2, round(_LEVELLED * sps) | 1).clip(0) + 1e-200)
    length = fft.next_fast_len(len(values))
    rate = length / sps  # in bins
    lines = fft.rfft(values, length)[: round(_BAND * rate)]
    powers = np.abs(lines) ** 2 + 1e-200
    low, middle = (powers[round(a * rate) : round((a + 0.2) * rate)].sum() for a in (0.05, 0.4))
    if low <= middle:
        return False
    lines *= np.sqrt(np.minimum(1, _TONE * local_mean(powers, 129) / powers))
    squares = np.abs(fft.fft(fft.ifft(lines, fft.next_fast_len(2 * len(lines))) ** 2)) ** 2 + 1e-200
    near = slice(round(rate * (1 - _CLOCK_ERROR)), round(rate * (1 + _CLOCK_ERROR)) + 1)
    if near.stop > len(squares):
        return False
    excess = squares / local_mean(squares, 129)
    is_line = excess > math.log(near.stop - near.start) + _SIGNIFICANT
    tallest = int(np.argmax(squares * is_line))
    return near.start <= tallest < near.stop
