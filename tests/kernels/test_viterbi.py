"""The one trellis, against an exhaustive search and against what was sent."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from gemamc.kernels.viterbi import detect, trellis_of


def random_shapes(tones, rng, width=4):
    return np.exp(2j * np.pi * rng.random((tones**3, width)))


def branches_of(numbers, tones):
    return (numbers[:-2] * tones + numbers[1:-1]) * tones + numbers[2:]


@settings(max_examples=20)
@given(tones=st.sampled_from([2, 4, 8]), count=st.integers(1, 40), seed=st.integers(0, 99))
def test_a_clean_sequence_is_read_at_any_phase(tones, count, seed):
    rng = np.random.default_rng(seed)
    shapes, steps = random_shapes(tones, rng), np.exp(2j * np.pi * rng.random(tones))
    numbers = rng.integers(tones, size=count + 2)
    phasors = np.cumprod([np.exp(1j * seed), *steps[numbers[: count - 1]]])
    samples = 30 * shapes[branches_of(numbers, tones)] * phasors[:, None]
    assert np.array_equal(detect(trellis_of(shapes, steps), samples, 0.8)[0], numbers)


def test_without_a_phase_reference_it_sums_every_sequence():
    """A branch then scores |c|, whatever came before it."""
    rng = np.random.default_rng(0)
    shapes, samples = random_shapes(2, rng), rng.standard_normal((5, 8)).view(complex)
    sequences = np.array(list(itertools.product(range(2), repeat=7)))
    sizes = np.abs(samples @ shapes.conj().T) / 4
    scores = np.array([sizes[np.arange(5), branches_of(one, 2)].sum() for one in sequences])
    numbers, others = detect(trellis_of(shapes, np.ones(2, complex)), samples, 0.0)
    assert np.array_equal(numbers, sequences[np.argmax(scores)])
    same_end = (sequences[:, -2:] == numbers[-2:]).all(axis=1)
    assert others == pytest.approx(logsumexp(scores[same_end]) - max(scores), abs=1e-4)


def test_another_number_of_tones_is_refused():
    with pytest.raises(ValueError, match="not 3"):
        trellis_of(np.ones((27, 4), complex), np.ones(3, complex))
