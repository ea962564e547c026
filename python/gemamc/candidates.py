"""The candidates' names: their spellings and groups, and the points that each stands for."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Union

import numpy as np
from numpy.typing import ArrayLike

from .checks import MAX_POINTS
from .constellations import (
    DEFAULT_CANDIDATES,
    NAMES,
    TURNS,
    Points,
    is_standard,
    points_of,
    turns_of,
    unit_energy,
)
from .decision import NONE, UNKNOWN
from .models.family import Family
from .models.registry import FAMILIES, LINEAR, family_of

Candidates = Union[str, Iterable[str], Mapping[str, ArrayLike], None]  # noqa: UP007

_VERDICTS = (NONE, UNKNOWN)
_NO_SYMBOLS = np.zeros(0, np.complex128)
_SPELLING = re.compile(
    r"(?:(?P<before>\d+)[-_ ]?(?P<family>[A-Z]+?)|(?P<first>[A-Z]+)[-_ ]?(?P<after>\d+?))"
    r"(?:[-_ ]?(?P<star>STAR)|[-_ ](?P<rate>\d+[/_]\d+))?"
)


def names_beyond_points() -> tuple[str, ...]:
    """The names that mean more than their points, in the order that results have always had."""
    first, *others = (name for family in FAMILIES for name in family.names)
    return (first, *TURNS, *others)


GROUPS = {"linear": DEFAULT_CANDIDATES, "all": (*DEFAULT_CANDIDATES, *names_beyond_points())}


def _bare(text: str) -> str:
    return re.sub("[-_ /]", "", text.upper().replace("\N{GREEK CAPITAL LETTER PI}", "PI"))


def _spellings() -> dict[str, str]:
    """Each name, by its bare form and by those of its synonyms."""
    synonyms = {_bare(s): name for f in (LINEAR, *FAMILIES) for s, name in f.synonyms.items()}
    return synonyms | {_bare(name): name for name in (*NAMES, *names_beyond_points())}


def canonical_name(name: str) -> str:
    """The standard spelling of `name`: "qam16", "16-QAM" and "16QAM" are all "16QAM"."""
    names = (*NAMES, *names_beyond_points())
    text = name.strip().upper() if isinstance(name, str) else ""
    if text and name in names:
        return name
    spellings = _spellings()
    if _bare(text) not in spellings and (match := _SPELLING.fullmatch(text)):
        text = (match["before"] or match["after"]) + (match["family"] or match["first"])
        text += "-star" if match["star"] else ""
        text += "-" + match["rate"].replace("_", "/") if match["rate"] else ""
    if meant := spellings.get(_bare(text)):
        return meant
    raise ValueError(f"unknown modulation {name!r}; choose from {', '.join((*names, *GROUPS))}")


def constellation(name: str) -> Points:
    """The points that a named modulation's symbols take, with unit mean energy."""
    points = _named_points(canonical_name(name))
    if not points.size:
        raise ValueError(f"{canonical_name(name)} has no constellation")
    return points.copy()


def _named_points(name: str) -> Points:
    family = family_of(name)
    return points_of([name])[name] if family is LINEAR else family.points.get(name, _NO_SYMBOLS)


def register(family: Family, points: ArrayLike = ()) -> None:
    """Make the names of `family` candidates. `points` are the values that its symbols take."""
    taken = {"", *_spellings(), *map(_bare, (*GROUPS, *_VERDICTS))}
    for name in (*family.names, *family.synonyms):
        if "," in name or _bare(name) in taken:
            raise ValueError(f"{name!r} cannot name a new family")
        taken.add(_bare(name))
    by_name = dict.fromkeys(family.names, points) if np.size(points) else family.points
    family.points = {name: np.array(values, np.complex128) for name, values in by_name.items()}
    FAMILIES.append(family)


def family_names(candidates: Mapping[str, Points]) -> frozenset[str]:
    """Those of the resolved `candidates` that are not one pulse per symbol times a point."""
    return frozenset(name for name in candidates if family_among(name, candidates) is not LINEAR)


def family_among(name: str | None, candidates: Mapping[str, Points]) -> Family:
    """The family of a resolved candidate. A user's own points are linear, whatever their name."""
    family = family_of(name)
    is_ours = name and candidates.get(name) is family.points.get(name, _NO_SYMBOLS)
    return family if is_ours else LINEAR


def model_names(candidates: Mapping[str, Points]) -> dict[str, str]:
    """The name by which the models know each of the resolved `candidates`.

    Models recognise some constellations, such as BPSK, by name. So standard points take their
    standard name, and other points lose one, and a user's label changes no decision.
    """
    ours = {*family_names(candidates), *turns_of(candidates)}
    reserved = {*NAMES, *names_beyond_points()}
    names: dict[str, str] = {}
    for label, points in candidates.items():
        if label in ours:
            names[label] = label
            continue
        free = (name for name in (label, *NAMES) if name in NAMES and name not in names.values())
        own = label
        while own in reserved or own in names.values():
            own += "*"
        names[label] = next((name for name in free if is_standard(name, points)), own)
    return names


def _own_points(name: str, value: ArrayLike) -> Points:
    if not isinstance(name, str) or not name.strip() or name.lower() in _VERDICTS:
        raise ValueError(f"{name!r} cannot name a constellation")
    if name in names_beyond_points() and value is _named_points(name):
        return _named_points(name)
    if isinstance(value, str):
        meant = canonical_name(value)
        if meant in names_beyond_points() and meant != name:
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
    return unit_energy(points)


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
