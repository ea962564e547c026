"""Which bumps are one signal.

Two emitters know nothing of each other, so their powers vary independently. The tones of FSK take
turns, and the sidelobes of keying and the sidebands of AM rise and fall together.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .bumps import Bump, Spectrum
from .spectrogram import Powers, Range, Spectrogram

_SURE = 4.5  # deviations: independent emitters are joined once in 150,000 comparisons
_REFUTED = 3.0  # deviations below what a sidelobe would show
_SIDELOBES = 0.3  # the least correlation of opposite sidelobes, without noise
_FAINT = 3.0  # times the noise; so weak a bump is too noisy to show what it follows
_BRIEF = 1000.0  # symbols
_TOGETHER = 0.12  # the least correlation; a neighbour that stands on a skirt shares less
_IN_TURN = 0.04  # eight tones share -1/7, and noise dilutes that
_OVERLAP = 1.3  # by which overlapping frames widen a correlation's scatter
_MOST_FRAMES = 2048
_FARTHEST_TONE = 24  # widths
_MAIN = 0.1  # of the highest density: weaker bumps are sidelobes, and outside the bandwidth
_HIGHEST_TONE = 16e3  # Hz, of a tone that modulates a carrier


class BumpGroup(NamedTuple):
    """The bumps of one signal, the strongest first."""

    bumps: list[Bump]
    strays: list[Bump]
    """Those that are copies far away."""

    @property
    def has_carrier(self) -> bool:
        """Whether one line stands alone. The lines of FSK are peers."""
        head, others = self.bumps[0], self.bumps[1:]
        return head.carrier > 3 * max((bump.carrier for bump in others), default=0.0)

    @property
    def main(self) -> list[Bump]:
        """Without sidelobes. A carrier's sidebands are compared with each other, not with it."""
        head, others = self.bumps[0], self.bumps[1:]
        most = head.power - head.carrier * self.has_carrier
        least = _MAIN * max(most, others[0].power if others else 0.0)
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
        tops = [bump.top for bump in self.main]
        return Range(min(top.low for top in tops), max(top.high for top in tops))

    @property
    def density(self) -> float:
        """A lower bound for that within `top`."""
        return self.power / self.top.joined(self.band).width

    @property
    def center(self) -> float:
        return self.bumps[0].center if self.has_carrier or len(self.main) == 1 else self.band.middle

    @property
    def power(self) -> float:
        return sum(bump.power for bump in self.main)

    @property
    def pace(self) -> float:
        """Roughly the symbol rate, or more: a bump's top is about that wide."""
        return max(self.band.width / 4, self.bumps[0].top.width)


class _Dependence(NamedTuple):
    correlation: float
    scatter: float
    """Its standard deviation, were the two independent."""

    @property
    def is_sure(self) -> bool:
        return abs(self.correlation) > _SURE * self.scatter


class _Bond(NamedTuple):
    strength: float
    group: BumpGroup
    is_stray: bool = False


class Grouping:
    def __init__(self, spectrogram: Spectrogram, spectrum: Spectrum) -> None:
        self._spectrogram, self._spectrum, self._time = spectrogram, spectrum, spectrum.time
        self._changes: dict[tuple[int, Range], Powers] = {}

    def groups(self, bumps: list[Bump]) -> list[BumpGroup]:
        """The strongest first. A bump joins one stronger bump, so it cannot link two signals."""
        groups: list[BumpGroup] = []
        placed: dict[Bump, BumpGroup] = {}
        for bump in sorted(bumps, key=lambda bump: -bump.power):
            bonds = self._bonds(bump, placed, groups)
            bond = max(bonds, key=lambda bond: bond.strength, default=None)
            if bond is None:
                groups.append(group := BumpGroup([bump], []))
            else:
                group = bond.group
                (group.strays if bond.is_stray else group.bumps).append(bump)
            placed[bump] = group
        return self._joined_combs(bumps, placed, groups)

    def _bonds(
        self, bump: Bump, placed: dict[Bump, BumpGroup], groups: list[BumpGroup]
    ) -> Iterator[_Bond]:
        heads = [group.bumps[0] for group in groups]
        # An overloaded receiver scatters copies of the strongest signal all over the band.
        for other in dict.fromkeys(_nearest(bump, list(placed), 2) + heads[:1]):
            dependence = self._dependence(bump.top, other.top)
            gap = -bump.base.overlap(other.base) / max(bump.band.width, other.band.width)
            may_be_tone = gap < _FARTHEST_TONE and bump.level > other.level / 1000
            is_in_turn = may_be_tone and dependence.correlation < -_IN_TURN
            group = placed[other]
            is_stray = other in group.strays or (gap > 2 and not is_in_turn)
            is_together = dependence.correlation > _TOGETHER and not (
                is_stray and bump.power > _MAIN * group.power
            )
            if dependence.is_sure and (is_together or is_in_turn):
                yield _Bond(abs(dependence.correlation), group, is_stray)
        for head in dict.fromkeys(_nearest(bump, heads, 2) + heads[:1]):
            if likeness := self._likeness(bump, placed[head]):
                yield _Bond(likeness, placed[head])

    def _likeness(self, bump: Bump, group: BumpGroup) -> float:
        """How surely a bump is a sidelobe or a sideband, by what lies opposite it; 0 if not."""
        spectrum, head, band = self._spectrum, group.bumps[0], group.band
        opposite = bump.top.mirrored(group.center)
        here, noise = spectrum.excess(bump.top), spectrum.noise(bump.top)
        gap = min(-bump.base.overlap(other.base) for other in group.bumps)
        is_skirt = bump.power < _MAIN * group.power and gap < max(band.width, 2 * bump.base.width)
        # Too noisy or too brief to show what it follows, and beside a much stronger signal.
        is_brief = spectrum.is_over_steady and self._time.width * group.pace < _BRIEF
        is_faint = (
            is_skirt and (here < _FAINT * noise or is_brief) and bump.level < _MAIN * head.level
        )
        if opposite.share_in(self._spectrogram.band) == 1 and opposite.overlap(bump.top) <= 0:
            there = spectrum.excess(opposite)
            correlation, scatter = dependence = self._dependence(bump.top, opposite)
            if dependence.is_sure and correlation > _TOGETHER:
                return correlation
            reach = max(_HIGHEST_TONE / self._spectrogram.sample_rate, 4 * bump.base.width)
            is_sideband = group.has_carrier and bump.power < head.power / 2 and gap < reach
            # A neighbour may be as strong there by chance, but it has another shape.
            margin = 2 * bump.top.width
            around = [spectrum.excess(top.widened(margin)) for top in (bump.top, opposite)]
            mismatch = max(_ratio(here, there), _ratio(*around))
            if is_sideband and bump.carrier and mismatch < 1.5:  # steady lines never change
                return _TOGETHER
            expected = _SIDELOBES * (here / (here + noise)) ** 2
            is_possible = correlation > expected - _REFUTED * scatter
            if is_possible and (is_skirt or is_sideband) and mismatch < 3:
                return _IN_TURN
        is_between = gap <= 0 and band.widened(band.width / 20).holds(bump.center)
        return _IN_TURN / 2 if is_faint or is_between else 0.0

    def _dependence(self, one: Range, other: Range) -> _Dependence:
        """Of the changes in two bands' power, so that fading and switching count little."""
        spectrogram, apart = self._spectrogram, abs(one.middle - other.middle)
        size = max(
            spectrogram.size_for_band(min(one.width, other.width), 1),
            spectrogram.size_for_band(apart, 3),
        )
        # The window spreads each frequency over neighbouring bins, which must not be compared.
        lower, upper = sorted([one, other])
        if (excess := (2 / size + lower.overlap(upper)) / 2) > 0:
            lower = Range(min(lower.low, lower.high - excess - 1 / size), lower.high - excess)
            upper = Range(upper.low + excess, max(upper.high, upper.low + excess + 1 / size))
        first, second = self._changes_in(size, lower), self._changes_in(size, upper)
        products = first * second
        total, scatter = float(products.sum()), math.sqrt(products @ products)
        if not scatter:
            return _Dependence(0.0, 1.0)
        scale = math.sqrt(float(first @ first) * float(second @ second))
        return _Dependence(total / scale, _OVERLAP * scatter / scale)

    def _changes_in(self, size: int, band: Range) -> Powers:
        if (size, band) not in self._changes:
            middle, half = self._time.middle, _MOST_FRAMES * size / 4
            time = self._time.within(Range(middle - half, middle + half))
            series = np.sqrt(self._spectrogram.series(size, band, time), dtype=np.float64)
            changes = series[2:] - series[:-2]
            # Clipped, since a hopper's few large steps would pass for the tones of FSK.
            rank = 4 * len(changes) // 5
            limit = np.partition(np.abs(changes), rank)[rank] if len(changes) else 0.0
            self._changes[size, band] = np.minimum(np.maximum(changes, -limit), limit)
        return self._changes[size, band]

    def _joined_combs(
        self, bumps: list[Bump], placed: dict[Bump, BumpGroup], groups: list[BumpGroup]
    ) -> list[BumpGroup]:
        """A steady tone makes lines that never vary, but lie evenly about their carrier."""
        lines = [bump for bump in bumps if bump.is_line]
        places = np.array([line.center for line in lines])
        farthest = _HIGHEST_TONE / self._spectrogram.sample_rate
        for index, middle in enumerate(lines):
            below, above = middle.center - places[:index], places[index + 1 :] - middle.center
            matches = np.abs(below[:, None] - above) < 0.5 / self._spectrum.size
            for low, high in np.argwhere(matches).tolist():
                pair = lines[low], lines[index + 1 + high]
                weaker, stronger = sorted(line.power for line in pair)
                is_next = low == index - 1 and high == 0 and above[0] < farthest
                if is_next or stronger < min(2 * weaker, middle.power):
                    for line in pair:
                        _join(placed[middle], placed[line], placed)
        return sorted((group for group in groups if group.bumps), key=lambda group: -group.power)


def _ratio(one: float, other: float) -> float:
    return max(one, other) / min(one, other) if min(one, other) > 0 else math.inf


def _join(group: BumpGroup, other: BumpGroup, placed: dict[Bump, BumpGroup]) -> None:
    if group is not other:
        placed.update(dict.fromkeys(other.bumps + other.strays, group))
        group.strays.extend(other.strays)
        group.bumps.extend(other.bumps)
        group.bumps.sort(key=lambda bump: -bump.power)
        other.bumps.clear()


def _nearest(bump: Bump, others: list[Bump], count: int) -> list[Bump]:
    """So many on each side."""
    ordered = sorted(others, key=lambda other: other.center)
    place = sum(other.center < bump.center for other in ordered)
    return ordered[max(0, place - count) : place + count]
