"""Finds the signals in one stretch of the streams, as boxes in time and frequency.

A spectrum gives bands, a band's power gives bursts, and each burst's own spectrum gives its band
again, until the two agree.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from .box import Box
from .bumps import Spectrum
from .bursts import Unexplained, on_times
from .floor import Floor
from .group import BumpGroup
from .grouping import Grouping
from .spectrogram import SIZES, Range, Spectrogram

_MOST_SEARCHES = 512  # in one stretch
_ROUNDS = 3
_AGREED = 0.8  # the share of a time that its burst must fill, and the reverse
_SURROUNDINGS = 32  # widths of a burst, within which its other parts are sought
_FAINTEST = 0.7  # the SNR in a signal's own band
_FAINTEST_LINE = 30.0  # times the noise in one bin: a receiver has many spurs that are weaker
_SLACK = 20.0  # over the bandwidth: how well a burst's ends are known
_IMAGE = 10.0  # times weaker than its signal, at least
_COHERENT = 0.25  # the share of a band's power above the noise that its mirror image explains
_GUARD = 0.06  # of a band, that its channel keeps on each side whoever the neighbour is
_EDGE = 0.02  # of the band
_DC_WIDTH = 0.01  # of the band, within which a receiver's own offset and flicker lie


class Detector:
    def __init__(self, spectrogram: Spectrogram) -> None:
        self._spectrogram = spectrogram
        self.floor = Floor(spectrogram)
        self._boxes: list[Box] = []
        self._explained: list[tuple[Range, Range]] = []
        self._seen: list[tuple[Range, list[Range]]] = []
        self._searches = 0

    @property
    def is_exhausted(self) -> bool:
        """Whether the stretch held more bursts than are sought, so that the weakest were left."""
        return self._searches >= _MOST_SEARCHES

    def boxes(self) -> list[Box]:
        """The strongest first."""
        self._search(self._spectrogram.time, None, _ROUNDS, over_steady=False)
        unexplained = Unexplained(self._spectrogram, self.floor)
        while not self.is_exhausted:
            for time, band in self._explained:
                unexplained.explain(time, band)
            for time, others in self._seen:
                unexplained.explain_skirts(time, others)
            self._explained, self._seen = [], []
            if not (cell := unexplained.strongest()):
                break
            time, band = cell
            self._searches += 1
            for burst in on_times(self._spectrogram, self.floor, band, time, None, True):
                self._search(burst, band, _ROUNDS - 1, over_steady=True)
                self._explained.append((burst, band))
            self._explained.append(cell)
        boxes = sorted(self._with_plateau(self._joined(self._boxes)), key=lambda box: -box.power)
        return [
            box._replace(clear=self._clear(box, boxes))
            for box in boxes
            if not self._is_image(box, boxes)
        ]

    def _search(self, time: Range, near: Range | None, rounds: int, over_steady: bool) -> None:
        """Add the signals that show at `near` during `time`."""
        spectrogram = self._spectrogram
        self._searches += 1
        spectrum = Spectrum(spectrogram, self.floor, time, over_steady)
        seen = (
            near.widened(_SURROUNDINGS * near.width) if near and not over_steady else Range(-1, 1)
        )
        bumps, unseen = spectrum.bumps(seen), [Range(-1, seen.low), Range(seen.high, 1)]
        if near and not any(bump.band.overlap(near) > 0 for bump in bumps):
            self._seen.append((time, [*(bump.band for bump in bumps), *unseen]))
            return
        groups, others = Grouping(spectrogram, spectrum).groups(bumps), []
        for group in groups:
            if near and not any(bump.band.overlap(near) > 0 for bump in group.bumps):
                others.append(group.band)
                continue
            if self._is_known(self._box(time, group)):
                continue
            least = max(_FAINTEST, _FAINTEST_LINE / (group.band.width * spectrum.size))
            if group.power < least * spectrum.noise(group.band) * group.band.width:
                continue
            bursts = on_times(spectrogram, self.floor, group.top, time, group, over_steady)
            if not near and sum(burst.width for burst in bursts) < time.width / 2:
                self.floor.bursty += [bump.base for bump in group.bumps]
            for burst in bursts:
                box, filled = self._box(burst, group), time.share_in(burst)
                if self._is_known(box):
                    continue
                if min(burst.share_in(time), filled) > _AGREED or (not rounds and filled > 0.5):
                    self._add(box)
                elif rounds and not self.is_exhausted:
                    self._search(burst, group.band, rounds - 1, over_steady)
        if near:
            self._seen.append((time, [*others, *unseen]))

    def _box(self, time: Range, group: BumpGroup) -> Box:
        band, whole = group.band, self._spectrogram.band
        is_dc = abs(group.center) < band.width / 4 and band.width < _DC_WIDTH * whole.width
        is_steady = time.width > self._spectrogram.time.width / 2
        noise = self.floor.within(band)
        is_wide = band.width > self.floor.passband.width / 2
        is_faint = group.power < 10 * noise * band.width
        # What lies beyond the band folds in at its edges.
        is_at_edge = band.share_in(whole.widened(-_EDGE * whole.width)) < 1 - 1e-9
        is_folded = is_at_edge and group.power < 4 * noise * band.width
        is_doubtful = (is_dc and is_steady) or (is_wide and is_faint) or is_folded
        return Box(
            time,
            band,
            band,
            group.power,
            noise,
            group.pace,
            group.bumps + group.strays,
            is_doubtful,
        )

    def _is_known(self, box: Box) -> bool:
        return any(box.is_part_of(known) for known in self._boxes)

    def _add(self, box: Box) -> None:
        self._boxes = [
            known
            for known in self._boxes
            if not known.is_part_of(box) or known.power > 2 * box.power
        ]
        self._boxes.append(box)
        self._explained.append((box.time, box.band))

    def _joined(self, boxes: list[Box]) -> list[Box]:
        """Wide bursts that touch, and start and end at the same instants, are one."""
        joined: list[Box] = []
        for box in sorted(boxes, key=lambda box: box.band):
            index = next((k for k, old in enumerate(joined) if self._is_cotimed(old, box)), None)
            if index is None:
                joined.append(box)
            else:
                old = joined[index]
                band, bumps = old.band.joined(box.band), old.bumps + box.bumps
                joined[index] = old._replace(band=band, power=old.power + box.power, bumps=bumps)
        return joined

    def _is_cotimed(self, one: Box, other: Box) -> bool:
        narrower, time = min(one.band.width, other.band.width), one.time
        slack = max(SIZES[0], _SLACK / narrower)
        return (
            -one.band.overlap(other.band) < narrower / 4
            and 0.1 < one.snr / other.snr < 10
            and time.joined(other.time).width - time.overlap(other.time) < slack < time.width / 50
            and time.low > 0
            and time.high < self._spectrogram.time.high
        )

    def _with_plateau(self, boxes: list[Box]) -> list[Box]:
        """A signal that fills most of the band looks like the floor, until it is named."""
        floor, band, time = self.floor, self.floor.plateau, self._spectrogram.time
        if band is None:
            return boxes
        power = (floor.within(band) - floor.beside_plateau) * band.width
        on_top = [box for box in boxes if band.holds(box.band.middle) and not box.is_doubtful]
        caps = [
            box
            for box in on_top
            if box.band.width > band.width / 4 and box.snr < 2 and box.time.width > time.width / 2
        ]
        if (
            sum(box.power * box.time.width for box in on_top if box not in caps)
            > power * time.width
        ):
            return boxes
        plateau = Box(
            time, band, band, power, floor.beside_plateau, band.width, [], is_doubtful=True
        )
        return [plateau, *(box for box in boxes if box not in caps)]

    def _clear(self, box: Box, boxes: list[Box]) -> Range:
        band = box.band
        low, high = _with_skirts(box).joined(band.widened(band.width / 2))
        if box.is_carrier:  # sidebands too faint to find are still there for the receiver
            low, high = band.widened(1)
        for other in boxes:
            if other.time.overlap(box.time) > 0 and not other.band.holds(band.middle):
                theirs = _with_skirts(other)
                if other.band.middle < band.low:
                    low = max(low, min(theirs.high, band.low - _GUARD * band.width))
                elif other.band.middle > band.high:
                    high = min(high, max(theirs.low, band.high + _GUARD * band.width))
        is_cut_off = self._spectrogram.is_real or box.is_carrier
        return Range(low, high).within(self.floor.passband) if is_cut_off else Range(low, high)

    def _is_image(self, box: Box, boxes: list[Box]) -> bool:
        """Unequal I and Q add a little of the conjugate, so X(f) follows conj X(-f)."""
        mirror = box.band.mirrored(0)
        if self._spectrogram.is_real or not any(
            other.power > _IMAGE * box.power
            and mirror.share_in(other.band) > 0.5 > box.band.share_in(other.band)
            and box.time.share_in(other.time) > 0.5
            for other in boxes
        ):
            return False
        length = int(min(box.time.width, max(1 << 14, 256 / box.band.width)))
        first = int(box.time.middle - length / 2)
        rows = self._spectrogram.samples[:, first : first + length]
        spectra = fft.fft(rows * np.hanning(length), fft.next_fast_len(length))
        edges = np.array(box.band) * spectra.shape[1]
        bins = np.arange(int(np.floor(edges[0])), int(np.ceil(edges[1])) + 1)
        here, there = spectra.take(bins, axis=1, mode="wrap"), spectra.take(-bins, 1, mode="wrap")
        powers = np.sum(np.abs(here) ** 2, axis=1) * np.sum(np.abs(there) ** 2, axis=1)
        coherence = np.abs(np.sum(here * there, axis=1)) ** 2 / (powers + 1e-300)
        return bool(coherence.max() > _COHERENT * box.snr / (1 + box.snr))


def _with_skirts(box: Box) -> Range:
    """As far as its bumps reach, but no more than its own width to each side."""
    bases = [box.band, *(bump.base for bump in box.bumps)]
    reach = Range(min(base.low for base in bases), max(base.high for base in bases))
    return reach.within(box.band.widened(box.band.width))
