"""The simulator's two loops."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import kernel
from .pulses import RESOLUTION

_EDGE = 1e-9  # keeps a tap that lies on the pulse's very end, whichever way its time rounds


@kernel
def shape(
    items: NDArray[np.complex128],
    base: int,
    table: NDArray[np.float64],
    half_width: float,
    origins: NDArray[np.float64],
    step: float,
    start: int,
    count: int,
) -> NDArray[np.complex128]:
    """out[l, k] = sum_n items[base + n] g(origins[l] + (start + k) step - n), 0 beyond `items`."""
    out = np.empty((origins.size, count), np.complex128)
    for sensor in range(origins.size):
        for k in range(count):
            time = origins[sensor] + (start + k) * step
            oldest = max(math.ceil(time - half_width - _EDGE), -base)
            newest = min(math.floor(time + half_width + _EDGE), items.size - 1 - base)
            place = max(time + half_width - newest, 0.0) * RESOLUTION
            entry = int(place)
            fraction = place - entry
            real, imaginary = 0.0, 0.0
            for n in range(newest, oldest - 1, -1):
                tap = table[entry] + fraction * (table[entry + 1] - table[entry])
                real += tap * items[base + n].real
                imaginary += tap * items[base + n].imag
                entry += RESOLUTION
            out[sensor, k] = complex(real, imaginary)
    return out


@kernel
def colour(noise: NDArray[np.complex128], pole: float, state: NDArray[np.complex128]) -> None:
    """Pass each row through one pole, in place and keeping its variance."""
    scale = math.sqrt(1 - pole * pole)
    for sensor in range(noise.shape[0]):
        for k in range(noise.shape[1]):
            state[sensor] = pole * state[sensor] + scale * noise[sensor, k]
            noise[sensor, k] = state[sensor]
