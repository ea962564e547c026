"""Reads one signal: each family suggests rates and centres, and is fitted there.

The fit that gains the most over Gaussian noise gives the signal's parameters.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from .. import blas
from ..constellations import GROUPS, resolve_candidates
from ..detect.spectrogram import Range
from ..dsp.dc import without_mean
from ..dsp.lines import moving_mean, rotation
from ..dsp.spectrum import Samples, cut_band, wrapped
from ..measure import Given, Measurements, Signal
from ..models.comparison import LEAST_SYMBOLS, Comparison
from ..models.family import Assessment, Family
from ..models.observation import observe
from ..models.registry import FAMILIES, LINEAR, TONES, family_of
from ..settings import MAX_SPS, Settings

_OVERSAMPLING = 5  # bandwidths in a channel; close tones are keyed twice as fast as they are wide
_CHANNEL = Range(1 << 14, 1 << 16)  # samples
_TRIAL = Range(256, 1024)  # symbols
_TRIAL_SAMPLES = 768  # independent ones
_MOST_SENSORS = 4  # in a trial
_MOST_TRIALS = 4  # for one family
_CONVINCING = 0.9  # nats per symbol, which takes an Es/N0 of 5 dB or more
SLICE = 0.3  # of the evidence for a whole signal; a name with less fits only a slice of it
_NOTABLE_DC = 0.15  # of the signal's power
_ON_TUNE = 0.025  # symbol rates; a centre as near as this to the expected one is that one
_PER_WINDOW = 250.0  # nats; in less, weak FSK cannot find its index and timing
_ON_THE_GRID = 0.75  # coherence of the changes; 20 random ones reach it about once in 100 trials


class Reading(NamedTuple):
    signal: Signal
    evidence: float = 0.0
    """Nats per sample."""
    answer: Assessment | None = None
    length: int = 1
    """The samples that were fitted."""

    @property
    def family(self) -> Family:
        return family_of(self.signal.modulation)

    @property
    def is_convincing(self) -> bool:
        signal = self.signal
        is_keyed = bool(signal.modulation and signal.has_clock)
        return is_keyed and self.evidence * signal.sps > _CONVINCING

    @property
    def is_oversampled(self) -> bool:
        """Whether four in five of its runs of one symbol last for over three."""
        runs = np.diff(np.flatnonzero(np.diff(self.answer.symbols))) if self.answer else ()
        return len(runs) > 0 and bool(np.percentile(runs, 20) > 3)

    @property
    def alternates(self) -> bool:
        """Whether its symbols do nothing else, so that they may only be tracing a tone."""
        changes = np.diff(self.answer.symbols) != 0 if self.answer else np.zeros(0)
        return (
            self.family is not LINEAR
            and len(changes) > 0
            and bool(changes.mean() > 0.95)
            and len(set(self.answer.symbols.tolist())) == 2
        )

    @property
    def is_digital(self) -> bool:
        """Whether it has a name that a symbol clock or a cyclic prefix bears out."""
        return self.carries_a_message and bool(self.signal.has_clock or self.signal.least_symbols)

    @property
    def carries_a_message(self) -> bool:
        return self.signal.modulation not in (None, *self.family.idle)


@blas.one_thread
def read(rows: Samples, band: Range, given: Given, means: Samples | None = None) -> Reading:
    """The signal in `band` of `rows`, (sensors, n). They have lost their `means` and any mirror."""
    width = max(band.width, 1 / given.sps / 2 if given.sps else 0.0, 16 / rows.shape[1])
    rate = max(_OVERSAMPLING * width, 4 / (given.sps or math.inf), _CHANNEL.low / rows.shape[1])
    channel, center, rate = _channel(rows, band.middle, rate)
    own = given.decimated(center, 1 / rate)
    reader = _Reader(channel, width / rate, own)
    found = reader.likeliest([LINEAR, *FAMILIES])
    found = found._replace(
        signal=found.signal.undecimated(center, 1 / rate), evidence=found.evidence * rate
    )
    signal = found.signal._replace(sps=given.sps or found.signal.sps)
    if abs(signal.symbol_rates_to(given.center or 0.0)) < _ON_TUNE and not found.family.has_carrier:
        signal = signal._replace(center=given.center or 0.0)
    found = found._replace(signal=signal)
    if means is None or not band.widened(width / 2).holds(0):
        return found
    # A constant is the receiver's DC offset, unless the signal's own carrier lies there.
    if abs(means[0]) ** 2 < _NOTABLE_DC * np.mean(np.abs(channel[0]) ** 2) * rate**2:
        return found
    channel, _, rate = _channel(rows + means[:, None], 0.0, max(rate, 4 * abs(center)))
    reader = _Reader(channel, width / rate, given.decimated(0.0, 1 / rate), is_at_dc=True)
    other = reader.likeliest([family for family in FAMILIES if family.has_carrier])
    other = Reading(other.signal.undecimated(0.0, 1 / rate), other.evidence * rate)
    return other if other.carries_a_message and other.evidence > found.evidence else found


def _channel(rows: Samples, center: float, rate: float) -> tuple[Samples, float, float]:
    """The band `rate` wide about `center`; with the centre and rate that the bins really give."""
    cut, center, rate = cut_band(fft.fft(rows, fft.next_fast_len(rows.shape[1])), center, rate)
    return fft.ifft(cut, overwrite_x=True)[:, : int(rows.shape[1] * rate)], center, rate


class _Reader:
    """Of a channel, with the signal about 0 Hz and `width` cycles per sample wide."""

    def __init__(
        self, channel: Samples, width: float, given: Given, is_at_dc: bool = False
    ) -> None:
        channel = channel / np.float32(np.abs(channel).max() + 1e-30)
        self._block = max(16, min(round(32 / width), channel.shape[1] // 8))
        self._entropies = _entropies(channel[0], self._block)
        self._channel, self._given, self._is_at_dc = channel, given, is_at_dc
        self._measured = Measurements(self._busiest(_CHANNEL.high), width, given.sps, given.rolloff)
        self._length = 0.0

    def likeliest(self, families: list[Family]) -> Reading:
        """The reading with a name, unless that fits only a slice; or else one without."""
        found: list[Reading] = []
        if LINEAR in families:
            found += self._readings(LINEAR, LINEAR.suggest(self._measured))
            if any(map(self._is_whole, found)):
                return self._relocated(max(found, key=_evidence))
        suggestions = {f: f.suggest(self._measured) for f in families if f is not LINEAR}
        firsts = {family: list(itertools.islice(each, 1)) for family, each in suggestions.items()}
        self._length = max(
            (self._wanted(one) for first in firsts.values() for one in first), default=0
        )
        for family, first in firsts.items():
            found += self._readings(family, itertools.chain(first, suggestions[family]))
        # A short trial saw only the busiest moment, which says little of the longest trial's time.
        longest = max((one.length for one in found), default=1)
        found = [
            one._replace(evidence=one.evidence * min(1, 4 * one.length / longest)) for one in found
        ]
        most = max((one.evidence for one in found), default=0.0)
        if named := [
            one for one in found if one.signal.modulation and one.evidence >= SLICE * most
        ]:
            best = max(
                named, key=lambda one: (one.carries_a_message, not one.alternates, one.evidence)
            )
            # Keying fits at any rate far above its own, where its symbols seldom change.
            alike = [one for one in found if one.carries_a_message and one.family is best.family]
            best = max(alike, key=lambda one: (not one.is_oversampled, one.evidence), default=best)
            return self._relocated(self._on_own_clock(best))
        if shaped := self._measured.pulse_shaped:
            return self._relocated(Reading(shaped, most))
        return Reading(
            self._measured.unclocked(), most, max(found, key=_evidence).answer if found else None
        )

    def _is_whole(self, one: Reading) -> bool:
        """Whether a constellation explains all of the signal, so that no other fit could do better."""
        if not (one.answer and one.signal.modulation and one.family is LINEAR):
            return False
        is_flat = not one.answer.parameters.get("delay_spread")
        is_wide = one.signal.width / one.signal.sps > 0.7 * self._measured.width
        carrier = self._measured.carrier
        return is_flat and is_wide and not (carrier and carrier.height > _NOTABLE_DC / 3)

    def _readings(self, family: Family, suggestions: Iterable[Signal]) -> Iterator[Reading]:
        tried: list[Signal] = []
        for signal in suggestions:
            if any(
                abs(signal.sps / old.sps - 1) < 0.01 and signal.rolloff == old.rolloff
                for old in tried
            ):
                continue
            tried.append(signal)
            if reading := self._fit(family, signal):
                yield reading
            if len(tried) == _MOST_TRIALS or (
                reading
                and reading.is_convincing
                and not reading.is_oversampled
                and signal.bandwidth
            ):
                return

    def _wanted(self, signal: Signal) -> float:
        """The samples for a trial."""
        symbols = _TRIAL_SAMPLES / max(signal.width, 0.5)
        return signal.sps * max(min(max(symbols, _TRIAL.low), _TRIAL.high), signal.least_symbols)

    def _busiest(self, length: float) -> Samples:
        """The part that carries the most information: no gap, idle carrier or preamble."""
        if length >= self._channel.shape[1]:
            return self._channel
        blocks = min(max(1, round(length / self._block)), len(self._entropies))
        sums = np.convolve(self._entropies, np.ones(blocks), "valid")
        first = min(int(sums.argmax()) * self._block, self._channel.shape[1] - int(length))
        return self._channel[:, first : first + int(length)]

    def _tuned(self, signal: Signal, length: float) -> Samples:
        rows = self._busiest(length)[:_MOST_SENSORS]
        return np.asarray(rows * rotation(-signal.center * np.arange(rows.shape[1])))

    def _fit(self, family: Family, signal: Signal) -> Reading | None:
        """All trials have the same samples, as far as a bound on their symbols allows."""
        signal = signal._replace(center=0.0) if self._is_at_dc else signal
        length = max(self._wanted(signal), min(self._length, _TRIAL.high * signal.sps))
        rows = self._tuned(signal, length)
        names = (*GROUPS["all"], *family.names)
        settings = Settings.usual(signal.sps, resolve_candidates(names), signal.rolloff)
        if not 1 <= signal.sps <= MAX_SPS or settings.symbols_in(rows.shape[1]) < LEAST_SYMBOLS:
            return None
        window = observe(rows, settings)
        window, comparison = window.only(np.flatnonzero(window.rms).tolist()), Comparison(settings)
        if not len(window.rms):
            return None
        answer = (
            comparison.fit_constellations(window)
            if family is LINEAR
            else comparison.fit(window, family, [TONES])
        )
        if not (answer and answer.heard):
            return None
        evidence = answer.scores[answer.best]
        if not answer.objection and (signal.has_clock or not len(answer.symbols)):
            signal = self._corrected(signal, answer, evidence / window.num_symbols)
        return Reading(signal, evidence / rows.shape[1], answer, rows.shape[1])

    def _corrected(self, signal: Signal, answer: Assessment, per_symbol: float) -> Signal:
        signal = signal._replace(modulation=answer.best)
        if family_of(answer.best) is LINEAR:
            return signal
        signal = signal._replace(equivalents=())
        offsets = [sensor.cfo for sensor in answer.sensors.values()]
        shift = (min(offsets) + max(offsets)) / 2 / signal.sps * (not self._is_at_dc)
        signal = signal._replace(
            center=wrapped(signal.center + shift), bandwidth=self._measured.width
        )
        if not len(answer.symbols):
            nominal = self._measured.unclocked(signal.center)
            return signal._replace(sps=nominal.sps, has_clock=nominal.has_clock)
        if "deviation" in answer.parameters:  # Carson's rule
            signal = signal._replace(
                bandwidth=(2 * answer.parameters["deviation"] + 1) / signal.sps
            )
        least = min(len(answer.symbols), math.ceil(_PER_WINDOW / per_symbol))
        sps = signal.sps * (1 + answer.parameters.get("clock_error", 0.0))
        return signal._replace(sps=sps, least_symbols=least * (per_symbol < _CONVINCING))

    def _on_own_clock(self, best: Reading) -> Reading:
        """Keying also fits at any multiple of its rate, and may fit better there."""
        if self._given.sps or best.family is LINEAR or not best.answer:
            return best
        if (length := _true_length(best.answer.symbols)) == 1:
            return best
        slower = self._fit(
            best.family, best.signal._replace(sps=best.signal.sps * length, modulation=None)
        )
        return (
            slower._replace(evidence=best.evidence) if slower and slower.signal.modulation else best
        )

    def _relocated(self, best: Reading) -> Reading:
        signal = best.signal
        if self._is_at_dc or not signal.has_clock or not 2 <= signal.sps <= MAX_SPS:
            return best
        rows = self._tuned(signal, 2 * _TRIAL.high * signal.sps)
        if rows.shape[1] < _TRIAL.low / 2 * signal.sps:
            return best
        given, moved = self._given.decimated(signal.center, 1), signal._replace(center=0.0)
        for family in (LINEAR, *FAMILIES):
            moved = family.relocate(rows, moved, given)
        return best._replace(signal=moved.undecimated(signal.center, 1))


def _evidence(reading: Reading) -> float:
    return reading.evidence


def _entropies(row: Samples, block: int) -> Samples:
    """Of each block, as Gaussian noise with its spectrum, up to a constant."""
    blocks = without_mean(row)[: len(row) // block * block].reshape(-1, block)
    power = np.abs(fft.fft(blocks * np.hanning(block).astype(np.float32))) ** 2
    # Only what stands within 30 dB of the peak counts, so that clicks and stopbands do not.
    floor = moving_mean(power.mean(axis=0), 3).max() / 1000 + 1e-30
    return np.asarray(np.log(np.minimum(power, 4 * power.mean(axis=0)) + floor).sum(axis=1))


def _true_length(symbols: Samples) -> float:
    """How many `symbols` make one of the signal's own, if they change only on a slower clock."""
    changes = np.diff(symbols) != 0
    places = np.flatnonzero(changes)
    if len(places) < LEAST_SYMBOLS:
        return 1.0
    size = fft.next_fast_len(16 * len(changes))
    first = int(size / (1.25 * np.percentile(np.diff(places), 20)))
    lines = np.abs(fft.rfft(changes, size))[first:] / len(places)
    if not (clear := np.flatnonzero(lines > _ON_THE_GRID)).size:
        return 1.0
    return size / (first + int(clear[0]) + int(lines[clear[0] : clear[0] + 16].argmax()))
