"""The bumps of one signal, and the band and power that they add up to."""

from __future__ import annotations

from typing import NamedTuple

from .bumps import Bump
from .spectrogram import Range

MAIN = 0.1  # of the strongest bump's power: weaker ones are sidelobes, and outside the bandwidth


class BumpGroup(NamedTuple):
    """The bumps of one signal, the strongest first."""

    bumps: list[Bump]
    strays: list[Bump]
    """Those that are copies far away."""

    @property
    def has_carrier(self) -> bool:
        """Whether one line stands alone. The tones of FSK are peers, and a sideband is weaker."""
        head, others = self.bumps[0], self.bumps[1:]
        return head.carrier > 0 and all(3 * bump.power < head.power for bump in others[:1])

    @property
    def main(self) -> list[Bump]:
        """Without sidelobes. A carrier's sidebands are compared with each other, not with it."""
        head, others = self.bumps[0], self.bumps[1:]
        most = head.power - head.carrier * self.has_carrier
        least = MAIN * max(most, others[0].power if others else 0.0)
        return [bump for bump in self.bumps if bump.power >= least]

    @property
    def band(self) -> Range:
        main = self.main
        band = Range(min(bump.band.low for bump in main), max(bump.band.high for bump in main))
        center = main[0].center
        near, far = sorted([center - band.low, band.high - center])
        # What only one side of a carrier shows is a chance sidelobe, or a neighbour's skirt.
        is_even = self.has_carrier and (far < 3 * near or main[0].carrier > 0.9 * self.power)
        return Range(center - near, center + near) if is_even else band

    @property
    def top(self) -> Range:
        """Where it is strongest, and neighbours matter least."""
        return self.bumps[0].top if len(self.main) == 1 else self.band

    @property
    def density(self) -> float:
        """A lower bound for that within `top`."""
        return self.power / self.top.joined(self.band).width

    @property
    def center(self) -> float:
        """That of its carrier or its tones: steadier than the middle of its band."""
        peers = [bump.center for bump in self.bumps if 3 * bump.power >= self.bumps[0].power]
        return sum(peers) / len(peers)

    @property
    def power(self) -> float:
        return sum(bump.power for bump in self.main)

    @property
    def pace(self) -> float:
        """Roughly the symbol rate, or more: a bump's top is about that wide."""
        return max(self.band.width / 4, self.bumps[0].top.width)
