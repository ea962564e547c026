"""An FFT for use inside kernels, which cannot call SciPy's."""

from __future__ import annotations

import math

import numpy as np

from ..dsp.peaks import parabola_top
from .jit import Array, inner
from .lanes import WIDTH, cos_turns, load, ramp, store, zip_high, zip_low

_parabola_top = inner(parabola_top)


@inner
def fft_size(least: int) -> int:
    """The smallest size of at least `least` that `fft` takes."""
    size = WIDTH * WIDTH
    while size < least:
        size *= 2
    return size


@inner
def _across_rows(z: Array, rows: int) -> None:
    """Transform each column of `z`, seen as `rows` rows. They come out in bit-reversed order."""
    size, width, half = z.shape[1], z.shape[1] // rows, rows // 2
    while half:
        twiddle, turn = 1 + 0j, complex(math.cos(math.pi / half), -math.sin(math.pi / half))
        for row in range(half):
            for block in range(row * width, size, 2 * half * width):
                for a in range(block, block + width, WIDTH):
                    b = a + half * width
                    x, y, u, v = load(z, (0, a)), load(z, (1, a)), load(z, (0, b)), load(z, (1, b))
                    store(z, (0, a), x + u)
                    store(z, (1, a), y + v)
                    x, y = x - u, y - v
                    store(z, (0, b), x * twiddle.real - y * twiddle.imag)
                    store(z, (1, b), y * twiddle.real + x * twiddle.imag)
            twiddle *= turn
        half //= 2


@inner
def _next_reversed(index: int, count: int) -> int:
    """What follows `index` when counting to `count` with the bits reversed."""
    bit = count >> 1
    while index & bit:
        index, bit = index ^ bit, bit >> 1
    return index | bit


@inner
def _shuffle(source: Array, target: Array, half: int) -> None:
    """Interleave each stretch of `half` values with the next."""
    for part in range(2):
        for first in range(0, source.shape[1], 2 * half):
            for n in range(0, half, WIDTH):
                a, b = load(source, (part, first + n)), load(source, (part, first + half + n))
                store(target, (part, first + 2 * n), zip_low(a, b))
                store(target, (part, first + 2 * n + WIDTH), zip_high(a, b))


@inner
def fft(z: Array, scratch: Array) -> None:
    """The DFT of `z`, (2, `fft_size`), in place, by Bailey's four steps. `scratch` is as large."""
    size, rows, row = z.shape[1], z.shape[1] // WIDTH, 0
    _across_rows(z, WIDTH)
    for half in (rows, 4 * rows):  # four shuffles make the rows into lanes, in their true order
        _shuffle(z, scratch, half)
        _shuffle(scratch, z, 2 * half)
    for n in range(rows):
        turns = ramp(0.0) * (n / size)
        cos, sin = cos_turns(turns), cos_turns(turns - 0.25)
        x, y = load(z, (0, n * WIDTH)), load(z, (1, n * WIDTH))
        store(scratch, (0, n * WIDTH), x * cos + y * sin)
        store(scratch, (1, n * WIDTH), y * cos - x * sin)
    _across_rows(scratch, rows)
    for n in range(0, size, WIDTH):
        store(z, (0, row * WIDTH), load(scratch, (0, n)))
        store(z, (1, row * WIDTH), load(scratch, (1, n)))
        row = _next_reversed(row, rows)


@inner
def highest_line(spectrum: Array, reach: int) -> tuple[float, float]:
    """The highest peak of `fft`'s output within `reach` bins of 0: its place, and its power."""
    best, highest = 0, 0.0
    for index in range(-reach, reach + 1):
        if _power_at(spectrum, index) > highest:
            best, highest = index, _power_at(spectrum, index)
    before, after = _power_at(spectrum, best - 1) ** 0.5, _power_at(spectrum, best + 1) ** 0.5
    return best + _parabola_top(before, highest**0.5, after), highest


@inner
def _power_at(spectrum: Array, index: int) -> float:
    place = np.uint64(index & (spectrum.shape[1] - 1))
    return spectrum[0, place] ** 2 + spectrum[1, place] ** 2  # type: ignore[no-any-return]
