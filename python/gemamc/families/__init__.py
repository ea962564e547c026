"""What the signal is: a file or folder per family of modulations, behind `family.Family`."""

from __future__ import annotations

from collections.abc import Callable

from ..constellations import family_names
from ..settings import Settings
from .family import Family
from .linear.family import LinearFamily

FAMILIES: tuple[Callable[[Settings], Family], ...] = (LinearFamily,)
"""In the order in which they are asked."""


def families_for(settings: Settings) -> tuple[Family, ...]:
    for name in family_names(settings.candidates):
        raise ValueError(f"candidates: {name} can be simulated, but not classified")
    return tuple(family(settings) for family in FAMILIES)
