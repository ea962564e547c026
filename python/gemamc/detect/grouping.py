"""Which bumps are one signal.

Two emitters know nothing of each other, so their powers vary independently. The tones of FSK take
turns, and the sidelobes of keying and the sidebands of AM rise and fall together.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..acquire.spectrum import wrapped
from .bumps import Bump, Spectrum
from .dependence import Envelopes
from .group import MAIN, BumpGroup
from .spectrogram import Range, Spectrogram

_REFUTED = 3.0  # deviations below what a sidelobe would show
_SIDELOBES = 0.3  # the least correlation of opposite sidelobes, without noise
_HIDDEN = 4  # sidelobes that a neighbour may cover
_FAINT = 3.0  # times the noise; so weak a bump is too noisy to show what it follows
_BRIEF = 1000.0  # symbols
_TOGETHER = 0.12  # the least correlation; a neighbour that stands on a skirt shares less
_PLAIN = 0.3  # a correlation after which no other is sought
_IN_TURN = 0.04  # eight tones share -1/7, and noise dilutes that
_WITH_THE_REST = 0.3  # the same for one tone and all the others, which share -1
_FARTHEST_TONE = 24  # widths
_PEER = 5.0  # the factor within which the powers of tones lie, and their gaps in widths
_HIGHEST_TONE = 16e3  # Hz, of a tone that modulates a carrier


class _Bond(NamedTuple):
    strength: float
    group: BumpGroup
    is_stray: bool = False


class Grouping:
    def __init__(self, spectrogram: Spectrogram, spectrum: Spectrum) -> None:
        self._spectrogram, self._spectrum, self._time = spectrogram, spectrum, spectrum.time
        self._envelopes = Envelopes(spectrogram, spectrum)

    def groups(self, bumps: list[Bump]) -> list[BumpGroup]:
        """The strongest first."""
        groups = self._grown(bumps, [])
        tones = list(self._tones(groups))
        return self._grown(bumps, tones) if tones else groups

    def _grown(self, bumps: list[Bump], starts: list[list[Bump]]) -> list[BumpGroup]:
        """A bump joins one stronger bump, so it cannot link two signals."""
        groups = [BumpGroup(sorted(tones, key=_weakness), []) for tones in starts]
        placed = {bump: group for group in groups for bump in group.bumps}
        for bump in sorted((bump for bump in bumps if bump not in placed), key=_weakness):
            stronger = [group for group in groups if group.bumps[0].power >= bump.power]
            bond = self._bond(bump, placed, stronger)
            if bond is None:
                groups.append(group := BumpGroup([bump], []))
            else:
                group = bond.group
                (group.strays if bond.is_stray else group.bumps).append(bump)
            placed[bump] = group
        return self._joined_combs(bumps, placed, groups)

    def _bond(
        self, bump: Bump, placed: dict[Bump, BumpGroup], groups: list[BumpGroup]
    ) -> _Bond | None:
        """The first that is plain, or else the strongest."""
        gaps = [(_gap(bump, group), index) for index, group in enumerate(groups)]
        for gap, index in sorted(gaps)[:2]:
            if self._is_placed_within(bump, groups[index], gap):
                return _Bond(1.0, groups[index])
        best = None
        for bond in self._bonds(bump, placed, groups):
            if bond.strength > _PLAIN and not bond.is_stray:
                return bond
            best = bond if not best or bond.strength > best.strength else best
        return best

    def _is_placed_within(self, bump: Bump, group: BumpGroup, gap: float) -> bool:
        """Whether it lies between the tones, or on the skirt and is too slight to compare."""
        spectrum, band = self._spectrum, group.band
        if gap <= 0 and band.widened(band.width / 20).holds(bump.center):
            return True
        if not _is_skirt(bump, group, gap):
            return False
        is_brief = spectrum.is_over_steady and self._time.width * group.pace < _BRIEF
        is_brief &= bump.band.width < 2 * band.width
        is_faint = spectrum.excess(bump.top) < _FAINT * spectrum.noise(bump.top)
        return (is_faint or is_brief) and bump.level < MAIN * group.bumps[0].level

    def _bonds(
        self, bump: Bump, placed: dict[Bump, BumpGroup], groups: list[BumpGroup]
    ) -> Iterator[_Bond]:
        heads = [group.bumps[0] for group in groups]
        # An overloaded receiver scatters copies of the strongest signal all over the band.
        for other in dict.fromkeys(
            _nearest(bump, [b for b in placed if b.power >= bump.power], 2) + heads[:1]
        ):
            dependence = self._envelopes.between(bump.top, other.top)
            gap = -bump.base.overlap(other.base) / max(bump.band.width, other.band.width)
            may_be_tone = gap < _FARTHEST_TONE and bump.level > other.level / 1000
            is_in_turn = may_be_tone and dependence.correlation < -_IN_TURN
            group = placed[other]
            between = Range(*sorted([bump.center, other.center]))
            is_across = any(h.power > group.power and between.holds(h.center) for h in heads)
            is_stray = other in group.strays or ((gap > 2 or is_across) and not is_in_turn)
            is_together = dependence.correlation > _TOGETHER and not (
                is_stray and bump.power > MAIN * group.power
            )
            if dependence.is_sure and (is_together or is_in_turn):
                yield _Bond(abs(dependence.correlation), group, is_stray)
        for head in dict.fromkeys(_nearest(bump, heads, 2) + heads[:1]):
            group = placed[head]
            # While the tones of FSK are still being gathered, neither centre is sure.
            centers = [group.center, *([group.band.middle] if group.main[1:] else [])]
            if likeness := max(self._likeness(bump, group, center) for center in centers):
                yield _Bond(likeness, group)

    def _likeness(self, bump: Bump, group: BumpGroup, center: float) -> float:
        """How surely a bump is a sidelobe or a sideband, by what lies opposite it; 0 if not."""
        spectrum, opposite = self._spectrum, bump.top.mirrored(center)
        if opposite.share_in(self._spectrogram.band) < 1 or opposite.overlap(bump.top) > 0:
            return 0.0
        here, there = spectrum.excess(bump.top), spectrum.excess(opposite)
        if there < here / _PEER:
            return 0.0
        correlation, scatter = dependence = self._envelopes.between(bump.top, opposite)
        if dependence.is_sure and correlation > _TOGETHER:
            return correlation
        gap = _gap(bump, group)
        is_skirt = _is_skirt(bump, group, gap)
        if is_skirt and there > 2 * here and self._follows_sidelobe_beyond(bump, opposite):
            return _TOGETHER
        reach = max(_HIGHEST_TONE / self._spectrogram.sample_rate, 4 * bump.base.width)
        is_sideband = group.has_carrier and bump.power < group.bumps[0].power / 2 and gap < reach
        # A neighbour may be as strong there by chance, but it has another shape.
        around = [spectrum.excess(top.widened(2 * top.width)) for top in (bump.top, opposite)]
        shapes = here * around[1], there * around[0]
        mismatch = max(_ratio(here, there), _ratio(*around), _ratio(*shapes))
        if is_sideband and bump.carrier and mismatch < 1.5:  # steady lines never change
            return _TOGETHER
        expected = _SIDELOBES * (here / (here + spectrum.noise(bump.top))) ** 2
        is_possible = correlation > expected - _REFUTED * scatter
        # Patterned data gives sidelobes that do not move together, but neighbours are wider.
        is_possible |= is_skirt and bump.band.width < group.band.width / 4 and mismatch < 2
        return _IN_TURN if is_possible and (is_skirt or is_sideband) and mismatch < 3 else 0.0

    def _follows_sidelobe_beyond(self, bump: Bump, opposite: Range) -> bool:
        """A neighbour may hide a sidelobe's twin, but the next ones flash at the same instants."""
        step = math.copysign(bump.base.width, opposite.middle - bump.center)
        beyond = (opposite.shifted(count * step) for count in range(1, _HIDDEN + 1))
        return any(
            dependence.is_sure and dependence.correlation > _TOGETHER
            for band in beyond
            if band.share_in(self._spectrogram.band) == 1
            for dependence in [self._envelopes.between(bump.top, band)]
        )

    def _tones(self, groups: list[BumpGroup]) -> Iterator[list[Bump]]:
        """Two of many tones hardly depend on each other, but each takes turns with all the rest."""
        left = list(groups)
        while len(left) > 1:
            head, peers = left[0].bumps[0], left[:1]
            for group in sorted(left[1:], key=lambda group: abs(group.center - head.center)):
                gap = min(-group.band.overlap(peer.band) for peer in peers)
                if group.bumps[0].power > head.power / _PEER and gap < _PEER * head.band.width:
                    peers.append(group)
            left = [group for group in left if group not in peers]
            # A whole signal has a steady sum, so it takes turns with no other.
            parts = [tuple(bump.band for bump in group.main) for group in peers]
            found = self._envelopes.against_rest(parts) if peers[1:] else []
            members = [
                group
                for group, rest in zip(peers, found, strict=False)
                if rest.is_sure and rest.correlation < -_WITH_THE_REST
            ]
            if len(members) > 1:
                yield [bump for group in members for bump in group.main]

    def _joined_combs(
        self, bumps: list[Bump], placed: dict[Bump, BumpGroup], groups: list[BumpGroup]
    ) -> list[BumpGroup]:
        """A steady tone makes lines that never vary, but lie evenly about their carrier."""
        # One that was taken for the skirt of a broad signal must not bring that signal along.
        lines = [bump for bump in bumps if bump.is_line and placed[bump].bumps[0].carrier]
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


def _gap(bump: Bump, group: BumpGroup) -> float:
    low, high = bump.base
    return min(max(other.base.low - high, low - other.base.high) for other in group.bumps)


def _is_skirt(bump: Bump, group: BumpGroup, gap: float) -> bool:
    return bump.power < MAIN * group.power and gap < max(group.band.width, 2 * bump.base.width)


def _weakness(bump: Bump) -> float:
    return -bump.power


def _ratio(one: float, other: float) -> float:
    return max(one, other) / min(one, other) if min(one, other) > 0 else math.inf


def _join(group: BumpGroup, other: BumpGroup, placed: dict[Bump, BumpGroup]) -> None:
    if group is not other:
        placed.update(dict.fromkeys(other.bumps + other.strays, group))
        group.strays.extend(other.strays)
        group.bumps.extend(other.bumps)
        group.bumps.sort(key=_weakness)
        other.bumps.clear()


def _nearest(bump: Bump, others: list[Bump], count: int) -> list[Bump]:
    """So many on each side, the nearest first. Sidelobes fold round the band's edges."""
    ordered = sorted(others, key=lambda other: other.center)
    place = sum(other.center < bump.center for other in ordered)
    nearest = {k % len(ordered) for k in range(place - count, place + count) if ordered}
    return sorted(
        (ordered[k] for k in nearest), key=lambda other: abs(wrapped(other.center - bump.center))
    )
