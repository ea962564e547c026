"""The second pass over linear symbols: smooth each sensor's gain, and combine again."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ..kernels.jit import Array, inner, kernel
from .linear_cell import LinearModel
from .loops import CELL, MIDDLE, Sensor, follow_carrier, power
from .trace import Trace

_LEAST_SNR = 0.5  # in a deeper fade the output shrinks, where it would otherwise grow without bound


@inner
def _weight_of(sensor: Sensor, seen: Sensor) -> float:
    """The inverse variance of the gain that `sensor` predicts for the cell `seen`."""
    return float(1 / max(sensor.carrier_score[sensor.carrier] - seen.variance, seen.variance / 8))


@kernel
def _smooth(sensors: Array, symbols: Array, backward: Array, gains: Array, combined: Array) -> None:
    """Weigh each cell's prediction from the past against one from the future, and combine.

    Args:
        sensors, symbols: A forward trace's `sensors` and `equalised`.
        backward: A copy of the last cell's `sensors`, which is used up.
        gains: Gets each symbol's gain, in the shape of `symbols`.
        combined: Zeros (2, cells, `CELL`). Gets the maximal-ratio sum, and its SNR.
    """
    count = len(symbols)
    for row in range(symbols.shape[1]):
        back = backward[row]
        if not back.noise:
            continue
        for index in range(count - 1, -1, -1):
            seen = sensors[index, row]
            gain = seen.gain[seen.carrier]
            if seen.trust:
                past, future = _weight_of(seen, seen), _weight_of(back, seen)
                own = seen.trust / seen.variance
                gain = past * gain + future * back.gain[back.carrier] + own * seen.measured
                gain *= 1 / (past + future + own)
            gains[index, row, 0] = gain
            if index:
                follow_carrier(back, seen, sensors[index - 1, row].time - seen.time)
        before = gains[0, row, 0]
        for index in range(count):
            seen, after = sensors[index, row], min(index + 1, count - 1)
            gain, rate = gains[index, row, 0], -math.tau * seen.frequency[seen.carrier]
            # The neighbours' gains, as they would be at this cell's time and frequency.
            before *= cmath.rect(1.0, rate * (sensors[max(index - 1, 0), row].time - seen.time))
            later = gains[after, row, 0] * cmath.rect(
                1.0, rate * (sensors[after, row].time - seen.time)
            )
            for k in range(CELL):
                own = gain + ((later if k > MIDDLE else before) - gain) * (abs(k - MIDDLE) / CELL)
                gains[index, row, k] = own
                combined[0, index, k] += seen.weight * own.conjugate() * symbols[index, row, k]
                combined[1, index, k] += seen.weight * power(own)
            before = gain
    for index in range(count):
        for k in range(CELL):
            combined[0, index, k] *= 1 / max(combined[1, index, k].real, _LEAST_SNR)


def smoothed(trace: Trace, model: LinearModel) -> tuple[Array, Array]:
    """The soft symbols (n,), and the sensors' gains (cells, sensors, `CELL`)."""
    gains = np.zeros(trace.equalised.shape, complex)
    combined = np.zeros((2, *trace.symbols.shape), complex)
    _smooth(trace.sensors, trace.equalised, trace.sensors[-2].copy(), gains, combined)
    symbols, edge = combined[0].ravel(), len(model.equaliser) // 2
    if edge:
        symbols = np.convolve(symbols, model.equaliser[::-1])[edge:-edge]
    return symbols if model.share == 1 else symbols.real + 0j, gains
