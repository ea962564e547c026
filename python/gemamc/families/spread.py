"""Spread spectrum with a short code, as a rival to its chips' constellation, and to OFDM."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from ..kernels.jit import Array
from .evidence import SIGNIFICANT

_LEAST_CHIPS = 7  # fewer are a line code or a pulse
_LEAST_PERIODS = 2.5
_LEAST_LIKENESS = 0.1  # chips at 0 dB have 0.25
_KEYED = 0.85  # of the steps' likeness, that the chips themselves may have


def is_spread(chips: Array, chip: int = 1) -> bool:
    """Whether the steps between the `chips` repeat, while data turn each period as a whole.

    Each is `chip` values long. A test pattern or a preamble repeats as it is.
    """
    steps = chips[chip:] * chips[:-chip].conj()
    count, first, last = len(steps), _LEAST_CHIPS * chip, int(len(steps) / _LEAST_PERIODS)
    if last <= first:
        return False
    lines = fft.fft(steps - steps.sum() / count, fft.next_fast_len(count + last))
    sums = fft.ifft(lines * lines.conj())[:last].real
    period = first + int(sums[first:].argmax())
    held = count - period
    likeness = float(sums[period] / (sums[0] + 1e-30)) * count / held
    if likeness < _LEAST_LIKENESS or held / chip * likeness**2 / 2 < SIGNIFICANT + math.log(last):
        return False
    again = abs(np.vdot(chips[:-period], chips[period:]) / np.vdot(chips, chips)) * count / held
    return bool(again < _KEYED * likeness)
