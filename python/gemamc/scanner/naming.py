"""Names one box: acquisition reads its channel, and a few windows of the receiver settle that."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..acquire.reading import read
from ..acquire.search import EstimationError, prepared
from ..candidates import resolve_candidates
from ..classifier import Classifier
from ..decision import NONE, UNKNOWN, decibels
from ..detect.box import Box
from ..detect.channeliser import SignalChannel
from ..detect.spectrogram import SIZES
from ..measure import Given, Signal
from ..models.family import Family
from ..models.registry import LINEAR, family_of
from ..report.summary import Summary
from ..stream.buffer import Samples
from ..stream.options import Options
from ..stream.receiver import Receiver

_SYMBOLS = 512  # per window
_MOST_WINDOWS = 5
_NOMINAL_SPS = 0.87  # at unit bandwidth; a band is a whole multiple of its tone, and this is not
_SETTLED, _CONFIRMED, _LIKELY = 0.995, 0.9, 0.8
_LEAST = 200.0  # independent samples, below which few signals are named
_CLEAR_SNR = 4.0
_WIDEST_CARRIER = 400.0  # its bandwidth times the time for which it was seen
_GOOD_FIT_DB, _SHORTFALL_DB = 8.0, 8.0  # of Es/N0, and below what the spectrum promises
_NOTHING_SHOWS = "neither a symbol clock nor a family shows"
_TOO_SHORT = "too short to name"


class Name(NamedTuple):
    """What the receiver made of a channel. `signal` is in the terms of the scanner's input."""

    modulation: str = UNKNOWN
    probability: float = 0.0
    reason: str | None = None
    signal: Signal | None = None
    snr_db: float | None = None
    parameters: dict[str, float] | None = None

    @property
    def is_named(self) -> bool:
        return self.modulation != UNKNOWN

    @property
    def family(self) -> Family:
        return family_of(self.modulation)

    @property
    def carries_a_message(self) -> bool:
        return self.is_named and self.modulation not in self.family.idle

    @property
    def symbol_rate(self) -> float | None:
        signal = self.signal
        return 1 / signal.sps if signal and signal.has_clock else None


class Look(NamedTuple):
    """Some of one signal's samples."""

    samples: Samples
    channel: SignalChannel
    box: Box


class Namer:
    def __init__(self, candidates: Any, sample_rate: float) -> None:
        self._candidates, self._sample_rate = candidates, sample_rate
        self._names = tuple(resolve_candidates(candidates))

    def warm_up(self) -> None:
        Classifier(candidates=self._candidates).warm_up()

    def name(self, look: Look, expected: Name | None) -> Name:
        """`expected` is tried first, which needs no acquisition."""
        box = look.box
        if expected and expected.signal:
            name = self._received(look, expected.signal, expected.modulation)
            if _confirms(name, expected, box):
                return name
        try:
            signal = self._acquired(look)
        except EstimationError:
            return Name(reason=_TOO_SHORT)
        if (name := self._received(look, signal, None)).is_named:
            return name
        is_line = box.is_carrier and box.time.width > SIZES[-1]
        if (
            look.samples.shape[1] * box.band.width * look.channel.decimation < _LEAST
            and not is_line
        ):
            return name._replace(reason=_TOO_SHORT)
        if box.snr < _CLEAR_SNR and not name.symbol_rate:
            return name._replace(reason="too weak to name")
        return name

    def _acquired(self, look: Look) -> Signal:
        center, decimation = look.channel
        rows, means = prepared(look.samples)
        band = look.box.band.shifted(-center).scaled(decimation)
        given = Given(candidates=self._names).decimated(center, decimation)
        reading = read(rows, band, given, None if center else means)
        signal = reading.signal
        if reading.alternates:  # they may be tracing a tone, so the windows must judge unclocked
            signal = Signal(_NOMINAL_SPS / band.width, signal.center, has_clock=False)
            signal = signal._replace(bandwidth=band.width)
        return signal.undecimated(center, decimation)

    def _received(self, look: Look, signal: Signal, expected: str | None) -> Name:
        """The verdict on no more windows than settle it."""
        samples, found = look.samples, signal.decimated(*look.channel)
        if not found.has_clock:  # its rate only has to suit the channel
            found = found._replace(sps=max(2.0, min(found.sps, samples.shape[1] / 128)))
        if not 2 <= found.sps <= samples.shape[1] / 32:
            return Name(reason=_TOO_SHORT)
        given = {"center": None, "rolloff": None, "candidates": self._candidates}
        given.update(sample_rate=self._sample_rate / look.channel.decimation)
        given.update(num_symbols=_SYMBOLS, find_bursts=True)
        options = Options(len(samples), given, is_file=True, found=found)
        receiver = Receiver(options, lambda text: None, lambda text: None)
        needed = _MOST_WINDOWS * max(_SYMBOLS, found.least_symbols) * found.sps
        receiver.push(list(samples[:, : round(needed)] if expected else samples))
        summary = Summary(len(samples))
        for result in receiver.finish(short=True):
            summary.add(result.message)
            center = result.baseband.center
            verdict = summary.evidence.verdict()
            is_sure = verdict.probability > (
                _CONFIRMED if verdict.modulation == expected else _SETTLED
            )
            if (is_sure and verdict.modulation != NONE) or summary.windows >= _MOST_WINDOWS:
                break
        if not summary.windows:
            return Name(reason=_TOO_SHORT)
        modulation, probability = verdict.modulation, verdict.probability
        if modulation == NONE:
            return Name(reason=_NOTHING_SHOWS)
        signal = found._replace(center=center).undecimated(*look.channel)
        if modulation == UNKNOWN:
            return Name(reason=verdict.reason, signal=signal)
        clearest = summary.clearest[modulation]
        if modulation in family_of(modulation).idle:
            # The verdict allows for a message yet to come, but a row tells only of its own time.
            probability = clearest["probabilities"][modulation]
        if probability < _LIKELY:
            doubt = f"perhaps {modulation}, but too short or weak to be sure"
            return Name(reason=doubt, signal=signal)
        snr_db = summary.snr_db(modulation) if signal.has_clock else None
        name = Name(modulation, probability, None, signal, snr_db, clearest["parameters"])
        return Name(reason=reason) if (reason := _misfit(name, look.box)) else name


def _misfit(name: Name, box: Box) -> str | None:
    """Why a name that the windows gave does not describe the box, if it does not."""
    signal = name.signal
    assert signal
    has_symbols = name.family is LINEAR or name.modulation in name.family.points
    is_own_clock = signal.has_clock and name.family is family_of(signal.modulation)
    if (has_symbols or signal.has_clock) and not is_own_clock:
        return f"{name.modulation} is nearest, but not at a symbol rate that was measured for it"
    is_line = box.is_carrier or box.band.width * box.time.width < _WIDEST_CARRIER
    if not (name.carries_a_message or is_line):
        return "only a part of it is a bare carrier"
    if _falls_short(name, box, _GOOD_FIT_DB + _SHORTFALL_DB):
        return f"{name.modulation} is nearest, but fits badly: signals may overlap"
    return None


def _falls_short(name: Name, box: Box, most_db: float) -> bool:
    """Whether a model takes for noise much of what stands clear of the noise.

    The spectrum promises an Es/N0, of which a real transmitter may keep only `most_db`.
    """
    if name.snr_db is None or not name.signal:
        return False
    promised = decibels(box.power * name.signal.sps / box.noise)
    return name.snr_db < min(most_db, promised) - _SHORTFALL_DB


def _confirms(name: Name, expected: Name, box: Box) -> bool:
    """At another emitter's symbol rate, a dense constellation soaks up any signal, but poorly."""
    is_same = name.modulation == expected.modulation and name.probability > _CONFIRMED
    return is_same and not _falls_short(name, box, expected.snr_db or 0.0)
