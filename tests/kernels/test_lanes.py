"""The vector type's own arithmetic."""

import numba
import numpy as np

from gemamc.kernels import lanes
from gemamc.kernels.lanes import cos_turns, exp, load, log, store, total


@numba.njit
def apply_all(x):
    results = np.empty((3, x.size), np.float32)
    whole = 0.0
    for n in range(0, x.size, lanes.WIDTH):
        vector = load(x, n)
        store(results, (0, n), exp(vector))
        store(results, (1, n), log(vector * vector + 1e-20))
        store(results, (2, n), cos_turns(vector))
        whole += total(2.0 - vector / 4)
    return results, whole


def test_functions_match_numpy():
    x = np.linspace(-55, 20, 4096, dtype=np.float32)
    (exps, logs, cosines), whole = apply_all(x)
    x = x.astype(float)
    np.testing.assert_allclose(exps, np.exp(x), rtol=1e-5)
    np.testing.assert_allclose(logs, np.log(x * x + 1e-20), atol=1e-5)
    np.testing.assert_allclose(cosines, np.cos(2 * np.pi * x), atol=2e-6)
    np.testing.assert_allclose(whole, np.sum(2 - x / 4), rtol=1e-6)


def test_exp_of_a_huge_negative_number_is_tiny_and_not_garbage():
    exps = apply_all(np.full(16, -1e15, np.float32))[0][0]
    assert ((exps >= 0) & (exps < 1e-25)).all()
