"""Finds the signals in one stretch of the streams, as boxes in time and frequency.

A spectrum gives bands, a band's power gives bursts, and each burst's own spectrum gives its band
again, until the two agree.
"""

from __future__ import annotations

import numpy as np

from ..stream.buffer import Samples
from .arrangement import arranged
from .box import Box
from .bumps import Spectrum
from .bursts import Unexplained, on_times
from .clicks import without_clicks
from .floor import Floor
from .group import BumpGroup
from .grouping import Grouping
from .spectrogram import LEAST_SAMPLES, Range, Spectrogram

_MOST_SEARCHES = 512  # in one stretch
_ROUNDS = 3
_AGREED = 0.8  # the share of a time that its burst must fill, and the reverse
_ROUGHLY = 0.3  # the same, after the last round
_SURROUNDINGS = 32  # widths of a burst, within which its other parts are sought
_FAINTEST_LINE = 40.0  # bins of the faintest signal; a receiver has many spurs that are weaker
_DC_WIDTH = 0.01  # of the band, within which a receiver's own offset and flicker lie


def detect(samples: Samples, sample_rate: float | None = None) -> list[Box]:
    """The signals in `samples`, of shape (sensors, n) or (n,), the strongest first.

    Times are in samples, frequencies in cycles per sample, and powers in the samples' own units,
    as a mean over the sensors that are not silent. Clicks, NaN and zeros count as missing.
    """
    detector = Detector.of(np.atleast_2d(without_clicks(samples)), sample_rate)
    if not detector:
        return []
    noise = detector.spectrogram.noise
    return [box.placed(detector.start, 1 / noise[noise > 0].mean()) for box in detector.boxes()]


class Detector:
    """Its boxes count time from the spectrogram's start, which is sample `start` of the input."""

    def __init__(self, spectrogram: Spectrogram, start: int = 0) -> None:
        self.spectrogram, self.start = spectrogram, start
        self.floor = Floor(spectrogram)
        if gains := self.floor.gains():
            spectrogram.level(*gains)
            self.floor = Floor(spectrogram)
        self._boxes: list[Box] = []
        self._rough: list[Box] = []
        self._explained: list[tuple[Range, Range]] = []
        self._seen: list[tuple[Range, list[Range]]] = []
        self._searches = 0

    @classmethod
    def of(cls, samples: Samples, sample_rate: float | None) -> Detector | None:
        """Of the samples between the zeros at each end; None if they are too few, or constant."""
        present = np.asarray(samples.any(axis=0) if len(samples) != 1 else samples[0] != 0)
        if np.count_nonzero(present) < LEAST_SAMPLES:
            return None
        first, stop = int(present.argmax()), len(present) - int(present[::-1].argmax())
        spectrogram = Spectrogram(samples[:, first:stop], sample_rate)
        return cls(spectrogram, first) if len(spectrogram.samples) else None

    @property
    def is_exhausted(self) -> bool:
        """Whether the stretch held more bursts than are sought, so that the weakest were left."""
        return self._searches >= _MOST_SEARCHES

    def boxes(self) -> list[Box]:
        """The strongest first."""
        self._search(self.spectrogram.time, None, _ROUNDS, over_steady=False)
        unexplained = Unexplained(self.spectrogram, self.floor)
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
            # A short burst of a carrier stands out most in frames that are longer than it is.
            for widening in (0, 1.5, 7.5) if band.width < 1 / 256 else (0,):
                wider = band.widened(widening * band.width)
                if bursts := on_times(self.spectrogram, self.floor, wider, time, None, True):
                    break
            for burst in bursts:
                self._search(burst, band, _ROUNDS - 1, over_steady=True)
                self._explained.append((burst, band))
            self._explained.append(cell)
        for box in self._rough:  # last, or a mixture of two bursts could displace one of them
            if not self._is_known(box):
                self._boxes.append(box)
        return arranged(self._boxes, self.spectrogram, self.floor)

    def _search(self, time: Range, near: Range | None, rounds: int, over_steady: bool) -> None:
        """Add the signals that show at `near` during `time`."""
        spectrogram = self.spectrogram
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
            least = spectrogram.faintest * max(
                0.9, _FAINTEST_LINE / (group.band.width * spectrum.size)
            )
            if group.power < least * spectrum.noise(group.band) * group.band.width:
                continue
            bursts = on_times(spectrogram, self.floor, group.top, time, group, over_steady)
            if not near and sum(burst.width for burst in bursts) < time.width / 2:
                self.floor.bursty += [bump.base for bump in group.bumps]
            for burst in bursts:
                if self._is_known(box := self._box(burst, group)):
                    continue
                shared = min(burst.share_in(time), time.share_in(burst))
                if shared > _AGREED:
                    self._add(box)
                elif not rounds and shared > _ROUGHLY:
                    self._rough.append(box)
                    self._explained.append((burst, box.band))
                elif rounds and not self.is_exhausted:
                    self._search(burst, group.band, rounds - 1, over_steady)
        if near:
            self._seen.append((time, [*others, *unseen]))

    def _box(self, time: Range, group: BumpGroup) -> Box:
        band, whole = group.band, self.spectrogram.band
        is_dc = abs(group.center) < band.width / 4 and band.width < _DC_WIDTH * whole.width
        is_steady = time.width > self.spectrogram.time.width / 2
        noise = self.floor.within(band)
        is_wide = band.width > self.floor.passband.width / 2
        is_faint = group.power < 10 * noise * band.width
        is_doubtful = (is_dc and is_steady) or (is_wide and is_faint)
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
