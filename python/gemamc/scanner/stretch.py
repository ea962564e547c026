"""One stretch of the streams, examined by itself."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..detect.box import Box
from ..detect.detection import Detector
from ..detect.spectrogram import SIZES, Powers, Range, Spectrogram
from ..stream.buffer import Samples
from .found import WaterfallRows


class Findings(NamedTuple):
    """Times count from the streams' start."""

    boxes: list[Box]
    """The strongest first."""
    noise: Powers
    """Each sensor's unit for the boxes' powers."""
    is_exhausted: bool
    rows: WaterfallRows | None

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
        return kept, len(kept) < len(boxes)


def examine(
    samples: Samples, start: int, sample_rate: float, shown: tuple[Range, int] | None = None
) -> Findings | None:
    """None if the samples are too few or all zero.

    `shown` asks for a waterfall: its time, and the most rows.
    """
    if not (detector := Detector.of(samples, sample_rate)):
        return None
    spectrogram, start = detector.spectrogram, start + detector.start
    # In units of the floor, a signal's power can be compared from one stretch to the next.
    unit = float(
        np.median(detector.floor.at(SIZES[1])[spectrogram.bins(SIZES[1], detector.floor.passband)])
    )
    boxes = [box.placed(start, unit) for box in detector.boxes()]
    rows = shown and _waterfall(spectrogram, start, detector.floor.passband, *shown)
    return Findings(boxes, spectrogram.noise * unit, detector.is_exhausted, rows)


def _waterfall(
    spectrogram: Spectrogram, start: int, passband: Range, time: Range, most_rows: int
) -> WaterfallRows | None:
    time, rate = time.shifted(-start).within(spectrogram.time), spectrogram.sample_rate
    if time.width <= 0:
        return None
    largest = SIZES[3] if spectrogram.is_real else SIZES[2]
    size = min(spectrogram.size_for_time(spectrogram.time.width / 16), largest)
    powers = spectrogram.powers(size)[spectrogram.frames(size, time)]
    starts = np.linspace(0, len(powers), min(len(powers), most_rows) + 1).astype(int)
    means = np.add.reduceat(powers, starts[:-1]) / np.diff(starts)[:, None]
    band = spectrogram.band
    if not spectrogram.is_real and band.middle:  # every row must show the same band
        means = np.roll(means, round(band.middle * size), axis=1)
        band = passband = band.shifted(-band.middle)
    unit = spectrogram.noise[spectrogram.noise > 0].mean()
    levels = 10 * np.log10(np.maximum(means, 1e-9) * unit).astype(np.float32)
    # Each bin lies about its frequency, so the picture begins half a bin lower.
    bands = band.shifted(-0.5 / size).scaled(rate), passband.scaled(rate)
    return WaterfallRows(time.shifted(start).scaled(1 / rate), *bands, None, levels)
