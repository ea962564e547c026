"""Around the FFT of a window: the taper before it, and the noise floor after it."""

from __future__ import annotations

import math

import numpy as np

from .jit import Array, kernel


@kernel
def tapered(samples: Array, means: Array, taper: Array, size: int) -> Array:
    """The samples less `means`, times `taper`: complex64 (L, `size`), zero-padded."""
    result = np.zeros((len(samples), size), np.complex64)
    for sensor in range(len(samples)):
        mean_x, mean_y = np.float32(means[sensor].real), np.float32(means[sensor].imag)
        for index in range(taper.size):
            n = np.uint64(index)
            x, y = samples[sensor, 0, n] - mean_x, samples[sensor, 1, n] - mean_y
            result[sensor, n] = complex(x * taper[n], y * taper[n])
    return result


@kernel
def common_level(
    power: Array, first: int, count: int, width: int, scatter: float, cliff: float
) -> tuple[Array, Array, Array]:
    """The level that most bands of each periodogram in `power`, (L, bins), share.

    There are `count` bands of `width` bins on each side, from bin `first` outwards, whose log
    levels `scatter` by chance. The quieter of the two nearest leads, and those that agree with it
    are averaged: that passes over a neighbouring channel, and over the radio's own stopband.

    Returns the level, the number of bands that agree, and the rise in nepers from the nearest
    band to the furthest, over those within `cliff` nepers.
    """
    levels, agreeing, slopes = np.empty(len(power)), np.empty(len(power)), np.zeros(len(power))
    bands = np.empty(2 * count)
    for sensor in range(len(power)):
        for band in range(2 * count):
            start = first + band % count * width
            start = start if band < count else power.shape[1] + 1 - start - width
            heights = np.float32(0)
            for index in range(start, start + width):
                heights += power[sensor, np.uint64(index)]
            bands[band] = math.log(heights / width + 1e-14)
        level = min(bands[0], bands[count])
        for deviations in (5.0, 3.5):
            energy, number = 0.0, 0.0
            for band in range(2 * count):
                if abs(bands[band] - level) <= deviations * scatter + 0.1:
                    energy += math.exp(bands[band])
                    number += 1
            level = math.log(energy / number) if number else level
        levels[sensor], agreeing[sensor] = math.exp(level), max(number, 1.0)
        for band in range(2 * count if count > 1 else 0):
            if abs(bands[band] - level) < cliff:
                outward = band % count - (count - 1) / 2
                slopes[sensor] += (bands[band] - level) * outward * 6 / (count * (count + 1))
    return levels, agreeing, slopes
