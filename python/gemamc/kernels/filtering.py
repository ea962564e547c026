"""The matched filter, and its output at any delay: equation (15).

A bank holds the output as a cubic B-spline with four knots per symbol. `bank[l, :, p, pad + n]` is
the coefficient at symbol n + p / 4, so one delay for all symbols is four contiguous reads.
"""

from __future__ import annotations

import math

import numpy as np

from .jit import Array, helper, inner, kernel
from .lanes import WIDTH, Lanes, load, maximum, ramp, splat, store

KNOTS = 4
TAP_BITS = 8
TAP_PHASES = 1 << TAP_BITS  # rows of the tap table: steps within a knot
_FRACTION_BITS = 24

Weights = tuple[float, float, float, float]


@kernel
def matched_filter(samples: Array, taps: Array, sps: float, origins: Array, length: int) -> Array:
    """Filter (L, 2, n) samples into a bank of `length` symbols; see `filter_into`."""
    bank = np.empty((samples.shape[0], 2, KNOTS, length), np.float32)
    for sensor in range(samples.shape[0]):
        filter_into(samples[sensor], taps, sps, origins[sensor], bank[sensor])
    return bank


@helper
def filter_into(samples: Array, taps: Array, sps: float, origin: float, bank: Array) -> None:
    """One sensor's bank, a multiple of 4 symbols from the sample `origin`, whole or not.

    `taps[r, c]` is the pulse at knot c + r / TAP_PHASES, counted from the middle column. With
    `sps` 1 nothing is filtered: the spline is flat around each symbol, and equal to it.
    """
    length = bank.shape[2]
    if sps == 1:
        for part in range(2):
            for phase in range(KNOTS):
                first = round(origin) + (phase == KNOTS - 1)
                for n in range(length):
                    is_held = 0 <= first + n < samples.shape[1]
                    bank[part, phase, n] = samples[part, first + n] if is_held else 0.0
        return
    knots = np.empty((2, KNOTS * length), np.float32)
    middle = taps.shape[1] // 2
    knot = sps / KNOTS
    reach = (middle - WIDTH - 1) * knot
    unit = float(TAP_PHASES << _FRACTION_BITS)
    step = int(unit / knot)
    for symbol in range(0, length, WIDTH // KNOTS):
        start = origin + symbol * sps
        first = max(0, math.ceil(start - reach))
        stop = min(samples.shape[1], math.floor(start + (WIDTH - 1) * knot + reach) + 1)
        position = int(((start - first) / knot + middle + 0.5 / TAP_PHASES) * unit)
        x = y = next_x = next_y = splat(0.0)  # two sums, so that neither waits for the last
        for n in range(first, stop - 1, 2):
            x, y = _tap(samples, n, taps, position, x, y)
            next_x, next_y = _tap(samples, n + 1, taps, position - step, next_x, next_y)
            position -= 2 * step
        if stop > first and (stop - first) % 2:
            x, y = _tap(samples, stop - 1, taps, position, x, y)
        store(knots, (0, KNOTS * symbol), x + next_x)
        store(knots, (1, KNOTS * symbol), y + next_y)
    for part in range(2):
        row, rows = knots[part], (bank[part, 0], bank[part, 1], bank[part, 2], bank[part, 3])
        for n in range(length):
            for phase in range(KNOTS):
                rows[phase][np.uint64(n)] = row[np.uint64(KNOTS * n + phase)]


@inner
def _tap(
    samples: Array, n: int, taps: Array, position: int, x: Lanes, y: Lanes
) -> tuple[Lanes, Lanes]:
    index = position >> _FRACTION_BITS
    pulse = load(taps, (index & (TAP_PHASES - 1), index >> TAP_BITS))
    return x + pulse * samples[0, np.uint64(n)], y + pulse * samples[1, np.uint64(n)]


@inner
def spline_weights(u: float) -> Weights:
    """The weights of four successive knots, at a fraction `u` past the second."""
    v = 1 - u
    return v * v * v / 6, 2 / 3 - u * u * (1 - u / 2), 2 / 3 - v * v * (1 - v / 2), u * u * u / 6


@inner
def spline_slopes(u: float) -> Weights:
    """The derivatives of `spline_weights`, per knot."""
    v = 1 - u
    return -v * v / 2, u * (1.5 * u - 2), v * (2 - 1.5 * v), u * u / 2


@inner
def delay_limit(bank: Array, count: int) -> float:
    """The largest delay, either way, at which a bank holds all `count` padded symbols."""
    return (bank.shape[3] - count) // 2 - 1.0


@inner
def locate(bank: Array, count: int, delay: float) -> tuple[int, float]:
    """The first of the four knots around symbol 0 at `delay`, and the fraction past the second."""
    limit = delay_limit(bank, count)
    position = KNOTS * (limit + 1 + (min(delay, limit) if delay > -limit else -limit))
    return int(position) - 1, position - int(position)


@inner
def at_knot(bank: Array, sensor: int, knot: int, n: int) -> tuple[Lanes, Lanes]:
    phase, column = knot & (KNOTS - 1), (knot >> 2) + n
    return load(bank, (sensor, 0, phase, column)), load(bank, (sensor, 1, phase, column))


@inner
def interpolate(bank: Array, sensor: int, knot: int, n: int, w: Weights) -> tuple[Lanes, Lanes]:
    x, y = splat(0.0), splat(0.0)
    for offset in range(4):
        knot_x, knot_y = at_knot(bank, sensor, knot + offset, n)
        x += knot_x * w[offset]
        y += knot_y * w[offset]
    return x, y


@inner
def add_sensor(bank: Array, sensor: int, delay: float, by: complex, cover: Array, z: Array) -> None:
    """z += `by` times the sensor's output at `delay`, where it is covered."""
    knot, fraction = locate(bank, z.shape[1], delay)
    weights = spline_weights(fraction)
    for n in range(0, z.shape[1], WIDTH):
        x, y = interpolate(bank, sensor, knot, n, weights)
        covered = load(cover, (sensor, n))
        store(z, (0, n), load(z, (0, n)) + (x * by.real - y * by.imag) * covered)
        store(z, (1, n), load(z, (1, n)) + (y * by.real + x * by.imag) * covered)


@inner
def clear(rows: Array) -> None:
    for row in range(rows.shape[0]):
        for n in range(0, rows.shape[1], WIDTH):
            store(rows, (row, n), splat(0.0))


@inner
def combine_into(
    bank: Array,
    cover: Array,
    gains: Array,
    delays: Array,
    noise: Array,
    shift: float,
    z: Array,
    weight: Array,
) -> None:
    """Maximal-ratio combining, `shift` symbols late: all that the E-step needs of the sensors."""
    clear(z)
    for sensor in range(gains.size):
        by = gains[sensor].conjugate() * (1 / noise[sensor])
        add_sensor(bank, sensor, delays[sensor] + shift, by, cover, z)
    for n in range(0, weight.size, WIDTH):
        snr = splat(0.0)
        for sensor in range(gains.size):
            power = gains[sensor].real ** 2 + gains[sensor].imag ** 2
            snr += load(cover, (sensor, n)) * (power / noise[sensor])
        store(weight, n, snr)
        scale = 1.0 / maximum(snr, 1e-20)
        store(z, (0, n), load(z, (0, n)) * scale)
        store(z, (1, n), load(z, (1, n)) * scale)


@kernel
def combine(
    bank: Array, cover: Array, gains: Array, delays: Array, noise: Array, shifts: Array
) -> tuple[Array, Array]:
    """The combined symbols at each of `shifts`, (shifts, 2, N), and their `weight`."""
    z = np.empty((shifts.size, 2, cover.shape[1]), np.float32)
    weight = np.empty(cover.shape[1], np.float32)
    for index in range(shifts.size):
        combine_into(bank, cover, gains, delays, noise, shifts[index], z[index], weight)
    return z, weight


@inner
def read(
    bank: Array, sensor: int, count: int, n: int, delay: float, clock: float
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """16 of `count` symbols from n, each at `delay` + `clock` (n - middle): x, y, dx/dt, dy/dt."""
    centre = n + (WIDTH - count) / 2
    knot, fraction = locate(bank, (count + WIDTH - 1) // WIDTH * WIDTH, delay + clock * centre)
    x, y = interpolate(bank, sensor, knot, n, spline_weights(fraction))
    dx, dy = interpolate(bank, sensor, knot, n, spline_slopes(fraction))
    dx, dy, slip = dx * KNOTS, dy * KNOTS, ramp(-(WIDTH - 1) / 2) * clock
    return x + dx * slip, y + dy * slip, dx, dy


@kernel
def sample(bank: Array, count: int, delays: Array, clock: float) -> Array:
    """Each sensor's output at its delay, (L, 2, padded `count`)."""
    outputs = np.empty((delays.size, 2, (count + WIDTH - 1) // WIDTH * WIDTH), np.float32)
    for sensor in range(delays.size):
        for n in range(0, count, WIDTH):
            x, y, _, _ = read(bank, sensor, count, n, delays[sensor], clock)
            store(outputs, (sensor, 0, n), x)
            store(outputs, (sensor, 1, n), y)
    return outputs


@kernel
def coverage(delays: Array, clock: float, first: float, last: float, count: int) -> Array:
    """Marks the symbols n < `count` that `read` would take from between `first` and `last`."""
    cover = np.zeros((delays.size, (count + WIDTH - 1) // WIDTH * WIDTH), np.float32)
    for sensor in range(delays.size):
        origin = delays[sensor] - clock * (count - 1) / 2
        start = max(0, math.ceil((first - origin) / (1 + clock)))
        for n in range(start, min(count, math.floor((last - origin) / (1 + clock)) + 1)):
            cover[sensor, n] = 1.0
    return cover
