"""Work on raw samples, before the matched filter."""

from __future__ import annotations

import math

import numpy as np

from .jit import Array, inner, kernel
from .lanes import (
    WIDTH,
    above,
    cos_turns,
    fractional,
    load,
    log,
    maximum,
    ramp,
    splat,
    store,
    total,
)

_LEAST_NOISE = 1e-12


@inner
def _split(parts: Array, scale: float, real: Array, imag: Array) -> None:
    for n in range(parts.size // 2):
        # Unsigned indices need no test for wrapping around, so the loop is vectorised.
        real[np.uint64(n)] = parts[np.uint64(2 * n)] * scale
        imag[np.uint64(n)] = parts[np.uint64(2 * n + 1)] * scale


@kernel
def normalise(parts: Array, rail: float, powers: Array) -> tuple[Array, Array, Array, Array]:
    """Scale each sensor to unit power. `parts` is float32 (L, 2 n), I and Q in turn.

    Returns the samples as (L, 2, padded n); each sensor's RMS, 0 if it is silent or not finite;
    the share of its samples whose power, in I, Q or both, exceeds `rail` times the peak; and its
    entry in `powers`, which has one for each or for all, on the new scale.
    """
    sensors, count = parts.shape[0], parts.shape[1] // 2
    samples = np.zeros((sensors, 2, (count + WIDTH - 1) // WIDTH * WIDTH), np.float32)
    rms, railed, noise = np.zeros(sensors), np.zeros(sensors), np.ones(sensors)
    last = np.empty((2, WIDTH), np.float32)
    for sensor in range(sensors):
        row, energy = parts[sensor], 0.0
        for value in range(row.size):
            energy += (row[np.uint64(value)] * 1.0) ** 2  # in double precision
        if not 0 < energy < 1e300:
            continue
        rms[sensor] = math.sqrt(energy / count)
        ratio = powers[min(sensor, powers.size - 1)] / (energy / count)
        noise[sensor] = min(1 / _LEAST_NOISE, max(_LEAST_NOISE, ratio))
        _split(row, 1 / rms[sensor], samples[sensor, 0], samples[sensor, 1])

        box, circle = splat(0.0), splat(0.0)
        for n in range(0, count, WIDTH):
            x, y = load(samples, (sensor, 0, n)), load(samples, (sensor, 1, n))
            box, circle = maximum(box, maximum(x * x, y * y)), maximum(circle, x * x + y * y)
        store(last, (0, 0), box)
        store(last, (1, 0), circle)
        box_peak = circle_peak = 0.0
        for n in range(WIDTH):
            box_peak, circle_peak = max(box_peak, last[0, n]), max(circle_peak, last[1, n])
        hits = splat(0.0)
        for n in range(0, count, WIDTH):
            x, y = load(samples, (sensor, 0, n)), load(samples, (sensor, 1, n))
            on_box = above(maximum(x * x, y * y), rail * box_peak)
            hits += maximum(on_box, above(x * x + y * y, rail * circle_peak))
        railed[sensor] = total(hits) / count
    return samples, rms, railed, noise


@kernel
def levels(samples: Array, count: int, block: int) -> tuple[Array, Array, float]:
    """Each sensor's mean, and how far it stands out; and the highest crest factor of any.

    The second is |mean|^2 over the variance that the scatter of sums of `block` samples gives it.
    The crest factor is the peak power over the geometric mean, which impulses hardly raise.
    """
    means, excess, crest = np.empty(len(samples), np.complex128), np.empty(len(samples)), 0.0
    peaks = np.empty(WIDTH, np.float32)
    blocks = count // block
    for sensor in range(len(samples)):
        peak, logs, sum_x, sum_y = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        for n in range(0, count, WIDTH):
            x, y = load(samples, (sensor, 0, n)), load(samples, (sensor, 1, n))
            peak = maximum(peak, x * x + y * y)
            logs += log(x * x + y * y + 1e-12) * above(count, ramp(n))
            sum_x += x
            sum_y += y
        store(peaks, 0, peak)
        typical = math.exp(total(logs) / count)
        for lane in range(WIDTH):
            crest = max(crest, peaks[lane] / typical)
        mean_x, mean_y, scatter = total(sum_x) / count, total(sum_y) / count, 1e-12
        for part in range(2):
            for first in range(0, blocks * block, block):
                sums = splat(0.0)
                for n in range(first, first + block, WIDTH):
                    start = min(n, samples.shape[2] - WIDTH)
                    inside = above(first + block, ramp(start)) * above(ramp(start + 0.5), n)
                    sums += load(samples, (sensor, part, start)) * inside
                scatter += (total(sums) / block - (mean_y if part else mean_x)) ** 2
        means[sensor] = complex(mean_x, mean_y)
        excess[sensor] = (mean_x**2 + mean_y**2) * blocks * (blocks - 1) / scatter
    return means, excess, crest


@kernel
def derotate(samples: Array, count: int, dc: Array, frequencies: Array) -> Array:
    """Subtract `dc`, and undo `frequencies` (cycles per sample) about sample `count` / 2."""
    turned = np.empty_like(samples)
    for sensor in range(samples.shape[0]):
        frequency = frequencies[sensor]
        for n in range(0, samples.shape[2], WIDTH):
            turns = ramp(0.0) * frequency + fractional(frequency * (n - count / 2))
            inside = above(count, ramp(n))
            cos, sin = cos_turns(turns) * inside, cos_turns(turns - 0.25) * inside
            x = load(samples, (sensor, 0, n)) - dc[sensor].real
            y = load(samples, (sensor, 1, n)) - dc[sensor].imag
            store(turned, (sensor, 0, n), x * cos + y * sin)
            store(turned, (sensor, 1, n), y * cos - x * sin)
    return turned
