"""One stretch of the streams, examined by itself."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..stream.buffer import Samples
from .box import Box
from .detection import Detector
from .found import WaterfallRows
from .spectrogram import LEAST_SAMPLES, SIZES, Powers, Range, Spectrogram

_CLEAR = 4.0  # the SNR of a signal that is worth a mention
_LARGEST = 1e15  # no radio's sample is larger, and the square of its transform would overflow


class ExaminedStretch(NamedTuple):
    """Times count from the streams' start."""

    start: int
    spectrogram: Spectrogram
    boxes: list[Box]
    """The strongest first. Their powers are in the unit `noise`."""
    passband: Range
    is_exhausted: bool

    @property
    def noise(self) -> Powers:
        return self.spectrogram.noise

    def boxes_in(self, core: Range, margin: int, most: int) -> tuple[list[Box], bool]:
        """Those that reach into `core`, at most `most` at once; and whether some were left out."""
        kept: list[Box] = []
        boxes = [box for box in self.boxes if box.time.overlap(core) > 0]
        for box in boxes:
            others = [other.time for other in kept if not other.is_doubtful]
            moments = [box.time.low, *(time.low for time in others if box.time.holds(time.low))]
            if (
                box.is_doubtful
                or len(others) < most
                or all(sum(time.holds(moment) for time in others) < most for moment in moments)
            ):
                kept.append(box._replace(time=box.time.within(core.widened(margin))))
        return kept, self.is_exhausted or len(kept) < len(boxes)

    def waterfall(self, core: Range, tuning: float | None, most_rows: int) -> WaterfallRows:
        spectrogram = self.spectrogram
        time = Range(core.low - self.start, core.high - self.start).within(spectrogram.time)
        size = min(
            spectrogram.size_for_time(spectrogram.time.width / 16), SIZES[2 + spectrogram.is_real]
        )
        powers = spectrogram.powers(size)[spectrogram.frames(size, time)]
        starts = np.linspace(0, len(powers), min(len(powers), most_rows) + 1).astype(int)
        means = np.add.reduceat(powers, starts[:-1]) / np.diff(starts)[:, None]
        unit = self.noise[self.noise > 0].mean()
        levels = 10 * np.log10(np.maximum(means, 1e-9) * unit).astype(np.float32)
        rate = spectrogram.sample_rate
        seconds = Range((time.low + self.start) / rate, (time.high + self.start) / rate)
        band, passband = (
            Range(low * rate, high * rate) for low, high in (spectrogram.band, self.passband)
        )
        return WaterfallRows(seconds, band, passband, tuning, levels)


def examine(samples: Samples, start: int, sample_rate: float) -> ExaminedStretch | None:
    """None if the samples are too few or all zero. Those that are no numbers become zero."""
    parts = samples.view(np.float32)
    if not (parts.min() > -_LARGEST and parts.max() < _LARGEST):
        samples[~(np.abs(samples) < _LARGEST)] = 0
    present = samples.any(axis=0)
    first, stop = int(present.argmax()), len(present) - int(present[::-1].argmax())
    if not present[first] or stop - first < LEAST_SAMPLES:
        return None
    spectrogram = Spectrogram(samples[:, first:stop], sample_rate)
    if not len(spectrogram.samples):
        return None
    detector, start = Detector(spectrogram), start + first
    boxes = [
        box._replace(time=Range(box.time.low + start, box.time.high + start))
        for box in detector.boxes()
    ]
    return ExaminedStretch(
        start, spectrogram, boxes, detector.floor.passband, detector.is_exhausted
    )


def signals_beside(samples: Samples, sample_rate: float, own: Range) -> list[float]:
    """The centres of the clear signals outside the band `own`, the strongest first."""
    stretch, centers = examine(np.array(samples), 0, sample_rate), list[float]()
    for box in stretch.boxes if stretch else ():
        is_known = own.holds(box.band.middle) or any(map(box.band.holds, [own.middle, *centers]))
        if box.snr > _CLEAR and not (is_known or box.is_doubtful):
            centers.append(box.band.middle)
    return centers
