"""What matched sensors reveal with no hypothesis: the symbol timing, the clock and their gains."""

from __future__ import annotations

import math

import numpy as np

from .fft import fft, fft_size, highest_line
from .filtering import KNOTS, combine_into, coverage, interpolate, locate, spline_weights
from .jit import Array, borrowed, helper, inner
from .lanes import WIDTH, cos_turns, fractional, load, minimum, ramp, splat, store, total

_POWER_ITERATIONS = 2
_CLOCK_BLOCK = 8  # symbols in which the timing line turns by little


@helper
def _timing_line(
    bank: Array, cover: Array, gains: Array, delays: Array, noise: Array, modulus: float
) -> Array:
    """The symbol-rate line of -(|z|^2 - `modulus`)^2, with z the combined stream at unit power.

    Its phase, symbol by symbol, is -2 pi times the delay at which the eye opens. A large modulus
    gives the square-law estimator; a small one adds the constant-modulus criterion, which works
    with no excess bandwidth too. Returns the line, (2, N).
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
    for n in range(0, weight.size, WIDTH):
        for view in range(KNOTS):
            x, y = load(z, (view, 0, n)), load(z, (view, 1, n))
            # The cap keeps one wild sample from setting the timing.
            error = minimum((x * x + y * y) * (mass / (energy + 1e-30)), 4.0) - modulus
            signed = error * error * load(weight, n) * (-1.0 if view % 3 == 0 else 1.0)
            store(line, (view % 2, n), load(line, (view % 2, n)) + signed)
    return line


@helper
def _principal_gains(bank: Array, cover: Array, gains: Array, delays: Array, noise: Array) -> None:
    """Improve `gains` to those that are likeliest for Gaussian symbols.

    They lie along the leading eigenvector of the whitened covariance, found by power iteration.
    Their common phase is set by the data, so that rotating the samples changes nothing after it.
    """
    z = np.empty((2, cover.shape[1]), np.float32)
    weight = np.empty(cover.shape[1], np.float32)
    for _ in range(_POWER_ITERATIONS):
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
            before += (gains[sensor].real ** 2 + gains[sensor].imag ** 2) / noise[sensor]
            gains[sensor] = complex(total(real), total(imag)) * turn * (1 / (total(count) + 1e-9))
            after += (gains[sensor].real ** 2 + gains[sensor].imag ** 2) / noise[sensor]
        snr = max(math.sqrt(before * after) - 1, 0.01)
        for sensor in range(gains.size):
            gains[sensor] = gains[sensor] * math.sqrt(snr / (after + 1e-300)) + 1e-12


@inner
def _line_sum(line: Array, count: int, clock: float) -> complex:
    """The timing `line`'s sum at the middle symbol. It turns by -`clock` cycles per symbol."""
    real, imag = splat(0.0), splat(0.0)
    for n in range(0, line.shape[1], WIDTH):
        turns = ramp(0.0) * clock + fractional(clock * (n - (count - 1) / 2))
        cos, sin = cos_turns(turns), cos_turns(turns - 0.25)
        x, y = load(line, (0, n)), load(line, (1, n))
        real += x * cos - y * sin
        imag += y * cos + x * sin
    return complex(total(real), total(imag))


@helper
def _find_clock(line: Array, count: int, expected: float, most: float, evidence: float) -> float:
    """The clock error up to `most`, if the timing `line` has this `evidence` against `expected`."""
    blocks = count // _CLOCK_BLOCK
    size, energy = fft_size(8 * blocks), 0.0
    sums = np.zeros((2, 2, size), np.float32)
    for part in range(2):
        for block in range(blocks):
            for n in range(block * _CLOCK_BLOCK, (block + 1) * _CLOCK_BLOCK):
                sums[0, part, block] += line[part, np.uint64(n)]
            energy += sums[0, part, block] ** 2
    fft(sums[0], sums[1])
    place, highest = highest_line(sums[0], math.ceil(most * _CLOCK_BLOCK * size))
    gained = highest - abs(_line_sum(line, count, expected)) ** 2
    is_other = gained * (blocks - 2) > evidence * max(1e-30, energy * blocks - highest)
    return -place / (size * _CLOCK_BLOCK) if is_other and blocks > 2 else expected


@helper
def time_and_weigh(
    bank: Array,
    cover: Array,
    count: int,
    gains: Array,
    delays: Array,
    noise: Array,
    bounds: tuple[float, float],
    modulus: float,
    clocks: tuple[float, float, float],
) -> float:
    """Move `delays` to where the eye is open, improve `gains`, and return the clock error.

    A `modulus` of 0 holds the delays. `clocks` holds the last three arguments of `_find_clock`.
    The main sensors' mean delay ends in [0, 1). All sensors move by the same whole symbols:
    wrapping one alone would pair different symbols.
    """
    bank, cover, gains, delays, noise = borrowed((bank, cover, gains, delays, noise))
    clock = 0.0
    if modulus:
        line = _timing_line(bank, cover, gains, delays, noise, modulus)
        if clocks[1]:
            clock = _find_clock(line, count, clocks[0], clocks[1], clocks[2])
        whole, mean, near = _line_sum(line, count, clock), 0.0, 0
        for sensor in range(delays.size):
            if abs(delays[sensor]) < 1:
                near += 1
                mean += (delays[sensor] - mean) / near
        shift = (mean - math.atan2(whole.imag, whole.real) / (2 * math.pi)) % 1 - mean
        for sensor in range(delays.size):
            delays[sensor] += shift
    _principal_gains(bank, coverage(delays, 0.0, bounds[0], bounds[1], count), gains, delays, noise)
    return clock
