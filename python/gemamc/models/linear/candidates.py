"""Fitting the candidates to one stream, compiled whole: a window has no time for Python here.

Candidates drop out as soon as they are hopeless: by their radii, then by a first guess. Those
that are left are run to convergence by `gem`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels.carrier import height_at, offset_prior, search_carrier, search_drift
from ...kernels.gem import Floats, Prior, State, Sums
from ...kernels.harmonics import RINGS, harmonic_terms, radial_fit, to_polar
from ...kernels.jit import Array, borrowed, helper, inner, kernel
from ...kernels.lanes import WIDTH, load, store
from .ascent import (
    BEST,
    COLUMNS,
    CONVERGED,
    COST,
    GUESSED,
    HARMONICS,
    HEIGHT,
    LEVEL,
    NONE,
    ONE,
    PASSED,
    RADIAL,
    ROTATION,
    SIZE,
    SPACING,
    STAGE,
    START,
    SYMMETRY,
    VALUE,
    VARIANCE,
    Problem,
    ascend,
    converge,
    follow,
    guess_wander,
    restart,
    state_of,
)

SNRS = 10 ** (np.arange(-6, 25, 1.5) / 10)  # the first timing guess is no better than the last
POOR_FIT = 1.5  # times the noise floor
_LOG_NOISES, _LEVEL_STEP = -np.log1p(SNRS), math.log(SNRS[1] / SNRS[0])
_HOPELESS = 14.0  # nats behind the leader,
_RECOVERABLE = 0.25  # plus what a first guess may still gain on each symbol,
_RADIAL_ERROR = 0.03  # or what the radii, or a guess beside a leader that fits, may mislead by
_GUESS_ERROR = 0.01  # power, against the signal's, that GEM can still remove from a first guess
_RESOLVED_HEIGHT = 10.0  # nats, up to which a peak is wider than the search's grid
_FAINT_HARMONIC = 0.3  # nats in the whole window
_SHARP_ENOUGH = 30.0  # SNR times the squared spacing, at which the points stand clear
_MOST_SWEEP = 0.08  # cycles per symbol that a drift may cover within a window
_DRIFT_EVIDENCE = 10.0  # nats; about 20 cells are searched, so a false alarm in a thousand

CandidateFits = tuple[Array, int, Floats, Floats, Array, float, Array, Array, float]
"""The log-likelihood ratios against Gaussian symbols; the winner, with its `State`, `Sums`, wander,
the wander's step variance and `gem`'s work array; the carrier offset's posterior; and its drift."""


class Tables(NamedTuple):
    """All C candidates' points, and their log-likelihood ratios as Fourier series in phase."""

    points: Array
    """float32 (2, all points)."""
    shapes: Array
    """(C, 6): where its points are, and the fields of its `Alphabet`."""
    radial: Array
    """float32 (C, SNRs, rings), with the phase unknown in every symbol."""
    orders: Array
    """(C, SNRs, harmonics), the strongest first."""
    strengths: Array
    """Their mean squares: about the nats that each adds per symbol."""
    coefficients: Array
    """complex64, by ring too. One more ring of zeros stands for symbols to be ignored."""


@inner
def _leader(records: Array, least: int, most: int) -> int:
    """The candidate of the highest value among those at a stage from `least` to `most`, or -1."""
    best = -1
    for index in range(len(records)):
        is_in = least <= records[index, STAGE] <= most
        if is_in and (best < 0 or records[index, VALUE] > records[best, VALUE]):
            best = index
    return best


@inner
def _on_grid(noise: float) -> tuple[float, int]:
    """The logarithm of `noise`, held within the range of `SNRS`, and the nearest of those."""
    held = min(_LOG_NOISES[0], max(_LOG_NOISES[-1], math.log(noise)))
    return held, int(math.log(math.expm1(-held) / SNRS[0]) / _LEVEL_STEP + 0.5)


@inner
def _level_costs(prior: Prior, costs: Array) -> None:
    """A coarse form of the noise's prior, in nats for each of `SNRS`."""
    held = _on_grid(prior.noise)[0]
    for level in range(costs.size):
        steps = max(0.0, abs(_LOG_NOISES[level] - held) - _LEVEL_STEP / 2)
        distance = min(1.0, abs(1 / (1 + SNRS[level]) - math.exp(held)) / prior.far_noise)
        tail = prior.near_cost + (prior.far_cost - prior.near_cost) * distance
        costs[level] = min(tail, steps**2 / (2 * prior.noise_variance))


@helper
def _guess(
    problem: Problem,
    index: int,
    tables: Tables,
    polar: Array,
    terms: Array,
    belief: Floats,
    offsets: Array,
) -> None:
    """Take the SNR from the symbols' radii, search for the carrier, and take one GEM step."""
    polar, terms, offsets = borrowed((polar, terms, offsets))
    prior, count, shape = Prior(*problem.prior), problem.length, problem.shapes[index]
    record, steady = problem.records[index], len(problem.records)
    # Near the measured noise, all start from it. A level of their own would price the carrier
    # unequally, and EM cannot move a dense constellation's noise into a narrow prior.
    level, (log_noise, measured) = int(record[LEVEL]), _on_grid(prior.noise)
    if abs(level - measured) > 1:
        log_noise, measured = _LOG_NOISES[level], level
    coarse = measured
    # Start no sharper than the points' spacing calls for, or drift would pass for outliers.
    while coarse and SNRS[coarse] * shape[SPACING] ** 2 > _SHARP_ENOUGH:
        coarse -= 1
    orders, used = tables.orders[index, coarse], 0
    for k in range(orders.size):
        if k == 0 or tables.strengths[index, coarse, k] * count > _FAINT_HARMONIC:
            table, used = tables.coefficients[index, coarse, k], k + 1
            harmonic_terms(polar, count, table, orders[k], shape[ROTATION], prior.drift, terms[k])
    cfo, phase, height, cost = search_carrier(
        terms, count, orders[:used], int(shape[SYMMETRY]), belief, offsets[steady], offsets[index]
    )
    record[COST], record[HEIGHT], record[LEVEL], record[HARMONICS] = cost, height, coarse, used
    gain = math.sqrt(-math.expm1(log_noise))
    noise = math.exp(log_noise if coarse == measured else _LOG_NOISES[coarse])
    start = State(gain, noise, phase, cfo + shape[ROTATION], 0.0, prior.clock)
    for column in range(START):
        record[START + column] = start[column]
    ascend(problem, index, start, steady, 0.0, NONE, ONE)


@helper
def _converge_likely(problem: Problem, steps: int, is_steady: bool, is_fitting: bool) -> None:
    """Run GEM to convergence on the guesses that have a chance. Close calls are annealed."""
    records, floor = problem.records, Prior(*problem.prior).noise
    most_slack = _RADIAL_ERROR if is_fitting else _RECOVERABLE
    leading, close = records[_leader(records, GUESSED, CONVERGED), VALUE], 0
    for index in range(len(records)):
        close += records[index, STAGE] > 0 and records[index, VALUE] > leading - _HOPELESS
    index = _leader(records, GUESSED, GUESSED)
    while index >= 0:
        behind, noise = leading - records[index, VALUE], state_of(records, index, BEST).noise
        slack = problem.length * min(most_slack, _GUESS_ERROR / min(noise, floor))
        records[index, STAGE] = PASSED
        if not behind > _HOPELESS + slack:
            hops = len(problem.hops) * (close > 1 and behind < _HOPELESS)
            converge(problem, index, hops, steps, is_steady)
            leading = max(leading, records[index, VALUE])
        index = _leader(records, GUESSED, GUESSED)


@inner
def _sharpness(records: Array, shapes: Array, index: int) -> float:
    """Above 1 where the fitted points stand clear of each other."""
    state = state_of(records, index, BEST)
    return float(shapes[index, SPACING] * state.gain) ** 2 / (_SHARP_ENOUGH * state.noise)


@kernel
def fit_candidates(
    bank: Array,
    profile: Array,
    count: int,
    points: Array,
    shapes: Array,
    radial: Array,
    orders: Array,
    strengths: Array,
    coefficients: Array,
    prior_fields: Floats,
    belief: Floats,
    cells: int,
    seen: Array,
    hops: Array,
    tolerance: float,
    steps: int,
) -> CandidateFits:
    """Score each candidate on a `scoring.Combination`, averaged over offset, phase and wander.

    Where the carrier seems to drift, they are fitted again with that drift.
    """
    # They come singly, since numba 0.56 is slow to recognise a tuple of so many arrays.
    tables = borrowed(Tables(points, shapes, radial, orders, strengths, coefficients))
    drift = 0.0
    while True:
        with_drift = Prior(*prior_fields[:-1] + (drift,))
        fits, suspected = _fit_once(
            bank, profile, count, tables, with_drift, belief, cells, seen, hops, tolerance, steps
        )
        if not drift:
            best = fits
        if drift or not suspected:
            return fits if fits[0][fits[1]] > best[0][best[1]] else best
        drift = suspected


@helper
def _fit_once(
    bank: Array,
    profile: Array,
    count: int,
    tables: Tables,
    prior: Prior,
    belief: Floats,
    cells: int,
    seen: Array,
    hops: Array,
    tolerance: float,
    steps: int,
) -> tuple[CandidateFits, float]:
    """One fit of all candidates; and a drift that is worth another, or 0."""
    points, shapes, radial, orders, _, _ = tables
    number = len(shapes)
    records, wanders = (
        np.zeros((number, COLUMNS)),
        np.zeros((number + 2, profile.size), np.float32),
    )
    problem = borrowed(
        Problem(bank, profile, count, points, shapes, prior[:], hops, tolerance, records, wanders)
    )
    polar, histogram = np.empty((2, profile.size), np.float32), np.zeros(RINGS + 1, np.float32)
    terms = np.empty((number, orders.shape[2], 2, profile.size), np.float32)
    offsets = np.zeros((number + 1, cells), np.float32)  # each candidate's posterior; the prior
    if prior.free_cfo:
        offset_prior(belief, count, seen, offsets[number])
    to_polar(bank, profile, count, prior.clock, polar, histogram)
    costs, by_radius = np.empty(SNRS.size), -np.inf
    _level_costs(prior, costs)
    for index in range(number):
        level, value = radial_fit(histogram, radial[index], costs)
        records[index, LEVEL], records[index, RADIAL] = level, value
        by_radius = max(by_radius, value)
    least, is_steady = by_radius - _HOPELESS - _RADIAL_ERROR * count, False

    # Power misleads where some symbols are favoured, and timing with a small roll-off.
    for is_retry in (False, True):
        for index in range(number):
            if not (records[index, STAGE] or (records[index, RADIAL] < least and not is_retry)):
                _guess(problem, index, tables, polar, terms[index], belief, offsets)
        # A leader that gains much from a steady phase, and nothing from a wander, speaks for all.
        best = _leader(records, GUESSED, CONVERGED)
        is_fitting = records[best, VALUE] > by_radius + _HOPELESS
        is_fitting &= state_of(records, best, BEST).noise <= POOR_FIT * prior.noise
        is_steady = not prior.free_cfo
        for turn in range(number):
            index = (best + turn) % number
            if records[index, STAGE] == GUESSED and not is_steady:
                order = orders[index, int(records[index, LEVEL]), 0]
                guess_wander(problem, index, terms[index, 0], order)
                is_steady = is_fitting = is_fitting and not records[best, VARIANCE]
        _converge_likely(problem, steps, is_steady, is_fitting)
        for index in range(number if is_retry else 0):
            if records[index, STAGE] == CONVERGED and shapes[index, SIZE] > 4:
                restart(problem, index, steps)
        best = _leader(records, GUESSED, CONVERGED)
        if state_of(records, best, BEST).noise <= POOR_FIT * prior.noise:
            break
    # Where a smaller constellation lies on the leader's, only bad luck can have sunk it.
    if records[best, VARIANCE] or _sharpness(records, shapes, best) > 2:
        for index in range(number):
            if records[index, STAGE] and shapes[index, SIZE] < shapes[best, SIZE]:
                follow(problem, index, best, steps)
    # The search has averaged over the carrier, so what GEM found between its points is no gain.
    for index in range(number):
        record, state = records[index], state_of(records, index, BEST)
        if record[STAGE] and not record[VARIANCE]:
            used = orders[index, int(record[LEVEL]), : int(record[HARMONICS])]
            cfo = state.cfo - shapes[index, ROTATION]
            found = height_at(terms[index], count, used, cfo, state.phase) - record[HEIGHT]
            record[VALUE] -= max(0.0, found) / max(1.0, record[HEIGHT] / _RESOLVED_HEIGHT) ** 2

    best = _leader(records, GUESSED, CONVERGED)
    state, variance = state_of(records, best, BEST), records[best, VARIANCE]
    leading = records[best, VALUE]
    _, sums, work = ascend(problem, best, state, best, variance, NONE, NONE)
    records[best, VALUE] = leading
    may_drift = not is_steady and (variance > 0 or _sharpness(records, shapes, best) < 1)
    values, posterior, mass = np.empty(number), np.zeros(cells, np.float32), 0.0
    drift, evidence = 0.0, _DRIFT_EVIDENCE
    for index in range(number):
        behind = leading - records[index, VALUE]
        if not records[index, STAGE]:
            behind = max(_HOPELESS, records[best, RADIAL] - records[index, RADIAL])
        elif may_drift:
            order = orders[index, int(records[index, LEVEL]), 0]
            found, nats = search_drift(terms[index, 0], count, order, _MOST_SWEEP / count)
            if nats > evidence:
                drift, evidence = found, nats
        values[index] = leading - behind - prior.power_pull * Sums(*sums).energy
        odds = math.exp(-behind) if behind < _HOPELESS else 0.0
        mass += odds
        for cell in range(0, cells if odds else 0, WIDTH):
            mean = load(posterior, cell)
            store(posterior, cell, mean + (load(offsets, (index, cell)) - mean) * (odds / mass))
    fits = values, best, state[:], sums, wanders[best], variance, work, posterior, prior.drift
    return fits, drift
