"""The sensors combined into one stream, and the M-step for each against the stream's symbols."""

from __future__ import annotations

import math

import numpy as np

from .filtering import KNOTS, interpolate, locate, read
from .gem import COS, INLIER, SIN, SOFT_ENERGY, SOFT_X, SOFT_Y, X, Y
from .jit import Array, inner, kernel
from .lanes import WIDTH, Lanes, above, cos_turns, load, maximum, ramp, splat, store, total

ECHO_REACH = 8  # symbols either way at which the errors are searched for echoes
_SPLINE_REACH = 0.6  # symbols either way that reading one symbol touches


@kernel
def combine_banks(
    bank: Array,
    cover: Array,
    count: int,
    gains: Array,
    delays: Array,
    clock: float,
    noise: Array,
    leak: complex,
    bounds: tuple[float, float],
    pad: int,
) -> tuple[Array, Array, float]:
    """The maximal-ratio combination less `leak`, as a bank of unit power with `pad` spare symbols.

    A sensor counts from `bounds[0]` to `bounds[1]`, in its own symbols. Also returns each symbol's
    share of the full SNR, and the power before scaling, on which the symbols have unit energy.
    """
    length, snr = cover.shape[1] + 2 * pad, 0.0
    for sensor in range(gains.size):
        snr += (gains[sensor].real ** 2 + gains[sensor].imag ** 2) / noise[sensor]
    combined = np.zeros((1, 3, KNOTS, length + WIDTH), np.float32)  # real, imaginary, weight
    profile = np.zeros(cover.shape[1], np.float32)
    for sensor in range(gains.size):
        by = gains[sensor].conjugate() * (1 / (noise[sensor] * snr))
        share = (by * gains[sensor]).real
        for phase in range(KNOTS):
            shift = delays[sensor] + phase / KNOTS
            knot, u = locate(bank, length, shift)
            v, w = 1 - u, 2 - u  # Lagrange's cubic moves the coefficients without smoothing them
            cubic = -u * v * w / 6, (1 + u) * v * w / 2, (1 + u) * u * w / 2, -(1 + u) * u * v / 6
            for start in range(0, length, WIDTH):
                n = min(start, length - WIDTH)
                x, y = interpolate(bank, sensor, knot, n, cubic)
                t = ramp(n - pad + shift)
                held = above(t, bounds[0] - _SPLINE_REACH) * above(bounds[1] + _SPLINE_REACH, t)
                held *= above(ramp(n + 0.5), start)
                _add(combined, 0, phase, n, (x * by.real - y * by.imag) * held)
                _add(combined, 1, phase, n, (y * by.real + x * by.imag) * held)
                _add(combined, 2, phase, n, held * share)
        for n in range(0, profile.size, WIDTH):
            store(profile, n, load(profile, n) + load(cover, (sensor, n)) * share)
    scaled = np.empty((1, 2, KNOTS, length), np.float32)
    _rescale(combined, leak, 1.0, scaled)
    energy, mass = splat(1e-30), splat(1e-30)
    for n in range(0, profile.size, WIDTH):
        x, y, _, _ = read(scaled, 0, count, n, 0.0, clock)
        energy += (x * x + y * y) * load(profile, n)
        mass += load(profile, n)
    power = total(energy) / total(mass)
    _rescale(combined, leak, power**-0.5, scaled)
    return scaled, profile, power


@inner
def _add(combined: Array, part: int, phase: int, n: int, values: Lanes) -> None:
    store(combined, (0, part, phase, n), load(combined, (0, part, phase, n)) + values)


@inner
def _rescale(combined: Array, leak: complex, scale: float, scaled: Array) -> None:
    for phase in range(KNOTS):
        for start in range(0, scaled.shape[3], WIDTH):
            n = min(start, scaled.shape[3] - WIDTH)
            weight = 1.0 / maximum(load(combined, (0, 2, phase, n)), 1e-12)
            x, y = load(combined, (0, 0, phase, n)), load(combined, (0, 1, phase, n))
            store(scaled, (0, 0, phase, n), (x * weight - leak.real) * scale)
            store(scaled, (0, 1, phase, n), (y * weight - leak.imag) * scale)


@inner
def _turned(x: Lanes, y: Lanes, cos: Lanes, sin: Lanes) -> tuple[Lanes, Lanes]:
    """(x + jy) conj(cos + j sin)."""
    return x * cos + y * sin, y * cos - x * sin


@inner
def _tone(frequency: float, t: float) -> tuple[Lanes, Lanes]:
    turns = ramp(0.0) * frequency + frequency * t % 1.0
    return cos_turns(turns), cos_turns(turns - 0.25)


@kernel
def fit_sensors(
    bank: Array,
    cover: Array,
    count: int,
    work: Array,
    delays: Array,
    clock: float,
    cfos: Array,
    curvature: float,
    most_spin: float,
    dc_evidence: float,
) -> tuple[Array, Array, Array]:
    """One M-step for each sensor, against the soft symbols and carrier in `gem`'s `work`.

    The delay (24) and carrier offset take Newton's step, with the pulse's `curvature` (0 holds
    the delay) and at most `most_spin` cycles per symbol. Phase (25) and gain (23) follow. A DC
    level, which tuning has moved to minus `cfos`, is kept if it gains `dc_evidence` nats.

    Returns the corrected outputs, (L, 2, padded N); the gains and DC levels, complex (2, L); and
    the steps in delay and offset, the residual power, and the symbols behind it, (4, L).
    """
    sensors, middle = delays.size, (count - 1) / 2
    outputs = np.empty((sensors, 2, cover.shape[1]), np.float32)
    other = np.empty((2, cover.shape[1]), np.float32)  # the slopes, and then the DC's shape
    levels, steps = np.empty((2, sensors), np.complex128), np.empty((4, sensors))
    for sensor in range(sensors):
        value, slope, moment, energy, inertia, symbols = 1e-30 + 0j, 0j, 0j, 1e-9, 1e-9, 1e-9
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
            value += complex(total(x), total(y))
            slope += complex(total(dx), total(dy))
            moment += complex(total(x * t), total(y * t))
            energy += total(load(work, (SOFT_ENERGY, n)) * held)
            inertia += total(load(work, (SOFT_ENERGY, n)) * held * t * t)
            symbols += total(load(work, (INLIER, n)) * held)
        inverse = value.conjugate() * (1 / (value.real**2 + value.imag**2))
        shift = min(0.3, max(-0.3, (slope * inverse).real / curvature)) if curvature else 0.0
        spin = (moment * inverse).imag * energy / inertia / (2 * math.pi)
        spin = min(most_spin, max(-most_spin, spin))

        value, power, heard, sent = 0j, 0.0, 0j, 0j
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
            value += complex(total(x * i + y * q), total(y * i - x * q))
            heard += complex(total((x * cos + y * sin) * held), total((y * cos - x * sin) * held))
            sent += complex(total(i * cos + q * sin), total(q * cos - i * sin))
        gain = value * (1 / energy) + 1e-12
        residual = max(power - (gain * value.conjugate()).real, 1e-7 * power + 1e-12) / symbols
        level = (heard - gain * sent) * (1 / symbols)
        if (level.real**2 + level.imag**2) * symbols < dc_evidence * residual:
            level = 0j
        for n in range(0, count if level != 0 else 0, WIDTH):
            x, y = _turned(load(other, (0, n)), load(other, (1, n)), level.real, -level.imag)
            store(outputs, (sensor, 0, n), load(outputs, (sensor, 0, n)) - x)
            store(outputs, (sensor, 1, n), load(outputs, (sensor, 1, n)) - y)
        residual = max(residual - level.real**2 - level.imag**2, 0.01 * residual)
        levels[0, sensor], levels[1, sensor] = gain, level
        steps[0, sensor], steps[1, sensor] = shift, spin
        steps[2, sensor], steps[3, sensor] = residual, symbols
    return outputs, levels, steps


@kernel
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
