"""The carrier's own line, which OOK, AM and CW have, and PSK and FSK lack."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..dsp.lines import LineSpectrum, moving_mean
from ..kernels.jit import Array
from .baseband import FusedSignal, Timing
from .evidence import PARAMETER_COST, floor_of, innovation, power_of

LEAST_CARRIER = 0.3  # of the power above the noise
PHASE_PARTS = 5  # of the window, over each of which the carrier's phase is averaged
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


class CarrierFit(NamedTuple):
    """About a carrier's phase, I and Q are each Gaussian with a spectrum of their own."""

    cfo: float
    samples: Array
    """(N, W), with the carrier along I."""
    levels: Array
    """(N W,), the carrier's amplitude, which may fade."""
    bare: float
    """The evidence where I and Q hold the same noise,"""
    modulated: float
    """and where they do not."""


def fit_carrier(signal: FusedSignal) -> CarrierFit | None:
    """None unless a line holds much of the power."""
    if (cfo := signal.shared(find_carrier)) is None or signal.sps == 1:
        return None
    count, width = signal.num_symbols, min(4, round(signal.sps))
    samples = signal.band(width / 2).at(Timing().grid(count, width).ravel(), cfo)
    # Smoothed twice, so that little of the message passes.
    length = len(samples) // PHASE_PARTS // 2 * 2 + 1
    carrier = moving_mean(moving_mean(samples, length), length)
    levels, floor = np.abs(carrier), floor_of(samples)
    generic = innovation(samples, floor)
    if levels.mean() ** 2 < LEAST_CARRIER * (power_of(samples) - generic):
        return None
    samples = samples * np.exp(-1j * np.angle(carrier))
    rest, cost = samples - levels.mean(), 2 * PHASE_PARTS * PARAMETER_COST
    in_phase, across = (innovation(part, floor / 2) for part in (rest.real, rest.imag))
    bare = len(rest) * math.log(generic / innovation(rest, floor)) - cost
    split = len(rest) * math.log(generic / (2 * math.sqrt(in_phase * across))) - cost
    return CarrierFit(cfo, samples.reshape(count, width), levels, bare, split - 4 * PARAMETER_COST)
