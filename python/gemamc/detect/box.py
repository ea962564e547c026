"""What detection gives: a signal's place in time and frequency."""

from __future__ import annotations

from typing import NamedTuple

from .bumps import Bump
from .group import BumpGroup
from .spectrogram import Range

_LOUDER = 4.0  # times a signal's power, for another signal on top of it


class Box(NamedTuple):
    time: Range
    band: Range
    clear: Range
    """The band, with as much of the skirts as no neighbour claims."""
    power: float
    """Above the noise, while it is on."""
    noise: float
    """The floor's density."""
    pace: float
    """Roughly its symbol rate."""
    bumps: list[Bump]
    """All its parts, with the sidelobes."""
    is_doubtful: bool = False
    """It may be the receiver's own: a passband, or what surrounds 0 Hz."""
    is_union: bool = False
    """Of boxes that touch. Echoes cut deep valleys into OFDM, and only its name shows it is one."""
    is_crowd: bool = False
    """The union of very many bursts."""
    holes: tuple[Range, ...] = ()
    """The bands of the signals that stand on it."""

    @property
    def snr(self) -> float:
        """Within its own band."""
        return self.power / (self.noise * self.band.width)

    @property
    def center(self) -> float:
        return BumpGroup(self.bumps, []).center if self.bumps else self.band.middle

    @property
    def is_carrier(self) -> bool:
        """Whether nearly all its power is in one line."""
        return bool(self.bumps) and self.bumps[0].carrier > 0.8 * self.power

    def placed(self, start: int, unit: float) -> Box:
        """With its times counted from `start` earlier, and its powers in another unit."""
        bumps = [
            bump._replace(
                level=bump.level / unit, power=bump.power / unit, carrier=bump.carrier / unit
            )
            for bump in self.bumps
        ]
        time = self.time.shifted(start)
        return self._replace(
            time=time, power=self.power / unit, noise=self.noise / unit, bumps=bumps
        )

    def is_part_of(self, other: Box) -> bool:
        """Whether it is the same signal, or a piece of it, seen at another resolution."""
        center = self.bumps[0].center if self.bumps else self.band.middle
        if self.time.share_in(other.time) < 0.6:
            return False
        if other.band.holds(center):
            return self.power < _LOUDER * other.power
        return self.is_on_skirt_of(other)

    def is_on_skirt_of(self, other: Box) -> bool:
        """Whether the other's sidelobes account for it."""
        sidelobes = (bump for bump in other.bumps[1:] if not other.band.holds(bump.center))
        power = sum(bump.power * bump.top.share_in(self.band) for bump in sidelobes)
        return self.power < _LOUDER * power
