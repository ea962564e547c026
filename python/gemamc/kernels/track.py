"""GEM on the combined stream, under the wider model that real radios need.

The stream has unit power. Symbol n, at t = n - (N - 1) / 2, is read at delay + clock t, and is

    gain exp(j (phase + 2 pi cfo t + wander_n)) I_n + noise,

or, rarely, an outlier. The wander is a random walk.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .estep import posterior
from .filtering import KNOTS, interpolate, locate, spline_slopes, spline_weights
from .harmonics import with_outliers
from .jit import Array, inner, kernel
from .lanes import WIDTH, above, cos_turns, load, log, maximum, ramp, splat, store, total

Floats = tuple[float, ...]


class State(NamedTuple):
    gain: float
    noise: float
    phase: float
    cfo: float
    delay: float
    clock: float


class Prior(NamedTuple):
    noise: float  # as measured beside the signal, or given
    noise_variance: float  # of the logarithm of that
    least_noise: float
    near_cost: float  # nats for ignoring `noise` by a little,
    far_cost: float  # rising to this at a difference of
    far_noise: float
    outlier_rate: float
    power_pull: float  # nats for each unit of output energy: the eye opens where that peaks
    clock_variance: float  # 0 holds the clock
    step_variance: float  # of the wander, in radians squared a symbol; 0 holds it
    free_cfo: float
    free_delay: float


class Sums(NamedTuple):
    """What an E-step leaves for the M-step."""

    ratio: float  # log-likelihood, against Gaussian symbols
    energy: float
    inliers: float
    power: float
    correlation: float
    symbol_energy: float
    information: float  # about phase, in the data alone


# Rows of the work array: the derotated symbols, E[I], E[|I|^2], then the slope and curvature
# of the expected log-likelihood in each symbol's phase and delay.
X, Y, SOFT_X, SOFT_Y, SOFT_ENERGY, PHASE_SLOPE, PHASE_BEND, DELAY_SLOPE, DELAY_BEND = range(9)


@inner
def _expect(
    bank: Array,
    profile: Array,
    middle: float,
    points: Array,
    rows: int,
    state: State,
    wander: Array,
    prior: Prior,
    work: Array,
) -> Sums:
    ratio = energy = inliers = power = correlation = symbol_energy = information = 0.0
    gain = state.gain
    for n in range(0, profile.size, WIDTH):
        centre = n - middle + (WIDTH - 1) / 2
        knot, fraction = locate(bank, profile.size, state.delay + state.clock * centre)
        real, imag = interpolate(bank, 0, knot, n, spline_weights(fraction))
        d_real, d_imag = interpolate(bank, 0, knot, n, spline_slopes(fraction))
        slip = ramp(-(WIDTH - 1) / 2) * (state.clock * KNOTS)
        real, imag = real + d_real * slip, imag + d_imag * slip
        first = (state.phase / (2 * math.pi) + state.cfo * (n - middle)) % 1.0
        turns = ramp(0.0) * state.cfo + first + load(wander, n) * (0.5 / math.pi)
        cos, sin = cos_turns(turns), cos_turns(turns - 0.25)
        x, y = real * cos + imag * sin, imag * cos - real * sin
        dx, dy = (d_real * cos + d_imag * sin) * KNOTS, (d_imag * cos - d_real * sin) * KNOTS

        share = load(profile, n)
        present = above(share, 0.0)
        precision = maximum(share, 1e-6) * (1 / state.noise)
        spread = (1.0 / maximum(share, 1e-6) - 1.0) * min(prior.noise, 1.0) + 1.0
        fit, i, q, mean_square = posterior(
            x * (1 / gain), y * (1 / gain), precision * gain**2, points, rows
        )
        size = x * x + y * y
        mixed, inlier = with_outliers(
            fit + log(precision * spread) + size / spread, prior.outlier_rate
        )
        inlier *= present
        along, across = (x * i + y * q) * inlier, (y * i - x * q) * inlier
        phase_slope = across * precision * (2 * gain)
        pull = (inlier / spread + share * prior.power_pull) * (x * dx + y * dy)
        error_slope = ((i * gain - x) * dx + (q * gain - y) * dy) * inlier * precision
        store(work, (X, n), x * (1 / gain))
        store(work, (Y, n), y * (1 / gain))
        store(work, (SOFT_X, n), i * inlier)
        store(work, (SOFT_Y, n), q * inlier)
        store(work, (SOFT_ENERGY, n), mean_square * inlier)
        store(work, (PHASE_SLOPE, n), phase_slope)
        store(work, (PHASE_BEND, n), maximum(along, 0.0) * precision * (2 * gain))
        store(work, (DELAY_SLOPE, n), (error_slope + pull) * 2.0)
        stiffness = inlier * precision + share * (prior.power_pull / 2)
        store(work, (DELAY_BEND, n), (dx * dx + dy * dy) * stiffness * 2.0)
        ratio += total(mixed * present)
        energy += total((size - 1.0) * share)
        inliers += total(inlier)
        power += total(size * inlier * share)
        correlation += total(along * share)
        symbol_energy += total(mean_square * inlier * share)
        information += total(phase_slope * phase_slope)
    return Sums(ratio, energy, inliers, power, correlation, symbol_energy, information)


@inner
def noise_cost(noise: float, prior: Prior) -> float:
    """Minus the log prior: tight around the measured noise, with flat tails for when that errs."""
    distance = min(1.0, abs(noise - prior.noise) / prior.far_noise)
    tail = prior.near_cost + (prior.far_cost - prior.near_cost) * distance
    return min(tail, math.log(noise / prior.noise) ** 2 / (2 * prior.noise_variance))


@inner
def _update_noise(noise: float, residual: float, count: float, prior: Prior) -> float:
    free = max(residual / count, prior.least_noise)
    held = prior.noise * (free / prior.noise) ** (count / (count + 1 / prior.noise_variance))
    best, lowest = noise, np.inf
    for option in (noise, free, held):
        cost = residual / option + count * math.log(option) + noise_cost(option, prior)
        if cost < lowest:
            best, lowest = option, cost
    return best


@inner
def _newton_line(
    work: Array, row: int, middle: float, tilt: float, stiffness: float
) -> tuple[float, float]:
    """Newton's step in an offset and in its rate `tilt`, whose prior has this `stiffness`."""
    slope, slope_t, bend = splat(0.0), splat(0.0), splat(0.0)
    bend_t, bend_tt = splat(0.0), splat(0.0)
    for n in range(0, work.shape[1], WIDTH):
        t, first, second = ramp(n - middle), load(work, (row, n)), load(work, (row + 1, n))
        slope += first
        slope_t += first * t
        bend += second
        bend_t += second * t
        bend_tt += second * t * t
    a, b, c = total(bend) + 1e-6, total(bend_t), total(bend_tt) * 1.001 + stiffness + 1e-6
    u, v = total(slope), total(slope_t) - stiffness * tilt
    return (u * c - v * b) / (a * c - b * b), (v * a - u * b) / (a * c - b * b)


@inner
def _update_wander(
    work: Array, count: int, step_variance: float, wander: Array, scratch: Array
) -> tuple[float, float]:
    """Kalman-smooth the phase errors into `wander`; return the level and slope taken out of it."""
    information = evidence = 0.0
    for n in range(count):
        keep = 1 / (1 + information * step_variance)
        bend = work[PHASE_BEND, n]
        information = information * keep + bend
        evidence = evidence * keep + bend * wander[n] + work[PHASE_SLOPE, n]
        scratch[0, n], scratch[1, n] = information, evidence
    later = evidence / (information + 1e-9)
    for n in range(count - 1, -1, -1):
        later = (scratch[1, n] * step_variance + later) / (scratch[0, n] * step_variance + 1)
        wander[n] = later
    level, slope = (wander[0] + wander[count - 1]) / 2, (wander[count - 1] - later) / (count - 1)
    for n in range(count):
        wander[n] -= level + slope * (n - (count - 1) / 2)
    return level, slope


@inner
def _wander_cost(wander: Array, count: int, step_variance: float) -> float:
    cost = 0.0
    for n in range(1, count if step_variance else 0):
        cost += (wander[n] - wander[n - 1]) ** 2 / (2 * step_variance)
    return cost


@kernel
def track(
    bank: Array,
    profile: Array,
    count: int,
    points: Array,
    rows: int,
    start: Floats,
    wander: Array,
    prior_fields: Floats,
    tolerance: float,
    iterations: int,
) -> tuple[float, Floats, Floats, Array, Array]:
    """Climb from the `State` in `start`. `profile` is each symbol's share of the full SNR.

    Returns the log posterior, and the `Sums`, `State`, wander and work array that go with it.
    Named tuples come and go as plain ones: numba 0.56 leaks memory for each that crosses over.
    """
    state, prior = State(*start), Prior(*prior_fields)
    middle = (count - 1) / 2
    wander, kept_wander = wander.copy(), wander.copy()
    work, kept_work = np.empty((9, wander.size), np.float32), np.empty((9, wander.size), np.float32)
    scratch = np.empty((2, count))
    highest, kept_state, kept_sums = -np.inf, state, Sums(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    clock_stiffness = 1 / max(prior.clock_variance, 1e-30)
    for iteration in range(iterations + 1):
        sums = _expect(bank, profile, middle, points, rows, state, wander, prior, work)
        value = sums.ratio + prior.power_pull * sums.energy - noise_cost(state.noise, prior)
        value -= _wander_cost(wander, count, prior.step_variance)
        value -= state.clock**2 * clock_stiffness / 2
        gained = value - highest
        if iteration > 0 and not gained > 0:
            break  # a Newton step overshot: keep what came before
        highest, kept_state, kept_sums = value, state, sums
        work, kept_work = kept_work, work
        for n in range(count):
            kept_wander[n] = wander[n]
        if gained <= tolerance:
            break

        gain = max(1e-3, sums.correlation / (sums.symbol_energy + 1e-9))
        residual = max(0.0, sums.power - gain * (2 * sums.correlation - gain * sums.symbol_energy))
        noise = _update_noise(state.noise, residual, sums.inliers + 1e-9, prior)
        if prior.step_variance:
            turn, spin = _update_wander(kept_work, count, prior.step_variance, wander, scratch)
        else:
            held = 0.0 if prior.free_cfo else 1e30
            turn, spin = _newton_line(kept_work, PHASE_SLOPE, middle, 0.0, held)
        shift, stretch = _newton_line(kept_work, DELAY_SLOPE, middle, state.clock, clock_stiffness)
        state = State(
            gain,
            noise,
            state.phase + turn,
            state.cfo + prior.free_cfo * spin / (2 * math.pi),
            state.delay + prior.free_delay * min(0.1, max(-0.1, shift)),
            state.clock + (stretch if prior.clock_variance else 0.0),
        )
    return highest, kept_sums[:], kept_state[:], kept_wander, kept_work
