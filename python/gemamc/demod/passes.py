"""The two passes over a block: decide and follow, cell by cell; then smooth, and combine again."""

from __future__ import annotations

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit import Array, inner, kernel
from .deciding import Scheme, Workspace, decide, misfit, take_as_known
from .edges import SILENCE
from .filtering import matched, mixing_room, shaped
from .jumps import find_jump
from .loops import CELL, MEMORY, MIDDLE, ODD, Sensor, follow_carrier, jump, move_on, part, power

_LEAST_SNR = 0.5  # in a deeper fade the output shrinks, where it would otherwise grow without bound


class Trace(NamedTuple):
    """What the first pass leaves. The first axis counts cells, in the order of the pass."""

    sensors: Array
    """`SENSOR` (cells + 1, sensors); the first row is given."""
    excess: Array
    """(cells + 1,): the combined noise over what the sensors' own explains; the first is given."""
    filtered: Array
    """(cells, sensors, 2 `CELL`): the pulse's matched filter, on each symbol and after it."""
    heard: Array
    """(cells, sensors, `CELL`): the symbols, after the filter for the sensor's echoes."""
    means: Array
    """(cells, `CELL`): the expected symbols."""
    snr: Array
    """(cells,): of the sensors together, by their own noise."""
    evidence: Array
    """(cells, 2, `CELL`), as in `Workspace`."""


@inner
def _hear(
    samples: Array, origins: Array, scheme: Scheme, sensors: Array, cell: Workspace, room: Any
) -> float:
    """Filter each sensor's cell, as its loops predict it. Returns their combined SNR."""
    (mixed, values, is_there), snr = room, 1e-9
    edge, reach = len(scheme.equaliser) // 2, (values.shape[1] + 1) // 2 - CELL
    for row in range(len(sensors)):
        sensor, own = sensors[row], values[row]
        is_there[row] = sensor.noise > 0 and matched(
            samples[row], origins[row], sensor, scheme.taps, (2, 0.0), mixed, own
        )
        response, taps = scheme.responses[row], scheme.reaches[row]
        for k in range(-edge, CELL + edge):
            value = shaped(own, reach + 2 * k, response, taps)
            cell.heard[row, edge + k] = value * scheme.turns[k % CELL].conjugate()
        cell.gains[row] = sensor.gain[sensor.carrier]
        cell.weights[row] = sensor.weight = 1 / sensor.noise if is_there[row] else 0.0
        snr += power(cell.gains[row]) * sensor.weight
    return snr


@inner
def _measure(scheme: Scheme, cell: Workspace, row: int, values: Array, sensor: Sensor) -> float:
    """The M-step for one sensor, from its filtered `values`. Returns its delay in symbols."""
    gain, edge = cell.gains[row], len(scheme.equaliser) // 2
    response, reach, first = scheme.responses[row], scheme.reaches[row], len(values) // 2 - CELL + 1
    cycles = sensor.frequency[sensor.carrier] * sensor.period[sensor.clock]
    back, step = cmath.rect(1.0, -math.tau * cycles * MIDDLE), cmath.rect(1.0, math.tau * cycles)
    product, slope, dc, energy = 0j, 0j, 0j, 1e-9
    early = shaped(values, first - 1, response, reach)
    for k in range(CELL):
        sent = cell.means[k] * scheme.turns[k]
        late = shaped(values, first + 2 * k + 1, response, reach)
        product += cell.heard[row, edge + k] * cell.means[k].conjugate()
        slope += (late - early) * sent.conjugate()
        dc += (values[first + 2 * k] - gain * sent) * back
        early, back, energy = late, back * step, energy + cell.energies[k]
    sensor.measured, sensor.variance = product / energy, sensor.noise / energy
    sensor.dc_error = dc * (1 / CELL)
    # What no gain explains is a click or a slip, through which the loops should coast.
    rest = misfit(scheme, cell, row, sensor.measured)
    sensor.trust = min(1.0, 2 * sensor.noise / (abs(rest) + 1e-200)) * min(1.0, 4 * energy / CELL)
    delay = (slope * gain.conjugate()).real / (power(gain) * energy * scheme.slope + 1e-200)
    return max(-0.5, min(0.5, delay)) if scheme.slope else 0.0


@kernel
def follow(
    samples: Array, origins: Array, direction: int, behind: int, known: Array, parts: Any
) -> int:
    """Fill in a trace, and return for how many cells: fewer if the signal falls silent.

    Args:
        samples: float32 (sensors, 2 n), I and Q in turn, from the sample numbers `origins`.
        direction: 1, or -1 to go back in time.
        behind: The symbols at the start that may lie outside the signal.
        known: The symbols (cells, `CELL`) to train on, or none.
        parts: The `Scheme`, `Trace` and `Workspace`, as plain tuples, which numba takes far
            sooner. And room for mixed samples, each sensor's filtered ones, and whether it has any.
    """
    scheme, trace, cell = Scheme(*parts[0]), Trace(*parts[1]), Workspace(*parts[2])
    _, values, is_there = parts[3]
    edge, reach, silence = len(scheme.equaliser) // 2, (values.shape[1] + 1) // 2 - CELL, 0.0
    for index in range(len(trace.means)):
        sensors, following = trace.sensors[index], trace.sensors[index + 1]
        excess = error = trace.excess[index]
        for attempt in range(2):
            snr = _hear(samples, origins, scheme, sensors, cell, parts[3])
            if len(known):
                take_as_known(scheme, cell, known[index])
                break
            error = decide(scheme, cell, sensors, excess)
            factor, spin = find_jump(scheme, cell, excess / snr, direction)
            if attempt or factor == 0:
                break
            for row in range(len(sensors)):
                if is_there[row]:
                    jump(sensors[row], factor, spin)
        trace.excess[index + 1] = max(1e-3, excess + (min(error, ODD * excess) - excess) / MEMORY)
        is_empty = True
        for row in range(len(sensors)):
            sensor, delay = sensors[row], 0.0
            sensor.trust = 0.0
            if is_there[row]:
                delay, is_empty = _measure(scheme, cell, row, values[row], sensor), False
                sensor.weight = cell.weights[row] * min(
                    1.0, ODD * sensor.noise / abs(cell.misfits[row])
                )
                trace.snr[index] += power(cell.gains[row]) * sensor.weight
            following[row] = sensor
            misfit_now = cell.misfits[row] if is_there[row] else sensor.noise
            move_on(following[row], sensor, delay, misfit_now, direction)
            for k in range(CELL):
                trace.heard[index, row, k] = cell.heard[row, edge + k]
                trace.filtered[index, row, 2 * k] = values[row, reach + 2 * k]
                trace.filtered[index, row, 2 * k + 1] = values[row, reach + 2 * k + 1]
        is_over, is_mute = False, is_empty and not len(known)
        for place in range(CELL):
            k = place if direction > 0 else CELL - 1 - place
            trace.means[index, k] = cell.means[k]
            trace.evidence[index, 0, k] = -SILENCE / 4 if is_mute else cell.evidence[0, k]
            trace.evidence[index, 1, k] = cell.evidence[1, k]
            silence = max(0.0, silence - trace.evidence[index, 0, k])
            silence *= index * CELL + place >= behind
            is_over |= silence > SILENCE
        if is_over:
            return index + 1
    return len(trace.means)


@inner
def _weight_of(sensor: Sensor, seen: Sensor) -> float:
    """The inverse variance of the gain that `sensor` predicts for the cell `seen`."""
    usual = max(sensor.carrier_score[sensor.carrier] - seen.variance, seen.variance / 8)
    surprise = power(seen.measured - sensor.gain[sensor.carrier]) - 4 * seen.variance
    return float(1 / (usual + seen.trust * max(surprise, 0.0)))


@kernel
def smooth(sensors: Array, heard: Array, backward: Array, gains: Array, combined: Array) -> None:
    """Weigh each cell's prediction from the past against one from the future, and combine.

    Args:
        sensors, heard: Of a forward `Trace`.
        backward: A copy of the last cell's `sensors`, which is used up.
        gains: Gets each symbol's gain, in the shape of `heard`.
        combined: Zeros (2, cells, `CELL`). Gets the maximal-ratio sum, and its SNR.
    """
    count = len(heard)
    for row in range(heard.shape[1]):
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
            if index and seen.has_jumped:
                backward[row] = sensors[index - 1, row]
            elif index:
                follow_carrier(back, seen, sensors[index - 1, row].time - seen.time)
        before = gains[0, row, 0]
        for index in range(count):
            seen, after = sensors[index, row], min(index + 1, count - 1)
            gain, turn = gains[index, row, 0], -math.tau * seen.frequency[seen.carrier]
            # The neighbours' gains, as they would be at this cell's time and frequency.
            before *= cmath.rect(1.0, turn * (sensors[max(index - 1, 0), row].time - seen.time))
            later = gains[after, row, 0] * cmath.rect(
                1.0, turn * (sensors[after, row].time - seen.time)
            )
            for k in range(CELL):
                own = gain + ((later if k > MIDDLE else before) - gain) * (abs(k - MIDDLE) / CELL)
                gains[index, row, k] = own
                combined[0, index, k] += seen.weight * own.conjugate() * heard[index, row, k]
                combined[1, index, k] += seen.weight * power(own)
            before = gain
    for index in range(count):
        for k in range(CELL):
            combined[0, index, k] *= 1 / max(combined[1, index, k].real, _LEAST_SNR)


def first_pass(
    samples: Array,
    origins: Array,
    scheme: Scheme,
    start: tuple[Array, float],
    cells: int,
    known: Array | None = None,
    behind: int = 0,
) -> Trace:
    """`follow` from the sensors and the excess in `start`; back in time for negative `cells`."""
    (sensors, excess), count, rows = start, abs(cells), len(origins)
    trace = Trace(
        np.empty((count + 1, rows), sensors.dtype),
        np.full(count + 1, excess),
        np.empty((count, rows, 2 * CELL), np.complex64),
        np.empty((count, rows, CELL), complex),
        np.empty((count, CELL), complex),
        np.zeros(count),
        np.empty((count, 2, CELL)),
    )
    trace.sensors[0] = sensors
    width = CELL + len(scheme.equaliser) - 1
    cell = Workspace(
        np.zeros((rows, width), complex), np.zeros(rows, complex), np.zeros(rows), np.zeros(rows),
        np.zeros(width, complex), np.zeros(CELL, complex), np.zeros(CELL, complex), np.zeros(CELL),
        np.zeros((2, CELL)),
    )  # fmt: skip
    values = 2 * width - 1 + 2 * (1 + int(scheme.reaches.max()))
    mixed = mixing_room(scheme.taps, values / 2 * sensors["period"].max())
    room = mixed, np.zeros((rows, values), complex), np.zeros(rows, bool)
    known = np.zeros((0, CELL), complex) if known is None else np.ascontiguousarray(known, complex)
    parts, direction = (tuple(scheme), tuple(trace), tuple(cell), room), 1 if cells > 0 else -1
    done = follow(samples.view(np.float32), origins, direction, int(behind), known, parts)
    filled: Trace = part(trace, 0, done)
    return filled


def second_pass(trace: Trace, scheme: Scheme) -> tuple[Array, Array]:
    """The soft symbols (n,), and the sensors' gains (cells, sensors, `CELL`)."""
    gains, combined = np.zeros_like(trace.heard), np.zeros((2, *trace.means.shape), complex)
    smooth(trace.sensors, trace.heard, trace.sensors[-2].copy(), gains, combined)
    symbols, edge = combined[0].ravel(), len(scheme.equaliser) // 2
    if edge:
        symbols = np.convolve(symbols, scheme.equaliser[::-1])[edge:-edge]
    return symbols if scheme.share == 1 else symbols.real + 0j, gains
