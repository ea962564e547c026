"""One guess at a signal's centre and rate, tried on one window. Frequencies: cycles per sample."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..classifier import Classifier
from ..constellations import FAMILY_POINTS, GROUPS, family_names, resolve_candidates
from ..decision import UNKNOWN, Decision
from ..models.ofdm import find_prefix
from .extent import Occupancy, Region
from .spectrum import Samples, cut_band, prepared, wrapped

DEFAULT_ROLLOFF = 0.3
UNCLOCKED = ("CW", "AM", "FM", "OFDM")
CONSTELLATIONS = set(GROUPS["all"]) - family_names(resolve_candidates("all"))
TRIAL_SYMBOLS = (256, 1024)  # the least that is aimed at, and the most
LEAST_SYMBOLS = 40
CONVINCING = 0.9  # nats per symbol, which takes an Es/N0 of 5 dB or more
CARRIER = 0.15  # of a signal's power, in one line

_TRIAL_SAMPLES = 768  # independent ones
_MOST_SENSORS = 4
_MOST_DC = 10.0  # times the rest of the power; a stronger constant is a carrier
_CARRIERS = ("CW", "AM", "OOK")
_UNSLOPED = ("QPSK", *FAMILY_POINTS)
_CLOSE_ENOUGH = 0.025  # symbol rates; a centre as near as this to the expected one is that one
_SURE_PREFIX, _PREFIX_PER_WINDOW = 25.0, 120.0  # nats
# In less, weak FSK cannot find its index and timing, and passes for FM.
_NATS_PER_WINDOW = {"OFDM": _PREFIX_PER_WINDOW, "2FSK": 250.0, "4FSK": 250.0, "8FSK": 250.0}
_LONGEST_PREFIX_SEARCH = 1 << 16
_LONGEST_PATTERN = 33  # symbols
_SLOW, _SAME = 0.4, 0.85  # correlations: with the next symbol, and with one a period later
_OFF_BEAT = 1.14
_ONE_TONE = 0.37  # of the power in one line; a square wave has 0.4 in each of two
_ON_THE_GRID = 0.75  # coherence of the changes; 20 random ones reach it about once in 100 trials


class Location(NamedTuple):
    """A signal's place, in cycles per sample."""

    center: float
    bandwidth: float
    rate: float
    """The symbol rate, or one that suits the bandwidth where `has_clock` is false."""
    has_clock: bool
    rolloff: float = DEFAULT_ROLLOFF
    modulation: str | None = None
    """What one window of it was named, if anything."""
    least_symbols: int = 0
    """At `rate`, that a window needs."""
    evidence: float = 0.0
    """Nats per sample."""
    has_slopes: bool = False
    """Whether its spectrum's slopes showed the clock of PSK or QAM."""
    twins: tuple[str, ...] = ()
    """Names between which the samples cannot decide."""
    is_idle: bool = False
    """Whether its symbols carry so little that they may only be tracing another waveform."""

    @property
    def extent(self) -> Region:
        return Region(self.center, self.bandwidth)

    @property
    def is_beyond_linear(self) -> bool:
        return self.modulation is not None and self.modulation not in CONSTELLATIONS

    @property
    def is_convincing(self) -> bool:
        return self.has_clock and not self.is_idle and self.evidence > CONVINCING * self.rate

    def overlaps(self, other: Location) -> bool:
        widest = max(self.bandwidth, other.bandwidth, self.rate)
        return abs(wrapped(self.center - other.center)) <= widest / 2


class Trials:
    """The samples, and what the user has said of their signal."""

    def __init__(
        self, samples: ArrayLike, rate: float | None, center: float | None, rolloff: float | None
    ) -> None:
        self.rows, self.means = prepared(samples)
        self.rate, self.center, self.rolloff = rate, center, rolloff
        self.is_real = not np.asarray(samples).imag.any()
        self.has_dc = abs(self.means[0]) ** 2 > CARRIER and not self.is_real
        self.occupancy = Occupancy(self.rows[0])
        self.sloped = 0.0  # the most evidence, named or not, where the slopes showed
        self.nameless: list[Location] = []
        """Where a model gained evidence but was refused: a sweep, or two signals in one band."""

    def nominal(self, extent: Region) -> Location:
        """At the given symbol rate, or else at one that suits the width."""
        rate = max(extent.width, min(0.25, 4 * TRIAL_SYMBOLS[0] / self.rows.shape[1]) / 2)
        return Location(*extent, self.rate or (rate if rate <= 0.5 else 1.0), bool(self.rate))

    def cut(
        self, burst: slice, center: float, rate: float, width: float = 1.0, dc: bool = False
    ) -> tuple[Samples, float, float]:
        """The band `width` wide about `center`, at about `rate`; with its true centre and rate."""
        rows = self.rows[:_MOST_SENSORS, burst] + dc * self.means[:_MOST_SENSORS, None]
        cut, center, rate = cut_band(fft.fft(rows, fft.next_fast_len(rows.shape[1])), center, rate)
        cut[:, np.abs(fft.fftfreq(cut.shape[1])) * rate > width / 2] = 0
        return fft.ifft(cut)[:, : int(rows.shape[1] * rate)], center, rate

    def tried(self, guess: Location, burst: slice) -> Location | None:
        """`guess` as the classifier corrects it on the middle of `burst`, if that names it."""
        if guess.rate > 1:
            return None
        least, most = (count / guess.rate for count in TRIAL_SYMBOLS)
        length = min(max(least, _TRIAL_SAMPLES / max(guess.bandwidth, guess.rate / 2)), most)
        spare = max(0, round((burst.stop - burst.start - length) / 2))
        middle = slice(burst.start + spare, burst.stop - spare)
        if (middle.stop - middle.start) * guess.rate < LEAST_SYMBOLS:
            return None
        # A constant is a radio's DC offset, unless the signal's own carrier lies there.
        if self.has_dc and abs(guess.center) < 0.5 * guess.rate:
            found = self._trial(guess._replace(center=0.0), burst, middle, dc=True)
            if found and found.modulation in _CARRIERS and found.center == 0:
                is_meant = self.center == 0 or abs(self.means[0]) ** 2 > _MOST_DC
                return found if is_meant or found.modulation != "CW" else None
        return self._trial(guess, burst, middle, dc=False)

    def prefixes(self, nominal: Location, burst: slice) -> Iterator[Location]:
        """OFDM may need far more samples than a trial has, or fewer if its packets are short."""
        middle, total = (burst.start + burst.stop) // 2, self.rows.shape[1]
        longest = _LONGEST_PREFIX_SEARCH / nominal.bandwidth
        for length in dict.fromkeys(int(min(longest / 4**k, total)) for k in range(4)):
            first = min(max(0, middle - length // 2), total - length)
            part = slice(first, first + length)
            values, _, rate = self.cut(part, nominal.center, 1.1 * nominal.bandwidth)
            prefix = find_prefix(values[0])
            if prefix and prefix.evidence > _SURE_PREFIX:
                period = (prefix.lag + prefix.length) / rate
                window = max(10 * period, length * _PREFIX_PER_WINDOW / prefix.evidence)
                symbols = math.ceil(min(window, length) * nominal.rate)
                evidence = prefix.evidence / length
                yield nominal._replace(modulation="OFDM", least_symbols=symbols, evidence=evidence)

    def _trial(self, guess: Location, burst: slice, middle: slice, dc: bool) -> Location | None:
        rate = max(4 * guess.rate, 1.5 * guess.bandwidth)
        samples, center, rate = self.cut(middle, guess.center, rate, dc=dc)
        rolloff = guess.rolloff if self.rolloff is None else self.rolloff
        # Without its slopes a constellation is no more than a rival, and the small ones will do.
        candidates = "all" if guess.has_slopes or self.rate else _UNSLOPED
        decision = Classifier(rate / guess.rate, candidates, rolloff, 8).classify(samples)
        name = decision.modulation
        evidence = decision.log_likelihoods.get(decision.best or "", 0) / (
            middle.stop - middle.start
        )
        self.sloped = max(self.sloped, evidence * guess.has_slopes)
        if name != decision.best:
            if name == UNKNOWN and guess.bandwidth < 0.5:
                self.nameless.append(self.nominal(guess.extent)._replace(evidence=evidence))
            return None
        is_idle = len(decision.symbols) > 0 and _is_idle(decision.symbols)
        found = guess._replace(rolloff=rolloff, modulation=name, evidence=evidence, is_idle=is_idle)
        if name in CONSTELLATIONS:
            is_offset = name.startswith("pi/") and found.is_convincing
            is_offset &= evidence > self.sloped / 2  # or it is a sidelobe, or badly tuned
            if is_idle and name.startswith("pi/"):
                found = found._replace(evidence=evidence / 2)
            return found if guess.has_slopes or is_offset else None
        if not (guess.has_clock or name in (*UNCLOCKED, "OOK")):
            return None
        found = self._corrected(found, decision, center)
        if self.rate or not found.has_clock:
            return found
        if is_idle and _is_tone(decision.symbols):
            carrier = self.nominal(self.occupancy.within(found.extent) or found.extent)
            name = "AM" if name == "OOK" else "FM"
            return carrier._replace(
                rate=_off_beat(carrier.rate), modulation=name, evidence=evidence
            )
        if (length := _true_length(decision.symbols)) > 1:
            slower = self.tried(guess._replace(rate=guess.rate / length, has_slopes=False), burst)
            if slower and slower.has_clock and not slower.is_idle:
                return slower._replace(evidence=max(slower.evidence, evidence))
        return found._replace(evidence=evidence / 2) if is_idle else found

    def _corrected(self, found: Location, decision: Decision, tuned_to: float) -> Location:
        name, rate, width = found.modulation, found.rate, found.bandwidth
        offsets = [sensor.cfo for sensor in decision.sensors if sensor.used]
        center = wrapped(tuned_to + (min(offsets) + max(offsets)) / 2 * rate)
        if name in _CARRIERS and not tuned_to and abs(center) < _CLOSE_ENOUGH * rate:
            center = 0.0  # a receiver leaves the mean in a signal that it does not tune
        has_clock = bool(self.rate) or found.has_clock and name not in UNCLOCKED
        if "index" in decision.parameters:
            width = (2 * decision.parameters["deviation"] + 1) * rate  # Carson's rule
        elif found.has_clock and name in ("OQPSK", "OOK"):
            width = min(max(width, 1.3 * rate), 2 * rate)
        elif name == "FM" and not has_clock and (found.has_clock or width > 2 * rate):
            # The line that was tried is the message's.
            extent = self.occupancy.within(found.extent) or found.extent
            width, rate = extent.width, min(0.5, self.nominal(extent).rate)
        elif measured := self.occupancy.within(Region(center, min(1.0, 3 * rate))):
            width = min(width, measured.width)
        if name in ("AM", "FM") and not has_clock:
            rate = _off_beat(rate)
        if needed := _NATS_PER_WINDOW.get(name or "", 0.0):
            share = needed / max(decision.log_likelihoods[decision.modulation], 1.0)
            share = (
                max(1.0, share) if name == "OFDM" else min(1.0, share) * (not found.is_convincing)
            )
            found = found._replace(least_symbols=math.ceil(len(decision.combined) * share))
        return found._replace(center=center, bandwidth=width, rate=rate, has_clock=has_clock)


def _off_beat(rate: float) -> float:
    """A tone's band is a whole multiple of the tone, and at such a rate it passes for symbols."""
    return min(_OFF_BEAT * rate, max(rate, 0.5))


def _is_idle(symbols: Samples) -> bool:
    """Whether they repeat within a short period, or seldom change, as the trace of a tone does."""
    values = symbols - symbols.mean()
    likeness = fft.ifft(np.abs(fft.fft(values, 2 * len(values))) ** 2)[:_LONGEST_PATTERN]
    # Manchester's is negative, and that of points which turn may have any phase.
    is_slow = (
        max(likeness[1].real, abs(likeness[1]) * symbols.imag.any()) >= _SLOW * likeness[0].real
    )
    return bool(is_slow or np.abs(likeness[1:]).max() > _SAME * likeness[0].real)


def _is_tone(symbols: Samples) -> bool:
    """Whether they do nothing but alternate, at their own rate or a slower one."""
    lines = np.abs(fft.fft(symbols - symbols.mean(), 8 * len(symbols))) ** 2
    return bool(8 * lines.max() > _ONE_TONE * lines.sum())


def _true_length(symbols: Samples) -> float:
    """How many `symbols` make one of the signal's own, if they change only on a slower clock."""
    changes = np.diff(symbols) != 0
    places = np.flatnonzero(changes)
    if len(places) < LEAST_SYMBOLS / 2:
        return 1.0
    size = fft.next_fast_len(16 * len(changes))
    first = int(size / (1.25 * np.percentile(np.diff(places), 20)))
    lines = np.abs(fft.rfft(changes, size))[first:] / len(places)
    if not (clear := np.flatnonzero(lines > _ON_THE_GRID)).size:
        return 1.0
    return size / (first + int(clear[0]) + int(lines[clear[0] : clear[0] + 16].argmax()))
