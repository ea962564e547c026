"""One cell of FSK: add the sensors, detect the sum, and measure each sensor against it.

A wrong symbol rotates all that follows, so there is no carrier phase to hold. Each survivor of the
trellis carries its own, and the sensors' loops follow only their phases against the sum.

An interval runs from one symbol's centre to the next one's, so that it tells something of the
newest symbol, and few survivors stay in the beam. Back in time, the conjugate is the same FSK.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..kernels.jit import Array, inner
from ..kernels.lanes import WIDTH, load, log, maximum, minimum, sqrt, store
from ..kernels.viterbi import Survivors, Trellis, extend, new_survivors, trace_back
from .edges import SURE
from .loops import CELL, observe, power
from .trace import Trace

_STATES = 16  # at most
_BEAM = 10.0  # nats behind the leader at which a survivor is dropped
_CLEAN = 33.0  # Es/N0 above which the model's errors outweigh the noise
_KEEP, _KEEP_CLEAN = 0.85, 0.6  # of a survivor's phase reference, per symbol
_SMOOTH = 2  # symbols to each side, over which the sum's phase is averaged
_LAG = 4  # symbols over which its frequency is measured
_FREQUENCY_GAIN, _DRIFT_GAIN = 0.2, 0.008  # near critical damping
_EXPECTING = 0.25  # of a cell's SNR, in what is expected of the next
_BLEMISH = 1 / 16  # of a signal's power: errors that do not yet speak against it


class FskModel(NamedTuple):
    """What is sent, and the filters that receive it, at W values per symbol."""

    shapes: Array
    """(M^3, W): an interval's waveform, by its branch of the trellis."""
    rates: Array
    """(M^3, W): its radians per symbol, over their mean square."""
    correlators: Array
    steps: Array
    """These two are the `Trellis`."""
    band: float
    """The filter's noise bandwidth in symbol rates."""
    taps: Array
    equalisers: Array
    """(sensors, odd)."""

    @property
    def width(self) -> int:
        return int(self.shapes.shape[1])

    @property
    def overlap(self) -> int:
        """The values that the equalisers need beyond a cell's own, at both ends together."""
        return int(self.equalisers.shape[1] - 1)

    def workspace(self, rows: int) -> tuple[FskWorkspace, Survivors]:
        size = CELL * self.width
        room = FskWorkspace(
            np.zeros((rows, size), complex), np.zeros(size, complex), np.zeros((2, CELL), complex),
            np.zeros((3, WIDTH), np.float32),
        )  # fmt: skip
        return room, new_survivors(min(len(self.correlators), _STATES), 2 * CELL, False)


class FskWorkspace(NamedTuple):
    """Room for the work on one cell, in the order of the pass."""

    equalised: Array
    """Each sensor's intervals."""
    sent: Array
    own: Array
    """Each interval's correlation against one phase for the cell, and its own phasor."""
    lanes: Array


@inner
def _combine(
    model: FskModel,
    room: FskWorkspace,
    values: Array,
    sensors: Array,
    direction: int,
    summed: Array,
) -> float:
    """Equalise and add the sensors, as their loops predict them. Returns the combined SNR."""
    size, taps, snr = len(summed), model.equalisers.shape[1], 1e-9
    for row in range(len(sensors)):
        snr += power(sensors[row].gain[sensors[row].carrier]) * sensors[row].weight
    for n in range(size):
        summed[n] = 0
    for row in range(len(sensors)):
        sensor, own, equaliser, out = (
            sensors[row],
            values[row],
            model.equalisers[row],
            room.equalised[row],
        )
        factor = sensor.gain[sensor.carrier].conjugate() * (sensor.weight / math.sqrt(snr))
        for n in range(size if sensor.is_present else 0):
            value = own[n]
            if taps > 1:
                value = 0j
                for tap in range(taps):
                    value += own[n + tap] * equaliser[tap]
            place = n if direction > 0 else size - 1 - n
            out[place], value = value, factor * value
            summed[place] += complex(value.real, direction * value.imag)
    return snr


@inner
def detect(
    model: FskModel,
    room: FskWorkspace,
    values: Array,
    trace: Trace,
    index: int,
    direction: int,
    paths: Survivors,
) -> None:
    """Take this cell's branches from the best survivor, and the previous cell's for good."""
    summed, trellis = trace.equalised[index, 0], Trellis(model.correlators, model.steps)
    snr = _combine(model, room, values, trace.sensors[index], direction, summed)
    keep = _KEEP if snr < _CLEAN else _KEEP_CLEAN
    beam = _BEAM / (2 * math.sqrt(min(snr, 3 * _CLEAN)))
    state = extend(trellis, summed, (index & 1) * CELL, keep, beam, paths)
    for cell in range(index, max(index - 2, -1), -1):
        first = (cell & 1) * CELL
        state = trace_back(paths, first, state, trace.branches[cell], trace.symbols[cell])


@inner
def _rebuild(model: FskModel, trace: Trace, index: int, room: FskWorkspace) -> float:
    """Make the waveform with the sum's phase. Returns its frequency in radians per symbol.

    The first three `lanes` get each interval's energy, power, and mean square error.
    """
    width, own, summed, phase = model.shapes.shape[1], room.own, trace.equalised[index, 0], 1 + 0j
    for k in range(CELL):
        own[0, k], own[1, k] = trace.symbols[index, k] * phase.conjugate(), phase
        phase *= model.steps[trace.branches[index, k]]
    spin, energy = 0j, 1e-9
    for k in range(CELL):
        first, stop, carrier, loud = max(0, k - _SMOOTH), min(CELL, k + _SMOOTH + 1), 1e-9 + 0j, 0.0
        for near in range(first, stop):
            carrier += own[0, near]
        phasor = carrier * own[1, k] * (1 / math.sqrt(power(carrier)))
        shape, size = model.shapes[trace.branches[index, k]], power(own[0, k])
        for w in range(width):
            room.sent[k * width + w] = shape[w] * phasor
            loud += power(summed[k * width + w]) / width
        room.lanes[0, k], room.lanes[1, k] = size, loud
        room.lanes[2, k] = loud - size + power(own[0, k] - carrier * (1 / (stop - first)))
        if k >= _LAG:
            spin, energy = spin + own[0, k] * own[0, k - _LAG].conjugate(), energy + size
    return spin.imag / (energy + 2 * CELL) / _LAG


@inner
def _weigh(model: FskModel, expected: float, lanes: Array, evidence: Array) -> float:
    """Fill in the `evidence` from the `lanes`. Returns the SNR that the cell shows."""
    energy, loud, error = 0.0, 0.0, 0.0
    for k in range(CELL):
        energy, loud = energy + lanes[0, k] / CELL, loud + lanes[1, k] / CELL
        error += lanes[2, k] / CELL
    loud, band, choice = max(loud, model.band), model.band, math.log(len(model.steps)) / 3
    noise = max(1.0, min(error, _BLEMISH * loud) / band)
    energies, powers, errors = load(lanes, (0, 0)), load(lanes, (1, 0)), load(lanes, (2, 0))
    pull = 2 * sqrt(energies * expected)
    bessel = pull - log(1 + pull * pull * math.tau**2) / 4  # log I0, within 0.2
    weaker = 0.75 * energies - math.log(4) - SURE
    store(lanes, (0, 0), minimum(maximum(bessel - expected - choice / 2, weaker), SURE))
    fitting = powers * (band / loud) - errors * (1 / noise)
    fitting += band * math.log(loud / band / noise) - choice
    store(lanes, (1, 0), maximum(fitting, -SURE / 2))
    for k in range(CELL):
        evidence[0, k], evidence[1, k] = lanes[0, k], lanes[1, k]
    return max(energy - 1, 1e-3)


@inner
def measure(model: FskModel, room: FskWorkspace, trace: Trace, index: int, direction: int) -> float:
    """Each sensor's gain and delay. Returns the radians per symbol by which to retune them all.

    `Trace.shared` holds the SNR that is expected, and the frequency's drift per cell.
    """
    expected, spin = trace.shared[index, 0], _rebuild(model, trace, index, room)
    shown = _weigh(model, expected, room.lanes, trace.evidence[index])
    drift = trace.shared[index, 1] + direction * _DRIFT_GAIN * spin
    trace.snr[index], trace.shared[index + 1, 1] = expected, drift
    trace.shared[index + 1, 0] = expected + _EXPECTING * (shown - expected)
    width, count = model.shapes.shape[1], len(room.sent)
    for row in range(len(room.equalised)):
        sensor, values, product, slope, loud = (
            trace.sensors[index, row],
            room.equalised[row],
            0j,
            0j,
            0.0,
        )
        if not sensor.is_present:
            continue
        for k in range(CELL):
            rates = model.rates[trace.branches[index, k]]
            for w in range(width):
                value, sent = values[k * width + w], room.sent[k * width + w]
                own = value * complex(sent.real, -direction * sent.imag)
                product, slope, loud = product + own, slope + own * rates[w], loud + power(value)
        gain = product * (1 / count)
        sensor.misfit = (loud / count - power(gain)) / model.band
        size = max(power(gain), power(sensor.gain[sensor.carrier])) + 1e-200
        observe(
            sensor, gain, CELL, -(slope * gain.conjugate()).imag / (size * count), sensor.misfit
        )
    return float(_FREQUENCY_GAIN * spin + direction * drift)
