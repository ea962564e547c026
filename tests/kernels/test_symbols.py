"""The kernels behind the unnamed hypotheses, against their definitions in NumPy."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from gemamc.kernels.symbols import gaussian_ratios, ring_ratio, subset_saving

COUNT = 4096


def noise():
    return np.random.default_rng(0).standard_normal(2 * COUNT).view(complex) / np.sqrt(2)


@pytest.mark.parametrize(
    ("which", "soft", "nats"),
    [
        (0, signal.lfilter([1], [1, -0.6j], noise()), -math.log(1 - 0.36)),
        (1, (3 * noise().real + 1j * noise().imag) * np.exp(1j), math.log(5 / 3)),
        (2, noise() * np.repeat([1, 3], COUNT // 2), math.log(5 / 3)),
    ],
    ids=["correlated", "real", "step"],
)
def test_gaussian_models_gain_their_divergence_from_white_noise(which, soft, nats):
    found = gaussian_ratios(soft.astype(np.complex64), 3, 1e-6, 3.0, 1.0)
    assert found[which] / COUNT == pytest.approx(nats, abs=0.03)


@pytest.mark.parametrize("deviation", [0.03, 0.3, 0.8])
def test_the_ring_is_rices_density(deviation):
    z = 1 + deviation * noise()
    sizes = np.abs(z) / np.sqrt(np.mean(np.abs(z) ** 2))
    level = np.sqrt(2 - np.mean(sizes**4))
    scale = np.sqrt((1 - level) / 2)
    ratios = stats.rice.logpdf(sizes, np.sqrt(level) / scale, scale=scale)
    ratios -= stats.rayleigh.logpdf(sizes, scale=np.sqrt(0.5))
    found = ring_ratio(np.array([z.real, z.imag], np.float32), COUNT)
    assert found / COUNT == pytest.approx(ratios.mean(), abs=0.006)


@given(st.lists(st.integers(0, 4), min_size=1, max_size=40))
def test_the_subsets_are_the_best_of_all(values):
    indices, size, strays = np.array(values), 5, 0.1

    def saving(part, subset):
        k = len(subset)
        odds = np.where(np.isin(part, subset), (1 - strays) / k, strays / (size - k))
        return np.log(odds * size).sum() - math.log(math.comb(size, k))

    def best(part, k):
        return max(saving(part, subset) for subset in itertools.combinations(range(size), k))

    savings = {
        period: max(sum(best(indices[n::period], k) for n in range(period)) for k in (1, 2))
        for period in (1, 2, 4)
    }
    found, period = subset_saving(indices, size, strays)
    assert found == pytest.approx(max(savings.values())) == savings[period]
