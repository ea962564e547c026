"""The lobes of one signal, and the band and power that they add up to."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from .lobes import Lobe
from .spectrogram import Range

MAIN = 0.1  # of the strongest lobe's power: weaker ones are sidelobes, and outside the bandwidth


@dataclass(frozen=True)
class Emission:
    """The lobes of one signal, the strongest first."""

    lobes: list[Lobe]
    spurious: list[Lobe]
    """Those that are copies far away."""

    def is_at(self, band: Range) -> bool:
        return any(lobe.band.overlap(band) > 0 for lobe in self.lobes + self.spurious)

    @cached_property
    def has_carrier(self) -> bool:
        """Whether one line stands alone. The tones of FSK are peers, and a sideband is weaker."""
        head, others = self.lobes[0], self.lobes[1:]
        return head.carrier > 0 and all(3 * lobe.power < head.power for lobe in others[:1])

    @cached_property
    def main(self) -> list[Lobe]:
        """Without sidelobes. A carrier's sidebands are compared with each other, not with it."""
        head, others = self.lobes[0], self.lobes[1:]
        most = head.power - head.carrier * self.has_carrier
        least = MAIN * max([most, *(lobe.power for lobe in others + self.spurious)])
        return [lobe for lobe in self.lobes if lobe.power >= least or lobe.is_tone]

    @cached_property
    def band(self) -> Range:
        main = self.main
        band = Range(min(lobe.band.low for lobe in main), max(lobe.band.high for lobe in main))
        center = main[0].center
        near, far = sorted([center - band.low, band.high - center])
        # What only one side of a carrier shows is a chance sidelobe, or a neighbour's skirt.
        is_even = self.has_carrier and (far < 3 * near or main[0].carrier > 0.9 * self.power)
        return Range(center - near, center + near) if is_even else band

    @cached_property
    def top(self) -> Range:
        """Where it is strongest, and neighbours matter least."""
        return self.lobes[0].top if len(self.main) == 1 else self.band

    @cached_property
    def density(self) -> float:
        """A lower bound for that within `top`."""
        return self.power / self.top.joined(self.band).width

    @cached_property
    def center(self) -> float:
        """That of its carrier or its tones: steadier than the middle of its band."""
        peers = [lobe.center for lobe in self.lobes if 3 * lobe.power >= self.lobes[0].power]
        return sum(peers) / len(peers)

    @cached_property
    def power(self) -> float:
        return sum(lobe.power for lobe in self.main)

    @cached_property
    def keying_rate(self) -> float:
        """Roughly the symbol rate, or more: a lobe's top is about that wide."""
        used = sum(lobe.band.width for lobe in self.main)  # the tones of FSK may lie far apart
        return max(used / 4, self.lobes[0].top.width)
