"""Gives one signal's channel to the receiver, for no more windows than settle its name."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from ..classifier import Classifier
from ..decision import NONE, UNKNOWN, decibels
from ..detect.box import Box
from ..detect.channeliser import SignalChannel
from ..detect.spectrogram import SIZES
from ..measure import Signal
from ..models.ofdm import find_prefix
from ..models.registry import family_of
from ..report.summary import Summary
from ..stream import Result
from ..stream.buffer import Samples
from ..stream.options import Options
from ..stream.receiver import Receiver

CONVINCING = 0.9
UNCLOCKED = ("CW", "AM", "FM", "OFDM")
_SYMBOLS = 512  # per window
_MOST_WINDOWS = 5
_SETTLED = 0.995
_LIKELY = 0.8
_ENOUGH = 3000.0  # independent samples, that a first survey is given
_LEAST = 200.0  # independent samples, below which few signals are named
_LEAST_SHARE = 0.5  # of a box's top, that the signal named in it must fill
_WIDEST_CARRIER = 400.0  # over the time for which it was seen
_GOOD_FIT_DB, _SHORTFALL_DB = 8.0, 8.0  # of Es/N0, and below what the spectrum promises
_PREFIX = 10.0  # nats for a cyclic prefix, that make a long survey worth its cost
_WITH_CARRIER = ("CW", "AM", "OOK", "FM")
_CLEAR_SNR = 4.0
_NOTHING_SHOWS = "neither a symbol clock nor a family shows"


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
    def symbol_rate(self) -> float | None:
        signal = self.signal
        return 1 / signal.sps if signal and signal.has_clock and not signal.doubt else None


class Look(NamedTuple):
    """Some of one signal's samples."""

    samples: Samples
    channel: SignalChannel
    box: Box


class Namer:
    def __init__(self, candidates: Any, sample_rate: float) -> None:
        self._candidates, self._sample_rate = candidates, sample_rate

    def warm_up(self) -> None:
        Classifier(candidates=self._candidates).warm_up()

    def name(self, look: Look, expected: Name | None) -> Name:
        """`expected` is tried first, which needs no survey."""
        length = look.samples.shape[1]
        per_sample = look.box.band.width * look.channel.decimation
        if expected and expected.signal:
            needed = _MOST_WINDOWS * max(_SYMBOLS, expected.signal.least_symbols)
            count = round(needed * expected.signal.sps / look.channel.decimation)
            name = self._received(look, look.samples[:, :count], expected)
            if _confirms(name, expected, look.box):
                return name
        # A survey's cost grows with its samples, and few signals need many.
        enough = round(_ENOUGH / per_sample * len(look.samples))
        if not look.box.lobes:  # a plateau or a union, most often nothing: ask the cheap question
            prefix = find_prefix(look.samples[0])
            if look.box.is_crowd or (prefix and prefix.evidence > _PREFIX):
                return self._received(look, look.samples, None)
            if look.box.is_union:
                return Name(reason=_NOTHING_SHOWS)
            return self._received(look, look.samples[:, : 2 * enough], None)
        if 2 * enough < length:
            middle = look.samples[:, (length - enough) // 2 :][:, :enough]
            if (name := self._received(look, middle, None)).is_named:
                return name
        name = self._received(look, look.samples, None)
        if name.is_named:
            return name
        is_line = look.box.is_carrier and look.box.time.width > SIZES[-1]
        if length * per_sample < _LEAST and not is_line:
            return name._replace(reason="too short to name")
        if look.box.snr < _CLEAR_SNR and not name.symbol_rate:
            return name._replace(reason="too weak to name")
        return name

    def _received(self, look: Look, samples: Samples, expected: Name | None) -> Name:
        summary, last, gain = Summary(len(samples)), None, 0.0
        for result in self._results(look.channel, samples, expected):
            summary.add(result.message)
            last = result if result.signal else last
            if (decision := result.decision).is_named and len(decision.symbols):
                gain = max(gain, max(decision.log_likelihoods.values()) / len(decision.symbols))
            verdict = summary.evidence.verdict()
            is_expected = expected and expected.modulation == verdict.modulation
            is_settled = verdict.probability > _SETTLED or (
                is_expected and verdict.probability > 0.9
            )
            if (is_settled and verdict.modulation != NONE) or summary.windows >= _MOST_WINDOWS:
                break
        if not summary.windows:
            return Name(reason="too short to name")
        if not (last and last.signal) or verdict.modulation == NONE:
            return Name(reason=_NOTHING_SHOWS)
        center, decimation = look.channel
        found = last.signal
        signal = found._replace(
            sps=found.sps * decimation,
            center=(center + last.baseband.center / decimation + 0.5) % 1 - 0.5,
            bandwidth=found.bandwidth and found.bandwidth / decimation,
        )
        if not _fills(signal, verdict.modulation, look.box):
            return Name(reason="only a part of it fits a known modulation")
        if verdict.modulation == UNKNOWN:
            return Name(reason=verdict.reason, signal=signal)
        if not (signal.has_clock or verdict.modulation in UNCLOCKED):
            return Name(reason=_NOTHING_SHOWS)
        if verdict.modulation in family_of(verdict.modulation).idle:
            # The verdict allows for a message yet to come, but a row tells only of its own time.
            shares = summary.clearest[verdict.modulation]["probabilities"]
            verdict = verdict._replace(probability=shares[verdict.modulation])
        if verdict.probability < _LIKELY:
            return Name(
                reason=f"perhaps {verdict.modulation}, but too short or weak to be sure",
                signal=signal,
            )
        snr_db = summary.snr_db(verdict.modulation)
        is_exact_model = signal.has_clock or verdict.modulation == "CW"
        is_thin = _is_sliver(signal, look.box) and signal.has_clock and gain < CONVINCING
        if is_thin or (is_exact_model and snr_db and _fits_badly(snr_db, signal, look.box)):
            return Name(
                reason=f"{verdict.modulation} is nearest, but fits badly: signals may overlap"
            )
        snr_db = snr_db if signal.has_clock else None
        parameters = summary.clearest[verdict.modulation]["parameters"]
        return Name(verdict.modulation, verdict.probability, None, signal, snr_db, parameters)

    def _results(
        self, channel: SignalChannel, samples: Samples, expected: Name | None
    ) -> Iterator[Result]:
        center, decimation = channel
        found = expected.signal if expected else None
        if found:
            found = found._replace(
                sps=found.sps / decimation,
                center=((found.center - center) * decimation + 0.5) % 1 - 0.5,
                bandwidth=found.bandwidth and found.bandwidth * decimation,
            )
            if not found.has_clock:  # its rate only has to suit the channel
                found = found._replace(sps=max(2.0, min(found.sps, samples.shape[1] / 128)))
            if not 2 <= found.sps <= samples.shape[1] / 32:
                return
        given = {"center": None, "rolloff": None, "sample_rate": self._sample_rate / decimation}
        given.update(candidates=self._candidates, num_symbols=_SYMBOLS, find_bursts=True)
        options = Options(len(samples), given, is_file=True, found=found)
        receiver = Receiver(options, lambda text: None, lambda text: None)
        receiver.push(list(samples))
        yield from receiver.finish(short=True)


def _confirms(name: Name, expected: Name, box: Box) -> bool:
    """At another emitter's symbol rate, a dense constellation soaks up any signal, but poorly."""
    if name.modulation != expected.modulation or name.probability <= 0.9:
        return False
    if name.snr_db is None or expected.snr_db is None or not name.signal:
        return True
    return name.snr_db > min(expected.snr_db, _promised(name.signal, box)) - _SHORTFALL_DB


def _promised(signal: Signal, box: Box) -> float:
    """The Es/N0 in dB, by the spectrum."""
    return decibels(box.power * signal.sps / box.noise)


def _is_carrier(box: Box) -> bool:
    return box.is_carrier or box.band.width * box.time.width < _WIDEST_CARRIER


def _is_sliver(signal: Signal, box: Box) -> bool:
    """Any band roughly fits keying that is faster than it is wide, so that must fit well."""
    return box.band.width * signal.sps < 1


def _fits_badly(snr_db: float, signal: Signal, box: Box) -> bool:
    """Whether a model takes for noise much of what stands clear of the noise."""
    promised = _promised(signal, box)
    if _is_sliver(signal, box):
        return snr_db < min(2 * _GOOD_FIT_DB, promised - _SHORTFALL_DB / 2)
    return snr_db < min(_GOOD_FIT_DB, promised - _SHORTFALL_DB)


def _has_carrier(box: Box, signal: Signal) -> bool:
    """Whether one line holds nearly all the power, or much of it in the signal's middle."""
    if not (box.lobes and box.lobes[0].carrier) or box.time.width * box.band.width < _LEAST:
        return False
    is_central = abs(box.lobes[0].center - signal.center) * signal.sps < 0.1
    return box.is_carrier or (is_central and box.lobes[0].carrier > box.power / 3)


def _fills(signal: Signal, modulation: str, box: Box) -> bool:
    """Whether the receiver's signal is the box's, and not one tone of it or a neighbour."""
    if not box.band.widened(box.band.width / 4).holds(signal.center):
        return False
    if modulation not in _WITH_CARRIER and _has_carrier(box, signal):
        return False
    if modulation == "CW":
        return _is_carrier(box)
    if modulation == "AM" or (modulation == "OFDM" and not box.is_union):
        return True
    return signal.width / signal.sps > _LEAST_SHARE * box.keying_rate
