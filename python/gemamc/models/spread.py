"""Spread spectrum with a short code, as a rival to its chips' constellation, and to OFDM."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from ..kernels.jit import Array
from .evidence import SIGNIFICANT

_LEAST_CHIPS = 7  # fewer are a line code or a pulse
_LEAST_PERIODS = 2.5
_WHITE = 0.3  # correlation of neighbours; a code has little, or it would not spread
_KEYED = 0.85  # of the steps' likeness, that the chips themselves may have
_CHANCE = 1.5  # standard errors of their difference; a cyclic prefix has both alike


def is_spread(chips: Array, least: float, chip: int = 1) -> bool:
    """Whether the steps between the `chips` repeat, while data turn each period as a whole.

    Each is `chip` values long. The steps' correlation must reach `least`: those of unscrambled
    data repeat too, but in part. A test pattern or a preamble repeats as it is.
    """
    steps = chips[chip:] * chips[:-chip].conj()
    count, first, last = len(steps), _LEAST_CHIPS * chip, int(len(steps) / _LEAST_PERIODS)
    mean = steps.sum() / count
    if last <= first or abs(mean) * count > _WHITE * np.vdot(chips, chips).real:
        return False
    lines = fft.fft(steps - mean, fft.next_fast_len(count + last))
    sums = fft.ifft(lines * lines.conj())[:last].real
    period = first + int(sums[first:].argmax())
    held = count - period
    likeness = float(sums[period] / (sums[0] + 1e-30)) * count / held
    if likeness < least or held / chip * likeness**2 / 2 < SIGNIFICANT + math.log(last):
        return False
    again = abs(np.vdot(chips[:-period], chips[period:]) / np.vdot(chips, chips)) * count / held
    return bool(again < _KEYED * likeness - _CHANCE * (1 - likeness) * math.sqrt(chip / held))
