"""The families. No other list of them exists."""

from __future__ import annotations

from collections.abc import Container

from .am import Am
from .binary import Binary
from .family import Family, Quantity
from .fm import Fm
from .fsk import Fsk
from .ofdm import Ofdm
from .ook import Ook
from .oqpsk import Oqpsk
from .psk_qam import Linear
from .tones import Tones

LINEAR, TONES = Linear(), Tones()
FAMILIES: list[Family] = [Oqpsk(), Fsk(), Ook(), Am(), Fm(), Ofdm(), TONES, Binary()]
"""Those that a user registers follow the built-in ones."""
_BUILT_IN = len(FAMILIES)


def families_for(candidates: Container[str]) -> tuple[Family, ...]:
    """The built-in families, which always compete, and the registered ones among `candidates`."""
    asked = (f for f in FAMILIES[_BUILT_IN:] if any(name in candidates for name in f.names))
    return (*FAMILIES[:_BUILT_IN], *asked)


def family_of(name: str | None) -> Family:
    """Whatever no other family names is a constellation."""
    return next((family for family in FAMILIES if name in family.names), LINEAR)


def quantities() -> dict[str, Quantity]:
    """Each parameter that a family describes. Where several use one key, the first prevails."""
    found: dict[str, Quantity] = {}
    for family in FAMILIES:
        found |= {key: one for key, one in family.quantities.items() if key not in found}
    return found


def in_physical_units(parameters: dict[str, float], symbol_rate: float) -> dict[str, float]:
    """Those of a decision's `parameters` that count in symbols, again in Hz or seconds."""
    scales = {"Hz": symbol_rate, "s": 1 / symbol_rate}
    return {
        physical: parameters[key] * scales[unit]
        for key, (_, unit, physical) in quantities().items()
        if physical and key in parameters
    }
