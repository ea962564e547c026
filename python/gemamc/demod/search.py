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
from .loops import MIDDLE, Sensor, started
from .streams import Streams

_ROW = 64  # values that are mixed at once, in single precision
_SIGNIFICANT = 7.0  # nats beyond the search: chance passes one sensor in a thousand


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
    sensors = started(first + (_ROW - 1) / 2 * step, step, 1, frequency, 1.0)[None]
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
    sizes, spacing = cross_ambiguity(products, guess.offset)
    lag, peak = divmod(int(sizes.argmax()), sizes.shape[1])
    height = sizes[lag, peak] ** 2 / energy
    rest = max(1 - height / count, 1e-3)
    if height < rest * (math.log(sizes.size) + _SIGNIFICANT):
        return None
    offset = (peak - sizes.shape[1] // 2 + vertex(sizes[lag], peak)) * spacing
    gains = products @ rotation(-offset * (np.arange(count) - (count - 1) / 2)) / energy
    late = (lag - reach + vertex(np.abs(gains), lag)) / 2
    # From the middle of `sent`, at the lag that was found, to the middle of its first cell.
    time = guess.time + (late + MIDDLE) * period
    cycles = guess.frequency * (time - first) + offset * (MIDDLE - (count - 1) / 2)
    gain = complex(gains[lag]) * scale * np.exp(2j * np.pi * cycles)
    return started(time, period, gain, guess.frequency + offset / period, rest * scale**2)
