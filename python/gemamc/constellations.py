"""The standard constellations, at unit mean energy."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.complex128]

DEFAULT_CANDIDATES = (
    "BPSK", "QPSK", "8PSK", "16PSK", "8QAM", "16QAM", "32QAM", "64QAM", "16APSK", "32APSK",
)  # fmt: skip

# DVB-S2 radii by code rate, as multiples of the inner ring's; checked against GNU Radio's gr-dtv.
_APSK16_RADII = {"2/3": 3.15, "3/4": 2.85, "4/5": 2.75, "5/6": 2.70, "8/9": 2.60, "9/10": 2.57}
_APSK32_RADII = {
    "3/4": (2.84, 5.27),
    "4/5": (2.72, 4.87),
    "5/6": (2.64, 4.64),
    "8/9": (2.54, 4.33),
    "9/10": (2.53, 4.30),
}


def _ring(count: int, radius: float = 1.0, half_step: bool = False) -> Points:
    return radius * np.exp(2j * np.pi * (np.arange(count) + half_step / 2) / count)


def _grid(columns: int, rows: int) -> Points:
    across, up = np.arange(1 - columns, columns, 2), np.arange(1 - rows, rows, 2)
    return (across[:, None] + 1j * up).ravel()


def _cross(side: int) -> Points:
    square = _grid(side, side)
    return square[np.minimum(np.abs(square.real), np.abs(square.imag)) < 2 * side / 3]


def _apsk(middle: float, outer: float | None = None) -> Points:
    rings = [_ring(4, 1.0, True), _ring(12, middle, True)]
    return np.concatenate(rings if outer is None else [*rings, _ring(16, outer)])


def _star() -> Points:
    return np.concatenate([_grid(2, 2), _ring(4, 1 + np.sqrt(3))])


_BUILDERS: dict[str, Callable[[], Points]] = {
    "BPSK": partial(_grid, 2, 1),
    "QPSK": partial(_grid, 2, 2),
    **{f"{order}PSK": partial(_ring, order) for order in (8, 16, 32)},
    "4PAM": partial(_grid, 4, 1),
    "8PAM": partial(_grid, 8, 1),
    "8QAM": partial(_grid, 4, 2),
    "8QAM-star": _star,
    "16QAM": partial(_grid, 4, 4),
    "32QAM": partial(_cross, 6),
    "64QAM": partial(_grid, 8, 8),
    "128QAM": partial(_cross, 12),
    "256QAM": partial(_grid, 16, 16),
    "16APSK": partial(_apsk, _APSK16_RADII["3/4"]),
    "32APSK": partial(_apsk, *_APSK32_RADII["3/4"]),
    **{f"16APSK-{rate}": partial(_apsk, radius) for rate, radius in _APSK16_RADII.items()},
    **{f"32APSK-{rate}": partial(_apsk, *radii) for rate, radii in _APSK32_RADII.items()},
}
NAMES = tuple(_BUILDERS)
_SAME_POINT = 1e-3  # as near as three decimals write a point


def unit_energy(points: Points) -> Points:
    points = points.astype(np.complex128) / np.abs(points).max()
    return points / np.sqrt(np.mean(np.abs(points) ** 2))


TURNS = {"pi/4-DQPSK": 1 / 8, "pi/2-BPSK": 1 / 4}
"""The rotated constellations, with their cycles per symbol."""
_ROTATED = {"pi/4-DQPSK": unit_energy(_grid(2, 2)), "pi/2-BPSK": unit_energy(_grid(2, 1))}


def points_of(names: Iterable[str]) -> dict[str, Points]:
    """Points by name, for names from `NAMES` and `TURNS`."""
    return {n: _ROTATED[n] if n in _ROTATED else unit_energy(_BUILDERS[n]()) for n in names}


def turns_of(candidates: Mapping[str, Points]) -> dict[str, float]:
    """The cycles per symbol of the rotated `candidates`. A user's own points never rotate."""
    return {name: turn for name, turn in TURNS.items() if candidates.get(name) is _ROTATED[name]}


def is_standard(name: str, points: Points) -> bool:
    """Whether `points`, in any order, are those of the constellation `name` in `NAMES`."""
    standard = unit_energy(_BUILDERS[name]())
    if len(standard) != len(points):
        return False
    return bool(np.abs(standard[:, None] - points).min(axis=1).max() < _SAME_POINT)
