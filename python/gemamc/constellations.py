"""The candidates' names, and their points at unit mean energy."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .checks import MAX_POINTS

Points = NDArray[np.complex128]
Candidates = Union[str, Iterable[str], Mapping[str, ArrayLike], None]  # noqa: UP007

DEFAULT_CANDIDATES = (
    "BPSK", "QPSK", "8PSK", "16PSK", "8QAM", "16QAM", "32QAM", "64QAM", "16APSK", "32APSK",
)  # fmt: skip
_VERDICTS = ("none", "unknown")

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
_SYNONYMS = {
    "2PSK": "BPSK", "2PAM": "BPSK", "4PSK": "QPSK", "4QAM": "QPSK", "OFFSETQPSK": "OQPSK",
    "SQPSK": "OQPSK", "PI4QPSK": "pi/4-DQPSK", "PI2DBPSK": "pi/2-BPSK", "BFSK": "2FSK",
    "GFSK": "2FSK", "2GFSK": "2FSK", "4GFSK": "4FSK", "8GFSK": "8FSK", "C4FM": "4FSK",
    "2ASK": "OOK", "NBFM": "FM", "WBFM": "FM",
}  # fmt: skip
_SPELLING = re.compile(
    r"(?:(?P<before>\d+)[-_ ]?(?P<family>[A-Z]+?)|(?P<first>[A-Z]+)[-_ ]?(?P<after>\d+?))"
    r"(?:[-_ ]?(?P<star>STAR)|[-_ ](?P<rate>\d+[/_]\d+))?"
)


def _unit_energy(points: Points) -> Points:
    points = points.astype(np.complex128) / np.abs(points).max()
    return points / np.sqrt(np.mean(np.abs(points) ** 2))


_NO_SYMBOLS = np.zeros(0, np.complex128)
_TURNS = {"pi/4-DQPSK": 1 / 8, "pi/2-BPSK": 1 / 4}  # cycles per symbol
FAMILY_POINTS: dict[str, Points] = {
    "OQPSK": _unit_energy(_grid(2, 2)),
    "pi/4-DQPSK": _unit_energy(_grid(2, 2)),
    **{name: _unit_energy(_grid(2, 1)) for name in ("pi/2-BPSK", "MSK", "GMSK")},
    **{f"{tones}FSK": _unit_energy(_grid(tones, 1)) for tones in (2, 4, 8)},
    "OOK": _unit_energy(np.array([0, 1])),
    **dict.fromkeys(("CW", "AM", "FM", "OFDM"), _NO_SYMBOLS),
}
"""The names that mean more than their points, with the values that their symbols take."""
GROUPS = {"linear": DEFAULT_CANDIDATES, "all": (*DEFAULT_CANDIDATES, *FAMILY_POINTS)}


def _bare(text: str) -> str:
    return re.sub("[-_ /]", "", text.upper().replace("\N{GREEK CAPITAL LETTER PI}", "PI"))


def canonical_name(name: str) -> str:
    """The standard spelling of `name`: "qam16", "16-QAM" and "16QAM" are all "16QAM"."""
    text = name.strip().upper() if isinstance(name, str) else ""
    if text and name in FAMILY_POINTS:
        return name
    if match := _SPELLING.fullmatch(text):
        text = (match["before"] or match["after"]) + (match["family"] or match["first"])
        text += "-star" if match["star"] else ""
        text += "-" + match["rate"].replace("_", "/") if match["rate"] else ""
    spellings = {_bare(known): known for known in (*NAMES, *FAMILY_POINTS)} | _SYNONYMS
    if _bare(text) not in spellings:
        known = ", ".join((*NAMES, *FAMILY_POINTS, *GROUPS))
        raise ValueError(f"unknown modulation {name!r}; choose from {known}")
    return spellings[_bare(text)]


def constellation(name: str) -> Points:
    """The points that a named modulation's symbols take, with unit mean energy."""
    points = _named_points(canonical_name(name))
    if not points.size:
        raise ValueError(f"{canonical_name(name)} has no constellation")
    return points.copy()


def _named_points(name: str) -> Points:
    return FAMILY_POINTS[name] if name in FAMILY_POINTS else _unit_energy(_BUILDERS[name]())


def add_family_name(name: str, points: ArrayLike) -> None:
    """Make `name` a candidate that a family, and not the linear classifier, is to score."""
    taken = (*NAMES, *FAMILY_POINTS, *GROUPS, *_VERDICTS, *_SYNONYMS)
    if not _bare(name) or "," in name or _bare(name) in map(_bare, taken):
        raise ValueError(f"{name!r} cannot name a new family")
    FAMILY_POINTS[name] = np.array(points, np.complex128)


def turns_of(candidates: Mapping[str, Points]) -> dict[str, float]:
    """The cycles per symbol by which those of the resolved `candidates` turn that do."""
    return {name: turn for name, turn in _TURNS.items() if _is_ours(name, candidates.get(name))}


def family_names(candidates: Mapping[str, Points]) -> frozenset[str]:
    """Those of the resolved `candidates` that are not one pulse per symbol times a point."""
    return frozenset(name for name in candidates if _is_ours(name, candidates[name])) - set(_TURNS)


def _is_ours(name: str, points: object) -> bool:
    """A user's own points stay a plain constellation, whatever they are called."""
    return name in FAMILY_POINTS and points is FAMILY_POINTS[name]


def _own_points(name: str, value: ArrayLike) -> Points:
    if not isinstance(name, str) or not name.strip() or name.lower() in _VERDICTS:
        raise ValueError(f"{name!r} cannot name a constellation")
    if _is_ours(name, value):
        return FAMILY_POINTS[name]
    if isinstance(value, str):
        meant = canonical_name(value)
        if meant in FAMILY_POINTS and meant != name:
            raise ValueError(f"{meant} must keep its name, and cannot be called {name!r}")
        return _named_points(meant)
    try:
        points = np.array(value, dtype=np.complex128)
    except (TypeError, ValueError):
        raise ValueError(f"the points of {name!r} must be complex numbers") from None
    if points.ndim != 1 or not 2 <= points.size <= MAX_POINTS:
        raise ValueError(f"{name!r} must be a flat list of 2 to {MAX_POINTS:,} points")
    if not np.isfinite(points).all() or np.unique(points).size < points.size:
        raise ValueError(f"the points of {name!r} must be finite and all different")
    return _unit_energy(points)


def _members(name: str) -> tuple[str, ...]:
    group = GROUPS.get(name.strip().lower()) if isinstance(name, str) else None
    return group or (canonical_name(name),)


def resolve_candidates(candidates: Candidates) -> dict[str, Points]:
    """Points by name, from names and groups (a list, or one string with commas) or a mapping."""
    if candidates is None:
        candidates = DEFAULT_CANDIDATES
    elif isinstance(candidates, str):
        candidates = [name for name in candidates.split(",") if name.strip()]
    if not isinstance(candidates, Iterable):
        raise ValueError(f"candidates must be names or a mapping to points, not {candidates!r}")
    try:
        if isinstance(candidates, Mapping):
            resolved = {name: _own_points(name, value) for name, value in candidates.items()}
        else:
            names = [name for given in candidates for name in _members(given)]
            resolved = {name: _named_points(name) for name in names}
    except ValueError as error:
        raise ValueError(f"candidates: {error}") from None
    if not resolved:
        raise ValueError("candidates must hold at least one constellation")
    return resolved
