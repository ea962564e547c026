"""Sequence detection for continuous-phase FSK of any index, with no carrier loop."""

from __future__ import annotations

import math

import numpy as np

from ...kernels.jit import Array, kernel

_BEAM = 14.0  # nats behind the leader at which a state is dropped
_MEMORY = 3  # symbols that shape the phase within one


@kernel
def detect(samples: Array, shapes: Array, steps: Array, keep: float) -> tuple[Array, float]:
    """Viterbi's algorithm, in which each survivor carries its own phase reference.

    A branch with correlation c, after a survivor with reference R, scores |R + c| - |R|, and the
    reference becomes `keep` (R + c).

    Args:
        samples: complex128 (N, W), scaled so that a correlation is in nats.
        shapes: complex128 (M, M, M, W), the conjugate waveform in a symbol's interval, by the
            symbol before, that symbol and the one after.
        steps: complex128 (M,), the turn that each symbol leaves behind.

    Returns:
        The N + 2 symbols' numbers, from the one before the first. And the log of the sum of all
        sequences' likelihoods, over that of this one.
    """
    count, width = samples.shape
    size = len(steps)
    states = size * size
    best, total, reference = np.zeros(states), np.zeros(states), np.zeros(states, np.complex128)
    new_best, new_total, new_reference = (
        np.zeros(states),
        np.zeros(states),
        np.zeros(states, np.complex128),
    )
    earlier = np.zeros((count, states), np.int64)
    leader = 0
    for k in range(count):
        cut = best[leader] - _BEAM
        for state in range(states):
            new_best[state] = new_total[state] = -1e30
        for state in range(states):
            if best[state] < cut:
                continue
            before, now, held = state // size, state % size, reference[state]
            level = math.sqrt(held.real**2 + held.imag**2)
            for after in range(size):
                summed = held
                for w in range(width):
                    summed += samples[k, w] * shapes[before, now, after, w]
                gain = math.sqrt(summed.real**2 + summed.imag**2) - level
                target = now * size + after
                gap = abs(total[state] + gain - new_total[target])
                new_total[target] = max(new_total[target], total[state] + gain)
                if gap < _BEAM:
                    new_total[target] += math.log1p(math.exp(-gap))
                if best[state] + gain > new_best[target]:
                    new_best[target], earlier[k, target] = best[state] + gain, state
                    new_reference[target] = keep * summed * steps[before]
        for state in range(states):
            best[state], total[state] = new_best[state], new_total[state]
            reference[state] = new_reference[state]
            if new_best[state] > new_best[leader]:
                leader = state
    others = total[leader] - best[leader]
    numbers = np.zeros(count + _MEMORY - 1, np.int64)
    for k in range(count - 1, -1, -1):
        numbers[k + 2] = leader % size
        leader = earlier[k, leader]
    numbers[0], numbers[1] = leader // size, leader % size
    return numbers, others


def load_trellis() -> None:
    """Compile `detect`, or load it from the cache."""
    detect(np.ones((1, 1), complex), np.ones((2, 2, 2, 1), complex), np.ones(2, complex), 0.5)
