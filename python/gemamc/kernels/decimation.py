"""The tuner's filter."""

from __future__ import annotations

import numpy as np

from .jit import Array, kernel
from .lanes import WIDTH, above, load, ramp, splat, total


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
