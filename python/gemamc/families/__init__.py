"""What the signal is: a file or folder per family of modulations, behind `family.Family`."""

from __future__ import annotations

from collections.abc import Callable

from ..settings import Settings
from .family import Family
from .linear.family import LinearFamily

FAMILIES: tuple[Callable[[Settings], Family], ...] = (LinearFamily,)
"""In the order in which they are asked."""


def families_for(settings: Settings) -> tuple[Family, ...]:
    return tuple(family(settings) for family in FAMILIES)
