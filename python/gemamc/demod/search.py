"""Finds known symbols in one sensor's samples: when they come, and on which carrier."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..dsp.ambiguity import cross_ambiguity
from ..dsp.lines import rotation
from ..dsp.peaks import vertex
from ..kernels.jit import Array
from .filtering import filter_rows, mixing_room
from .loops import CELL, MIDDLE, Sensor, started
from .streams import Streams

_ROW = 64  # values that are mixed at once, in single precision
_SIGNIFICANT = 7.0  # nats beyond the search: chance passes one sensor in a thousand
_MOST_DRIFT = 2e-4  # cycles per symbol^2; a low satellite at 435 MHz and 1,200 Bd has 1e-4
_MOST_DRIFTS = 8  # that are tried to each side
_WORTH_A_DRIFT = 4.0  # nats


class SearchArea(NamedTuple):
    """Where a sensor may have the symbols."""

    time: float
    """Of the first, as a sample number."""
    period: float
    frequency: float
    """Cycles per sample."""
    lag: float
    """Symbols by which the time may be off."""
    offset: float
    """Cycles per symbol by which the frequency may be off."""


def filtered(
    streams: Streams, row: int, taps: Array, first: float, step: float, count: int, frequency: float
) -> Array:
    """`count` values of a sensor through `taps`, `step` samples apart from the time `first`.

    They are tuned to `frequency`, with the phase that the samples have at the first value.
    """
    sensors = started(first + (_ROW - 1) / 2 * step, step, 1, frequency, 0.0, 1.0)[None]
    start, values = np.array([first - taps.shape[1]]), np.empty((-(-count // _ROW), _ROW), complex)
    samples, (origin,) = streams.read(start, values.size * step + 2 * taps.shape[1], row)
    mixed = mixing_room(taps, _ROW * step)
    filter_rows(samples[0].view(np.float32), origin, sensors, taps, mixed, values)
    return values.ravel()[:count]


def find(streams: Streams, row: int, taps: Array, sent: Array, guess: SearchArea) -> Sensor | None:
    """The sensor in the cell that begins with the first of `sent`, if it has them."""
    count, period, reach = len(sent), guess.period, math.ceil(2 * guess.lag) + 1
    first, length = guess.time - reach * period / 2, 2 * (count + reach) - 1
    values = filtered(streams, row, taps, first, period / 2, length, guess.frequency)
    scale = math.sqrt(np.vdot(values, values).real / length)
    if not scale > 0:
        return None
    lagged = sliding_window_view(values / scale, 2 * count - 1)[:, ::2]
    products = (lagged * sent.conj()).astype(np.complex64)
    energy = np.vdot(sent, sent).real
    # A mean, as OOK has, matches at any lag.
    varying = (lagged * (sent - 0.9 * sent.mean()).conj()).astype(np.complex64)
    sizes, _ = cross_ambiguity(varying, guess.offset)
    lag = int(sizes.max(axis=1).argmax())
    times = np.arange(count) - (count - 1) / 2
    step = max(2 / count**2, _MOST_DRIFT / _MOST_DRIFTS) if count < 512 else 2 / count**2
    most = min(_MOST_DRIFTS, int(_MOST_DRIFT / step))
    drifts = step * np.arange(-most, most + 1)
    chirps = rotation(-np.outer(drifts, times**2 / 2))
    sizes, spacing = cross_ambiguity(products[lag] * chirps, guess.offset)
    heights = sizes.max(axis=1) ** 2 / energy
    rest = max(1 - heights.max() / count, 1e-3)
    best = int(heights.argmax()) if heights.max() - heights[most] > _WORTH_A_DRIFT * rest else most
    if heights[best] < rest * (math.log(len(lagged) * sizes.shape[1]) + _SIGNIFICANT):
        return None
    peak = int(sizes[best].argmax())
    offset = (peak - sizes.shape[1] // 2 + vertex(sizes[best], peak)) * spacing
    gains = products @ (chirps[best] * rotation(-offset * times)) / energy
    late = (lag - reach + vertex(np.abs(gains), lag)) / 2
    # From the middle of `sent`, at the lag that was found, to the middle of its first cell.
    back, drift = MIDDLE - (count - 1) / 2, drifts[best]
    time = guess.time + (late + MIDDLE) * period
    cycles = guess.frequency * (time - first) + offset * back + drift * back**2 / 2
    gain = complex(gains[lag]) * scale * np.exp(2j * np.pi * cycles)
    frequency = guess.frequency + (offset + drift * back) / period
    return started(time, period, gain, frequency, drift * CELL / period, rest * scale**2)
