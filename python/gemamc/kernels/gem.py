"""The classifier's annealing and GEM, for one candidate on the combined sensors.

The stream has unit power. Symbol n, at t = n - (N - 1) / 2, is read at delay + clock t, and is

    gain exp(j (phase + 2 pi (cfo t + drift t^2 / 2) + wander_n)) I_n + noise,

or, rarely, an outlier. The wander is a random walk. The paper's model holds cfo, clock and wander.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .estep import posterior
from .filtering import read
from .harmonics import with_outliers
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

Floats = tuple[float, ...]
_MOST_BOOST = 4.0
_MOST_STEP = 0.1  # symbols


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
    eye_curvature: float  # minus that energy's second derivative in the delay
    clock_variance: float  # 0 holds the clock
    clock: float  # as the timing line gave it
    free_cfo: float
    free_delay: float
    drift: float  # cycles per symbol squared; it is held


class Sums(NamedTuple):
    """What an E-step leaves for the M-step."""

    ratio: float  # log-likelihood, against Gaussian symbols
    energy: float
    inliers: float
    power: float
    correlation: float
    symbol_energy: float
    information: float  # about phase, in the data alone


# Rows of the work array: the derotated symbols; E[I] and E[|I|^2], each times the probability of
# not being an outlier; that probability; the carrier; then the slope and curvature of the
# expected log-likelihood in each symbol's phase and delay.
X, Y, SOFT_X, SOFT_Y, SOFT_ENERGY, INLIER, COS, SIN = range(8)
PHASE_SLOPE, PHASE_BEND, DELAY_SLOPE, DELAY_BEND, ROWS = range(8, 13)


@inner
def _expect(
    bank: Array,
    profile: Array,
    count: int,
    points: Array,
    rows: int,
    state: State,
    wander: Array,
    prior: Prior,
    work: Array,
) -> Sums:
    energy = inliers = information = splat(0.0)
    ratio = power = correlation = symbol_energy = 0.0  # float32 would lose their differences
    gain = state.gain
    for n in range(0, profile.size, WIDTH):
        real, imag, d_real, d_imag = read(bank, 0, count, n, state.delay, state.clock)
        t = n - (count - 1) / 2
        first = fractional(state.phase / (2 * math.pi) + (state.cfo + prior.drift * t / 2) * t)
        turns = ramp(0.0) * (ramp(2 * t) * (prior.drift / 2) + state.cfo) + first
        turns += load(wander, n) * (0.5 / math.pi)
        cos, sin = cos_turns(turns), cos_turns(turns - 0.25)
        x, y = real * cos + imag * sin, imag * cos - real * sin
        dx, dy = d_real * cos + d_imag * sin, d_imag * cos - d_real * sin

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
        store(work, (INLIER, n), inlier)
        store(work, (COS, n), cos)
        store(work, (SIN, n), sin)
        store(work, (PHASE_SLOPE, n), phase_slope)
        store(work, (PHASE_BEND, n), maximum(along, 0.0) * precision * (2 * gain))
        store(work, (DELAY_SLOPE, n), (error_slope + pull) * 2.0)
        bend = (dx * dx + dy * dy) * inlier * precision * 2.0
        store(work, (DELAY_BEND, n), bend + share * (prior.power_pull * prior.eye_curvature))
        ratio += total(mixed * present)
        energy = energy + (size - 1.0) * share
        inliers = inliers + inlier
        power += total(size * inlier * share)
        correlation += total(along * share)
        symbol_energy += total(mean_square * inlier * share)
        information = information + phase_slope * phase_slope
    return Sums(
        ratio, total(energy), total(inliers), power, correlation, symbol_energy, total(information)
    )


@inner
def _noise_cost(noise: float, prior: Prior) -> float:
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
        cost = residual / option + count * math.log(option) + _noise_cost(option, prior)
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
def _within_step(symbols: float) -> float:
    """Newton's step has no bound where the likelihood is flat or bends upwards."""
    return min(_MOST_STEP, max(-_MOST_STEP, symbols))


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


@inner
def _gain_cost(work: Array, count: int, state: State) -> float:
    """Laplace's price in nats for fitting the gain, beyond what Gaussian symbols would pay.

    A sparser constellation is sharper in its gain, and so wins more from the fit by chance.
    """
    information = splat(0.0)
    for n in range(0, work.shape[1], WIDTH):
        along = load(work, (X, n)) * load(work, (SOFT_X, n))
        along += load(work, (Y, n)) * load(work, (SOFT_Y, n))
        slope = along - load(work, (SOFT_ENERGY, n))
        information += slope * slope
    sharpness = total(information) / count * (1 + state.gain**2 / state.noise) ** 2
    return math.log(max(1.0, sharpness)) / 2


@inner
def _restlessness(work: Array, vectors: int) -> float:
    """Standard deviations by which stretches of this many vectors differ in phase beyond chance."""
    excess = stretches = 0.0
    for first in range(0, work.shape[1], vectors * WIDTH):
        slope, information = splat(0.0), splat(1e-9)
        for n in range(first, min(work.shape[1], first + vectors * WIDTH), WIDTH):
            slope += load(work, (PHASE_SLOPE, n))
            information += load(work, (PHASE_SLOPE, n)) * load(work, (PHASE_SLOPE, n))
        excess += total(slope) ** 2 / total(information) - 1
        stretches += 1
    return (excess + 1) / math.sqrt(2 * stretches)


@inner
def _copy(source: Array, target: Array) -> None:
    for n in range(0, source.size, WIDTH):
        store(target, n, load(source, n))


@inner
def _neighbour(state: State, axis: int, move: float) -> State:
    """`state` with its log gain, phase or delay moved."""
    gain = state.gain * math.exp(move) if axis == 0 else state.gain
    phase = state.phase + move if axis == 1 else state.phase
    delay = state.delay + move if axis == 2 else state.delay
    return State(gain, state.noise, phase, state.cfo, delay, state.clock)


@kernel
def gem(
    bank: Array,
    profile: Array,
    count: int,
    all_points: Array,
    first: int,
    size: int,
    rows: int,
    start: Floats,
    wander: Array,
    step_variance: float,
    prior_fields: Floats,
    hops: Array,
    tolerance: float,
    iterations: int,
) -> tuple[float, float, Floats, Floats, Array, Array]:
    """Anneal from the `State` in `start`, and climb from the best state visited.

    The candidate has `size` of `all_points`, from the `first`. `profile` is each symbol's share
    of the full SNR. `step_variance` is the wander's, in radians squared per symbol; 0 holds it.
    Each row of `hops`, (K, 2), is a move in log gain, phase or delay in turn, and the most nats
    that it may lose.

    Returns the log posterior, averaged over gain and wander; the evidence that the phase still
    wanders, in standard deviations; and the `Sums`, `State`, wander and work array. Named tuples
    come and go as plain ones, as numba 0.56 leaks memory for each that crosses over.
    """
    state, prior = State(*start), Prior(*prior_fields)
    points, middle, is_bold = all_points[:, first : first + size], (count - 1) / 2, True
    wander, kept_wander = wander.copy(), wander.copy()
    work = np.empty((ROWS, wander.size), np.float32)
    kept_work = np.empty((ROWS, wander.size), np.float32)
    scratch = np.empty((2, count))
    highest, kept_state, kept_sums = -np.inf, state, Sums(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    walker, walker_value = state, -np.inf
    clock_stiffness = 1 / max(prior.clock_variance, 1e-30)
    for step in range(len(hops) + iterations + 1):
        sums = _expect(bank, profile, count, points, rows, state, wander, prior, work)
        value = sums.ratio + prior.power_pull * sums.energy - _noise_cost(state.noise, prior)
        value -= _wander_cost(wander, count, step_variance)
        value -= (state.clock - prior.clock) ** 2 * clock_stiffness / 2
        gained = value - highest
        if step == 0 or gained > 0:
            highest, kept_state, kept_sums = value, state, sums
            work, kept_work = kept_work, work
            _copy(wander, kept_wander)
        if step < len(hops):
            if step == 0 or value > walker_value - hops[step - 1, 1]:
                walker, walker_value = state, value
            state = _neighbour(walker, step % 3, hops[step, 0])
            continue
        if step == len(hops) + iterations:
            break
        if step > len(hops) and not gained > tolerance:
            if not (is_bold and gained < -tolerance):
                break
            is_bold = False  # Newton's step has overshot: go back, and take shorter ones
            _copy(kept_wander, wander)

        state, sums = kept_state, kept_sums
        gain = max(1e-3, sums.correlation / (sums.symbol_energy + 1e-9))
        residual = max(0.0, sums.power - gain * (2 * sums.correlation - gain * sums.symbol_energy))
        noise = _update_noise(state.noise, residual, sums.inliers + 1e-9, prior)
        if step_variance:
            turn, spin = _update_wander(kept_work, count, step_variance, wander, scratch)
        else:
            held = 0.0 if prior.free_cfo else 1e30
            turn, spin = _newton_line(kept_work, PHASE_SLOPE, middle, 0.0, held)
            # EM's step assumes known symbols. It is too short by the information that they lack.
            known = (
                2
                * sums.correlation
                * state.gain
                * residual
                / (sums.inliers * state.noise**2 + 1e-30)
            )
            boost = (
                min(_MOST_BOOST, max(1.0, known / (sums.information + 1e-9))) if is_bold else 1.0
            )
            turn, spin = turn * boost, spin * boost
        tilt = state.clock - prior.clock
        shift, stretch = _newton_line(kept_work, DELAY_SLOPE, middle, tilt, clock_stiffness)
        if not is_bold:
            shift, stretch = shift / 2, stretch / 2
        state = State(
            gain,
            noise,
            state.phase + turn,
            state.cfo + prior.free_cfo * spin / (2 * math.pi),
            state.delay + prior.free_delay * _within_step(shift),
            state.clock
            + (_within_step(stretch * middle) / middle if prior.clock_variance else 0.0),
        )
    if step_variance:  # Laplace's approximation to the average: log(sinh(x) / x) / 2
        x = math.sqrt(step_variance * kept_sums.information * count) + 1e-9
        highest -= (x + math.log(-math.expm1(-2 * x) / (2 * x))) / 2
    highest -= _gain_cost(kept_work, count, kept_state)
    restless = 0.0
    for vectors in range(1, 5 if prior.free_cfo else 0, 3):
        restless = max(restless, _restlessness(kept_work, vectors))
    return highest, restless, kept_sums[:], kept_state[:], kept_wander, kept_work
