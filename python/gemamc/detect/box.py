"""What detection gives: a signal's place in time and frequency."""

from __future__ import annotations

import functools
from typing import NamedTuple

from .bursts import PULSE
from .emission import Emission
from .lobes import Lobe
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
    keying_rate: float
    """Roughly its symbol rate."""
    lobes: list[Lobe]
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
    def energy(self) -> float:
        return self.power * self.time.width

    @property
    def center(self) -> float:
        return Emission(self.lobes, []).center if self.lobes else self.band.middle

    @property
    def is_carrier(self) -> bool:
        """Whether nearly all its power is in one line."""
        return bool(self.lobes) and self.lobes[0].carrier > 0.8 * self.power

    @property
    def skirts(self) -> Range:
        """As far as its lobes reach, but no more than its own width to each side."""
        reach = functools.reduce(Range.joined, (lobe.base for lobe in self.lobes), self.band)
        return reach.within(self.band.widened(self.band.width))

    @property
    def footprint(self) -> list[Range]:
        return [self.skirts, *(lobe.base for lobe in self.lobes)]

    def placed(self, start: int, unit: float) -> Box:
        """With its times counted from `start` earlier, and its powers in another unit."""
        lobes = [
            lobe._replace(
                level=lobe.level / unit, power=lobe.power / unit, carrier=lobe.carrier / unit
            )
            for lobe in self.lobes
        ]
        time = self.time.shifted(start)
        return self._replace(
            time=time, power=self.power / unit, noise=self.noise / unit, lobes=lobes
        )

    def aliased(self) -> Box:
        """With its middle between -0.5 and 0.5. Its edges may lie beyond."""
        if not (shift := -round(self.band.middle)):
            return self
        return self._replace(
            band=self.band.shifted(shift),
            clear=self.clear.shifted(shift),
            lobes=[lobe.shifted(shift) for lobe in self.lobes],
            holes=tuple(hole.shifted(shift) for hole in self.holes),
        )

    def is_message_of(self, idle: Box) -> bool:
        """Whether the other, narrower one is the same transmitter while it has nothing to say."""
        is_keyed = self.band.width * self.time.width > PULSE and not self.lobes[0].is_line
        if self.band.width < 3 * idle.band.width or not is_keyed:
            return False
        if self.time.overlap(idle.time) < -self.time.width / 16 or self.power > 3 * idle.power:
            return False
        is_central = self.band.central(self.band.width / 8).holds(idle.center)
        is_tone = self.band.holds(idle.center) and idle.power < 3 * self.power
        return idle.is_carrier and not idle.is_doubtful and (is_central or is_tone)

    def is_part_of(self, other: Box) -> bool:
        """Whether it is the same signal, or a piece of it, seen at another resolution."""
        if self.time.share_in(other.time) < 0.6 or self.is_message_of(other):
            return False
        centers = [
            center for center in (self.lobes[0].center, self.center) if other.band.holds(center)
        ]
        if any(lobe.base.holds(center) for lobe in other.lobes for center in centers):
            return self.power < _LOUDER * other.power
        return self.is_on_skirt_of(other)

    def is_on_skirt_of(self, other: Box) -> bool:
        """Whether the other's sidelobes account for it."""
        sidelobes = (lobe for lobe in other.lobes[1:] if not other.band.holds(lobe.center))
        power = sum(lobe.power * lobe.top.share_in(self.band) for lobe in sidelobes)
        return self.power < _LOUDER * power
