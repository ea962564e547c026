"""The noise within the band, from the part of it that one linear modulation cannot fill."""

from __future__ import annotations

import math

import numpy as np

from .filtering import read
from .jit import Array, kernel
from .lanes import WIDTH, above, load, ramp, splat, store, total

REACH = 8  # symbols to each side


@kernel
def edge_noise(
    bank: Array, profile: Array, count: int, delay: float, clock: float, rolloff: float
) -> float:
    """The variance of the white noise that would leave the midway samples as unpredictable.

    One signal's two band edges are copies, so its symbols give the samples between them. The
    predictor starts as the raised cosine, and is corrected for another pulse and a clock error.
    """
    size = profile.size
    on, rest = np.zeros((2, size + 2 * REACH), np.float32), np.empty((3, size), np.float32)
    for n in range(0, size, WIDTH):
        x, y, _, _ = read(bank, 0, count, n, delay, clock)
        store(on, (0, n + REACH), x)
        store(on, (1, n + REACH), y)
    taps, passed = np.empty(2 * REACH), 1.0
    for k in range(2 * REACH):
        t = k + 0.5 - REACH + 1e-6
        taps[k] = np.sinc(t) * math.cos(math.pi * rolloff * t) / (1 - (2 * rolloff * t) ** 2)
        passed -= taps[k] ** 2
    energy, mass = splat(0.0), splat(1e-9)
    for n in range(0, size, WIDTH):
        x, y, _, _ = read(bank, 0, count, n, delay + 0.5, clock)
        for k in range(2 * REACH):
            x, y = x - load(on, (0, n + k + 1)) * taps[k], y - load(on, (1, n + k + 1)) * taps[k]
        held = above(ramp(n), REACH) * above(count - REACH - 1, ramp(n))
        held *= above(load(profile, n), 0.99)
        store(rest, (0, n), x * held)
        store(rest, (1, n), y * held)
        store(rest, (2, n), ramp(n - count / 2) * (math.sqrt(12) / (count - 2 * REACH)))
        energy, mass = energy + (x * x + y * y) * held, mass + held
    explained = 0.0
    for k in range(2 * REACH):
        real = imag = late_real = late_imag = splat(0.0)
        for n in range(0, size, WIDTH):
            x, y, time = load(rest, (0, n)), load(rest, (1, n)), load(rest, (2, n))
            a, b = load(on, (0, n + k + 1)), load(on, (1, n + k + 1))
            along, across = x * a + y * b, y * a - x * b
            real, imag = real + along, imag + across
            late_real, late_imag = late_real + along * time, late_imag + across * time
        for part in (total(real), total(imag), total(late_real), total(late_imag)):
            explained += (part / total(mass)) ** 2
    spare = total(mass) - 4 * REACH
    left = max(0.0, total(energy) - total(mass) * explained)
    return left / spare / (passed + explained) if spare > 4 * REACH else 0.0
