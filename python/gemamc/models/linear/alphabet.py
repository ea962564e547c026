"""A constellation in the form that the kernels take."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...constellations import Points
from ...kernels.jit import Array

_SAME = 2e-3  # points this close are one: users type rounded values


@dataclass(frozen=True, eq=False)
class Alphabet:
    points: Array
    """float32 (2, M). A grid is listed column by column."""
    rows: int
    """The grid's height if the points are a full grid, which splits into two PAM sets; else 0."""
    symmetry: int
    """The largest m for which a rotation by 2 pi / m maps the points onto themselves."""
    spacing: float
    """The typical distance from a point to its nearest neighbour."""
    turn: float
    """Cycles by which the points rotate from each symbol to the next, as in pi/4-DQPSK."""

    @classmethod
    def of(cls, points: Points, turn: float = 0.0) -> Alphabet:
        """The same points give the same object, so that classifiers share its tables."""
        return cls._of(tuple(points.tolist()), turn)

    @classmethod
    @lru_cache(maxsize=64)
    def _of(cls, listed: tuple[complex, ...], turn: float) -> Alphabet:
        points = np.array(listed)
        rounded = np.round(points, 9)
        columns, rows = np.unique(rounded.real).size, np.unique(rounded.imag).size
        is_grid = columns * rows == np.unique(rounded).size == points.size
        points = points[np.lexsort((rounded.imag, rounded.real))]
        distances = np.abs(points[:, None] - points) + 9 * np.eye(points.size)
        return cls(
            points=np.array([points.real, points.imag], dtype=np.float32),
            rows=rows if is_grid else 0,
            symmetry=_symmetry(points),
            spacing=float(np.median(distances.min(axis=1))),
            turn=turn,
        )

    @property
    def size(self) -> int:
        return int(self.points.shape[1])

    @property
    def sector(self) -> float:
        """The range of phases that can be told apart, in radians."""
        return 2 * math.pi / self.symmetry


def _symmetry(points: Points) -> int:
    on_outer_ring = int(np.sum(np.abs(points) > np.abs(points).max() - _SAME))
    for order in range(on_outer_ring, 1, -1):
        if on_outer_ring % order == 0:
            rotated = points * np.exp(2j * np.pi / order)
            if np.abs(rotated[:, None] - points).min(axis=1).max() < _SAME:
                return order
    return 1
