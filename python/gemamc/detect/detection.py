"""Finds the signals in one stretch of the streams, as boxes in time and frequency.

The stretch's spectrum gives the steady signals. Then each cell of the spectrogram that nothing
explains leads to a burst: its band's power gives a time, and that time's spectrum gives the band.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..dsp.spectrum import Samples
from .arrangement import arranged
from .box import Box
from .bursts import is_keyed_with, on_times
from .clicks import without_clicks
from .emission import MAIN, Emission
from .floor import Floor
from .grouping import grouped, merged
from .lobes import Spectrum
from .residual import Residual
from .spectrogram import LEAST_SAMPLES, Range, Spectrogram

_MOST_LOBES, _MOST_OF_A_BURST = 128, 24  # that are measured in one spectrum
_WORK = Range(700, 1400)  # allowed for the shortest stretch and for 2^20 samples; a lobe costs 1
_CELL_WORK, _SPECTRUM_WORK = 2, 8
_PATIENCE = 0.25  # of that work, which may pass without a new signal
_AGREED = 0.8  # the share of a time that its burst must fill, and the reverse
_FAINTEST_LINE = 40.0  # bins of the faintest signal; a receiver has many spurs that are weaker
_GAIN_STEP = 6.0  # the SNR that a change of gain may feign over all the band, and less over less
_TELLING = 256.0  # symbols, over which two parts of one signal show that they vary together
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


class _Analysis:
    """The signals over the steady ones during `time`."""

    def __init__(self, spectrogram: Spectrogram, floor: Floor, time: Range) -> None:
        self._spectrogram = spectrogram
        self.spectrum = Spectrum(spectrogram, floor, time, over_steady=True)
        self.lobes = self.spectrum.lobes(_MOST_OF_A_BURST)

    @cached_property
    def emissions(self) -> list[Emission]:
        return grouped(self._spectrogram, self.spectrum, self.lobes)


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
        self._work = self._last_found = 0.0
        self._most_work = max(_WORK.low, _WORK.high * spectrogram.time.width / 2**20)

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
        return self._work > self._most_work

    def boxes(self) -> list[Box]:
        """The strongest first."""
        spectrogram, floor = self.spectrogram, self.floor
        self._add_steady()
        residual = Residual(spectrogram, floor)
        for box in self._boxes:
            residual.explain(box.time, box.lobes[0].band)
            residual.explain_usual(box.time, box.footprint, floor.bursty)
        while not self.is_exhausted and (cell := residual.strongest()):
            if (
                self._work > self._last_found + _PATIENCE * self._most_work
            ):  # only splatter and faint spurs are left
                break
            time, band = cell
            self._work += _CELL_WORK
            for burst in on_times(spectrogram, floor, band, time, None, True):
                self._add_burst(burst, band, residual, is_rough=True)
                residual.explain(burst, band)
            residual.explain(time, band)
        return arranged(self._boxes, spectrogram, floor, self.is_exhausted)

    def _add_steady(self) -> None:
        spectrogram, floor, time = self.spectrogram, self.floor, self.spectrogram.time
        spectrum = Spectrum(spectrogram, floor, time, over_steady=False)
        lobes = spectrum.lobes(_MOST_LOBES)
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
        spectrogram, analysis = self.spectrogram, self._analysis(time)
        if not any(lobe.band.overlap(near) > 0 for lobe in analysis.lobes):
            return
        spectrum, emissions = analysis.spectrum, analysis.emissions
        found = next(one for one in emissions if one.is_at(near))
        if not self._is_clear(found, spectrum):
            return
        others = [other for other in emissions if other is not found]
        box = self._box(time, found)
        if not (known := self._known(box)):
            bursts = on_times(spectrogram, self.floor, found.top, time, found, True)
            if is_rough and not _agreeing(bursts, time):
                for burst in bursts:
                    if not self._known(self._box(burst, found)):
                        self._add_burst(burst, found.band, residual, is_rough=False)
                if any(map(box.is_message_of, self._boxes)):
                    self._add(box)
                residual.explain(time, found.top)
                return
            time = max(bursts, key=time.overlap, default=time)
            parts = [
                one
                for one in others
                if not _are_independent(one, found, time)
                and is_keyed_with(spectrogram, spectrum, one.top, time, found.keying_rate)
            ]
            others = [other for other in others if other not in parts]
            box = self._box(time, merged([found, *parts]))
            if not (known := self._known(self._box(time, found))):
                self._add(box)
            residual.explain(time, box.lobes[0].band)
        time = known.time.joined(time) if known else time
        residual.explain_usual(time, box.footprint, [other.band for other in others])

    def _analysis(self, time: Range) -> _Analysis:
        """One spectrum serves every cell that leads to nearly the same time."""
        for old in self._analyses:
            if old.spectrum.time.likeness(time) > 0.95:
                return old
        self._analyses.append(new := _Analysis(self.spectrogram, self.floor, time))
        self._work += _SPECTRUM_WORK + len(new.lobes) + new.spectrum.size / 1024
        return new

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
        is_gain_step = box.snr < _GAIN_STEP * lobes[0].band.width / self.floor.passband.width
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
        self._last_found = self._work


def _agreeing(bursts: list[Range], time: Range) -> Range | None:
    return next((burst for burst in bursts if burst.likeness(time) > _AGREED), None)


def _are_independent(one: Emission, other: Emission, time: Range) -> bool:
    """Whether grouping has left apart two peers that lasted long enough to show any dependence."""
    is_long = min(one.keying_rate, other.keying_rate) * time.width > _TELLING
    return is_long and MAIN < one.power / other.power < 1 / MAIN
