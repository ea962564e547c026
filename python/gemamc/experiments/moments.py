"""Moment estimates of the channel, and the cumulant classifier.

Both take each sensor's matched-filter outputs, shape (L, N), scaled so that the noise power is 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..candidates import constellation
from ..constellations import Points

Reals = NDArray[np.float64]
_LEAST_POWER = 1e-3  # for a sensor whose samples are weaker than its noise alone


@cache
def _first_moment(name: str) -> tuple[int, complex]:
    """The least k for which E[I^k] is not 0, and that moment."""
    points = constellation(name)
    moments = ((k, complex(np.mean(points**k))) for k in range(1, points.size + 1))
    return next((k, moment) for k, moment in moments if abs(moment) > 1e-6)


def signal_powers(outputs: Points) -> Reals:
    return np.maximum(np.mean(np.abs(outputs) ** 2, axis=1) - 1, _LEAST_POWER)


def power_law_phases(outputs: Points, name: str) -> Reals:
    """Each sensor's phase from the k-th power of its outputs, up to a turn of 2 pi / k."""
    order, moment = _first_moment(name)
    return np.angle(np.sum(outputs**order, axis=1) / moment) / order


def _cumulants(outputs: Points, powers: Reals) -> Reals:
    """|C20|, |C40| and C42 of each row, at unit signal power. Gaussian noise adds to none."""
    squares, energies = outputs**2, np.abs(outputs) ** 2
    c20 = squares.mean(axis=1)
    c40 = np.mean(squares**2, axis=1) - 3 * c20**2
    c42 = np.mean(energies**2, axis=1) - np.abs(c20) ** 2 - 2 * energies.mean(axis=1) ** 2
    return np.array([np.abs(c20) / powers, np.abs(c40) / powers**2, c42 / powers**2])


@cache
def _ideal_cumulants(name: str) -> Reals:
    return _cumulants(constellation(name)[None], np.ones(1))[:, 0]


def nearest_by_cumulants(outputs: Points, candidates: Sequence[str]) -> int:
    """The index of the candidate whose cumulants are nearest to the sensors' mean ones.

    From 8PSK on, every PSK has the same cumulants of order 4 and less. Among those, the first
    order whose moment reaches half of its ideal size wins.
    """
    powers = signal_powers(outputs)
    weights = (powers / (powers + 1)) ** 4  # about the inverse of a cumulant's variance
    measured = np.average(_cumulants(outputs, powers), axis=1, weights=weights)
    distances = np.array([np.sum((measured - _ideal_cumulants(n)) ** 2) for n in candidates])
    tied = np.flatnonzero(np.isclose(distances, distances.min(), rtol=1e-9, atol=1e-12)).tolist()
    *lower, highest = sorted(tied, key=lambda index: _first_moment(candidates[index])[0])
    for index in lower:
        order, ideal = _first_moment(candidates[index])
        moments = np.abs(np.mean(outputs**order, axis=1)) / powers ** (order / 2)
        if np.average(moments, weights=(powers / (powers + 1)) ** (4 * order)) > abs(ideal) / 2:
            return int(index)
    return int(highest)
