"""Spread spectrum with a short code: one long waveform, sent again and again with a new phase.

It has no name among the candidates. It is here so that its chips are not named in its place.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..kernels.jit import Array
from .evidence import SIGNIFICANT

SPREAD = "one code repeats, and the data turn its phase: spread spectrum"
_LEAST_CHIPS = 7  # fewer are a line code or a pulse
_LEAST_PERIODS = 2.5
_KEYED = 0.7  # of the likeness within periods, that is left over all of them


class Code(NamedTuple):
    evidence: float
    period: int


def find_code(values: Array, chip: int = 1) -> Code | None:
    """The period, if the steps from one `chip` to the next repeat, and the `values` do not."""
    steps = values[chip:] * values[:-chip].conj()
    steps -= steps.mean()
    count, first, last = len(steps), _LEAST_CHIPS * chip, int(len(steps) / _LEAST_PERIODS)
    if last <= first:
        return None
    lines = fft.fft(steps, fft.next_fast_len(count + last))
    likeness = fft.ifft(lines * lines.conj())[:last].real
    period = first + int(likeness[first:].argmax())
    share = float(likeness[period] / (likeness[0] + 1e-30)) * count / (count - period)
    evidence = (count - period) / chip * share * abs(share) / 2 - math.log(last)
    if evidence < SIGNIFICANT:
        return None
    # A test pattern or a preamble repeats as it is.
    again = abs(np.vdot(values[:-period], values[period:]) / np.vdot(values, values))
    is_keyed = again * count / (count - period) < _KEYED * share
    return Code(evidence, period) if is_keyed else None
