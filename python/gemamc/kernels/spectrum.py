"""A window's periodograms, the noise floor in them, and the signal's place."""

from __future__ import annotations

import math

import numpy as np

from .fft import fft
from .jit import Array, helper, kernel
from .lanes import WIDTH, load, splat, store, total


@kernel
def periodograms(samples: Array, means: Array, taper: Array, size: int) -> Array:
    """Of the samples less `means`, times `taper`: (L, `size`). `taper` is padded with zeros."""
    power, lines = np.empty((len(samples), size), np.float32), np.empty((2, 2, size), np.float32)
    for sensor in range(len(samples)):
        for part in range(2):
            mean = means[sensor].imag if part else means[sensor].real
            for n in range(0, taper.size, WIDTH):
                store(
                    lines, (0, part, n), (load(samples, (sensor, part, n)) - mean) * load(taper, n)
                )
            for n in range(taper.size, size, WIDTH):
                store(lines, (0, part, n), splat(0.0))
        fft(lines[0], lines[1])
        for n in range(0, size, WIDTH):
            x, y = load(lines, (0, 0, n)), load(lines, (0, 1, n))
            store(power, (sensor, n), x * x + y * y)
    return power


@helper
def common_level(
    power: Array, first: int, count: int, width: int, limits: tuple[float, ...]
) -> Array:
    """The level that most bands of each periodogram in `power`, (L, bins), share.

    There are `count` bands of `width` bins on each side, from bin `first` outwards. The quieter of
    the two nearest leads, and those that agree with it are averaged: that passes over a
    neighbouring channel, and over the radio's own stopband. A floor that rises towards the signal
    goes on rising beneath it, which adds to the doubt.

    `limits` holds the scatter of a band's log level; the nepers beyond which a band is no part of
    a slope; the least slope that counts, and its weight; a variance to add; and the bands that
    must agree. Returns (3, L): the level, the variance of its log, and 1 where it is trusted.
    """
    scatter, cliff, least_slope, extrapolation, doubt, needed = limits
    floors, bands = np.empty((3, len(power))), np.empty(2 * count)
    for sensor in range(len(power)):
        for band in range(2 * count):
            start = first + band % count * width
            start = start if band < count else power.shape[1] + 1 - start - width
            heights = np.float32(0)
            for index in range(start, start + width):
                heights += power[sensor, np.uint64(index)]
            bands[band] = math.log(heights / width + 1e-14)
        level, slope = min(bands[0], bands[count]), 0.0
        for deviations in (5.0, 3.5):
            energy, number = 0.0, 0.0
            for band in range(2 * count):
                if abs(bands[band] - level) <= deviations * scatter + 0.1:
                    energy += math.exp(bands[band])
                    number += 1
            level = math.log(energy / number) if number else level
        for band in range(2 * count if count > 1 else 0):
            if abs(bands[band] - level) < cliff:
                inward = (count - 1) / 2 - band % count
                slope += (bands[band] - level) * inward * 6 / (count * (count + 1))
        rise = extrapolation * slope if slope > least_slope else 0.0
        floors[0, sensor], floors[2, sensor] = math.exp(level), number >= needed
        floors[1, sensor] = scatter**2 / max(number, 1.0) + doubt + rise**2
    return floors


@helper
def best_shift(power: Array, shape: Array, snr: float, pooled: int, reach: int) -> int:
    """The shift up to `reach` that maximises sum_f P(f + shift) snr R(f) / (1 + snr R(f)).

    That is Whittle's likelihood for a spectrum of the `shape` R. P is the periodogram `power`,
    summed over `pooled` bins at a time.
    """
    weights = np.zeros(shape.size + WIDTH, np.float32)
    heights = np.zeros(weights.size + 2 * reach, np.float32)
    for index in range(shape.size):
        weights[index] = shape[index] / (shape[index] + 1 / snr)
    for index in range(shape.size + 2 * reach):
        first = (index - reach - shape.size // 2) * pooled - pooled // 2
        for line in range(first, first + pooled):
            heights[index] += power[np.uint64(line & (power.size - 1))]
    best, highest = 0, -1.0
    for shift in range(2 * reach + 1):
        score = splat(0.0)
        for index in range(0, shape.size, WIDTH):
            score += load(weights, index) * load(heights, index + shift)
        if total(score) > highest:
            best, highest = shift, total(score)
    return best - reach
