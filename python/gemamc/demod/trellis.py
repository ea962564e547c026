"""The pass over a block of FSK: add the sensors, read the sum, and follow, cell by cell.

A wrong symbol turns all that follows, so there is no carrier phase to hold. Each survivor of the
trellis carries its own, and the sensors' loops follow only their phases against the sum.

An interval runs from one symbol's centre to the next one's, so that it tells something of the
newest symbol, and few survivors stay in the beam. Back in time, the conjugate is the same FSK.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit import Array, inner, kernel
from ..kernels.lanes import WIDTH, load, log, maximum, minimum, sqrt, store
from ..kernels.viterbi import Survivors, Trellis, extend, new_survivors, trace_back
from .edges import SILENCE
from .filtering import matched, mixing_room
from .loops import CELL, ODD, move_on, part, power

_STATES = 16  # at most; an older symbol is taken from the survivor
_BEAM = 10.0  # nats behind the leader at which a survivor is dropped
_CLEAN = 33.0  # Es/N0 above which the model's errors outweigh the noise
_KEEP, _KEEP_CLEAN = 0.85, 0.6  # of a survivor's phase reference, per symbol
_SMOOTH = 2  # symbols to each side, over which the sum's phase is averaged
_LAG = 4  # symbols over which its frequency is measured
_FREQUENCY_GAIN, _DRIFT_GAIN = 0.2, 0.008  # near critical damping
_EXPECTING = 0.25  # of a cell's SNR, in what is expected of the next
_BLEMISH = 1 / 16  # of a signal's power: errors that do not yet speak against it
_SURE = 7.0  # nats, the most that one symbol tells


class Tones(NamedTuple):
    """What is sent, and the filters that receive it. A branch is three symbols in base M."""

    shapes: Array
    """(M^3, W): an interval's waveform, by its branch."""
    rates: Array
    """(M^3, W): its radians per symbol, over their mean square."""
    correlators: Array
    """float32 (M^2, 2 W, 16): what I and Q add to the M real and the M imaginary correlations."""
    steps: Array
    """(M^3,): the turn that a branch's oldest symbol leaves behind."""
    band: float
    """The filter's noise bandwidth in symbol rates."""
    taps: Array
    equalisers: Array
    """(sensors, odd), at W taps per symbol."""


class Trace(NamedTuple):
    """What the pass leaves. The first axis counts cells, in the order of the pass."""

    sensors: Array
    shared: Array
    """(cells + 1, 2): the SNR that is expected, and the frequency's drift per cell."""
    filtered: Array
    """(cells, sensors, W `CELL`): the intervals before the equalisers."""
    summed: Array
    """(cells, W `CELL`): with an N0 of 1."""
    branches: Array
    """(cells, `CELL`)."""
    products: Array
    """(cells, `CELL`): each interval's correlation with its branch."""
    snr: Array
    evidence: Array
    """(cells, 2, `CELL`), as in `deciding.Workspace`."""


class _Room(NamedTuple):
    mixed: Array
    values: Array
    """One sensor's intervals, with what its equaliser needs at both ends."""
    heard: Array
    """All sensors', equalised; this and the rest are in the order of the pass."""
    sent: Array
    own: Array
    """Each interval's correlation, against one phase for the cell."""
    lanes: Array


@inner
def _hear(
    samples: Array, origins: Array, tones: Tones, trace: Trace, index: int, way: int, room: _Room
) -> float:
    """Filter and add the sensors, as their loops predict them. Returns the combined SNR."""
    values, summed, taps = room.values, trace.summed[index], tones.equalisers.shape[1]
    size, grid, snr = len(summed), (tones.shapes.shape[1], -way / 2), 1e-9
    for n in range(size):
        summed[n] = 0
    for row in range(len(origins)):
        sensor, heard, raw = trace.sensors[index, row], room.heard[row], trace.filtered[index, row]
        sensor.weight = sensor.trust = 0.0
        if not (
            sensor.noise
            and matched(samples[row], origins[row], sensor, tones.taps, grid, room.mixed, values)
        ):
            for n in range(size):
                raw[n] = 0
            continue
        sensor.weight, gain = 1 / sensor.noise, sensor.gain[sensor.carrier]
        factor, equaliser = gain.conjugate() * sensor.weight, tones.equalisers[row]
        snr += power(gain) * sensor.weight
        for n in range(size):
            value = raw[n] = values[n + taps // 2]
            if taps > 1:
                value = 0j
                for tap in range(taps):
                    value += values[n + tap] * equaliser[tap]
            place = n if way > 0 else size - 1 - n
            heard[place] = value
            summed[place] += factor * value
    scale = 1 / math.sqrt(snr)
    for n in range(size):
        summed[n] = complex(summed[n].real * scale, summed[n].imag * scale * way)
    return snr


@inner
def _decode(tones: Tones, trace: Trace, index: int, snr: float, paths: Survivors) -> None:
    """Take this cell's branches from the best survivor, and the previous cell's for good."""
    keep, beam = (
        _KEEP if snr < _CLEAN else _KEEP_CLEAN,
        _BEAM / (2 * math.sqrt(min(snr, 3 * _CLEAN))),
    )
    trellis = Trellis(tones.correlators, tones.steps)
    state = extend(trellis, trace.summed[index], (index & 1) * CELL, keep, beam, paths)
    for cell in range(index, max(index - 2, -1), -1):
        first = (cell & 1) * CELL
        state = trace_back(paths, first, state, trace.branches[cell], trace.products[cell])


@inner
def _rebuild(tones: Tones, trace: Trace, index: int, room: _Room) -> float:
    """Make the waveform with the sum's phase, and return the radians per symbol that it turns.

    The first three `lanes` get each interval's energy, power, and mean square error.
    """
    width, own, summed, turn = tones.shapes.shape[1], room.own, trace.summed[index], 1 + 0j
    for k in range(CELL):
        own[0, k], own[1, k] = trace.products[index, k] * turn.conjugate(), turn
        turn *= tones.steps[trace.branches[index, k]]
    spin, energy = 0j, 1e-9
    for k in range(CELL):
        first, stop, carrier, loud = max(0, k - _SMOOTH), min(CELL, k + _SMOOTH + 1), 1e-9 + 0j, 0.0
        for near in range(first, stop):
            carrier += own[0, near]
        phasor = carrier * own[1, k] * (1 / math.sqrt(power(carrier)))
        shape, size = tones.shapes[trace.branches[index, k]], power(own[0, k])
        for w in range(width):
            room.sent[k * width + w] = shape[w] * phasor
            loud += power(summed[k * width + w]) / width
        room.lanes[0, k], room.lanes[1, k] = size, loud
        room.lanes[2, k] = loud - size + power(own[0, k] - carrier * (1 / (stop - first)))
        if k >= _LAG:
            spin, energy = spin + own[0, k] * own[0, k - _LAG].conjugate(), energy + size
    return spin.imag / (energy + 2 * CELL) / _LAG


@inner
def _weigh(tones: Tones, expected: float, lanes: Array) -> float:
    """Turn the first two `lanes` into the evidence. Returns the SNR that the cell shows."""
    energy, loud, error = 0.0, 0.0, 0.0
    for k in range(CELL):
        energy, loud = energy + lanes[0, k] / CELL, loud + lanes[1, k] / CELL
        error += lanes[2, k] / CELL
    loud, band, choice = max(loud, tones.band), tones.band, math.log(len(tones.steps)) / 3
    noise = max(1.0, min(error, _BLEMISH * loud) / band)
    energies, powers, errors = load(lanes, (0, 0)), load(lanes, (1, 0)), load(lanes, (2, 0))
    pull = 2 * sqrt(energies * expected)
    bessel = pull - log(1 + pull * pull * math.tau**2) / 4  # log I0, within 0.2
    weaker = 0.75 * energies - math.log(4) - _SURE
    store(lanes, (0, 0), minimum(maximum(bessel - expected - choice / 2, weaker), _SURE))
    fitting = powers * (band / loud) - errors * (1 / noise)
    fitting += band * math.log(loud / band / noise) - choice
    store(lanes, (1, 0), maximum(fitting, -_SURE / 2))
    return max(energy - 1, 1e-3)


@inner
def _measure(
    tones: Tones, branches: Array, heard: Array, sent: Array, sensor: Any, way: int
) -> tuple[float, float]:
    """One sensor's gain. Returns its delay in symbols, and its N0 about that gain."""
    width, product, slope, loud = tones.shapes.shape[1], 0j, 0j, 0.0
    for k in range(CELL):
        rates = tones.rates[branches[k]]
        for w in range(width):
            value, model = heard[k * width + w], sent[k * width + w]
            own = value * complex(model.real, -way * model.imag)
            product, slope, loud = product + own, slope + own * rates[w], loud + power(value)
    gain = product * (1 / len(sent))
    rest = (loud / len(sent) - power(gain)) / tones.band
    sensor.measured, sensor.variance = gain, sensor.noise / CELL
    sensor.trust = min(1.0, 2 * sensor.noise / (abs(rest) + 1e-200))
    size = max(power(gain), power(sensor.gain[sensor.carrier])) + 1e-200
    delay = -(slope * gain.conjugate()).imag / (size * len(sent))
    return max(-0.5, min(0.5, delay)), rest


@kernel
def follow(samples: Array, origins: Array, way: int, behind: int, parts: Any) -> int:
    """As `passes.follow`. `parts` are the `Tones`, the `Trace` and the room, as plain tuples."""
    tones, trace, room, silence = Tones(*parts[0]), Trace(*parts[1]), _Room(*parts[2]), 0.0
    for index in range(len(trace.snr)):
        expected, drift = trace.shared[index, 0], trace.shared[index, 1]
        snr = _hear(samples, origins, tones, trace, index, way, room)
        _decode(tones, trace, index, snr, Survivors(*parts[3]))
        spin = _rebuild(tones, trace, index, room)
        shown = _weigh(tones, expected, room.lanes)
        trace.snr[index], drift = expected, drift + way * _DRIFT_GAIN * spin
        trace.shared[index + 1, 0] = expected + _EXPECTING * (shown - expected)
        trace.shared[index + 1, 1] = drift
        is_empty = True
        for row in range(len(origins)):
            seen, delay = trace.sensors[index, row], 0.0
            rest = seen.noise
            if seen.weight:
                heard, is_empty = room.heard[row], False
                delay, rest = _measure(tones, trace.branches[index], heard, room.sent, seen, way)
                seen.weight *= min(1.0, ODD * seen.noise / (abs(rest) + 1e-200))
            trace.sensors[index + 1, row] = seen
            sensor = trace.sensors[index + 1, row]
            move_on(sensor, seen, delay, rest, way)
            if seen.noise:
                change = (_FREQUENCY_GAIN * spin + way * drift) / (
                    math.tau * seen.period[seen.clock]
                )
                for loop in range(len(sensor.frequency)):
                    sensor.frequency[loop] += change
                    sensor.drift[loop] = 0.0
        is_over = False
        for place in range(CELL):
            k = place if way > 0 else CELL - 1 - place
            trace.evidence[index, 0, k] = -SILENCE / 4 if is_empty else room.lanes[0, place]
            trace.evidence[index, 1, k] = room.lanes[1, place]
            silence = max(0.0, silence - trace.evidence[index, 0, k]) * (
                index * CELL + place >= behind
            )
            is_over |= silence > SILENCE
        if is_over:
            return index + 1
    return len(trace.snr)


def read(
    samples: Array,
    origins: Array,
    tones: Tones,
    start: tuple[Array, Array],
    cells: int,
    behind: int,
) -> Trace:
    """`follow` from the sensors and the shared state in `start`; back for negative `cells`."""
    (sensors, shared), count, rows = start, abs(cells), len(origins)
    width, states = tones.shapes.shape[1], min(len(tones.correlators), _STATES)
    size = CELL * width
    trace = Trace(
        np.empty((count + 1, rows), sensors.dtype), np.empty((count + 1, 2)),
        np.empty((count, rows, size), np.complex64), np.empty((count, size), np.complex64),
        np.empty((count, CELL), np.int32), np.empty((count, CELL), np.complex64), np.empty(count),
        np.empty((count, 2, CELL)),
    )  # fmt: skip
    trace.sensors[0], trace.shared[0] = sensors, shared
    values = np.zeros(size + tones.equalisers.shape[1] - 1, complex)
    room = _Room(
        mixing_room(tones.taps, len(values) / width * sensors["period"].max()), values,
        np.zeros((rows, size), complex), np.zeros(size, complex), np.zeros((2, CELL), complex),
        np.zeros((3, WIDTH), np.float32),
    )  # fmt: skip
    paths = new_survivors(states, 2 * CELL, False)
    parts, way = (tuple(tones), tuple(trace), tuple(room), tuple(paths)), 1 if cells > 0 else -1
    filled: Trace = part(
        trace, 0, follow(samples.view(np.float32), origins, way, int(behind), parts)
    )
    return filled
