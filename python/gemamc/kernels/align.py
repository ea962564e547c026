"""What the sensors reveal with no hypothesis: relative delays and gains, and symbol timing."""

from __future__ import annotations

import math

import numpy as np

from .delay_search import correlate_into, knots_around, line_search, spline_at
from .filtering import (
    KNOTS,
    add_sensor,
    at_knot,
    clear,
    combine_into,
    interpolate,
    locate,
    spline_weights,
)
from .jit import Array, inner, kernel
from .lanes import WIDTH, load, minimum, splat, store, total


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
    lags: Array,
    views: int,
    least_coherence: Array,
) -> tuple[Array, Array, Array, Array]:
    """Match each sensor in `order` against the combination of those before it.

    `lags`, (2, L), bounds each delay. Two `views` per symbol make the correlation independent of
    the unknown timing; with one, delays are whole symbols. Returns the sensors that reach their
    `least_coherence`, the first always among them, with their gains and their delays relative to
    the first; then every sensor's coherence, which is its squared correlation coefficient.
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
                bank, cover.shape[1], lags[0, sensor], lags[1, sensor]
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
            if coherence <= least_coherence[sensor]:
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
def timing_line(
    bank: Array, cover: Array, gains: Array, delays: Array, noise: Array, modulus: float
) -> tuple[Array, complex]:
    """The symbol-rate line of -(|z|^2 - `modulus`)^2, with z the combined stream at unit power.

    Its phase, symbol by symbol, is -2 pi times the delay at which the eye opens. A large modulus
    gives the square-law estimator; a small one adds the constant-modulus criterion, which works
    with no excess bandwidth too. Returns the line, (2, N), and its sum.
    """
    line = np.zeros((2, cover.shape[1]), np.float32)
    z = np.empty((KNOTS, 2, cover.shape[1]), np.float32)
    weight = np.empty(cover.shape[1], np.float32)
    energy = mass = 0.0
    for view in range(KNOTS):
        combine_into(bank, cover, gains, delays, noise, view / KNOTS, z[view], weight)
        for n in range(0, weight.size, WIDTH):
            x, y = load(z, (view, 0, n)), load(z, (view, 1, n))
            energy += total((x * x + y * y) * load(weight, n))
            mass += total(load(weight, n))
    real, imag = splat(0.0), splat(0.0)
    for n in range(0, weight.size, WIDTH):
        for view in range(KNOTS):
            x, y = load(z, (view, 0, n)), load(z, (view, 1, n))
            # The cap keeps one wild sample from setting the timing.
            error = minimum((x * x + y * y) * (mass / (energy + 1e-30)), 4.0) - modulus
            signed = error * error * load(weight, n) * (-1.0 if view % 3 == 0 else 1.0)
            store(line, (view % 2, n), load(line, (view % 2, n)) + signed)
        real += load(line, (0, n))
        imag += load(line, (1, n))
    return line, complex(total(real), total(imag))


@kernel
def principal_gains(
    bank: Array, cover: Array, gains: Array, delays: Array, noise: Array, iterations: int
) -> tuple[Array, float]:
    """The gains, and combined SNR, that are likeliest for Gaussian symbols.

    They lie along the leading eigenvector of the whitened covariance, found by power iteration.
    Their common phase is set by the data, so that rotating the samples changes nothing after it.
    """
    gains = gains.copy()
    z = np.empty((2, cover.shape[1]), np.float32)
    weight = np.empty(cover.shape[1], np.float32)
    snr = 0.0
    for _ in range(iterations):
        combine_into(bank, cover, gains, delays, noise, 0.0, z, weight)
        before = after = 0.0
        anchor = 0j
        for n in range(0, weight.size, WIDTH):
            anchor += complex(total(load(z, (0, n))), total(load(z, (1, n))))
        turn = anchor * (1 / abs(anchor)) if anchor != 0 else 1 + 0j
        for sensor in range(gains.size):
            knot, fraction = locate(bank, weight.size, delays[sensor])
            weights = spline_weights(fraction)
            real, imag, count = splat(0.0), splat(0.0), splat(0.0)
            for n in range(0, weight.size, WIDTH):
                x, y = interpolate(bank, sensor, knot, n, weights)
                covered = load(cover, (sensor, n))
                i, q = load(z, (0, n)) * covered, load(z, (1, n)) * covered
                real += x * i + y * q
                imag += y * i - x * q
                count += covered
            before += abs(gains[sensor]) ** 2 / noise[sensor]
            gains[sensor] = complex(total(real), total(imag)) * turn * (1 / (total(count) + 1e-9))
            after += abs(gains[sensor]) ** 2 / noise[sensor]
        snr = max(math.sqrt(before * after) - 1, 0.01)
        for sensor in range(gains.size):
            gains[sensor] = gains[sensor] * math.sqrt(snr / (after + 1e-300)) + 1e-12
    return gains, snr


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
