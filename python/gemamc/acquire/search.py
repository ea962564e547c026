"""Chooses the signal to take from a stretch of samples, and reads it."""

from __future__ import annotations

import enum
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .. import checks
from ..detect import detect
from ..detect.clicks import without_clicks
from ..detect.spectrogram import Range
from ..dsp.dc import without_mean
from ..dsp.spectrum import Samples, power_spectra
from ..measure import Given, Signal
from .emitters import Emitter, beside, cluster, paired, ranked
from .occupancy import Occupancy, Place
from .reading import SLICE, Reading, read

_UNNAMED = "a signal shows, but neither its symbol clock nor its family"
_LEAST_SAMPLES = 128
_MOST_SENSORS = 8
_MOST_EMITTERS = 3  # that are read before the whole band is
_LONGEST = 1 << 15  # independent samples of one burst that are read
_COMPARABLE = 0.1  # of the chosen signal's weight, for another that is worth taking in its turn
_MOST_POWER = 0.7  # of the whole; beside a signal with more, the floor is not worth reading
_ALIKE = 0.9999  # the correlation of two channels that hold the same audio
_NARROW = 16  # samples per symbol
_MOST_DC = 10.0  # times the rest of the power; a stronger constant is a carrier


class EstimationError(ValueError):
    """The samples do not show what was to be estimated."""


class Acquired(NamedTuple):
    """Times are in samples from the stretch's start."""

    signal: Signal
    bursts: tuple[Range, ...] = ()
    """When its band is in use; empty if that is not known."""
    successor: float = math.inf
    """When it has ended, if another signal goes on after that."""
    others: tuple[float, ...] = ()
    """The centres of the other clear signals."""
    snr: float = 0.0
    """Within its band, as detected; 0 if it may be the receiver's own."""


class _Standing(enum.IntEnum):
    """Of a reading without a message, as the answer if no other has one."""

    NOTHING = 0
    PASSBAND = 1
    STEADY_CARRIER = 2
    SYMBOL_CLOCK = 3
    DETECTED = 4


class _Found(NamedTuple):
    reading: Reading
    time: Range
    emitter: Emitter | None
    """None where the detector saw nothing."""

    @property
    def standing(self) -> _Standing:
        signal, emitter = self.reading.signal, self.emitter
        if emitter and not emitter.is_background:
            return _Standing.DETECTED
        if signal.bandwidth is None:
            return _Standing.SYMBOL_CLOCK
        if not emitter:
            return _Standing.NOTHING
        return _Standing.STEADY_CARRIER if signal.modulation else _Standing.PASSBAND

    @property
    def is_unread(self) -> bool:
        """Whether it has neither a name nor the clock of a shaped pulse."""
        return not self.reading.signal.modulation and self.reading.signal.bandwidth is not None

    def replaces(self, first: _Found, is_wider: bool) -> bool:
        """Whether this reading, of a wider or a narrower place, is better than the `first`."""
        is_likelier = self.reading.evidence > first.reading.evidence
        if first.reading.carries_a_message and not first.reading.is_digital:
            return self.reading.evidence > 2 * first.reading.evidence  # one vowel fits FSK
        if self.reading.is_digital:
            has_clock = first.reading.is_digital or first.reading.signal.bandwidth is None
            return is_likelier or self.reading.is_firm or not has_clock
        if not is_wider:
            return first.is_unread and self.reading.signal.bandwidth is None
        return is_likelier or first.is_unread

    def outweighs(self, later: Reading) -> bool:
        """Whether it is the answer without a name, although a weaker signal has one.

        An analogue or a doubtful name suits a scrap of almost anything, and so counts only for
        the strongest.
        """
        is_slight = not later.is_firm or later.evidence < SLICE * self.reading.evidence
        is_unnamed = not self.reading.signal.modulation
        return self.standing == _Standing.DETECTED and is_unnamed and is_slight


def acquire(samples: ArrayLike, given: Given, sample_rate: float | None = None) -> Acquired:
    """The signal at the given centre, or else the strongest that is not the receiver's own.

    Raises:
        EstimationError: Nothing stands out of the noise.
    """
    search, best = _Search(samples, given, sample_rate), None
    for found in search.readings():
        if found.reading.carries_a_message and not (best and best.outweighs(found.reading)):
            return search.in_context(found)
        if found.standing > (best.standing if best else _Standing.NOTHING):
            best = found
    if not (best and best.standing == _Standing.DETECTED) and (constant := search.constant()):
        return Acquired(constant)
    if best and not best.is_unread:
        return search.in_context(best)
    if given.sps:
        raise EstimationError("no signal with the given symbol rate stands out of the noise")
    if not best:
        where = "" if given.center is None else " near the given centre"
        raise EstimationError(f"no signal stands out of the noise{where}")
    unnamed = search.in_context(best)
    return unnamed._replace(signal=unnamed.signal._replace(doubt=_UNNAMED))


class _Search:
    def __init__(self, samples: ArrayLike, given: Given, sample_rate: float | None) -> None:
        self._given, (self._rows, means) = given, prepared(samples)
        if not given.sps and self._rows[0].imag.any():
            self._rows = _real_if_alike(self._rows)
        self._is_real = not self._rows[0].imag.any()
        self._means = means * (not self._is_real)  # audio has no carrier at 0 Hz
        self._time = Range(0, self._rows.shape[1])
        self._emitters = ranked(detect(self._rows, sample_rate), self._rows.shape[1])

    def readings(self) -> Iterator[_Found]:
        """Of the likeliest places in turn."""
        sps, center = self._given.sps, self._given.center or 0.0
        emitters, whole = self._wanted(), Range(0.0 if self._is_real else -0.5, 0.5)
        # The detector misses a signal that fills the band, or one that is weak or in a crowd.
        bands = [whole] if not sps or sps < 4 else []
        if sps and (center or not self._is_real):
            expected = Range(center, center).widened(0.65 / sps)
            emitters.sort(key=lambda one: not expected.holds(one.box.band.middle))
            if emitters and expected.holds(emitters[0].box.band.middle):
                bands += [expected] * (emitters[0].box.band.width > expected.width)
            else:  # people tune to the signal that they want
                yield from self._read(Place(self._time, expected), None)
        places = [Place(self._time, band) for band in bands]
        for rank, emitter in enumerate(emitters[:_MOST_EMITTERS]):
            yield from (found := list(self._read_emitter(emitter, is_first=not rank)))
            if rank:
                continue
            if any(one.reading.signal.width > one.reading.signal.sps / 4 for one in found):
                while places:  # so wide a box may be a part of the whole
                    yield from self._read(places.pop(), None)
            elif not (sps or emitter.is_background) and emitter.box.power > _MOST_POWER:
                places = []
        for place in places:
            yield from self._read(place, None)

    def constant(self) -> Signal | None:
        """A bare carrier at 0 Hz, if it is too strong for a DC offset or was asked for."""
        if abs(self._means[0]) ** 2 <= (1.0 if self._given.center == 0 else _MOST_DC):
            return None
        signal = read(self._rows + self._means[:, None], Range(0.0, 0.0), self._given).signal
        return signal._replace(center=0.0) if signal.modulation else None

    def in_context(self, found: _Found) -> Acquired:
        signal, emitter = found.reading.signal, found.emitter
        band = Range(signal.center, signal.center).widened(signal.width / signal.sps / 2)
        if not emitter:
            return Acquired(signal, others=beside(band, self._emitters))
        band = band.joined(emitter.box.band)
        firm = [one for one in self._emitters if not one.is_background]
        near = [emitter, *(one for one in firm if one.box.band.overlap(band) > 0)]
        bursts = tuple(sorted({found.time, *(box.time for one in near for box in one.boxes)}))
        end = max([found.time.high, *(box.time.high for box in emitter.boxes[1:])])
        comparable = (one.time for one in firm if one.weight > _COMPARABLE * emitter.weight)
        goes_on = any(time.high > end + time.width / 10 for time in comparable)
        snr = 0.0 if emitter.is_background else emitter.box.snr
        others = beside(band, self._emitters)
        return Acquired(signal, bursts, end if goes_on else math.inf, others, snr)

    def _wanted(self) -> list[Emitter]:
        """Those that agree with what the user has said."""
        sps, center, emitters = self._given.sps, self._given.center, list(self._emitters)
        if center is not None:
            bands = (one.box.band for one in emitters)
            near = (band.widened(max(0.75 / (sps or math.inf), band.width / 4)) for band in bands)
            emitters = [one for one, band in zip(emitters, near, strict=True) if band.holds(center)]
        if sps:
            return [one for one in emitters if one.box.is_carrier or one.box.band.width * sps > 0.3]
        # A stream is followed in order, so a comparable signal that is over by then comes first.
        for one in emitters[1:]:
            is_earlier = one.time.high <= emitters[0].time.low + one.time.width / 50
            if is_earlier and one.weight > _COMPARABLE * emitters[0].weight:
                return [one, *(other for other in emitters if other is not one)]
        return emitters

    def _read_emitter(self, emitter: Emitter, is_first: bool) -> Iterator[_Found]:
        """Its box may hold only a part of an analogue signal, or much more than one signal."""
        box, occupancy = emitter.box, Occupancy(self._rows[0], emitter.box)
        place = Place(box.time, box.band) if box.is_doubtful else occupancy.while_modulated()
        for found in self._read(place, emitter):
            if is_first and not found.reading.is_firm:
                whole = None if found.reading.is_digital else cluster(emitter, self._emitters)
                wider = whole and Place(whole.box.time, whole.box.band)
                other = wider or occupancy.above_own_floor()
                for rival in self._read(other, whole or emitter) if other else ():
                    found = rival if rival.replaces(found, is_wider=bool(whole)) else found
            is_keyed_carrier = found.reading.is_digital and found.reading.family.has_carrier
            if is_keyed_carrier and (both := paired(emitter, self._emitters)):
                for rival in self._read(Place(both.box.time, both.box.band), both):
                    if rival.reading.is_firm and not rival.reading.family.has_carrier:
                        found = rival
            yield found

    def _read(self, place: Place, emitter: Emitter | None) -> Iterator[_Found]:
        """Nothing, if what is there lies too far from the given centre."""
        reading = read(self._excerpt(place), place.band, self._given, self._means)
        signal, center = reading.signal, self._given.center
        is_hum = reading.family.has_carrier and signal.sps > _NARROW and signal.center != 0
        if is_hum and abs(signal.center) * signal.sps < 1 and not (emitter or self._given.sps):
            return  # lines about 0 Hz that the detector has passed over
        if center is not None and not (emitter or signal.modulation or reading.evidence > 0):
            reading = reading._replace(signal=signal._replace(center=center))  # noise has edges too
        reach = 0.75 * max(signal.width, 1) if emitter else 0.6
        if center is None or abs(signal.symbol_rates_to(center)) <= reach:
            yield _Found(reading, place.time, emitter)

    def _excerpt(self, place: Place) -> Samples:
        """The middle of a burst, without its ramps; and of real samples, the analytic signal."""
        time, band = place
        ramp = min(2 / band.width, time.width / 50) * (time.width < self._time.width)
        spare = max(ramp, (time.width - max(_LONGEST / band.width, 4 * _LONGEST)) / 2)
        rows = self._rows[:, max(0, round(time.low + spare)) : round(time.high - spare)]
        if not self._is_real:
            return rows
        size = fft.next_fast_len(rows.shape[1])
        return np.asarray(fft.ifft(fft.rfft(rows.real, size), size)[:, : rows.shape[1]])


def prepared(samples: ArrayLike) -> tuple[Samples, Samples]:
    """Rows of unit power without DC, clicks or dead sensors, the clearest first; and their DC."""
    given = np.atleast_2d(samples)
    if given.ndim != 2 or given.dtype.kind not in "iufc" or len(given) > checks.MAX_SENSORS:
        raise ValueError(
            f"samples must be numbers of shape (sensors, samples), with at most "
            f"{checks.MAX_SENSORS} sensors, not {given.dtype} of shape {given.shape}"
        )
    if given.shape[1] < _LEAST_SAMPLES:
        raise EstimationError(f"{given.shape[1]} samples are too few to estimate from")
    rows, means = [], []
    for raw in given:
        with np.errstate(all="ignore"):
            scale = np.abs(raw).max(initial=0.0, where=np.isfinite(np.abs(raw)))
            row = without_clicks(raw / (scale or 1))
        centred = without_mean(row)
        if (rms := math.sqrt(np.vdot(centred, centred).real / len(row))) > 1e-6 * np.abs(row).max():
            rows.append(centred / np.float32(rms))
            means.append(complex(row.sum() / np.count_nonzero(row)) / rms)
    if not rows:
        raise EstimationError("the samples are all constant, NaN or infinite")
    flatness = np.log(power_spectra(np.array(rows), 64) + 1e-3).mean(axis=1) if rows[1:] else [0]
    order = np.argsort(flatness)[:_MOST_SENSORS]
    return np.array([rows[k] for k in order]), np.array(means, np.complex64)[order]


def _real_if_alike(rows: Samples) -> Samples:
    """Audio that a recorder put on both channels has I and Q alike, but for their rounding."""
    square = np.mean(rows[0].astype(np.complex128) ** 2)
    if abs(square) < _ALIKE:
        return rows
    return np.asarray((rows * np.exp(-0.5j * np.angle(square))).real, np.complex64)
