"""Finds the signals in one stretch of the streams, as boxes in time and frequency.

The stretch's spectrum gives the steady signals. Then each cell of the spectrogram that nothing
explains leads to a burst: its band's power gives a time, and that time's spectrum gives the band.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..stream.buffer import Samples
from .arrangement import arranged
from .artefacts import without_hum
from .box import Box
from .bursts import is_keyed_with, on_times
from .clicks import without_clicks
from .emission import Emission
from .floor import MOST_GAIN, Floor
from .grouping import grouped, merged
from .lobes import Spectrum
from .residual import Residual
from .spectrogram import LEAST_SAMPLES, Range, Spectrogram

_MOST_LOBES, _MOST_OF_A_BURST = 128, 24  # that are measured in one spectrum
_WORK = Range(700, 1400)  # allowed for the shortest stretch and for 2^20 samples; a lobe costs 1
_CELL_WORK, _SPECTRUM_WORK = 2, 8
_AGREED = 0.8  # the share of a time that its burst must fill, and the reverse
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


class _Analysis(NamedTuple):
    spectrum: Spectrum
    emissions: list[Emission]


class Detector:
    """Its boxes count time from the spectrogram's start, which is sample `start` of the input."""

    def __init__(self, spectrogram: Spectrogram, start: int = 0) -> None:
        self.spectrogram, self.start = spectrogram, start
        self.floor = Floor(spectrogram)
        if gains := self.floor.gains():
            spectrogram.level(*gains)
            self.floor = Floor(spectrogram)
        self._boxes: list[Box] = []
        self._analyses: list[_Analysis] = []
        self._work_left = max(_WORK.low, _WORK.high * spectrogram.time.width / 2**20)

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
        return self._work_left <= 0

    def boxes(self) -> list[Box]:
        """The strongest first."""
        spectrogram, floor = self.spectrogram, self.floor
        self._add_steady()
        residual = Residual(spectrogram, floor)
        for box in self._boxes:
            residual.explain(box.time, box.band)
            residual.explain_usual(box.time, box.lobes, floor.bursty)
        while not self.is_exhausted and (cell := residual.strongest()):
            time, band = cell
            self._work_left -= _CELL_WORK
            # A short burst of a carrier stands out most in frames that are longer than it is.
            for widening in (0, 1.5, 7.5) if band.width < 1 / 256 else (0,):
                wider = band.widened(widening * band.width)
                if bursts := on_times(spectrogram, floor, wider, time, None, True):
                    break
            for burst in bursts:
                self._add_burst(burst, band, residual, is_rough=True)
                residual.explain(burst, band)
            residual.explain(time, band)
        return arranged(self._boxes, spectrogram, floor)

    def _add_steady(self) -> None:
        spectrogram, floor, time = self.spectrogram, self.floor, self.spectrogram.time
        spectrum = Spectrum(spectrogram, floor, time, over_steady=False)
        lobes = without_hum(spectrum.lobes(_MOST_LOBES), spectrogram.sample_rate, spectrum.size)
        lasting = [lobe for lobe in lobes if spectrum.lasts(lobe.top)]
        floor.bursty += [lobe.base for lobe in lobes if lobe not in lasting]
        for emission in grouped(spectrogram, spectrum, lasting):
            if self._is_clear(emission, spectrum) and not self._known(self._box(time, emission)):
                bursts = on_times(spectrogram, floor, emission.top, time, emission, False)
                if burst := _agreeing(bursts, time):
                    self._add(self._box(burst, emission))
                else:
                    floor.bursty += [lobe.base for lobe in emission.lobes + emission.spurious]

    def _add_burst(self, time: Range, near: Range, residual: Residual, is_rough: bool) -> None:
        """Add the signal that shows at `near` during `time`."""
        if self.is_exhausted:
            return
        spectrogram = self.spectrogram
        spectrum, emissions = self._analysis(time)
        found = next((one for one in emissions if one.is_at(near)), None)
        if not found or not self._is_clear(found, spectrum):
            return
        others = [other for other in emissions if other is not found]
        box = self._box(time, found)
        if not (known := self._known(box)):
            bursts = on_times(spectrogram, self.floor, found.top, time, found, True)
            if is_rough and not _agreeing(bursts, time):
                for burst in bursts:
                    if not self._known(self._box(burst, found)):
                        self._add_burst(burst, found.band, residual, is_rough=False)
                return
            time = max(bursts, key=time.overlap, default=time)
            parts = [one for one in others if is_keyed_with(spectrogram, spectrum, one.top, time)]
            others = [other for other in others if other not in parts]
            box = self._box(time, merged([found, *parts]))
            if not (known := self._known(box)):
                self._add(box)
            residual.explain(time, box.band)
            for edge in time:  # switching splatters
                residual.explain(Range(edge, edge), spectrogram.band)
        time = known.time.joined(time) if known else time
        residual.explain_usual(time, box.lobes, [other.band for other in others])

    def _analysis(self, time: Range) -> _Analysis:
        """One spectrum serves every cell that leads to nearly the same time."""
        for old in self._analyses:
            if old.spectrum.time.likeness(time) > 0.95:
                return old
        spectrum = Spectrum(self.spectrogram, self.floor, time, over_steady=True)
        lobes = spectrum.lobes(_MOST_OF_A_BURST)
        self._work_left -= _SPECTRUM_WORK + len(lobes) + spectrum.size / 1024
        self._analyses.append(_Analysis(spectrum, grouped(self.spectrogram, spectrum, lobes)))
        return self._analyses[-1]

    def _is_clear(self, emission: Emission, spectrum: Spectrum) -> bool:
        band = emission.band
        least = self.spectrogram.faintest * max(0.9, _FAINTEST_LINE / (band.width * spectrum.size))
        return emission.power > least * spectrum.noise(band) * band.width

    def _box(self, time: Range, emission: Emission) -> Box:
        band, noise = emission.band, self.floor.within(emission.band)
        lobes = emission.lobes + emission.spurious
        box = Box(time, band, band, emission.power, noise, emission.keying_rate, lobes)
        is_narrow = band.width < _DC_WIDTH * self.spectrogram.band.width
        is_dc = is_narrow and abs(emission.center) < band.width / 4
        is_dc &= box.is_carrier or time.width > self.spectrogram.time.width / 2
        is_gain_step = band.width > 0.75 * self.floor.passband.width and box.snr < MOST_GAIN
        return box._replace(is_doubtful=is_dc or is_gain_step)

    def _known(self, box: Box) -> Box | None:
        """The signal of which it is a part; or itself, if it is only a mixture of known ones."""
        held = (known for known in self._boxes if known.time.share_in(box.time) > 0.9)
        energy = sum(one.energy for one in held if box.band.holds(one.center))
        return next(filter(box.is_part_of, self._boxes), box if energy > 0.7 * box.energy else None)

    def _add(self, box: Box) -> None:
        for known in self._boxes:
            for message, idle in ((box, known), (known, box)):
                if message.is_message_of(idle):
                    time, power = message.time.joined(idle.time), max(message.power, idle.power)
                    box = message._replace(time=time, power=power)
        self._boxes = [
            known
            for known in self._boxes
            if not known.is_part_of(box) or known.power > 2 * box.power
        ]
        self._boxes.append(box)


def _agreeing(bursts: list[Range], time: Range) -> Range | None:
    return next((burst for burst in bursts if burst.likeness(time) > _AGREED), None)
