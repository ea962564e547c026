"""The candidates' race on one stream, compiled whole: a window has no time for Python here.

Candidates drop out as soon as they are hopeless: by their radii, then by a first guess. Those
that are left are settled by `gem`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels.carrier import height_at, offset_prior, search_carrier, search_drift, smooth_phase
from ...kernels.gem import Floats, Prior, State, Sums, gem
from ...kernels.harmonics import RINGS, harmonic_terms, radial_fit, to_polar
from ...kernels.jit import Array, helper, inner, kernel
from ...kernels.lanes import WIDTH, load, store

SNRS = 10 ** (np.arange(-6, 25, 1.5) / 10)  # the first timing guess is no better than the last
POOR_FIT = 1.5  # times the noise floor
_LOG_NOISES, _LEVEL_STEP = -np.log1p(SNRS), math.log(SNRS[1] / SNRS[0])
_HOPELESS = 14.0  # nats behind the leader,
_RECOVERABLE = 0.25  # plus what a first guess may still gain on each symbol,
_RADIAL_ERROR = 0.03  # or what the radii, or a guess beside a leader that fits, may mislead by
_GUESS_ERROR = 0.01  # power, against the signal's, that GEM can still remove from a first guess
_RESOLVED_HEIGHT = 10.0  # nats, up to which a peak is wider than the search's grid
_FAINT_HARMONIC = 0.3  # nats in the whole window
_RESTLESS = 1.0  # standard deviations from which a wandering phase is worth a try
_MOST_STEP_VARIANCE = 4e-3  # radians squared per symbol: beyond it, noise could be tracked
_TRACKING_LENGTHS = (48, 14, 5)  # symbols
_SHARP_ENOUGH = 30.0  # SNR times the squared spacing, at which the points stand clear
_MOST_SWEEP = 0.08  # cycles per symbol that a drift may cover within a window
_DRIFT_EVIDENCE = 10.0  # nats; about 20 cells are searched, so a false alarm in a thousand
_OTHER_STARTS = np.array(  # a factor on the gain, and a delay
    [(gain, 0) for gain in (0.78, 0.85, 0.92, 1.09, 1.18, 1.28)]
    + [(1, delay) for delay in (-0.2, -0.1, 0.1, 0.2)]
)

# Columns of `Tables.shapes`.
FIRST, SIZE, ROWS, SYMMETRY, SPACING, TURN = range(6)
# Columns of a candidate's record, after its best `State` and the one that it started from.
_BEST, _START = np.array([0, len(State._fields)], np.int64)
_VALUE, _COST, _HEIGHT, _VARIANCE, _RESTLESSNESS, _INFORMATION = range(2 * _START, 2 * _START + 6)
_RADIAL, _LEVEL, _HARMONICS, _STAGE, _COLUMNS = range(_INFORMATION + 1, _INFORMATION + 6)
# As NumPy's integers, since numba would compile a function again for each literal that it is given.
_NONE, _ONE, _TWO = np.arange(3, dtype=np.int64)
_GUESSED, _PASSED, _SETTLED = np.arange(1, 4, dtype=np.int64)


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


class _Course(NamedTuple):
    """What every climb needs, and where each candidate's best one is kept."""

    bank: Array
    profile: Array
    length: int
    points: Array
    shapes: Array
    prior: Floats
    hops: Array
    tolerance: float
    records: Array
    wanders: Array


@inner
def _state(records: Array, index: int, first: int) -> State:
    row = records[index, first:]
    return State(row[0], row[1], row[2], row[3], row[4], row[5])


@inner
def _leader(records: Array, least: int, most: int) -> int:
    """The candidate of the highest value among those at a stage from `least` to `most`, or -1."""
    best = -1
    for index in range(len(records)):
        is_in = least <= records[index, _STAGE] <= most
        if is_in and (best < 0 or records[index, _VALUE] > records[best, _VALUE]):
            best = index
    return best


@inner
def _step_variance(information: float, length: int) -> float:
    """The wander for which the phase is best estimated over about `length` symbols."""
    return min(_MOST_STEP_VARIANCE, 1 / ((information + 1e-9) * length**2))


@helper
def _climb(
    course: _Course, index: int, state: State, wander: int, variance: float, hops: int, steps: int
) -> tuple[float, Floats, Array]:
    """GEM from `state` and row `wander` of the wanders. The candidate's record keeps the best."""
    shape, record = course.shapes[index], course.records[index]
    score, restless, sums, end, path, work = gem(
        course.bank, course.profile, course.length, course.points, int(shape[FIRST]),
        int(shape[SIZE]), int(shape[ROWS]), state[:], course.wanders[wander], variance,
        course.prior, course.hops[:hops], course.tolerance, steps,
    )  # fmt: skip
    if score - record[_COST] > record[_VALUE] or not record[_STAGE]:
        for column in range(_START):
            record[column] = end[column]
        record[_VALUE], record[_VARIANCE] = score - record[_COST], variance
        record[_RESTLESSNESS], record[_INFORMATION] = restless, sums[-1] / course.length
        record[_STAGE] = max(record[_STAGE], _GUESSED)
        for n in range(0, path.size, WIDTH):
            store(course.wanders, (index, n), load(path, n))
    return score, sums, work


@inner
def _level_costs(prior: Prior, costs: Array) -> None:
    """A coarse form of the noise's prior, in nats for each of `SNRS`."""
    held = min(_LOG_NOISES[0], max(_LOG_NOISES[-1], math.log(prior.noise)))
    for level in range(costs.size):
        steps = max(0.0, abs(_LOG_NOISES[level] - held) - _LEVEL_STEP / 2)
        distance = min(1.0, abs(1 / (1 + SNRS[level]) - math.exp(held)) / prior.far_noise)
        tail = prior.near_cost + (prior.far_cost - prior.near_cost) * distance
        costs[level] = min(tail, steps**2 / (2 * prior.noise_variance))


@helper
def _guess(
    course: _Course,
    index: int,
    tables: Tables,
    polar: Array,
    terms: Array,
    belief: Floats,
    offsets: Array,
) -> None:
    """Take the SNR from the symbols' radii, search for the carrier, and take one GEM step."""
    prior, count, shape = Prior(*course.prior), course.length, course.shapes[index]
    record, steady = course.records[index], len(course.records)
    level = coarse = int(record[_LEVEL])
    # Start no sharper than the points' spacing calls for, or drift would pass for outliers.
    while coarse and SNRS[coarse] * shape[SPACING] ** 2 > _SHARP_ENOUGH:
        coarse -= 1
    orders, used = tables.orders[index, coarse], 0
    for k in range(orders.size):
        if k == 0 or tables.strengths[index, coarse, k] * count > _FAINT_HARMONIC:
            table, used = tables.coefficients[index, coarse, k], k + 1
            harmonic_terms(polar, count, table, orders[k], shape[TURN], prior.drift, terms[k])
    cfo, phase, height, cost = search_carrier(
        terms, count, orders[:used], int(shape[SYMMETRY]), belief, offsets[steady], offsets[index]
    )
    record[_COST], record[_HEIGHT], record[_LEVEL], record[_HARMONICS] = cost, height, coarse, used
    gain, noise = math.sqrt(1 - 1 / (1 + SNRS[level])), 1 / (1 + SNRS[coarse])
    start = State(gain, noise, phase, cfo + shape[TURN], 0.0, prior.clock)
    for column in range(_START):
        record[_START + column] = start[column]
    _climb(course, index, start, steady, 0.0, _NONE, _ONE)


@helper
def _guess_wander(course: _Course, index: int, terms: Array, order: int) -> None:
    """Try a phase that wanders, where the strongest harmonic or the first guess hints at one."""
    record, start = course.records[index], _state(course.records, index, _START)
    steady, cfo = len(course.records), start.cfo - course.shapes[index, TURN]
    moved = smooth_phase(terms, course.length, order, cfo, start.phase, course.wanders[steady + 1])
    variance = min(_MOST_STEP_VARIANCE, moved)
    if not moved and record[_RESTLESSNESS] > _RESTLESS:
        start = _state(course.records, index, _BEST)
        variance = _step_variance(record[_INFORMATION], _TRACKING_LENGTHS[1])
    if variance:
        _climb(course, index, start, steady + (moved > 0), variance, _NONE, _TWO)


@helper
def _settle(course: _Course, index: int, hops: int, steps: int, is_steady: bool) -> None:
    """Anneal for `hops` and climb; then free the phase as far as that pays."""
    records, record = course.records, course.records[index]
    start = _state(records, index, _START if record[_VARIANCE] else _BEST)
    if record[_VARIANCE]:
        _climb(course, index, _state(records, index, _BEST), index, record[_VARIANCE], _NONE, steps)
    _climb(course, index, start, len(records), 0.0, hops, steps)
    is_restless = record[_RESTLESSNESS] > _RESTLESS or record[_VARIANCE] > 0
    for length in _TRACKING_LENGTHS:
        if is_restless and not is_steady:
            variance = _step_variance(record[_INFORMATION], length)
            _climb(course, index, _state(records, index, _BEST), index, variance, _NONE, steps)
            is_restless = record[_VARIANCE] >= variance and variance < _MOST_STEP_VARIANCE
    record[_STAGE] = _SETTLED


@helper
def _settle_hopeful(course: _Course, steps: int, is_steady: bool, is_fitting: bool) -> None:
    """Settle the guesses that have a chance. Annealing is for a close call between them."""
    records, floor = course.records, Prior(*course.prior).noise
    most_slack = _RADIAL_ERROR if is_fitting else _RECOVERABLE
    leading, close = records[_leader(records, _GUESSED, _SETTLED), _VALUE], 0
    for index in range(len(records)):
        close += records[index, _STAGE] > 0 and records[index, _VALUE] > leading - _HOPELESS
    index = _leader(records, _GUESSED, _GUESSED)
    while index >= 0:
        behind, noise = leading - records[index, _VALUE], _state(records, index, _BEST).noise
        slack = course.length * min(most_slack, _GUESS_ERROR / min(noise, floor))
        records[index, _STAGE] = _PASSED
        if not behind > _HOPELESS + slack:
            hops = len(course.hops) * (close > 1 and behind < _HOPELESS)
            _settle(course, index, hops, steps, is_steady)
            leading = max(leading, records[index, _VALUE])
        index = _leader(records, _GUESSED, _GUESSED)


@helper
def _restart(course: _Course, index: int, steps: int) -> None:
    """Climb from the best of several starts, further off than annealing goes."""
    first = best = _state(course.records, index, _START)
    steady, is_timed = len(course.records), Prior(*course.prior).free_delay
    usual = highest = _climb(course, index, first, steady, 0.0, _NONE, _NONE)[0]
    for k in range(len(_OTHER_STARTS)):
        gain, delay = first.gain * _OTHER_STARTS[k, 0], _OTHER_STARTS[k, 1]
        if is_timed or not delay:
            start = State(gain, first.noise, first.phase, first.cfo, delay, first.clock)
            score = _climb(course, index, start, steady, 0.0, _NONE, _NONE)[0]
            if score > highest:
                best, highest = start, score
    if highest > usual:
        _climb(course, index, best, steady, 0.0, _NONE, steps)


@helper
def _follow(course: _Course, index: int, leader: int, steps: int) -> None:
    """Climb from the leader's carrier and timing, if the points then fit better than its."""
    symmetry, record = course.shapes[index, SYMMETRY], course.records[leader]
    end, variance = _state(course.records, leader, _BEST), record[_VARIANCE]
    turns = 2 * max(1, int(course.shapes[leader, SYMMETRY] / symmetry))  # BPSK lies on QPSK at 45
    for turn in range(turns):
        phase = end.phase + 2 * math.pi * turn / (symmetry * turns)
        start = State(end.gain, end.noise, phase, end.cfo, end.delay, end.clock)
        score = _climb(course, index, start, leader, variance, _NONE, _NONE)[0]
        if score > record[_VALUE] + record[_COST]:
            _climb(course, index, start, leader, variance, _NONE, steps)


@inner
def _sharpness(records: Array, shapes: Array, index: int) -> float:
    """Above 1 where the fitted points stand clear of each other."""
    state = _state(records, index, _BEST)
    return float(shapes[index, SPACING] * state.gain) ** 2 / (_SHARP_ENOUGH * state.noise)


@kernel
def race(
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
) -> tuple[Array, int, Floats, Floats, Array, float, Array, Array, float]:
    """Score each candidate on a `scoring.Combination`, averaged over offset, phase and wander.

    Returns the log-likelihood ratios against Gaussian symbols; the winner, with its `State`,
    `Sums`, wander, the wander's step variance and `gem`'s work array; the carrier offset's
    posterior over `cells`; and a drift that is worth another race, or 0.
    """
    # They come singly, since numba 0.56 is slow to recognise a tuple of so many arrays.
    tables = Tables(points, shapes, radial, orders, strengths, coefficients)
    prior, number = Prior(*prior_fields), len(shapes)
    records, wanders = (
        np.zeros((number, _COLUMNS)),
        np.zeros((number + 2, profile.size), np.float32),
    )
    course = _Course(
        bank, profile, count, points, shapes, prior_fields, hops, tolerance, records, wanders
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
        records[index, _LEVEL], records[index, _RADIAL] = level, value
        by_radius = max(by_radius, value)
    least, is_steady = by_radius - _HOPELESS - _RADIAL_ERROR * count, False

    # Power misleads where some symbols are favoured, and timing with a small roll-off.
    for is_retry in (False, True):
        for index in range(number):
            if not (records[index, _STAGE] or (records[index, _RADIAL] < least and not is_retry)):
                _guess(course, index, tables, polar, terms[index], belief, offsets)
        # A leader that gains much from a steady phase, and nothing from a wander, speaks for all.
        best = _leader(records, _GUESSED, _SETTLED)
        is_fitting = records[best, _VALUE] > by_radius + _HOPELESS
        is_fitting &= _state(records, best, _BEST).noise <= POOR_FIT * prior.noise
        is_steady = not prior.free_cfo
        for turn in range(number):
            index = (best + turn) % number
            if records[index, _STAGE] == _GUESSED and not is_steady:
                order = orders[index, int(records[index, _LEVEL]), 0]
                _guess_wander(course, index, terms[index, 0], order)
                is_steady = is_fitting = is_fitting and not records[best, _VARIANCE]
        _settle_hopeful(course, steps, is_steady, is_fitting)
        for index in range(number if is_retry else 0):
            if records[index, _STAGE] == _SETTLED and shapes[index, SIZE] > 4:
                _restart(course, index, steps)
        best = _leader(records, _GUESSED, _SETTLED)
        if _state(records, best, _BEST).noise <= POOR_FIT * prior.noise:
            break
    # Where a smaller constellation lies on the leader's, only bad luck can have sunk it.
    if records[best, _VARIANCE] or _sharpness(records, shapes, best) > 2:
        for index in range(number):
            is_smaller = shapes[index, SIZE] < shapes[best, SIZE]
            if records[index, _STAGE] and is_smaller and shapes[index, TURN] == shapes[best, TURN]:
                _follow(course, index, best, steps)
    # The search has averaged over the carrier, so what GEM found between its points is no gain.
    for index in range(number):
        record, state = records[index], _state(records, index, _BEST)
        if record[_STAGE] and not record[_VARIANCE]:
            used = orders[index, int(record[_LEVEL]), : int(record[_HARMONICS])]
            cfo = state.cfo - shapes[index, TURN]
            found = height_at(terms[index], count, used, cfo, state.phase) - record[_HEIGHT]
            record[_VALUE] -= max(0.0, found) / max(1.0, record[_HEIGHT] / _RESOLVED_HEIGHT) ** 2

    best = _leader(records, _GUESSED, _SETTLED)
    state, variance = _state(records, best, _BEST), records[best, _VARIANCE]
    leading = records[best, _VALUE]
    _, sums, work = _climb(course, best, state, best, variance, _NONE, _NONE)
    records[best, _VALUE] = leading
    may_drift = not is_steady and (variance > 0 or _sharpness(records, shapes, best) < 1)
    values, posterior, mass = np.empty(number), np.zeros(cells, np.float32), 0.0
    drift, evidence = 0.0, _DRIFT_EVIDENCE
    for index in range(number):
        behind = leading - records[index, _VALUE]
        if not records[index, _STAGE]:
            behind = max(_HOPELESS, records[best, _RADIAL] - records[index, _RADIAL])
        elif may_drift:
            order = orders[index, int(records[index, _LEVEL]), 0]
            found, nats = search_drift(terms[index, 0], count, order, _MOST_SWEEP / count)
            if nats > evidence:
                drift, evidence = found, nats
        values[index] = leading - behind - prior.power_pull * Sums(*sums).energy
        odds = math.exp(-behind) if behind < _HOPELESS else 0.0
        mass += odds
        for cell in range(0, cells if odds else 0, WIDTH):
            mean = load(posterior, cell)
            store(posterior, cell, mean + (load(offsets, (index, cell)) - mean) * (odds / mass))
    return values, best, state[:], sums, wanders[best], variance, work, posterior, drift
