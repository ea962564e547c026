"""One cell's soft symbols from all sensors, less any that contradicts the others."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..kernels.jit import Array, inner
from .loops import CELL, ODD, Sensor, power

_NEGLIGIBLE = 10.0  # nats behind the nearest point
_MOST_LEFT_OUT = 3  # sensors in one cell
_SURE = 7.0  # the most nats that one symbol tells of a signal's presence, either way
_CLEAN = 8.0  # Es/N0 per point of the constellation, at which errors have all but ceased
_WIDE = 4.0  # times the noise, for a signal that is not as strong as was predicted


class Scheme(NamedTuple):
    """What is sent, and the filters that receive it."""

    points: Array
    turns: Array
    """The phasor by which each symbol of a cell is turned."""
    share: float
    """Of the noise that disturbs a decision: a half where the points are real, and else 1."""
    sector: float
    """The radians by which the points may be turned unnoticed; 0 where no jump is sought."""
    taps: Array
    """As `filtering.matched` takes them."""
    slope: float
    """Of the late less the early output, per symbol of delay; 0 where there is no pulse."""
    responses: Array
    """Each sensor's echoes, at two taps per symbol."""
    reaches: Array
    """The taps to each side that count, in each of them."""
    equaliser: Array
    """For the sensors' sum, at one tap per symbol."""


class Workspace(NamedTuple):
    """Room for the work on one cell."""

    heard: Array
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
    """Nats for the signal in each symbol: against silence, and against noise as loud as it."""


@inner
def misfit(scheme: Scheme, cell: Workspace, row: int, gain: complex) -> float:
    """E|x - g s|^2 over the cell. For real points, twice the part that lies along them."""
    edge, size, summed = len(scheme.equaliser) // 2, power(gain), 0.0
    for k in range(CELL):
        value = cell.heard[row, edge + k]
        along = value * gain.conjugate()
        own = power(value) if scheme.share == 1 or not size else along.real**2 / size
        summed += own - 2 * (along * cell.means[k].conjugate()).real + size * cell.energies[k]
    return float(summed / (CELL * scheme.share))


@inner
def _decide(scheme: Scheme, cell: Workspace, excess: float) -> tuple[float, float]:
    """The E-step. Returns the combined SNR, and the mean square error of the sum."""
    snr, summed, points = 1e-9, cell.summed, scheme.points
    for k in range(len(summed)):
        summed[k] = 0
    for row in range(len(cell.gains)):
        if cell.weights[row]:
            snr += power(cell.gains[row]) * cell.weights[row]
            factor = cell.gains[row].conjugate() * cell.weights[row]
            for k in range(len(summed)):
                summed[k] += factor * cell.heard[row, k]
    sharpness, error = snr / excess, 0.0
    as_loud = scheme.share * math.log(1 + sharpness / scheme.share)
    # A strong signal's blemishes, such as a DC offset that settles, are judged at a lower SNR.
    blunt = min(sharpness, _CLEAN * len(points))
    as_blunt = scheme.share * math.log(1 + blunt / scheme.share)
    as_wide, count = scheme.share * math.log(_WIDE), math.log(len(points))
    for k in range(CELL):
        value = 0j
        for tap in range(len(scheme.equaliser)):
            value += summed[k + tap] * scheme.equaliser[tap]
        cell.values[k] = value = value * (1 / snr)
        value = value if scheme.share == 1 else value.real + 0j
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
        weaker = size * sharpness * (1 - 1 / _WIDE) - as_wide - _SURE
        cell.evidence[0, k] = min(max(fit + size * sharpness, weaker), _SURE)
        fit += as_loud + size * sharpness / (1 + sharpness / scheme.share)
        flawed = as_blunt + size * blunt / (1 + blunt / scheme.share) - count - nearest * blunt
        cell.evidence[1, k] = max(fit, flawed, -_SURE / 2)
    return snr, error / (CELL * scheme.share)


@inner
def _judge(scheme: Scheme, cell: Workspace) -> tuple[float, float]:
    """The worst and the sum of the misfits of the sensors in use, over their noise, less 1."""
    worst = summed = 0.0
    for row in range(len(cell.gains)):
        cell.misfits[row] = misfit(scheme, cell, row, cell.gains[row])
        if cell.weights[row]:
            worst = max(worst, cell.misfits[row] * cell.weights[row])
            summed += cell.misfits[row] * cell.weights[row] - 1
    return worst, summed


@inner
def _leave_one_out(scheme: Scheme, cell: Workspace, excess: float) -> None:
    """Take away the weight of the sensor without which the others agree best."""
    weights, culprit, least = cell.weights, 0, math.inf
    for row in range(len(weights)):
        weight = weights[row]
        if weight > 0:
            weights[row] = 0.0
            snr = _decide(scheme, cell, excess)[0]
            # Of two that each make sense alone, the stronger stays.
            cost = _judge(scheme, cell)[1] - math.log(snr) / 2
            weights[row] = weight
            if cost < least:
                culprit, least = row, cost
    weights[culprit] = 0.0


@inner
def decide(scheme: Scheme, cell: Workspace, sensors: Sensor, excess: float) -> float:
    """Fill in `cell`, and return the noise of its symbols over what the sensors' own explains.

    A sensor that dies or slips would spoil the decisions from which that is to be learnt. So
    where one misfits, each is left out in turn, until the rest agree and still show a signal.
    """
    (snr, error), in_use = _decide(scheme, cell, excess), 0
    for row in range(len(sensors)):
        in_use += cell.weights[row] > 0
    if _judge(scheme, cell)[0] < ODD or in_use < 2:
        return error * snr
    # The equaliser is made for all of them, so with echoes the rest must also do better.
    most = error if len(scheme.equaliser) > 1 else math.inf
    silent = 0  # a bit for each symbol
    for k in range(CELL):
        silent |= int(cell.evidence[0, k] < 0) << k
    for _ in range(min(in_use - 1, _MOST_LEFT_OUT)):
        _leave_one_out(scheme, cell, excess)
        (snr, error), presence, in_silence = _decide(scheme, cell, excess), 0.0, 0.0
        for k in range(CELL):
            presence += cell.evidence[0, k]
            in_silence += cell.evidence[0, k] * (silent >> k & 1)
        # At a burst's edge the strongest misfits most, but the rest hear the silence too.
        is_heard = presence > _SURE / 2 and in_silence > -_SURE / 2
        if _judge(scheme, cell)[0] < ODD and is_heard and error < most:
            return error * snr
    for row in range(len(sensors)):
        cell.weights[row] = sensors[row].weight
    snr, error = _decide(scheme, cell, excess)
    _judge(scheme, cell)
    return error * snr


@inner
def take_as_known(scheme: Scheme, cell: Workspace, symbols: Array) -> None:
    for k in range(CELL):
        cell.means[k], cell.energies[k] = symbols[k], power(symbols[k])
        cell.evidence[0, k] = cell.evidence[1, k] = 0
    _judge(scheme, cell)
