"""Sequence detection of continuous-phase FSK of any index, with per-survivor processing.

A branch is three symbols, as a number in base M with the oldest first, and M is 2, 4 or 8. Each
survivor carries its own phase reference R, so no carrier loop is needed. A branch with correlation
c scores |R + c| - |R|, and the reference becomes `keep` (R + c), rotated by the oldest symbol.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .jit import Array, inner, kernel, shared
from .lanes import WIDTH, load, splat, store

_MOST_TONES = WIDTH // 2
_DEAD = -1e30
_BEAM = 14.0  # nats behind the leader at which a survivor is dropped: odds of a million to one


class Trellis(NamedTuple):
    correlators: Array
    """float32 (M^2, 2 W, 16): what I and Q add to the M real and the M imaginary correlations."""
    steps: Array
    """(M^3,): the phasor that a branch's oldest symbol leaves behind."""


class Survivors(NamedTuple):
    """With fewer than M^2 states, the older symbol is taken from the survivor."""

    scores: Array
    totals: Array
    """The log of the sum over all paths into a state; empty where that is not wanted."""
    references: Array
    """These three are (2, states), for even and odd symbols."""
    earlier: Array
    branches: Array
    products: Array
    """These three are (depth, states), in a ring: the state before, the branch, and its c."""
    lanes: Array


def trellis_of(shapes: Array, steps: Array) -> Trellis:
    """From each branch's waveform (M^3, W), and each symbol's phasor (M,). Its c is a mean."""
    tones, width = len(steps), shapes.shape[1]
    if tones not in (2, 4, _MOST_TONES):
        raise ValueError(f"the trellis takes 2, 4 or {_MOST_TONES} tones, not {tones}")
    by_pair = shapes.reshape(-1, tones, width).transpose(0, 2, 1) / width
    correlators = np.zeros((tones**2, width, 2, 2, _MOST_TONES), np.float32)
    by_part = np.array([[by_pair.real, -by_pair.imag], [by_pair.imag, by_pair.real]])
    correlators[..., :tones] = by_part.transpose(2, 3, 0, 1, 4)
    return Trellis(correlators.reshape(tones**2, 2 * width, WIDTH), steps.repeat(tones**2))


@shared
def new_survivors(states: int, depth: int, with_totals: bool) -> Survivors:
    """Equally likely ones, before the first symbol."""
    earlier, branches = np.zeros((depth, states), np.int32), np.zeros((depth, states), np.int32)
    for state in range(states):
        branches[-1, state] = state
    return Survivors(
        np.zeros((2, states)), np.zeros((2, states * with_totals)),
        np.zeros((2, states), np.complex128), earlier, branches,
        np.zeros((depth, states), np.complex64), np.zeros(WIDTH, np.float32),
    )  # fmt: skip


@inner
def extend(
    trellis: Trellis, samples: Array, first: int, keep: float, beam: float, paths: Survivors
) -> int:
    """Add, compare and select, from the ring's place `first` on. Returns the best state.

    `samples` are complex64, W per symbol. The scores lose the leader's at each symbol.
    """
    scores, totals, references, lanes = paths.scores, paths.totals, paths.references, paths.lanes
    pairs, width, states = (
        len(trellis.correlators),
        trellis.correlators.shape[1] // 2,
        len(scores[0]),
    )
    tones, top, leader = len(trellis.steps) // pairs, _DEAD, 0
    for state in range(states):
        top = max(top, scores[first & 1, state])
    for k in range(len(samples) // width):
        at, best = first + k, _DEAD
        now, later = at & 1, 1 - (at & 1)
        for state in range(states):
            scores[later, state] = _DEAD
        for state in range(totals.shape[1]):
            totals[later, state] = _DEAD
        for state in range(states):
            if scores[now, state] < top - beam:
                continue
            pair, product = paths.branches[at - 1, state] & (pairs - 1), splat(0.0)
            for w in range(width):
                value = samples[k * width + w]
                product += load(trellis.correlators, (pair, 2 * w, 0)) * value.real
                product += load(trellis.correlators, (pair, 2 * w + 1, 0)) * value.imag
            store(lanes, 0, product)
            held, step = references[now, state], keep * trellis.steps[pair * tones]
            base = top + math.sqrt(held.real**2 + held.imag**2)
            for tone in range(tones):
                own, branch = complex(lanes[tone], lanes[_MOST_TONES + tone]), pair * tones + tone
                summed, target = held + own, branch & (states - 1)
                gain = math.sqrt(summed.real**2 + summed.imag**2) - base
                score = scores[now, state] + gain
                if totals.shape[1]:
                    one, other = totals[now, state] + gain, totals[later, target]
                    gap = abs(one - other)
                    extra = math.log1p(math.exp(-gap)) if gap < beam else 0.0
                    totals[later, target] = max(one, other) + extra
                if score > scores[later, target]:
                    scores[later, target], references[later, target] = score, summed * step
                    paths.earlier[at, target], paths.branches[at, target] = state, branch
                    paths.products[at, target] = own
                    best, leader = max(best, score), target if score > best else leader
        top = best
    return leader


@inner
def trace_back(paths: Survivors, first: int, state: int, branches: Array, products: Array) -> int:
    """Fill in the path from the ring's place `first` that ends in `state`. Returns its start."""
    for k in range(len(branches) - 1, -1, -1):
        at = first + k
        branches[k], products[k] = paths.branches[at, state], paths.products[at, state]
        state = paths.earlier[at, state]
    return state


@kernel
def _detect(
    correlators: Array, steps: Array, samples: Array, keep: float, branches: Array
) -> float:
    count = len(branches)
    paths = new_survivors(len(correlators), count + 1, True)
    leader = extend(Trellis(correlators, steps), samples, 0, keep, _BEAM, paths)
    trace_back(paths, 0, leader, branches, np.zeros(count, np.complex64))
    return float(paths.totals[count & 1, leader] - paths.scores[count & 1, leader])


def detect(trellis: Trellis, samples: Array, keep: float) -> tuple[Array, float]:
    """The likeliest sequence in `samples` (N, W), which are scaled so that c is in nats.

    Returns:
        The N + 2 symbols' numbers, from the one before the first. And the log of the summed
        likelihood of all sequences that end in the same state, over that of this one.
    """
    branches = np.zeros(len(samples), np.int32)
    others = _detect(*trellis, samples.astype(np.complex64).ravel(), keep, branches)
    return numbers_of(branches, math.isqrt(len(trellis.correlators))), others


def numbers_of(branches: Array, tones: int) -> Array:
    """The N + 2 symbols along N `branches`."""
    return np.concatenate([branches[:1] // tones**2, branches[:1] // tones, branches]) % tones


def load_trellis() -> None:
    """Compile `detect`, or load it from the cache."""
    detect(trellis_of(np.ones((8, 1), complex), np.ones(2, complex)), np.ones((1, 1)), 0.5)
