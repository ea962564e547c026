"""The score of two-level symbols through echoes, under the name of their likeliest pulse."""

from __future__ import annotations

import math

import numpy as np

from ...dsp.lines import rotation
from ...dsp.spectrum import wrapped
from ...kernels.jit import Array
from ...measure import Given, Signal
from ...settings import Settings
from ...sync.fusion import fuse
from ..baseband import FusedSignal, Timing
from ..evidence import PARAMETER_COST, bits_length, match
from ..family import DECISIVE, Assessment, Explanation, Family
from ..fsk.names import KEYED, is_msk, most_specific
from ..stagger import eye
from .bits import WIDTH, Bits, read_bits
from .pulses import FLAT, Pulse, lead, likely_pulses

_NAMES = {1: ("BPSK", "pi/2-BPSK", "MSK", "GMSK"), 2: ("OQPSK",)}  # by bits per symbol
_CLEAR_TAP = 5.0  # times its variance
_CLEAR_SNR = 30.0  # from which only the true pulse fits without an equaliser
_MIXED = 0.2  # correlation; an equal echo gives 0.5
_LEAST_TONE = 0.02  # of the power
_MOST_CARRIER = 0.15  # of the power
_NOTABLE_SLIP = 0.1  # symbols over the window
_SAME_PLACE = 0.1  # bit rates
_TONES = (
    "bits between steady tones: 2FSK of a whole index through multipath, or OOK in short pulses"
)
_HIDDEN = "{} or {}: multipath or noise hides the pulse's shape, which alone tells them apart"


class Binary(Family):
    """It has no names of its own. Where one of its names leads, the pulse decides among them."""

    has_carrier = True
    imitated_up_to = math.inf

    def is_suspected(self, signal: FusedSignal, linear: Assessment) -> bool:
        channel, is_rotated = linear.parameters, linear.best == "pi/2-BPSK"
        if channel.get("delay_spread") or "interference_db" in channel or is_rotated:
            return True
        # A bit and its echo make a larger constellation, in which each symbol recalls the last.
        now, last = linear.combined[1:], linear.combined[:-1]
        pairs = now * last
        recall = max(abs(np.vdot(last, now)), abs(pairs[::2].sum()) + abs(pairs[1::2].sum()))
        return bool(recall > _MIXED * np.vdot(now, now).real)

    def explain(self, signal: FusedSignal) -> Explanation | None:
        return None

    def refine(self, signal: FusedSignal, leader: Explanation) -> Explanation | None:
        is_equivalent = leader.best in _NAMES[1] or is_msk(leader.parameters.get("index", 0.0))
        if leader.is_exact and (leader.snr > _CLEAR_SNR or not is_equivalent):
            return None
        rates = [1] if is_equivalent and not leader.objection else _NAMES
        readings = filter(None, (read_bits(signal, per_symbol) for per_symbol in rates))
        # BPSK, read twice per symbol, can pass for OQPSK with strong multipath and a poor eye.
        bits = max(readings, key=lambda bits: eye(bits.soft), default=None)
        if not (bits and (own := _explained(signal, bits, leader.best in KEYED))):
            return None
        if leader.best == own.best:
            own.parameters = leader.parameters | own.parameters
        special_cases = (*_NAMES[bits.per_symbol], *KEYED * is_equivalent)
        if leader.objection or leader.best not in special_cases:
            return own
        # The leader's model is a special case of this one, which is then at least as likely.
        own.raise_to(leader.evidence)
        if {leader.best, own.best} <= {*KEYED}:  # the index and the filter tell those apart
            shift = own.evidence - leader.evidence
            own.scores |= {n: s + shift for n, s in leader.scores.items() if n in KEYED}
        own.scores.setdefault(leader.best, min(own.scores.values()) - DECISIVE)
        return own

    def relocate(self, rows: Array, signal: Signal, given: Given) -> Signal:
        """OQPSK is also pi/2-BPSK or MSK at twice its rate, and each of those is BPSK a quarter of
        the bit rate off. A window has one rate and one centre, so all are compared here."""
        name = signal.modulation or ""
        per_symbol = next((count for count, names in _NAMES.items() if name in names), 0)
        if not per_symbol or (sps := signal.sps / per_symbol) < 2:
            return signal
        settings = Settings.usual(sps, {}, signal.rolloff)
        bits = read_bits(FusedSignal(fuse(rows, None, settings).samples, settings), 1)
        names = _NAMES[per_symbol] if given.sps else (*_NAMES[1], *_NAMES[2])
        if not (bits and (pulses := likely_pulses(bits, dict.fromkeys(names, 0.0)))):
            return signal
        best, (other, odds) = pulses[0], lead(pulses)
        is_open = odds < DECISIVE and "OQPSK" in (best.name, other)
        is_same = best.name == name or {best.name, name} <= {*KEYED}
        if not is_same or abs(best.centre) > _SAME_PLACE:
            signal = signal._replace(
                sps=(own := sps * (1 + (best.name == "OQPSK"))),
                center=wrapped(signal.center + best.centre / sps),
                bandwidth=1.5 / own,
                modulation=best.name,
            )
        return signal._replace(equivalents=(best.name, other) * is_open)


def _explained(signal: FusedSignal, bits: Bits, is_disputed: bool) -> Explanation | None:
    response = bits.response
    found = match(
        *(x.reshape(-1, WIDTH) for x in (response.samples, bits.waveform + response.tones))
    )
    profile = np.abs(response.taps.ravel()) ** 2
    is_clear = profile > _CLEAR_TAP * response.doubt
    # Each tap gains a nat by chance, and those that stand clear are unknowns.
    cost = len(profile) + PARAMETER_COST * np.count_nonzero(is_clear)
    evidence = found.flat - bits_length((bits.soft > 0) * 1) - cost
    if _has_two_tones(bits):
        unread = np.zeros(signal.num_symbols)
        return Explanation({"": evidence}, found.snr, unread, objection=_TONES)
    candidates = signal.settings.candidates
    expected = {*candidates, *(KEYED if candidates.keys() & KEYED else ())}
    priors = {name: -DECISIVE * (name not in expected) for name in _NAMES[bits.per_symbol]}
    if not (pulses := likely_pulses(bits, priors, signal.settings.max_cfo)):
        return None
    best, (other, odds) = pulses[0], lead(pulses)
    is_plain = best.echoes < FLAT and abs(best.centre) < signal.settings.max_cfo
    if best.name == "BPSK" and is_plain and not is_disputed:
        return None  # that is the linear family's own model, and its doubts stand
    if best.name != "OOK" and response.tones.var() > _MOST_CARRIER * bits.waveform.var():
        return None  # one sideband of a keyed carrier
    profile = profile * is_clear + 1e-30
    delay = float(profile @ response.times / profile.sum()) / bits.per_symbol
    scores = {one.name: evidence + one.odds - best.odds for one in pulses[::-1]}
    return Explanation(
        scores=most_specific(scores, candidates),
        snr=found.snr,
        combined=_symbols(bits.soft, best),
        symbols=(symbols := _symbols(np.sign(bits.soft), best)),
        parameters=_parameters(bits, best, symbols),
        objection=_HIDDEN.format(best.name, other) if odds < DECISIVE else None,
        unexplained=0.0,
        cfo=best.centre * bits.per_symbol,
        delay=delay + (best.name in KEYED) / 2,
    )


def _has_two_tones(bits: Bits) -> bool:
    """2FSK of a whole index is linear too, but has tones that keep step with its bits."""
    keyed = bits.waveform
    rest = (bits.response.samples - keyed).ravel()
    waves = rotation(np.outer(np.arange(-4, 4) / 2, Timing().grid(*keyed.shape)))
    lines = np.abs(waves @ rest / len(rest)) ** 2 - _CLEAR_TAP * rest.var() / len(rest)
    return bits.per_symbol == 1 and np.count_nonzero(lines > _LEAST_TONE * keyed.var()) > 1


def _symbols(bits: Array, pulse: Pulse) -> Array:
    """As the family of the pulse's name gives them."""
    turns = np.arange(len(bits)) / 4
    points = bits * pulse.sign * rotation(-pulse.quarters * turns).round()
    if pulse.name == "OQPSK":
        return np.asarray(points.reshape(-1, 2).sum(axis=1) / math.sqrt(2))
    if pulse.name in KEYED:
        return np.asarray((np.roll(points, -1) * points.conj()).imag)
    if pulse.name == "OOK":
        return np.asarray((points.real + 1) / math.sqrt(2))
    return np.asarray((points * rotation(-turns * (pulse.name != "BPSK")).round()).real)


def _parameters(bits: Bits, pulse: Pulse, symbols: Array) -> dict[str, float]:
    parameters = {"echoes_db": 10 * math.log10(max(pulse.echoes, 1e-3))}
    if abs(bits.timing.clock) * len(symbols) > _NOTABLE_SLIP:
        parameters["clock_error"] = bits.timing.clock
    if pulse.name == "OOK":
        return parameters | {"duty_cycle": float(np.mean(symbols > 0))}
    return parameters | ({"index": 0.5, "deviation": 0.25} if pulse.name in KEYED else {})
