"""Which lobes are one signal.

Two emitters know nothing of each other, so their powers vary independently. The tones of FSK take
turns, and the sidelobes of keying and the sidebands of AM rise and fall together.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from .artefacts import is_harmonic
from .dependence import dependence
from .emission import MAIN, Emission
from .lobes import Lobe, Spectrum
from .spectrogram import Spectrogram

_FALSE_JOIN = 3e-4  # the chance, in one spectrum, that two independent lobes seem to be related
_FAINT = 3.0  # times the noise; so weak a lobe is too noisy to show what it follows
_BRIEF = 1000.0  # symbols
_TOGETHER = 0.12  # the least correlation; a neighbour that stands on a skirt shares less
_COPY = 0.5  # the least correlation with the signal itself; leakage gives a neighbour less
_PEER = 5.0  # the factor within which the powers of tones, or of opposite sidelobes, lie
_HIGHEST_TONE = 16e3  # Hz, of a tone that modulates a carrier


def grouped(spectrogram: Spectrogram, spectrum: Spectrum, lobes: list[Lobe]) -> list[Emission]:
    """The strongest first."""
    return _Grouping(spectrogram, spectrum, lobes).groups() if lobes else []


def merged(groups: list[Emission]) -> Emission:
    """The parts of one signal, as one."""
    head = max(groups, key=lambda group: group.power)
    lobes, spurious = list[Lobe](), list[Lobe]()
    for group in groups:
        (spurious if _is_spurious(group, head) else lobes).extend(group.lobes)
        spurious.extend(group.spurious)
    return Emission(sorted(lobes, key=lambda lobe: -lobe.power), spurious)


def _is_spurious(part: Emission, head: Emission, may_be_spur: bool = False) -> bool:
    """A harmonic is weak, and about as wide. A spur that an overload modulates is far narrower."""
    ratio = part.lobes[0].top.width / head.lobes[0].top.width
    is_copy = part.power < head.power / _PEER and ratio < 1 / MAIN
    is_far = -part.band.overlap(head.band) > max(part.band.width, head.band.width)
    return is_far and (is_copy or (may_be_spur and ratio < MAIN))


class _Grouping:
    """Lobes are numbered from the strongest, and a group has the number of its strongest."""

    def __init__(self, spectrogram: Spectrogram, spectrum: Spectrum, lobes: list[Lobe]) -> None:
        self._spectrogram, self._spectrum = spectrogram, spectrum
        self._lobes = sorted(lobes, key=lambda lobe: -lobe.power)
        self._powers = np.array([lobe.power for lobe in self._lobes])
        self._centers = np.array([lobe.center for lobe in self._lobes])
        self._lows, self._highs = np.array([lobe.base for lobe in self._lobes]).T
        self._labels, self._is_spurious = np.arange(len(lobes)), np.zeros(len(lobes), bool)
        tops = [lobe.top for lobe in self._lobes]
        self._correlation, self._deviations = dependence(spectrogram, spectrum, tops)
        pairs = max(1, math.comb(len(lobes), 2))
        self._sure = -float(special.ndtri(_FALSE_JOIN / pairs))  # deviations
        self._highest_tone = _HIGHEST_TONE / spectrogram.sample_rate
        self._groups: dict[int, Emission] = {}

    def groups(self) -> list[Emission]:
        self._join_tones()
        self._join_combs()
        links = self._links()
        snrs = np.array([lobe.level / self._spectrum.noise(lobe.top) for lobe in self._lobes])
        direct = links * (
            np.abs(links) > _COPY * (snrs / (snrs + _FAINT))[:, None]
        )  # noise dilutes
        for index in range(len(self._lobes)):
            if self._labels[index] != index:
                continue
            other = int(np.abs(direct[index, : index + 1]).argmax())
            if direct[index, other] < 0 and self._is_weaker_tone(index, other):
                self._lobes[index] = self._lobes[index]._replace(is_tone=True)
                self._attach(index, other, may_be_spurious=False)
            elif (owner := self._owner(index, links)) is not None:
                is_audible = abs(self._centers[index] - self._centers[owner]) < self._highest_tone
                is_sideband = is_audible and self._group(owner).has_carrier
                self._attach(index, owner, may_be_spurious=not is_sideband)
            elif direct[index, other]:
                self._attach(index, other, may_be_spurious=True)
        self._join_enclosed()
        groups = [self._group(label) for label in np.unique(self._labels)]
        return sorted(groups, key=lambda group: -group.power)

    def _attach(self, index: int, other: int, may_be_spurious: bool) -> None:
        part, head = self._group(index), self._group(self._labels[other])
        if may_be_spurious and _is_spurious(part, head, not self._spectrum.is_over_steady):
            self._is_spurious[self._labels == index] = True
        self._join(other, index)

    def _is_weaker_tone(self, index: int, other: int) -> bool:
        """Sidelobes take turns with the main lobe too, but they have a twin opposite."""
        lobe, head = self._lobes[index], self._lobes[other]
        is_alone = self._spectrum.excess(lobe.top.mirrored(head.center)) < lobe.level / _PEER
        is_keyed = lobe.top.width > MAIN * head.top.width  # or it is a spur, which overload blocks
        is_alone &= not (self._is_spurious[other] or is_harmonic(lobe.center, head.band, -3))
        return is_alone and is_keyed and lobe.power > MAIN**2 * self._powers[self._labels[other]]

    def _group(self, label: int) -> Emission:
        if label not in self._groups:
            members = np.flatnonzero(self._labels == label).tolist()
            self._groups[label] = Emission(
                [self._lobes[k] for k in members if not self._is_spurious[k]],
                [self._lobes[k] for k in members if self._is_spurious[k]],
            )
        return self._groups[label]

    def _join(self, *members: int) -> None:
        labels = self._labels[list(members)].tolist()
        for label in labels:
            self._labels[self._labels == label] = min(labels)
            self._groups.pop(label, None)

    def _links(self) -> np.ndarray:
        """The correlations that neither chance nor a neighbour's skirt explains; the rest are 0."""
        correlation = self._correlation
        is_large = np.abs(correlation) > _TOGETHER
        return np.asarray(correlation * (is_large & (np.abs(self._deviations) > self._sure)))

    def _join_tones(self) -> None:
        """Two of many tones hardly depend on each other, so the evidence of all pairs is added."""
        widths = np.array([lobe.band.width for lobe in self._lobes])
        gaps = np.abs(self._centers - self._centers[:, None]) - (widths + widths[:, None]) / 2
        is_peer = (self._powers < _PEER * self._powers[:, None]) & (gaps < _PEER * widths)
        is_peer &= is_peer.T
        sums, counts = self._deviations * is_peer, is_peer.astype(float)
        sets = [[index] for index in range(len(sums))]
        while True:
            np.fill_diagonal(sums, 0)
            evidence = sums / np.sqrt(np.maximum(counts, 1))
            one, other = divmod(int(evidence.argmin()), len(sums))
            if evidence[one, other] > -self._sure / 2:
                return
            sets[one] += sets[other]
            if evidence[one, other] < -self._sure and len(sets[one]) > 2:
                self._join(*sets[one])
            for matrix in (sums, sums.T, counts, counts.T):
                matrix[one] += matrix[other]
                matrix[other] = 0

    def _join_combs(self) -> None:
        """A periodic message makes evenly spaced lines that never vary. One may be missing."""
        lines = [k for k in np.argsort(self._centers).tolist() if self._lobes[k].is_line]
        steps = np.diff(self._centers[lines])
        short, long = np.sort([steps[:-1], steps[1:]], axis=0)
        error = np.minimum(long - short, np.abs(long - 2 * short)) * self._spectrum.size
        is_comb = (error < 0.5) & (short < self._highest_tone)
        for first in np.flatnonzero(is_comb).tolist():
            self._join(*lines[first : first + 3])

    def _join_enclosed(self) -> None:
        """A lobe may turn out to lie within a signal whose outer lobes were joined after it."""
        for label in np.flatnonzero(np.bincount(self._labels) > 1).tolist():
            outer = self._group(self._labels[label])
            for index in np.unique(self._labels).tolist():
                inner = self._group(self._labels[index])
                is_within = inner.power < outer.power and outer.band.holds(inner.center)
                if is_within and any(
                    one.base.overlap(inner.lobes[0].base) >= 0 for one in outer.main
                ):
                    self._join(label, index)

    def _owner(self, index: int, links: np.ndarray) -> int | None:
        """The stronger signal next to a lobe, of which it is a sidelobe or a sideband."""
        lobe, spectrum = self._lobes[index], self._spectrum
        gaps = np.maximum(self._lows - lobe.base.high, lobe.base.low - self._highs)[:index]
        gaps[self._is_spurious[:index]] = np.inf
        nearest: dict[int, float] = {}
        for other in np.argsort(gaps)[:4].tolist():
            nearest.setdefault(int(self._labels[other]), gaps[other])
        together = self._centers[links[index] > 0]
        here = spectrum.excess(lobe.top)
        power = self._group(index).power
        for label, gap in nearest.items():
            group = self._group(label)
            band = group.band
            if gap <= 0 and band.widened(band.width / 20).holds(lobe.center):
                return label
            is_skirt = power < MAIN * group.power and gap < max(band.width, 2 * lobe.base.width)
            is_brief = spectrum.is_over_steady and spectrum.time.width * group.keying_rate < _BRIEF
            is_brief &= lobe.band.width < 2 * band.width
            is_faint = here < _FAINT * spectrum.noise(lobe.top)
            is_slight = (is_faint or is_brief) and lobe.level < MAIN * group.lobes[0].level
            for center in {group.center, band.middle}:
                opposite = lobe.top.mirrored(center)
                there = spectrum.excess(opposite)
                if (
                    there + spectrum.noise(opposite) < here / _PEER
                    or opposite.overlap(lobe.top) > 0
                ):
                    continue
                if is_skirt and is_slight:
                    return label
                is_across = (together > center) != (lobe.center > center)
                if any(map(opposite.holds, together)) or (is_skirt and is_across.any()):
                    return label
                reach = max(self._highest_tone, 4 * lobe.base.width)
                is_sideband = group.has_carrier and power < group.lobes[0].power / 2 and gap < reach
                is_sideband &= is_faint or lobe.carrier > 0  # any other would follow its twin
                # A neighbour may be as strong there by chance, but it has another shape.
                around = [
                    spectrum.excess(top.widened(2 * top.width)) for top in (lobe.top, opposite)
                ]
                mismatch = max(_ratio(here, there), _ratio(*around))
                if mismatch < 2 and (
                    is_sideband or (is_skirt and lobe.band.width < band.width / 2)
                ):
                    return label
        return None


def _ratio(one: float, other: float) -> float:
    return max(one, other) / min(one, other) if min(one, other) > 0 else np.inf
