"""The cross-ambiguity of two streams: their correlation over lag and frequency offset."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft


def cross_ambiguity(products: NDArray[Any], limit: float) -> tuple[NDArray[Any], float]:
    """|sum_n x[n + lag] y*[n] exp(-2 pi j f n)| for f from -`limit` to `limit` cycles per sample.

    Args:
        products: x[n + lag] y*[n], shape (lags, n).

    Returns:
        The magnitudes, shape (lags, offsets) with f = 0 in the middle column, and the step in f.
    """
    size = fft.next_fast_len(2 * products.shape[1])
    half = min(math.ceil(limit * size) + 1, (size - 1) // 2)
    lines = fft.fft(products, size, axis=1)
    return np.abs(np.concatenate([lines[:, -half:], lines[:, : half + 1]], axis=1)), 1 / size
