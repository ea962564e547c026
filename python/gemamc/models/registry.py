"""The families. No other list of them exists."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..constellations import add_family_name
from .am import Am
from .binary import Binary
from .family import Family
from .fm import Fm
from .fsk import Fsk
from .ofdm import Ofdm
from .ook import Ook
from .oqpsk import Oqpsk
from .psk_qam import Linear
from .tones import Tones

LINEAR, TONES = Linear(), Tones()
FAMILIES: list[Family] = [Oqpsk(), Fsk(), Ook(), Am(), Fm(), Ofdm(), TONES, Binary()]


def register(family: Family, points: ArrayLike = ()) -> None:
    """Make the names of `family` candidates. `points` are the values that its symbols take."""
    if np.size(points):
        family.points = dict.fromkeys(family.names, np.array(points, np.complex128))
    for name in family.names:
        add_family_name(name, family.points.get(name, ()))
    FAMILIES.append(family)


def family_of(name: str | None) -> Family:
    """Whatever no other family names is a constellation."""
    return next((family for family in FAMILIES if name in family.names), LINEAR)
