"""One cell of linear symbols: the E-step over all sensors, and each sensor's M-step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..kernels.jit import Array, inner
from .edges import SURE
from .loops import CELL, MEMORY, ODD, observe, power
from .trace import Trace

_NEGLIGIBLE = 10.0  # nats behind the nearest point
_MOST_LEFT_OUT = 3  # sensors in one cell
_CLEAN = 8.0  # Es/N0 per point of the constellation, at which errors have all but ceased
_WIDE = 4.0  # times the noise, for a signal that is not as strong as was predicted


class LinearModel(NamedTuple):
    """What is sent, and the filters that receive it."""

    points: Array
    rotations: Array
    """The phasor by which each symbol of a cell is rotated."""
    share: float
    """Of the noise that disturbs a decision: a half where the points are real, and else 1."""
    sector: float
    """The radians by which the points may be rotated unnoticed; 0 where no jump is sought."""
    taps: Array
    """As `filtering.matched` takes them."""
    slope: float
    """Of the late less the early output, per symbol of delay; 0 where there is no pulse."""
    responses: Array
    """Each sensor's channel, at two taps per symbol."""
    reaches: Array
    """The taps to each side that count, in each of them."""
    equaliser: Array
    """For the sensors' sum, at one tap per symbol."""
    known: Array
    """The symbols (cells, `CELL`) to train on, or none."""

    @property
    def width(self) -> int:
        """Filtered values per symbol."""
        return 2

    @property
    def overlap(self) -> int:
        """The values that the filters need beyond a cell's own, at both ends together."""
        return 2 * (len(self.equaliser) + int(self.reaches.max())) - 1

    def workspace(self, rows: int) -> tuple[LinearWorkspace]:
        count = CELL + len(self.equaliser) - 1
        cell = LinearWorkspace(
            np.zeros((rows, count), complex), np.zeros(rows, complex), np.zeros(rows),
            np.zeros(rows), np.zeros(count, complex), np.zeros(CELL, complex),
            np.zeros(CELL, complex), np.zeros(CELL), np.zeros((2, CELL)),
        )  # fmt: skip
        return (cell,)


class LinearWorkspace(NamedTuple):
    """Room for the work on one cell."""

    symbols: Array
    """Each sensor's symbols, with those that the equaliser needs at both ends."""
    gains: Array
    weights: Array
    misfits: Array
    """Each sensor's mean square error."""
    summed: Array
    values: Array
    """The soft symbols."""
    means: Array
    """Each symbol's expected value."""
    energies: Array
    evidence: Array
    """As in `Trace`, in the order of time."""


@inner
def _misfit(model: LinearModel, cell: LinearWorkspace, row: int, gain: complex) -> float:
    """E|x - g s|^2 over the cell. For real points, twice the part that lies along them."""
    edge, size, summed = len(model.equaliser) // 2, power(gain), 0.0
    for k in range(CELL):
        value = cell.symbols[row, edge + k]
        along = value * gain.conjugate()
        own = power(value) if model.share == 1 or not size else along.real**2 / size
        summed += own - 2 * (along * cell.means[k].conjugate()).real + size * cell.energies[k]
    return float(summed / (CELL * model.share))


@inner
def _decide(model: LinearModel, cell: LinearWorkspace, excess: float) -> tuple[float, float]:
    """The E-step. Returns the combined SNR, and the mean square error of the sum."""
    snr, summed, points = 1e-9, cell.summed, model.points
    for k in range(len(summed)):
        summed[k] = 0
    for row in range(len(cell.gains)):
        if cell.weights[row]:
            snr += power(cell.gains[row]) * cell.weights[row]
            factor = cell.gains[row].conjugate() * cell.weights[row]
            for k in range(len(summed)):
                summed[k] += factor * cell.symbols[row, k]
    sharpness, error = snr / excess, 0.0
    as_loud = model.share * math.log(1 + sharpness / model.share)
    # A strong signal's blemishes, such as a DC offset that settles, are judged at a lower SNR.
    blunt = min(sharpness, _CLEAN * len(points))
    as_blunt = model.share * math.log(1 + blunt / model.share)
    as_wide, count = model.share * math.log(_WIDE), math.log(len(points))
    for k in range(CELL):
        value = 0j
        for tap in range(len(model.equaliser)):
            value += summed[k + tap] * model.equaliser[tap]
        cell.values[k] = value = value * (1 / snr)
        value = value if model.share == 1 else value.real + 0j
        nearest = math.inf
        for point in points:
            nearest = min(nearest, power(value - point))
        odds, mean, energy = 0.0, 0j, 0.0
        for point in points:
            behind = (power(value - point) - nearest) * sharpness
            if behind < _NEGLIGIBLE:
                odd = math.exp(-np.float32(behind)) if behind > 0 else 1.0
                odds, mean, energy = odds + odd, mean + odd * point, energy + odd * power(point)
        mean, energy, size = mean * (1 / odds), energy / odds, power(value)
        cell.means[k], cell.energies[k] = mean, energy
        error += size - 2 * (value * mean.conjugate()).real + energy
        fit = (math.log(np.float32(odds)) if odds > 1 else 0.0) - count - nearest * sharpness
        weaker = size * sharpness * (1 - 1 / _WIDE) - as_wide - SURE
        cell.evidence[0, k] = min(max(fit + size * sharpness, weaker), SURE)
        fit += as_loud + size * sharpness / (1 + sharpness / model.share)
        flawed = as_blunt + size * blunt / (1 + blunt / model.share) - count - nearest * blunt
        cell.evidence[1, k] = max(fit, flawed, -SURE / 2)
    return snr, error / (CELL * model.share)


@inner
def _judge(model: LinearModel, cell: LinearWorkspace) -> tuple[float, float]:
    """The worst and the sum of the misfits of the sensors in use, over their noise, less 1."""
    worst = summed = 0.0
    for row in range(len(cell.gains)):
        cell.misfits[row] = _misfit(model, cell, row, cell.gains[row])
        if cell.weights[row]:
            worst = max(worst, cell.misfits[row] * cell.weights[row])
            summed += cell.misfits[row] * cell.weights[row] - 1
    return worst, summed


@inner
def _leave_one_out(model: LinearModel, cell: LinearWorkspace, excess: float) -> None:
    """Take away the weight of the sensor without which the others agree best."""
    weights, culprit, least = cell.weights, 0, math.inf
    for row in range(len(weights)):
        weight = weights[row]
        if weight > 0:
            weights[row] = 0.0
            _decide(model, cell, excess)
            cost = _judge(model, cell)[1]
            weights[row] = weight
            if cost < least:
                culprit, least = row, cost
    weights[culprit] = 0.0


@inner
def _decide_robustly(
    model: LinearModel, cell: LinearWorkspace, sensors: Array, excess: float
) -> float:
    """The E-step without any sensor that contradicts the others. Returns the excess.

    A sensor that dies or slips would spoil the decisions from which that is to be learnt. So
    where one misfits, each is left out in turn, until the rest agree.
    """
    (snr, error), in_use = _decide(model, cell, excess), 0
    for row in range(len(sensors)):
        in_use += cell.weights[row] > 0
    if _judge(model, cell)[0] < ODD or in_use < 2:
        return error * snr
    # The equaliser is made for all of them, so with multipath the rest must also do better.
    most = error if len(model.equaliser) > 1 else math.inf
    for _ in range(min(in_use - 1, _MOST_LEFT_OUT)):
        _leave_one_out(model, cell, excess)
        snr, error = _decide(model, cell, excess)
        if _judge(model, cell)[0] < ODD and error < most:
            return error * snr
    for row in range(len(sensors)):
        cell.weights[row] = sensors[row].weight
    snr, error = _decide(model, cell, excess)
    _judge(model, cell)
    return error * snr


@inner
def _shaped(values: Array, middle: int, response: Array, reach: int) -> complex:
    """`values` around `middle` through the filter that is matched to a sensor's channel."""
    if not reach:
        return complex(values[middle])
    centre, summed = len(response) // 2, 0j
    for tap in range(-reach, reach + 1):
        summed += values[middle + tap] * response[centre + tap].conjugate()
    return summed


@inner
def detect(
    model: LinearModel,
    cell: LinearWorkspace,
    values: Array,
    sensors: Array,
    index: int,
    excess: float,
) -> float:
    """Fill in `cell` from the filtered `values`, and return the `excess` that it shows.

    That is the noise of the symbols over what the sensors' own explains.
    """
    edge, first = len(model.equaliser) // 2, values.shape[1] // 2 + 1 - CELL
    for row in range(len(sensors)):
        own, response, reach = values[row], model.responses[row], model.reaches[row]
        for k in range(-edge, CELL + edge):
            value = _shaped(own, first + 2 * k, response, reach)
            cell.symbols[row, edge + k] = value * model.rotations[k % CELL].conjugate()
        sensor = sensors[row]
        cell.gains[row], cell.weights[row] = sensor.gain[sensor.carrier], sensor.weight
    if not len(model.known):
        return _decide_robustly(model, cell, sensors, excess)
    for k in range(CELL):
        cell.means[k], cell.energies[k] = model.known[index, k], power(model.known[index, k])
    _judge(model, cell)
    return excess


@inner
def measure(
    model: LinearModel,
    cell: LinearWorkspace,
    values: Array,
    trace: Trace,
    index: int,
    direction: int,
    error: float,
) -> None:
    """Each sensor's gain and early-late timing error. The cell then goes into `trace`."""
    edge, first = len(model.equaliser) // 2, values.shape[1] // 2 + 1 - CELL
    excess = trace.shared[index, 0]
    trace.shared[index + 1, 0] = max(1e-3, excess + (min(error, ODD * excess) - excess) / MEMORY)
    for row in range(len(values)):
        sensor, own, gain = trace.sensors[index, row], values[row], cell.gains[row]
        response, reach, product, slope, energy = (
            model.responses[row],
            model.reaches[row],
            0j,
            0j,
            1e-9,
        )
        early = _shaped(own, first - 1, response, reach)
        for k in range(CELL):
            late = _shaped(own, first + 2 * k + 1, response, reach)
            trace.equalised[index, row, k] = cell.symbols[row, edge + k]
            product += cell.symbols[row, edge + k] * cell.means[k].conjugate()
            slope += (late - early) * (cell.means[k] * model.rotations[k]).conjugate()
            early, energy = late, energy + cell.energies[k]
        if sensor.is_present:
            delay = (slope * gain.conjugate()).real / (power(gain) * energy * model.slope + 1e-200)
            sensor.weight, sensor.misfit = cell.weights[row], cell.misfits[row]
            rest = _misfit(model, cell, row, product / energy)
            observe(sensor, product / energy, energy, delay if model.slope else 0.0, rest)
            trace.snr[index] += power(gain) * sensor.weight / excess
    for k in range(CELL):
        trace.symbols[index, k], place = cell.means[k], k if direction > 0 else CELL - 1 - k
        for test in range(2):
            trace.evidence[index, test, place] = cell.evidence[test, k]
