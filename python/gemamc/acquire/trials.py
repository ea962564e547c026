"""One family, fitted at one rate and centre to the busiest part of a signal's channel."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..candidates import GROUPS, resolve_candidates
from ..detect.spectrogram import Range
from ..dsp.dc import without_mean
from ..dsp.lines import moving_mean, rotation
from ..dsp.spectrum import Floats, Samples, wrapped
from ..measure import Given, Measurements, Signal
from ..models.comparison import Comparison
from ..models.family import Assessment, Family
from ..models.observation import observe
from ..models.registry import LINEAR, TONES, families_for, family_of
from ..settings import MAX_SPS, Settings

LEAST_SYMBOLS = 24  # fewer do not show their rate
_MEASURED = 1 << 16  # samples
_SYMBOLS = Range(256, 1024)  # in a trial
_SAMPLES = 768  # independent ones, that a trial should have
_MOST_SENSORS = 4
_CONVINCING = 0.9  # nats per symbol, which takes an Es/N0 of 5 dB or more
_PER_WINDOW = 250.0  # nats; in less, weak FSK cannot find its index and timing


class Reading(NamedTuple):
    signal: Signal
    evidence: float = 0.0
    """Nats per sample."""
    symbols: Samples = np.zeros(0, np.complex64)
    length: int = 1
    """The samples that were fitted."""
    is_equalised: bool = False

    @property
    def family(self) -> Family:
        return family_of(self.signal.modulation)

    @property
    def carries_a_message(self) -> bool:
        return self.signal.modulation not in (None, *self.family.idle)

    @property
    def has_prefix(self) -> bool:
        """Whether it has no symbol clock, but recurs in a way that takes a long window to see."""
        return not self.signal.has_clock and self.signal.least_symbols > 0

    @property
    def is_digital(self) -> bool:
        """Whether it has a name that a symbol clock or a cyclic prefix bears out."""
        return self.carries_a_message and (self.signal.has_clock or self.has_prefix)

    @property
    def is_convincing(self) -> bool:
        is_strong = self.evidence * self.signal.sps > _CONVINCING
        return self.is_digital and is_strong and not self.is_oversampled

    @property
    def is_firm(self) -> bool:
        """Whether no other reading of the same samples is worth trying."""
        return self.is_convincing or (self.is_digital and self.has_prefix)

    @property
    def runs(self) -> Floats:
        """The lengths of the runs of one symbol."""
        return np.diff(np.flatnonzero(np.diff(self.symbols))) * 1.0

    @property
    def is_oversampled(self) -> bool:
        """Keying fits at any rate far above its own, but then has hardly any short runs."""
        return len(self.runs) > 0 and bool(np.percentile(self.runs, 20) > 3)

    @property
    def alternates(self) -> bool:
        """Whether two symbols only take turns, so that they may be tracing a tone."""
        return len(np.unique(self.symbols)) == 2 and len(self.runs) > 0.95 * len(self.symbols)


class Trials:
    """On a channel, (sensors, n), with the signal about 0 Hz and `width` cycles per sample wide.

    Args:
        is_at_dc: The carrier is taken to lie at exactly 0 Hz.

    Attributes:
        length: The samples that every trial gets, as far as the bound on its symbols allows.
    """

    def __init__(self, channel: Samples, width: float, given: Given, is_at_dc: bool) -> None:
        self._channel = channel / np.float32(np.abs(channel).max() + 1e-30)
        self._block = max(16, min(round(32 / width), channel.shape[1] // 8))
        self._entropies = _entropies(self._channel[0], self._block)
        self.given, self._is_at_dc, self.length = given, is_at_dc, 0.0
        self.measured = Measurements(self._busiest(_MEASURED), width, given.sps, given.rolloff)

    @staticmethod
    def wanted(signal: Signal) -> float:
        """The samples that a trial of `signal` needs."""
        symbols = min(max(_SAMPLES / max(signal.width, 0.5), _SYMBOLS.low), _SYMBOLS.high)
        return signal.sps * max(symbols, signal.least_symbols)

    def fit(self, family: Family, signal: Signal) -> Reading | None:
        """`signal`, as the fit corrects it. None if that gains nothing over noise."""
        signal = signal._replace(center=0.0) if self._is_at_dc else signal
        length = max(self.wanted(signal), min(self.length, _SYMBOLS.high * signal.sps))
        rows, names = self._tuned(signal, length), (*GROUPS["all"], *family.names)
        settings = Settings.usual(signal.sps, resolve_candidates(names), signal.rolloff)
        if not 1 <= signal.sps <= MAX_SPS or settings.symbols_in(rows.shape[1]) < LEAST_SYMBOLS:
            return None
        if not len(rows := rows[rows.any(axis=1)]):
            return None
        window, comparison = observe(rows, settings), Comparison(settings)
        if family is LINEAR:
            answer: Assessment | None = comparison.fit_constellations(window)
        else:
            answer = comparison.fit(window, family, against=[TONES])
        if not (answer and answer.heard):
            return None
        if not answer.objection and (signal.has_clock or not len(answer.symbols)):
            signal = self._corrected(signal._replace(modulation=answer.best), answer)
        evidence, spread = answer.scores[answer.best], answer.parameters.get("delay_spread")
        return Reading(
            signal, evidence / rows.shape[1], answer.symbols, rows.shape[1], bool(spread)
        )

    def relocated(self, signal: Signal) -> Signal:
        """`signal`, or a likelier waveform with the same symbols at another rate or centre."""
        if self._is_at_dc or not signal.has_clock or not 2 <= signal.sps <= MAX_SPS:
            return signal
        rows = self._tuned(signal, 2 * _SYMBOLS.high * signal.sps)
        if rows.shape[1] < _SYMBOLS.low / 2 * signal.sps:
            return signal
        given, moved = self.given.decimated(signal.center, 1), signal._replace(center=0.0)
        for family in (LINEAR, *families_for(self.given.candidates)):
            moved = family.relocate(rows, moved, given)
        return moved.undecimated(signal.center, 1)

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

    def _corrected(self, signal: Signal, answer: Assessment) -> Signal:
        if family_of(answer.best) is LINEAR:  # its band edges are the better measure
            return signal
        offsets, found = [sensor.cfo for sensor in answer.sensors.values()], answer.parameters
        shift = (min(offsets) + max(offsets)) / 2 / signal.sps * (not self._is_at_dc)
        center, width = wrapped(signal.center + shift), self.measured.width
        signal = signal._replace(center=center, bandwidth=width, equivalents=())
        if not (count := len(answer.symbols)):
            nominal = self.measured.unclocked(center)
            least = math.ceil(signal.least_symbols * signal.sps / nominal.sps)
            return signal._replace(
                sps=nominal.sps, has_clock=nominal.has_clock, least_symbols=least
            )
        if "deviation" in found:  # Carson's rule
            width = (2 * found["deviation"] + 1) / signal.sps
        per_symbol = answer.scores[answer.best] / count
        least = min(count, math.ceil(_PER_WINDOW / per_symbol)) * (per_symbol < _CONVINCING)
        sps = signal.sps * (1 + found.get("clock_error", 0.0))
        return signal._replace(sps=sps, bandwidth=width, least_symbols=least)


def _entropies(row: Samples, block: int) -> Floats:
    """Of each block, as Gaussian noise with its spectrum, up to a constant."""
    blocks = without_mean(row)[: len(row) // block * block].reshape(-1, block)
    power = np.abs(fft.fft(blocks * np.hanning(block).astype(np.float32))) ** 2
    # Only what stands within 30 dB of the peak counts, so that clicks and stopbands do not.
    floor = moving_mean(power.mean(axis=0), 3).max() / 1000 + 1e-30
    return np.asarray(np.log(np.minimum(power, 4 * power.mean(axis=0)) + floor).sum(axis=1))
