"""A sensor's correlation with a reference as a spline in delay, and its peak: equation (24)."""

from __future__ import annotations

import math

from .filtering import (
    KNOTS,
    at_knot,
    delay_limit,
    spline_slopes,
    spline_weights,
)
from .jit import Array, inner
from .lanes import WIDTH, load, splat, total


@inner
def correlate_into(
    bank: Array, sensor: int, cover: Array, soft: Array, first: int, count: int, sums: Array
) -> None:
    """Adds sum_n conj(soft_n) y(n + delay) to `sums`, as a spline in delay from knot `first`."""
    for index in range(count):
        real, imag = splat(0.0), splat(0.0)
        for n in range(0, soft.shape[1], WIDTH):
            x, y = at_knot(bank, sensor, first + index, n)
            covered = load(cover, (sensor, n))
            i, q = load(soft, (0, n)) * covered, load(soft, (1, n)) * covered
            real += x * i + y * q
            imag += y * i - x * q
        sums[index] += complex(total(real), total(imag))


@inner
def spline_at(sums: Array, position: float) -> tuple[complex, complex, complex]:
    """A spline's value and first two derivatives at `position`, in knots."""
    knot = int(position)
    u = position - knot
    weights, slopes = spline_weights(u), spline_slopes(u)
    bends = (1 - u, 3 * u - 2, 1 - 3 * u, u)
    value = slope = bend = 0j
    for offset in range(4):
        coefficient = sums[knot - 1 + offset]
        value += coefficient * weights[offset]
        slope += coefficient * slopes[offset]
        bend += coefficient * bends[offset]
    return value, slope, bend


@inner
def line_search(sums: Array, turn: complex, start: float, low: float, high: float) -> float:
    """Where in [low, high] Re(turn spline) is highest; never a place lower than `start`."""
    best, height = start, (spline_at(sums, start)[0] * turn).real
    for knot in range(math.ceil(low), math.floor(high) + 1):
        value = ((sums[knot - 1] + 4 * sums[knot] + sums[knot + 1]) * turn).real / 6
        if value > height:
            best, height = float(knot), value
    position = best
    for _ in range(4):
        point, slope, bend = spline_at(sums, position)
        if (point * turn).real > height:
            best, height = position, (point * turn).real
        step = (slope * turn).real / max(-(bend * turn).real, 1e-30)
        if abs(step) < 1e-4:
            break
        position = min(high, max(low, position + min(0.5, max(-0.5, step))))
    return best


@inner
def knots_around(
    bank: Array, count: int, low: float, high: float
) -> tuple[int, int, float, float, float]:
    """The knots that delays from `low` to `high` touch, as far as the bank goes.

    Returns the first knot and their number; then, in knots from the first, the positions of
    delay 0, `low` and `high`.
    """
    limit = delay_limit(bank, count)
    zero = KNOTS * (limit + 1)
    start = zero + KNOTS * min(limit, max(-limit, low))
    stop = zero + KNOTS * min(limit, max(-limit, high))
    first = int(start) - 1
    return first, int(stop) + 3 - first, zero - first, start - first, stop - first
