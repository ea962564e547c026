"""One cell of one sensor through its matched filter, at the time and carrier that are predicted."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ..kernels.jit import Array, inner, kernel
from ..kernels.lanes import WIDTH, load, splat, total
from .loops import Sensor

Grid = tuple[int, float]
"""Values per symbol, and the symbols by which their middle lies after the sensor's time."""

_LARGEST = 1e30  # beyond it, as for NaN, a sample counts as missing


@inner
def mix(samples: Array, first: int, count: int, sensor: Sensor, phase: float, mixed: Array) -> bool:
    """Bring `count` samples from `first` to 0 Hz, into the rows I and Q of `mixed`.

    `phase` is the carrier's at the first one, in cycles. Returns whether any sample is there.
    """
    frequency = sensor.frequency[sensor.carrier]
    start, step = cmath.rect(1.0, -math.tau * phase), cmath.rect(1.0, -math.tau * frequency)
    x, y = mixed[0], mixed[1]
    x[0], y[0], done = start.real, start.imag, 1
    while done < count:  # by doubling, which runs in SIMD
        c, s = np.float32(step.real), np.float32(step.imag)
        later_x, later_y = x[done:], y[done:]
        for n in range(min(done, count - done)):
            later_x[n], later_y[n] = x[n] * c - y[n] * s, x[n] * s + y[n] * c
        done, step = 2 * done, step * step
    begin, end = min(max(0, -first), count), max(0, min(count, len(samples) // 2 - first))
    for n in range(begin):
        x[n] = y[n] = 0
    for n in range(end, count):
        x[n] = y[n] = 0
    dc_x, dc_y, zero, present = np.float32(sensor.dc.real), np.float32(sensor.dc.imag), x[0] * 0, 0
    x, y, samples = x[begin:], y[begin:], samples[2 * (first + begin) :]
    for n in range(end - begin):
        a, b = samples[2 * n], samples[2 * n + 1]
        size = abs(a) + abs(b)
        is_there = (size > zero) & (size < np.float32(_LARGEST))
        a, b = a - dc_x if is_there else zero, b - dc_y if is_there else zero
        x[n], y[n] = a * x[n] - b * y[n], a * y[n] + b * x[n]
        present += is_there
    return present > 0


@inner
def matched(
    samples: Array, origin: int, sensor: Sensor, taps: Array, grid: Grid, mixed: Array, out: Array
) -> bool:
    """Fill `out` with filtered values; with zeros, and return False, if no sample is there.

    Args:
        samples: I and Q in turn, from the sample number `origin`.
        taps: The pulse, by the fraction of a sample at which it peaks after the middle column.
    """
    period, phases, width = sensor.period[sensor.clock], taps.shape[0], taps.shape[1]
    step = period / grid[0]
    start = sensor.time + grid[1] * period - (len(out) - 1) / 2 * step + 0.5 / phases
    count, whole = len(out), math.floor(start)
    length = int(start - whole + count * step) + width + 1
    for index in range(count):
        out[index] = 0
    if not 0 < length <= mixed.shape[1] or step <= 0:  # a clock that has run away
        return False
    first = whole - width // 2
    phase = sensor.frequency[sensor.carrier] * (first - sensor.time)
    if not mix(samples, first - origin, length, sensor, phase, mixed):
        return False
    for index in range(count):
        place = start - whole + index * step
        column = int(place)
        row = int((place - column) * phases)
        x, y = splat(0.0), splat(0.0)
        for tap in range(0, width, WIDTH):
            pulse = load(taps, (row, tap))
            x += pulse * load(mixed, (0, column + tap))
            y += pulse * load(mixed, (1, column + tap))
        out[index] = complex(total(x), total(y))
    return True


def mixing_room(taps: Array, span: float) -> Array:
    """For `matched`, where its values span so many samples, if the clock does not run away."""
    return np.zeros((2, int(1.2 * span) + taps.shape[1] + 4), np.float32)


@kernel
def filter_rows(
    samples: Array, origin: int, sensors: Array, taps: Array, mixed: Array, out: Array
) -> None:
    """Row after row of `out`, at one value per period, for a sensor that keeps its course."""
    sensor = sensors[0]
    step, rate = out.shape[1] * sensor.period[0], -math.tau * sensor.frequency[0]
    for row in range(len(out)):
        matched(samples, origin, sensor, taps, (1, 0.0), mixed, out[row])
        phasor = cmath.rect(1.0, rate * (row * step + (step - sensor.period[0]) / 2))
        for index in range(out.shape[1]):
            out[row, index] *= phasor
        sensor.time += step
