"""What follows from the settings and a window's size, in the plain numbers that kernels take."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...kernels.jit import Array, shared

KNOWN_NOISE = 0.4  # the most `noise_doubt` with which the noise counts as measured
MOST_IMITATED = 0.45  # nats per symbol; two signals lend one constellation up to 0.35
MAX_CLOCK_ERROR = 0.006
USUAL_SNR = 10.0  # it decides how much of the pulses' tails is used, until the SNR is known
TAIL_STEPS = 8  # per symbol
_CUT_OFF_SHARE = 0.5  # of the noise


class Traits(NamedTuple):
    """Of the settings alone."""

    sps: float
    rolloff: float
    span: int
    max_cfo: float
    oversampled: bool
    free_carrier: bool
    free_clock: bool
    tuning_tolerance: float
    """Cycles per symbol. A filter's distortion grows with the fourth power of its mistuning."""
    distortion: float
    tolerance: float
    max_iterations: int


class Layout(NamedTuple):
    """How windows of one size are filtered."""

    samples: int
    length: int
    """Symbols, with `edge` more at each end where the pulses' tails are worth using."""
    edge: int
    lag_range: float
    """How far apart two sensors are sought, in symbols: they must share half a window."""
    chance: float
    """The nats that searching all lags and offsets finds in unrelated sensors."""
    bank_length: int
    origin: float
    """The sample at which the bank starts."""


class Scene(NamedTuple):
    """A window, and all that the kernels need to filter it."""

    samples: Array
    traits: Traits
    layout: Layout
    taps: Array
    tails: Array
    """The pulse's energy beyond each of `TAIL_STEPS` times per symbol."""
    cover: Array
    """The symbols that each sensor holds at delay 0."""


@shared
def held_times(tails: Array, span: int, count: int, edge: int, snr: float) -> tuple[float, float]:
    """The first and last time, in symbols, at which a window holds enough of a pulse.

    What it cuts off acts as noise, and may be a small share of the noise at this `snr`.
    """
    if not tails.size:
        return -0.25, count - 0.75
    needed = 0 if snr < math.inf else tails.size
    while needed < tails.size and tails[needed] * snr >= _CUT_OFF_SHARE:
        needed += 1
    spare = span / 2 - edge - min(max(needed / TAIL_STEPS, 0.5), 3 * span / 8 - 0.25)
    return -spare, count + spare
