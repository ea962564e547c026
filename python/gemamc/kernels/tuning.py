"""The tuner's filter and mixer, and the measures of a DC offset that must go before them."""

from __future__ import annotations

import numpy as np

from .jit import Array, kernel
from .lanes import WIDTH, above, cos_turns, fractional, load, padded, ramp, splat, store, total


@kernel
def decimate(parts: Array, first: int, taps: Array, decimation: int, count: int) -> Array:
    """`count` outputs of each row, complex64, from its sample `first` on.

    `parts`, float32 (L, 2 n), holds I and Q in turn. So does each of the two rows of `taps`, which
    give the output's I and its Q, and are at least `WIDTH` long.
    """
    output = np.empty((len(parts), count), np.complex64)
    last = taps.shape[1] - WIDTH
    new = above(ramp(last + 0.5), -(-last // WIDTH) * WIDTH)  # the last vector overlaps
    last_x, last_y = load(taps, (0, last)) * new, load(taps, (1, last)) * new
    for row in range(len(parts)):
        for index in range(count):
            start, x, y = 2 * (first + index * decimation), splat(0.0), splat(0.0)
            for n in range(0, last, WIDTH):
                values = load(parts, (row, start + n))
                x += values * load(taps, (0, n))
                y += values * load(taps, (1, n))
            values = load(parts, (row, start + last))
            output[row, index] = complex(total(x + values * last_x), total(y + values * last_y))
    return output


@kernel
def mix(parts: Array, frequency: float, first: int) -> Array:
    """Each row of `parts` shifted down by `frequency`; `first` numbers the first sample.

    No value depends on its place in a row, so a stream may be cut anywhere.
    """
    count = parts.shape[1] // 2
    phasors, mixed = np.empty((2, padded(count)), np.float32), np.empty_like(parts)
    for n in range(phasors.shape[1]):
        phasors[0, np.uint64(n)] = fractional((first + n) * frequency)
    for n in range(0, count, WIDTH):
        turns = load(phasors, (0, n))
        store(phasors, (0, n), cos_turns(turns))
        store(phasors, (1, n), cos_turns(turns - 0.25))
    for row in range(len(parts)):
        for n in range(count):  # in double precision the products are exact, fused or not
            i, q = np.uint64(2 * n), np.uint64(2 * n + 1)
            x, y = np.float64(parts[row, i]), np.float64(parts[row, q])
            cos, sin = phasors[0, np.uint64(n)], phasors[1, np.uint64(n)]
            mixed[row, i], mixed[row, q] = x * cos + y * sin, y * cos - x * sin
    return mixed


@kernel
def part_means(parts: Array, first: int, stop: int, length: int) -> Array:
    """Each row's mean over every `length` samples from `first` to `stop`; 0 if not finite."""
    means = np.empty((len(parts), (stop - first) // length), np.complex128)
    for row in range(len(parts)):
        for part in range(means.shape[1]):
            x = y = 0.0
            for n in range(first + part * length, first + (part + 1) * length):
                x, y = x + parts[row, np.uint64(2 * n)], y + parts[row, np.uint64(2 * n + 1)]
            means[row, part] = complex(x / length, y / length) if abs(x) + abs(y) < 1e300 else 0j
    return means


@kernel
def moved_mean(values: Array, expected: Array, least: int, significant: float) -> Array:
    """Each row's mean, where it has `least` values and is `significant` times its variance away
    from the `expected` one; and otherwise that."""
    means, count = expected.copy(), values.shape[1]
    for row in range(len(values) * (count >= least)):
        x = y = scatter = 0.0
        for n in range(count):
            x, y = x + values[row, n].real / count, y + values[row, n].imag / count
        for n in range(count):
            scatter += (values[row, n].real - x) ** 2 + (values[row, n].imag - y) ** 2
        change = (x - expected[row].real) ** 2 + (y - expected[row].imag) ** 2
        if change * count**2 > significant * scatter:
            means[row] = complex(x, y)
    return means


@kernel
def less_offsets(parts: Array, offsets: Array) -> Array:
    """Each row less its offset. Zeros, which stand for missing samples, stay zero."""
    result = np.empty_like(parts)
    for row in range(len(parts)):
        dc_x, dc_y = np.float32(offsets[row].real), np.float32(offsets[row].imag)
        for n in range(parts.shape[1] // 2):
            i, q = np.uint64(2 * n), np.uint64(2 * n + 1)
            is_there = np.float32((parts[row, i] != 0) | (parts[row, q] != 0))
            result[row, i] = parts[row, i] - dc_x * is_there
            result[row, q] = parts[row, q] - dc_y * is_there
    return result


def interleaved(samples: Array) -> Array:
    """Complex (L, n) samples as the `parts` that these kernels take."""
    if samples.dtype != np.complex64 or not samples.flags.carray:
        samples = np.array(samples, np.complex64, order="C")
    return samples.view(np.float32)
