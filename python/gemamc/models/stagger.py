"""Signals that send on I and Q in turn: OQPSK, MSK and pi/2-BPSK.

Their square has two lines, one bit rate apart, about twice the carrier. The lines' common phase
is the carrier's, and their difference is the bit clock's.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..dsp.lines import PADDING, LineSpectrum, rotation
from ..dsp.peaks import vertex
from ..dsp.pulse import rrc
from ..kernels.jit import Array
from .baseband import FusedSignal, Timing
from .evidence import power_of

CLOCK_TOLERANCE = 0.006
_LEAST_HEIGHT = 4.0  # of each line
_MARGIN = 7.0  # nats beyond the search, of both together; chance passes it in one window in 100
_CARRIER_SLACK = 0.03  # cycles per symbol beyond `max_cfo`
_PULSE_SPAN = 6  # symbols to each side


class Stagger(NamedTuple):
    cfo: float
    timing: Timing
    """Of the first bit that is centred after time 0."""
    height: float
    """Of the weaker line."""


def find_stagger(signal: FusedSignal, bits: int) -> Stagger | None:
    """The pair of lines of a signal with `bits` bits per symbol, if it shows."""
    if signal.sps < 1.2 * bits / 2 + 0.5:
        return None
    # The lines come from the band's edges, half of their distance from the carrier.
    band = signal.matched(0.7) if bits == 2 else signal.band(0.6)
    values, rate = signal.inside(band, 2)
    squares = values * values
    if bits == 2:
        # A large sample is one that the other axis has pulled aside, and it would cancel the lines.
        power = values.real**2 + values.imag**2
        squares *= np.exp(power / -(power.mean() + 1e-30))
    spectrum = LineSpectrum(squares, rate)
    reach = 2 * (signal.settings.max_cfo + _CARRIER_SLACK)
    (below, lower), (above, upper) = (spectrum.heights(s * bits / 2, reach) for s in (-1, 1))
    lower, upper = _levelled(lower), _levelled(upper)
    if min(lower.max(), upper.max()) < _LEAST_HEIGHT:
        return None
    slack = math.ceil(CLOCK_TOLERANCE * bits / spectrum.step)
    partners = sliding_window_view(np.pad(upper, slack), 2 * slack + 1)
    first = int(
        np.argmax(np.sqrt(lower * partners.max(axis=1)) + np.minimum(lower, partners.max(axis=1)))
    )
    second = first + int(partners[first].argmax()) - slack
    height = float(min(lower[first], upper[second]))
    needed = math.log(len(lower) * (2 * slack + 1) / PADDING**2) + _MARGIN
    if height < _LEAST_HEIGHT or lower[first] + upper[second] < needed:
        return None
    low = below[first] + spectrum.step * vertex(np.sqrt(lower), first)
    high = above[second] + spectrum.step * vertex(np.sqrt(upper), second)
    times = signal.start + np.arange(len(values)) / rate
    at_low, at_high = (complex(squares @ rotation(-line * times)) for line in (low, high))
    delay = Timing.of_line(high - low, at_high * at_low.conjugate()).delay
    return Stagger((low + high) / 4, Timing(delay, bits / (high - low) - 1), height)


def _levelled(heights: Array) -> Array:
    """Over a background that is a parabola in dB: it falls steeply where the lines lie."""
    slope = np.linspace(-1, 1, len(heights))
    bend = slope * slope - np.mean(slope * slope)
    logs = np.log(heights + 1e-30)
    trend = sum(term * (term @ logs) / (term @ term + 1) for term in (slope, bend))
    return np.asarray(heights * np.exp(-trend - max(logs.mean() + np.euler_gamma, 0)))


def eye(soft: Array) -> float:
    """The squared level of real `soft` bits over their scatter: 1.75 for Gaussian noise."""
    sizes = np.abs(soft)
    return float(sizes.mean() ** 2 / (sizes.var() + 1e-30))


def level_and_noise(values: Array) -> tuple[float, float]:
    """EM for real `values` that are plus or minus a level, in Gaussian noise of some variance."""
    power, level = power_of(values) + 1e-30, float(np.abs(values).mean())
    for _ in range(4):
        level = float(np.mean(values * np.tanh(level * values / (1.0001 * power - level**2))))
    return level + 1e-20, 1.0001 * power - level**2


def shaped(values: Array, spacing: int, width: int, rolloff: float | None) -> Array:
    """`values`, `spacing` samples apart, through a pulse, on a `Timing.grid` of `width`.

    The pulse is a root-raised cosine, or a rectangle for a `rolloff` of None.
    """
    times = (np.arange(2 * _PULSE_SPAN * width) + 0.5) / width - _PULSE_SPAN
    pulse = 1.0 * (np.abs(times) < 0.5) if rolloff is None else rrc(times, rolloff)
    impulses = np.zeros(len(values) * spacing, np.complex128)
    impulses[::spacing] = values
    first = _PULSE_SPAN * width - width // 2
    return np.convolve(impulses, pulse)[first : first + len(impulses)].reshape(-1, width)
