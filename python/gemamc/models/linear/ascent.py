"""One candidate's likelihood ascent from several starts, and the record that keeps the best."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...kernels.carrier import smooth_phase
from ...kernels.gem import Floats, Prior, State, gem
from ...kernels.jit import Array, helper, inner
from ...kernels.lanes import WIDTH, load, store

_RESTLESS = 1.0  # standard deviations from which a wandering phase is worth a try
_MOST_STEP_VARIANCE = 4e-3  # radians squared per symbol: beyond it, noise could be tracked
_TRACKING_LENGTHS = (48, 14, 5)  # symbols
_OTHER_STARTS = np.array(  # a factor on the gain, and a delay
    [(gain, 0) for gain in (0.78, 0.85, 0.92, 1.09, 1.18, 1.28)]
    + [(1, delay) for delay in (-0.2, -0.1, 0.1, 0.2)]
)

# Columns of `Tables.shapes`.
FIRST, SIZE, ROWS, SYMMETRY, SPACING, ROTATION = range(6)
# Columns of a candidate's record, after its best `State` and the one that it started from.
BEST, START = np.array([0, len(State._fields)], np.int64)
VALUE, COST, HEIGHT, VARIANCE, _RESTLESSNESS, _INFORMATION = range(2 * START, 2 * START + 6)
RADIAL, LEVEL, HARMONICS, STAGE, COLUMNS = range(_INFORMATION + 1, _INFORMATION + 6)
# As NumPy's integers, since numba would compile a function again for each literal that it is given.
_COUNTS: Any = np.arange(4, dtype=np.int64)
NONE, ONE, _TWO = _COUNTS[:3]
GUESSED, PASSED, CONVERGED = _COUNTS[1:]


class Problem(NamedTuple):
    """What every ascent needs, and where each candidate's best one is kept."""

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
def state_of(records: Array, index: int, first: int) -> State:
    row = records[index, first:]
    return State(row[0], row[1], row[2], row[3], row[4], row[5])


@inner
def _step_variance(information: float, length: int) -> float:
    """The wander for which the phase is best estimated over about `length` symbols."""
    return min(_MOST_STEP_VARIANCE, 1 / ((information + 1e-9) * length**2))


@helper
def ascend(
    problem: Problem, index: int, state: State, wander: int, variance: float, hops: int, steps: int
) -> tuple[float, Floats, Array]:
    """GEM from `state` and row `wander` of the wanders. The candidate's record keeps the best."""
    shape, record = problem.shapes[index], problem.records[index]
    score, restless, sums, end, path, work = gem(
        problem.bank, problem.profile, problem.length, problem.points, int(shape[FIRST]),
        int(shape[SIZE]), int(shape[ROWS]), state[:], problem.wanders[wander], variance,
        problem.prior, problem.hops[:hops], problem.tolerance, steps,
    )  # fmt: skip
    if score - record[COST] > record[VALUE] or not record[STAGE]:
        for column in range(START):
            record[column] = end[column]
        record[VALUE], record[VARIANCE] = score - record[COST], variance
        record[_RESTLESSNESS], record[_INFORMATION] = restless, sums[-1] / problem.length
        record[STAGE] = max(record[STAGE], GUESSED)
        for n in range(0, path.size, WIDTH):
            store(problem.wanders, (index, n), load(path, n))
    return score, sums, work


@helper
def guess_wander(problem: Problem, index: int, terms: Array, order: int) -> None:
    """Try a phase that wanders, where the strongest harmonic or the first guess hints at one."""
    record, start = problem.records[index], state_of(problem.records, index, START)
    steady, cfo = len(problem.records), start.cfo - problem.shapes[index, ROTATION]
    moved = smooth_phase(
        terms, problem.length, order, cfo, start.phase, problem.wanders[steady + 1]
    )
    variance = min(_MOST_STEP_VARIANCE, moved)
    if not moved and record[_RESTLESSNESS] > _RESTLESS:
        start = state_of(problem.records, index, BEST)
        variance = _step_variance(record[_INFORMATION], _TRACKING_LENGTHS[1])
    if variance:
        ascend(problem, index, start, steady + (moved > 0), variance, NONE, _TWO)


@helper
def converge(problem: Problem, index: int, hops: int, steps: int, is_steady: bool) -> None:
    """Anneal for `hops` and ascend; then free the phase as far as that pays."""
    records, record = problem.records, problem.records[index]
    start = state_of(records, index, START if record[VARIANCE] else BEST)
    if record[VARIANCE]:
        ascend(problem, index, state_of(records, index, BEST), index, record[VARIANCE], NONE, steps)
    ascend(problem, index, start, len(records), 0.0, hops, steps)
    is_restless = record[_RESTLESSNESS] > _RESTLESS or record[VARIANCE] > 0
    for length in _TRACKING_LENGTHS:
        if is_restless and not is_steady:
            variance = _step_variance(record[_INFORMATION], length)
            ascend(problem, index, state_of(records, index, BEST), index, variance, NONE, steps)
            is_restless = record[VARIANCE] >= variance and variance < _MOST_STEP_VARIANCE
    record[STAGE] = CONVERGED


@helper
def restart(problem: Problem, index: int, steps: int) -> None:
    """Ascend from the best of several starts, further off than annealing goes."""
    first = best = state_of(problem.records, index, START)
    steady, is_timed = len(problem.records), Prior(*problem.prior).free_delay
    usual = highest = ascend(problem, index, first, steady, 0.0, NONE, NONE)[0]
    for k in range(len(_OTHER_STARTS)):
        gain, delay = first.gain * _OTHER_STARTS[k, 0], _OTHER_STARTS[k, 1]
        if is_timed or not delay:
            start = State(gain, first.noise, first.phase, first.cfo, delay, first.clock)
            score = ascend(problem, index, start, steady, 0.0, NONE, NONE)[0]
            if score > highest:
                best, highest = start, score
    if highest > usual:
        ascend(problem, index, best, steady, 0.0, NONE, steps)


@helper
def follow(problem: Problem, index: int, leader: int, steps: int) -> None:
    """Ascend from the leader's carrier and timing, if the points then fit better than its."""
    symmetry, record = problem.shapes[index, SYMMETRY], problem.records[leader]
    end, variance = state_of(problem.records, leader, BEST), record[VARIANCE]
    turns = 2 * max(1, int(problem.shapes[leader, SYMMETRY] / symmetry))  # BPSK lies on QPSK at 45
    cfo = end.cfo - problem.shapes[leader, ROTATION] + problem.shapes[index, ROTATION]
    for turn in range(turns):
        phase = end.phase + 2 * math.pi * turn / (symmetry * turns)
        start = State(end.gain, end.noise, phase, cfo, end.delay, end.clock)
        score = ascend(problem, index, start, leader, variance, NONE, NONE)[0]
        if score > record[VALUE] + record[COST]:
            ascend(problem, index, start, leader, variance, NONE, steps)
