"""The carrier's own line, which OOK, AM and CW have, and PSK and FSK lack."""

from __future__ import annotations

import math

import numpy as np

from ..dsp.lines import LineSpectrum
from .baseband import FusedSignal

_REACH = 0.5  # cycles per symbol; a carrier may lie anywhere in the band
_NEAR = 1.0  # the band whose power the line is held against
_SIGNIFICANT = 9.0  # nats beyond the search


def line_share(signal: FusedSignal) -> float:
    """The most that four neighbouring bins hold of the power about 0 Hz."""
    power = np.abs(signal.spectrum[signal.bins(_NEAR)]) ** 2
    return float(np.convolve(power, np.ones(4)).max() / (power.sum() + 1e-30))


def find_carrier(signal: FusedSignal) -> float | None:
    """The tallest line's frequency, if it is more than chance."""
    values, rate = signal.inside(signal.band(_NEAR))
    line = LineSpectrum(values, rate).tallest(0.0, min(_REACH, 0.499 * rate))
    return line.frequency if line.height > math.log(len(values)) + _SIGNIFICANT else None
