"""The sensors combined into one stream."""

from __future__ import annotations

import numpy as np

from .filtering import KNOTS, coverage, interpolate, locate, read
from .jit import Array, inner, kernel
from .lanes import WIDTH, Lanes, above, load, maximum, ramp, splat, store, total

_SPLINE_REACH = 0.6  # symbols either way that reading one symbol touches


@inner
def combined_noise(gains: Array, noise: Array, floors: Array) -> tuple[float, float, float, float]:
    """The maximal-ratio sum's SNR with each sensor's `noise`; then, as the `floors` give them, its
    noise, the variance of that one's logarithm, and the share of it that is trusted."""
    snr = trusted = floor = variance = 0.0
    for sensor in range(gains.size):
        share = (gains[sensor].real ** 2 + gains[sensor].imag ** 2) / noise[sensor]
        part = share * floors[0, sensor] / noise[sensor]
        snr, trusted = snr + share, trusted + share * floors[2, sensor]
        floor, variance = floor + part, variance + part**2 * floors[1, sensor]
    return snr, floor / snr**2, variance / floor**2, trusted / snr


@kernel
def combine_banks(
    bank: Array,
    count: int,
    gains: Array,
    delays: Array,
    clock: float,
    noise: Array,
    leak: complex,
    bounds: tuple[float, float],
    pad: int,
) -> tuple[Array, Array, Array, float]:
    """The maximal-ratio combination less `leak`, as a bank of unit power with `pad` spare symbols.

    A sensor counts from `bounds[0]` to `bounds[1]`, in its own symbols. Also returns the cover;
    each symbol's share of the full SNR; and the power before scaling, for unit-energy symbols.
    """
    cover = coverage(delays, clock, bounds[0], bounds[1], count)
    length, snr = cover.shape[1] + 2 * pad, 0.0
    for sensor in range(gains.size):
        snr += (gains[sensor].real ** 2 + gains[sensor].imag ** 2) / noise[sensor]
    combined = np.zeros((1, 3, KNOTS, length + WIDTH), np.float32)  # real, imaginary, weight
    profile = np.zeros(cover.shape[1], np.float32)
    for sensor in range(gains.size):
        by = gains[sensor].conjugate() * (1 / (noise[sensor] * snr))
        share = (by * gains[sensor]).real
        for phase in range(KNOTS):
            shift = delays[sensor] + phase / KNOTS
            knot, u = locate(bank, length, shift)
            v, w = 1 - u, 2 - u  # Lagrange's cubic moves the coefficients without smoothing them
            cubic = -u * v * w / 6, (1 + u) * v * w / 2, (1 + u) * u * w / 2, -(1 + u) * u * v / 6
            for start in range(0, length, WIDTH):
                n = min(start, length - WIDTH)
                x, y = interpolate(bank, sensor, knot, n, cubic)
                t = ramp(n - pad + shift)
                held = above(t, bounds[0] - _SPLINE_REACH) * above(bounds[1] + _SPLINE_REACH, t)
                held *= above(ramp(n + 0.5), start)
                _add(combined, 0, phase, n, (x * by.real - y * by.imag) * held)
                _add(combined, 1, phase, n, (y * by.real + x * by.imag) * held)
                _add(combined, 2, phase, n, held * share)
        for n in range(0, profile.size, WIDTH):
            store(profile, n, load(profile, n) + load(cover, (sensor, n)) * share)
    scaled = np.empty((1, 2, KNOTS, length), np.float32)
    _rescale(combined, leak, 1.0, scaled)
    energy, mass = splat(1e-30), splat(1e-30)
    for n in range(0, profile.size, WIDTH):
        x, y, _, _ = read(scaled, 0, count, n, 0.0, clock)
        energy += (x * x + y * y) * load(profile, n)
        mass += load(profile, n)
    power = total(energy) / total(mass)
    _rescale(combined, leak, power**-0.5, scaled)
    return scaled, cover, profile, power


@inner
def _add(combined: Array, part: int, phase: int, n: int, values: Lanes) -> None:
    store(combined, (0, part, phase, n), load(combined, (0, part, phase, n)) + values)


@inner
def _rescale(combined: Array, leak: complex, scale: float, scaled: Array) -> None:
    for phase in range(KNOTS):
        for start in range(0, scaled.shape[3], WIDTH):
            n = min(start, scaled.shape[3] - WIDTH)
            weight = 1.0 / maximum(load(combined, (0, 2, phase, n)), 1e-12)
            x, y = load(combined, (0, 0, phase, n)), load(combined, (0, 1, phase, n))
            store(scaled, (0, 0, phase, n), (x * weight - leak.real) * scale)
            store(scaled, (0, 1, phase, n), (y * weight - leak.imag) * scale)
