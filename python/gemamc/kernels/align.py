"""Matching the sensors with each other, with no hypothesis."""

from __future__ import annotations

import math

import numpy as np

from .delay_search import correlate_into, knots_around, line_search, spline_at
from .filtering import (
    KNOTS,
    add_sensor,
    at_knot,
    clear,
)
from .jit import Array, inner, kernel
from .lanes import WIDTH, load, splat, store, total


@inner
def _energy(z: Array) -> float:
    energy = splat(0.0)
    for n in range(0, z.shape[1], WIDTH):
        x, y = load(z, (0, n)), load(z, (1, n))
        energy += x * x + y * y
    return total(energy)


@kernel
def powers(bank: Array, cover: Array, views: int) -> Array:
    """Each sensor's mean output power, over `views` instants per symbol. Never quite 0."""
    result = np.full(bank.shape[0], 1e-20)
    z = np.empty((2, cover.shape[1]), np.float32)
    for sensor in range(bank.shape[0]):
        count = splat(0.0)
        for n in range(0, cover.shape[1], WIDTH):
            count += load(cover, (sensor, n))
        for view in range(views):
            clear(z)
            add_sensor(bank, sensor, view / views, 1 + 0j, cover, z)
            result[sensor] += _energy(z) / (views * total(count))
    return result


@kernel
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


@kernel
def lag_products(
    bank: Array, count: int, reference: int, sensor: int, knots: Array, views: int
) -> Array:
    """y(n + knot / 4) conj(reference(n)), summed over `views`: complex64 (knots, padded N)."""
    products = np.empty((knots.size, count), np.complex64)
    block = np.empty((2, WIDTH), np.float32)
    zero = KNOTS * ((bank.shape[3] - count) // 2)
    for row in range(knots.size):
        for n in range(0, count, WIDTH):
            real, imag = splat(0.0), splat(0.0)
            for knot in range(zero, zero + KNOTS, KNOTS // views):
                i, q = at_knot(bank, reference, knot, n)
                x, y = at_knot(bank, sensor, knot + knots[row], n)
                real += x * i + y * q
                imag += y * i - x * q
            store(block, (0, 0), real)
            store(block, (1, 0), imag)
            for lane in range(WIDTH):
                products[row, np.uint64(n + lane)] = complex(block[0, lane], block[1, lane])
    return products
