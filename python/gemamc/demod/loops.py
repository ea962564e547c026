"""Each sensor's carrier and clock, followed by banks of loops of which the best predictor leads.

No bandwidth suits a steady carrier in noise, a satellite's Doppler, phase noise and fading alike.
So loops of all those kinds take the same measurements, one per cell of 16 symbols, and each is
scored by how well it predicted them. They run backwards in time as well as forwards.
"""

from __future__ import annotations

import cmath
import math
from typing import Any

import numpy as np

from ..kernels.jit import inner

CELL = 16  # symbols
MIDDLE = (CELL - 1) / 2
MEMORY = 32  # cells over which a loop's score, and a sensor's noise, are averaged
ODD = 2.5  # times a sensor's noise; 16 symbols reach it by chance once in 100,000 cells
_ASTRAY = 2.0  # times the leader's score, at which a loop takes over the leader's state
_STEEPEST = 0.75  # of an amplitude that is left after a cell; through zero, the phase would slip
_LEAK = (
    0.97  # of a fading loop's velocity per cell, so that its frequency takes up a steady rotation
)


def _doppler(r: float) -> tuple[float, ...]:
    """The fading-memory filter of degree 2, which weights a measurement n cells old by r^n."""
    return 1 - r, 1 - r**3, 0.0, 1.5 * (1 - r) ** 2 * (1 + r), (1 - r) ** 3, 0.0


def _phase_noise(gain: float) -> tuple[float, ...]:
    """Overdamped: the phase moves quickly, and the frequency does not."""
    return gain / 4, gain, 0.0, gain**3 / 3, gain**4 / 100, 0.0


def _fading(r: float) -> tuple[float, ...]:
    """Of degree 1 in the complex plane, where a path through a null is smooth."""
    return 1 - r**2, 1 - r**2, (1 - r) ** 2, (1 - r) ** 2 / 20, 0.0, 1.0


def _shadowing(r: float, course: tuple[float, ...]) -> tuple[float, ...]:
    """The amplitude moves as in fading, and the phase as in the loop `course`.

    It must be as quick as a fading loop, which would take a deep dip for a path through zero.
    """
    _, phase, _, frequency, drift, _ = course
    return 1 - r**2, phase, (1 - r) ** 2, frequency, drift, 0.0


# A row holds the gains for amplitude, phase, velocity, frequency and drift, and whether the
# amplitude and its velocity are complex.
_CARRIER = np.array(
    [_doppler(r) for r in (0.9, 0.6, 0.8, 0.95, 0.98, 0.992)]
    + [_phase_noise(gain) for gain in (0.9, 0.5, 0.2)]
    + [_fading(r) for r in (0.4, 0.7, 0.88)]
    + [_shadowing(r, _doppler(0.96)) for r in (0.4, 0.7)]
    + [_shadowing(r, _phase_noise(0.5)) for r in (0.4, 0.7)]
)
_CLOCK = np.array([(1 - r**2, (1 - r) ** 2) for r in (0.93, 0.82, 0.975, 0.993)])
_QUICK = 6  # the first of those for phase noise
_CARRIERS, _CLOCKS = len(_CARRIER), len(_CLOCK)

Sensor = Any
SENSOR = np.dtype(
    [
        ("gain", "c16", _CARRIERS),  # at `time`, with the carrier's phase
        ("velocity", "c16", _CARRIERS),  # of the gain, per cell
        ("frequency", "f8", _CARRIERS),  # cycles per sample
        ("drift", "f8", _CARRIERS),  # of the frequency, per cell
        ("carrier_score", "f8", _CARRIERS),
        ("ahead", "f8", _CLOCKS),  # of `time`, in samples
        ("period", "f8", _CLOCKS),  # samples per symbol
        ("clock_score", "f8", _CLOCKS),
        ("carrier", "i8"),  # the leaders
        ("clock", "i8"),
        ("time", "f8"),  # the cell's middle, as a sample number
        ("noise", "f8"),  # 0 for a sensor that is not in use
        ("dc", "c16"),
        # What the cell showed:
        ("measured", "c16"),  # the gain
        ("variance", "f8"),  # of that
        ("trust", "f8"),  # from 0 to 1
        ("weight", "f8"),  # 1 / noise, or 0 where it was left out
        ("delay", "f8"),  # in symbols
        ("misfit", "f8"),  # the mean square error
        ("is_present", "?"),  # whether it had samples
    ],
    align=True,
)
"""One sensor in one cell: what the loops predicted for it, and what it showed."""


@inner
def _phasor(angle: float) -> complex:
    """exp(j `angle`) by Pade's approximation, which has unit size at any angle."""
    x, y = 1 - angle * angle / 12, angle / 2
    scale = 1 / (x * x + y * y)
    return complex((x * x - y * y) * scale, 2 * x * y * scale)


@inner
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner
def _follow_clock(sensor: Sensor, late: float, trust: float, direction: int) -> float:
    """Take in a cell that came `late` by so many samples; return the samples to the next one."""
    best = 0
    for loop in range(_CLOCKS):
        error = late - sensor.ahead[loop]
        sensor.clock_score[loop] += trust * (error * error - sensor.clock_score[loop]) / MEMORY
        sensor.period[loop] += direction * trust * _CLOCK[loop, 1] * error / CELL
        sensor.ahead[loop] += trust * _CLOCK[loop, 0] * error
        sensor.ahead[loop] += direction * CELL * sensor.period[loop]
        if sensor.clock_score[loop] < sensor.clock_score[best]:
            best = loop
    sensor.clock, step = best, sensor.ahead[best]
    for loop in range(_CLOCKS):
        sensor.ahead[loop] -= step
    return float(step)


@inner
def follow_carrier(sensor: Sensor, seen: Sensor, step: float) -> None:
    """Take in the gain that `seen` has measured, and predict it `step` samples on."""
    direction, per_radian = math.copysign(1.0, step), 1 / (math.tau * abs(step))
    measured, trust, size = seen.measured, seen.trust, power(seen.measured)
    common = sensor.frequency[sensor.carrier]
    advance, best = cmath.rect(1.0, math.tau * common * step), 0
    for loop in range(_CARRIERS):
        gain, gains = sensor.gain[loop], _CARRIER[loop]
        error, own = measured - gain, power(gain)
        sensor.carrier_score[loop] += trust * (power(error) - sensor.carrier_score[loop]) / MEMORY
        along = trust * error * gain.conjugate()
        angle = along.imag / (max(own, (own + size) / 2) + 2 * seen.variance)
        push = trust * error if gains[5] else gain * (along.real / (own + 1e-200))
        velocity = _LEAK * sensor.velocity[loop] + direction * gains[2] * push
        drift = sensor.drift[loop] + gains[4] * angle * per_radian if gains[4] else 0.0
        frequency = sensor.frequency[loop] + direction * (gains[3] * angle * per_radian + drift / 2)
        angle = (1 - gains[5]) * gains[1] * angle + math.tau * (frequency - common) * step
        onward = advance * _phasor(angle)
        moved = gain + gains[0] * push + direction * velocity
        if not gains[5] and (moved * gain.conjugate()).real < _STEEPEST * own:
            moved, velocity = _STEEPEST * gain, 0j
        sensor.gain[loop], sensor.velocity[loop] = moved * onward, velocity * onward
        sensor.frequency[loop], sensor.drift[loop] = frequency + direction * drift / 2, drift
        if sensor.carrier_score[loop] < sensor.carrier_score[best]:
            best = loop
    sensor.carrier = best
    for loop in range(_CARRIERS):
        if sensor.carrier_score[loop] > _ASTRAY * sensor.carrier_score[best]:
            sensor.gain[loop], sensor.frequency[loop] = sensor.gain[best], sensor.frequency[best]
            sensor.velocity[loop] = sensor.velocity[best] * _CARRIER[loop, 5]
            sensor.drift[loop] = sensor.drift[best]
            sensor.carrier_score[loop] = (1 + _ASTRAY) / 2 * sensor.carrier_score[best]


@inner
def observe(sensor: Sensor, gain: complex, energy: float, delay: float, rest: float) -> None:
    """Note what symbols of `energy` in all have measured. `rest` is the error about that gain."""
    sensor.measured, sensor.variance = gain, sensor.noise / energy
    sensor.delay = max(-0.5, min(0.5, delay))
    # What no gain explains is a click or a slip, through which the loops should coast.
    sensor.trust = min(1.0, 2 * sensor.noise / (abs(rest) + 1e-200))
    sensor.trust *= min(1.0, 4 * energy / CELL)  # a run of zeros shows nothing


@inner
def move_on(sensor: Sensor, seen: Sensor, direction: int) -> None:
    """Make `sensor`, a copy of `seen`, that of the next cell."""
    noise = seen.noise
    step = _follow_clock(sensor, seen.delay * seen.period[seen.clock], seen.trust, direction)
    sensor.time = seen.time + step
    if noise:
        change = min(seen.misfit, 2 * ODD * noise) - noise
        sensor.noise = max(noise + change / MEMORY, 1e-100)
        follow_carrier(sensor, seen, step)


@inner
def retune(sensor: Sensor, spin: float) -> None:
    """Add `spin` radians per symbol, from a frequency-locked loop that follows the drift itself."""
    for loop in range(_CARRIERS if sensor.noise else 0):
        sensor.frequency[loop] += spin / (math.tau * sensor.period[sensor.clock])
        sensor.drift[loop] = 0.0


@inner
def jump(sensor: Sensor, factor: complex, spin: float) -> None:
    """Scale every loop's gain, and add `spin` radians per symbol. A quick one then leads."""
    best = sensor.carrier
    gain, score = sensor.gain[best] * factor, sensor.carrier_score[best]
    frequency = sensor.frequency[best] + spin / (math.tau * sensor.period[sensor.clock])
    for loop in range(_CARRIERS):
        sensor.gain[loop], sensor.frequency[loop], sensor.velocity[loop] = gain, frequency, 0j
        sensor.carrier_score[loop] = score * (1.0 if loop == _QUICK else 1.2)
    sensor.carrier = _QUICK


def started(time: float, period: float, gain: complex, frequency: float, noise: float) -> Sensor:
    """A sensor whose loops all begin from one estimate. The first of each bank leads."""
    sensor = np.zeros((), SENSOR)
    sensor["time"], sensor["period"], sensor["noise"] = time, period, noise
    sensor["gain"], sensor["frequency"] = gain, frequency
    sensor["carrier_score"] = noise / CELL
    sensor["clock_score"] = period**2 * min(noise / abs(gain) ** 2, 1.0) / (4 * CELL)
    return sensor


def leading(sensors: Sensor, name: str) -> Any:
    """The leading loop's value of the field `name`, for an array of sensors."""
    leaders = sensors["clock" if name == "period" else "carrier"]
    if leaders.ndim == 1:
        return sensors[name][np.arange(len(leaders)), leaders]
    return sensors[name][(*np.indices(leaders.shape, sparse=True), leaders)]
