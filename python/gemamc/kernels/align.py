"""Matching the sensors with each other, with no hypothesis."""

from __future__ import annotations

import math

import numpy as np

from .delay_search import correlate_into, knots_around, line_search, spline_at
from .fft import fft, fft_size, highest_line
from .filtering import KNOTS, add_sensor, at_knot, clear, interpolate, locate, spline_weights
from .jit import Array, helper, inner
from .lanes import WIDTH, cos_turns, fractional, load, ramp, splat, store, total


@inner
def _energy(z: Array) -> float:
    energy = splat(0.0)
    for n in range(0, z.shape[1], WIDTH):
        x, y = load(z, (0, n)), load(z, (1, n))
        energy += x * x + y * y
    return total(energy)


@inner
def output_power(bank: Array, sensor: int, cover: Array, views: int) -> float:
    """A sensor's mean output power, over `views` instants per symbol. Never quite 0."""
    energy, count = splat(0.0), splat(0.0)
    for view in range(views):
        knot, fraction = locate(bank, cover.shape[1], view / views)
        weights = spline_weights(fraction)
        for n in range(0, cover.shape[1], WIDTH):
            x, y = interpolate(bank, sensor, knot, n, weights)
            energy += (x * x + y * y) * load(cover, (sensor, n))
            count += load(cover, (sensor, n))
    return 1e-20 + total(energy) / total(count)


@helper
def join(
    bank: Array,
    cover: Array,
    order: Array,
    power: Array,
    noise: Array,
    views: int,
    demands: Array,
) -> tuple[Array, Array, Array, Array]:
    """Match each sensor in `order` against the combination of those before it.

    `demands`, (3, L), holds each one's earliest and latest delay, and its least coherence, which
    is the squared correlation coefficient. Two `views` per symbol make that independent of the
    unknown timing; with one, delays are whole symbols. Returns the sensors that pass, the first
    always among them, with their gains and their delays from the first; then every coherence.
    """
    members = np.empty(order.size, np.int64)
    gains, delays = np.empty(order.size, np.complex128), np.zeros(order.size)
    template = np.zeros((views, 2, cover.shape[1]), np.float32)
    sums = np.empty(KNOTS * (bank.shape[3] - cover.shape[1]) + 4, np.complex128)
    coherences = np.zeros(power.size)
    symbols = 0.0
    for n in range(0, cover.shape[1], WIDTH):
        symbols += views * total(load(cover, (0, n)))
    joined, snr, energy = 0, 0.0, 0.0
    for sensor in order:
        gain = complex(math.sqrt(max(power[sensor] - noise[sensor], 0.1 * power[sensor])))
        delay = 0.0
        if joined:
            first, count, zero, low, high = knots_around(
                bank, cover.shape[1], demands[0, sensor], demands[1, sensor]
            )
            for index in range(count):
                sums[index] = 0
            for view in range(views):
                knot = first + view * KNOTS // views
                correlate_into(bank, sensor, cover, template[view], knot, count, sums)
            peak, height = min(high, max(low, zero)), 0.0
            for knot in range(math.ceil(low), math.floor(high) + 1):
                size = sums[knot].real ** 2 + sums[knot].imag ** 2
                if size > height and (views > 1 or (knot - int(zero)) % KNOTS == 0):
                    peak, height = float(knot), size
            if views > 1:
                turn = sums[int(peak)].conjugate()
                peak = line_search(sums, turn, peak, max(low, peak - 1), min(high, peak + 1))
            correlation = spline_at(sums, peak)[0]
            coherence = abs(correlation) ** 2 / (energy * symbols * power[sensor] + 1e-300)
            coherences[sensor] = coherence
            if coherence <= demands[2, sensor]:
                continue
            # The template is snr times the symbols, plus noise of variance snr.
            gain, delay = correlation * ((snr + 1) / energy), (peak - zero) / KNOTS
        members[joined], gains[joined], delays[joined] = sensor, gain, delay
        joined += 1
        snr += abs(gain) ** 2 / noise[sensor]
        energy = 0.0
        for view in range(views):
            by = gain.conjugate() * (1 / noise[sensor])
            add_sensor(bank, sensor, delay + view / views, by, cover, template[view])
            energy += _energy(template[view])
    return members[:joined], gains[:joined], delays[:joined], coherences


@helper
def template_of(bank: Array, sensor: int, shape: tuple[int, int], lag: int, tuning: float) -> Array:
    """A sensor's output `lag` knots late, tuned up by `tuning` cycles per symbol.

    `shape` holds the views per symbol and the symbols. Returns (views, 2, symbols).
    """
    views, count = shape
    first = KNOTS * ((bank.shape[3] - count) // 2) + lag
    template = np.empty((views, 2, count), np.float32)
    for n in range(0, count, WIDTH):
        turns = ramp(0.0) * tuning + fractional(tuning * n)
        cos, sin = cos_turns(turns), cos_turns(turns - 0.25)
        for view in range(views):
            i, q = at_knot(bank, sensor, first + view * KNOTS // views, n)
            store(template, (view, 0, n), i * cos + q * sin)
            store(template, (view, 1, n), q * cos - i * sin)
    return template


@inner
def add_in_phase(template: Array, other: Array, scale: float) -> None:
    """Add `scale` times `other` to the `template`, turned to its phase."""
    real, imag = splat(0.0), splat(0.0)
    for view in range(len(template)):
        for n in range(0, template.shape[2], WIDTH):
            i, q = load(template, (view, 0, n)), load(template, (view, 1, n))
            x, y = load(other, (view, 0, n)), load(other, (view, 1, n))
            real += i * x + q * y
            imag += q * x - i * y
    by = complex(total(real), total(imag))
    by *= scale / (abs(by) + 1e-30)
    for view in range(len(template)):
        for n in range(0, template.shape[2], WIDTH):
            i, q = load(template, (view, 0, n)), load(template, (view, 1, n))
            x, y = load(other, (view, 0, n)), load(other, (view, 1, n))
            store(template, (view, 0, n), i + x * by.real - y * by.imag)
            store(template, (view, 1, n), q + y * by.real + x * by.imag)


@helper
def ambiguity_peak(
    template: Array, bank: Array, sensor: int, lags: tuple[int, int], limit: float
) -> tuple[float, float, float]:
    """The highest |sum_n y(n + lag) conj(x(n)) exp(-2 pi j f n)|, of `template` x and `sensor` y.

    `lags` holds the most either way and their step, in knots, and f is within `limit`. Returns f,
    the lag in symbols, and the peak's nats.
    """
    views, _, count = template.shape
    size, zero = fft_size(2 * count), KNOTS * ((bank.shape[3] - count) // 2)
    lines = np.empty((2, 2, size), np.float32)
    highest, offset, delay, nats = 0.0, 0.0, 0.0, 0.0
    for lag in range(-lags[0], lags[0] + 1, lags[1]):
        clear(lines[0])
        for n in range(0, count, WIDTH):
            real, imag = splat(0.0), splat(0.0)
            for view in range(views):
                i, q = load(template, (view, 0, n)), load(template, (view, 1, n))
                x, y = at_knot(bank, sensor, zero + view * KNOTS // views + lag, n)
                real += x * i + y * q
                imag += y * i - x * q
            store(lines, (0, 0, n), real)
            store(lines, (0, 1, n), imag)
        energy = _energy(lines[0]) + 1e-30
        fft(lines[0], lines[1])
        place, power = highest_line(lines[0], min(math.ceil(limit * size) + 1, size // 2 - 1))
        if power > highest:
            highest, offset, delay, nats = power, place / size, lag / KNOTS, power / energy
    return offset, delay, nats
