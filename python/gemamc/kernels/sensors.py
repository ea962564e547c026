"""The M-step for each sensor, against the symbols of their combination."""

from __future__ import annotations

import math

import numpy as np

from .estep import phasor
from .filtering import read
from .gem import COS, INLIER, SIN, SOFT_ENERGY, SOFT_X, SOFT_Y, X, Y
from .jit import Array, helper, inner
from .lanes import (
    WIDTH,
    Lanes,
    above,
    cos_turns,
    fractional,
    load,
    maximum,
    ramp,
    splat,
    store,
    total,
)

ECHO_REACH = 8  # symbols either way at which the errors are searched for echoes


@inner
def _turned(x: Lanes, y: Lanes, cos: Lanes, sin: Lanes) -> tuple[Lanes, Lanes]:
    """(x + jy) conj(cos + j sin)."""
    return x * cos + y * sin, y * cos - x * sin


@inner
def _sum(x: Lanes, y: Lanes) -> complex:
    return complex(total(x), total(y))


@inner
def _tone(frequency: float, t: float) -> tuple[Lanes, Lanes]:
    turns = ramp(0.0) * frequency + fractional(frequency * t)
    return cos_turns(turns), cos_turns(turns - 0.25)


@helper
def fit_sensors(
    bank: Array,
    cover: Array,
    count: int,
    work: Array,
    delays: Array,
    clock: float,
    cfos: Array,
    floors: Array,
    limits: tuple[float, ...],
) -> tuple[Array, Array, Array, Array]:
    """One M-step for each sensor, against the soft symbols and carrier in `gem`'s `work`.

    `limits` holds the pulse's curvature, with which the delay (24) takes Newton's step (0 holds
    it); the largest step in the carrier offset; the nats that a DC level must gain, which tuning
    has moved to minus `cfos`; and the standard errors by which a residual must contradict a
    trusted noise floor, which is measured more finely. Phase (25) and gain (23) follow.

    Returns the corrected outputs, (L, 2, padded N); the gains; the DC levels; and the steps in
    delay and offset with the noise, (3, L).
    """
    curvature, most_spin, dc_evidence, departure = limits
    sensors, middle = delays.size, (count - 1) / 2
    outputs = np.empty((sensors, 2, cover.shape[1]), np.float32)
    other = np.empty((2, cover.shape[1]), np.float32)  # the slopes, and then the DC's shape
    gains, levels = np.empty(sensors, np.complex128), np.empty(sensors, np.complex128)
    steps = np.empty((3, sensors))
    for sensor in range(sensors):
        sum_x = sum_y = slope_x = slope_y = moment_x = moment_y = inertia = mass = splat(0.0)
        energy = 1e-9
        for n in range(0, count, WIDTH):
            cos, sin = load(work, (COS, n)), load(work, (SIN, n))
            held, t = load(cover, (sensor, n)), ramp(n - middle)
            i, q = load(work, (SOFT_X, n)) * held, load(work, (SOFT_Y, n)) * held
            x, y, dx, dy = read(bank, sensor, count, n, delays[sensor], clock)
            x, y = _turned(x, y, cos, sin)
            dx, dy = _turned(dx, dy, cos, sin)
            store(outputs, (sensor, 0, n), x)
            store(outputs, (sensor, 1, n), y)
            store(other, (0, n), dx)
            store(other, (1, n), dy)
            x, y = _turned(x, y, i, q)
            dx, dy = _turned(dx, dy, i, q)
            sum_x, sum_y, slope_x, slope_y = sum_x + x, sum_y + y, slope_x + dx, slope_y + dy
            moment_x, moment_y = moment_x + x * t, moment_y + y * t
            energy += total(load(work, (SOFT_ENERGY, n)) * held)
            inertia = inertia + load(work, (SOFT_ENERGY, n)) * held * t * t
            mass = mass + load(work, (INLIER, n)) * held
        value, symbols = _sum(sum_x, sum_y) + 1e-30, total(mass) + 1e-9
        slope, moment = _sum(slope_x, slope_y), _sum(moment_x, moment_y)
        inverse = value.conjugate() * (1 / (value.real**2 + value.imag**2))
        shift = min(0.3, max(-0.3, (slope * inverse).real / curvature)) if curvature else 0.0
        spin = (moment * inverse).imag * energy / (total(inertia) + 1e-9) / (2 * math.pi)
        spin = min(most_spin, max(-most_spin, spin))

        value, power = 0j, 0.0
        heard_x = heard_y = sent_x = sent_y = splat(0.0)
        for n in range(0, count, WIDTH):
            held = load(cover, (sensor, n))
            i, q = load(work, (SOFT_X, n)) * held, load(work, (SOFT_Y, n)) * held
            held *= load(work, (INLIER, n))
            x = load(outputs, (sensor, 0, n)) + load(other, (0, n)) * shift
            y = load(outputs, (sensor, 1, n)) + load(other, (1, n)) * shift
            cos, sin = _tone(spin, n - middle)
            x, y = _turned(x, y, cos, sin)
            cos, sin = _tone(-cfos[sensor] - spin, n - middle + delays[sensor] - 0.5)
            cos, sin = _turned(cos, sin, load(work, (COS, n)), load(work, (SIN, n)))
            store(outputs, (sensor, 0, n), x)
            store(outputs, (sensor, 1, n), y)
            store(other, (0, n), cos)
            store(other, (1, n), sin)
            power += total((x * x + y * y) * held)
            value += _sum(x * i + y * q, y * i - x * q)
            x, y = _turned(x * held, y * held, cos, sin)
            i, q = _turned(i, q, cos, sin)
            heard_x, heard_y, sent_x, sent_y = heard_x + x, heard_y + y, sent_x + i, sent_y + q
        gain = value * (1 / energy) + 1e-12
        residual = max(power - (gain * value.conjugate()).real, 1e-7 * power + 1e-12) / symbols
        level = (_sum(heard_x, heard_y) - gain * _sum(sent_x, sent_y)) * (1 / symbols)
        if (level.real**2 + level.imag**2) * symbols < dc_evidence * residual:
            level = 0j
        for n in range(0, count if level != 0 else 0, WIDTH):
            x, y = _turned(load(other, (0, n)), load(other, (1, n)), level.real, -level.imag)
            store(outputs, (sensor, 0, n), load(outputs, (sensor, 0, n)) - x)
            store(outputs, (sensor, 1, n), load(outputs, (sensor, 1, n)) - y)
        residual = max(residual - level.real**2 - level.imag**2, 0.01 * residual)
        surprise = math.log(residual / floors[0, sensor]) ** 2 / (1 / symbols + floors[1, sensor])
        is_floor = floors[2, sensor] and surprise < departure**2
        gains[sensor], levels[sensor], steps[0, sensor], steps[1, sensor] = gain, level, shift, spin
        steps[2, sensor] = floors[0, sensor] if is_floor else residual
    return outputs, gains, levels, steps


@helper
def recombine(
    outputs: Array, cover: Array, work: Array, gains: Array, noise: Array, leak_evidence: float
) -> tuple[float, float, complex, float, float]:
    """Combine the `outputs` of `fit_sensors`, and hold them against the soft symbols in `work`.

    Returns the nats by which they fit better than the stream did; their noise as the sensors'
    differences show it, 0 with one sensor; the errors' mean if it gains `leak_evidence` nats; and
    the nats that the symbols within `ECHO_REACH` would gain by predicting a symbol, and its error.
    """
    length, most = cover.shape[1], 1e-30
    for sensor in range(gains.size):
        most += (gains[sensor].real ** 2 + gains[sensor].imag ** 2) / noise[sensor]
    errors = np.zeros((2, length + 2 * ECHO_REACH), np.float32)
    symbols, power = np.zeros((2, length + 2 * ECHO_REACH), np.float32), splat(1e-20)
    before, after, mass, energy = splat(1e-20), splat(1e-20), splat(1e-20), splat(1e-20)
    mean_x, mean_y, scatter, freedom = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for n in range(0, length, WIDTH):
        x, y, snr = splat(0.0), splat(0.0), splat(1e-30)
        for sensor in range(gains.size):
            gain, held = gains[sensor], load(cover, (sensor, n)) * (1 / noise[sensor])
            real, imag = load(outputs, (sensor, 0, n)), load(outputs, (sensor, 1, n))
            x += (real * gain.real + imag * gain.imag) * held
            y += (imag * gain.real - real * gain.imag) * held
            snr += held * (gain.real**2 + gain.imag**2)
        x, y = x / snr, y / snr
        for sensor in range(gains.size):
            real, imag = _turned(x, y, gains[sensor].real, -gains[sensor].imag)
            real, imag = real - load(outputs, (sensor, 0, n)), imag - load(outputs, (sensor, 1, n))
            scatter += (real * real + imag * imag) * load(cover, (sensor, n)) * (1 / noise[sensor])
            freedom += load(cover, (sensor, n))
        freedom -= above(snr, 2e-30)
        share, inlier = snr * (1 / most), maximum(load(work, (INLIER, n)), 1e-6)
        i, q = load(work, (SOFT_X, n)) / inlier, load(work, (SOFT_Y, n)) / inlier
        doubt = maximum(load(work, (SOFT_ENERGY, n)) / inlier - i * i - q * q, 0.0)
        old_x, old_y, weight = load(work, (X, n)) - i, load(work, (Y, n)) - q, share * inlier
        store(symbols, (0, n + ECHO_REACH), x * share)
        store(symbols, (1, n + ECHO_REACH), y * share)
        power += (x * x + y * y) * share
        x, y = x - i, y - q
        before += (old_x * old_x + old_y * old_y + doubt) * weight
        after += (x * x + y * y + doubt) * weight
        energy += (x * x + y * y) * weight
        mean_x += x * weight
        mean_y += y * weight
        mass += weight
        store(errors, (0, n + ECHO_REACH), x * weight)
        store(errors, (1, n + ECHO_REACH), y * weight)
    leak = complex(total(mean_x), total(mean_y)) * (1 / total(mass))
    explained = (leak.real**2 + leak.imag**2) * total(mass)
    if explained * total(mass) < leak_evidence * total(energy):
        leak, explained = 0j, 0.0
    gained = total(mass) * math.log(total(before) / max(total(after) - explained, 1e-20))
    disagreement = total(scatter) / (total(freedom) * most) if total(freedom) > 0.5 else 0.0
    memory = _echo_evidence(symbols, work) / total(power)
    return gained, disagreement, leak, memory, _echo_evidence(errors, work) / total(energy)


@inner
def _echo_evidence(errors: Array, work: Array) -> float:
    """sum_k |sum_n errors[n + k] conj(E[I_n])|^2 over k other than 0, for unit symbol energy."""
    evidence, energy = 0.0, splat(1e-20)
    for n in range(0, work.shape[1], WIDTH):
        i, q = load(work, (SOFT_X, n)), load(work, (SOFT_Y, n))
        energy += i * i + q * q
    for lag in range(2 * ECHO_REACH + 1):
        real, imag = splat(0.0), splat(0.0)
        for n in range(0, work.shape[1] if lag != ECHO_REACH else 0, WIDTH):
            i, q = load(work, (SOFT_X, n)), load(work, (SOFT_Y, n))
            x, y = _turned(load(errors, (0, n + lag)), load(errors, (1, n + lag)), i, q)
            real += x
            imag += y
        evidence += total(real) ** 2 + total(imag) ** 2
    return evidence * work.shape[1] / total(energy)


@helper
def advance(
    gains: Array, delays: Array, cfos: Array, steps: Array, phase: float, cfo: float
) -> Array:
    """Take the `steps` of `fit_sensors` and the common `phase` and `cfo`; return the new offsets.

    `delays` and `gains` change in place, the phase from the middle symbol to the middle sample.
    """
    offsets = np.empty(cfos.size)
    for sensor in range(cfos.size):
        delays[sensor] += steps[0, sensor]
        spin = steps[1, sensor] + cfo
        gains[sensor] *= phasor(phase - 2 * math.pi * spin * (delays[sensor] - 0.5))
        offsets[sensor] = cfos[sensor] + spin
    return offsets
