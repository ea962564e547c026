"""The score of two-level symbols through echoes, under the name of their likeliest pulse."""

from __future__ import annotations

import math

import numpy as np

from ...constellations import GROUPS
from ...dsp.lines import rotation
from ...kernels.jit import Array
from ..baseband import FusedSignal, Timing
from ..evidence import PARAMETER_COST, SIGNIFICANT, bits_length, match
from ..family import TWIN_ODDS, TWIN_SHARE, Assessment, Explanation, Family
from ..stagger import eye
from .bits import WIDTH, Bits, read_bits
from .pulses import FLAT, Pulse, lead, likely_pulses

_NAMES = {1: ("BPSK", "pi/2-BPSK", "MSK", "GMSK"), 2: ("OQPSK",)}  # by bits per symbol
_KEYED = ("MSK", "GMSK", "2FSK")
_IMITATORS = {*GROUPS["linear"], "pi/4-DQPSK", *_NAMES[1], *_NAMES[2]}
_CLEAR_TAP = 5.0  # times its variance
_MIXED = 0.2  # correlation; an equal echo gives 0.5
_LEAST_TONE = 0.02  # of the power
_MOST_CARRIER = 0.15  # of the power
_NOTABLE_SLIP = 0.1  # symbols over the window
_NO_CANDIDATE = 2 * TWIN_ODDS  # nats against a name that the user does not expect
_TONES = "bits between steady tones: 2FSK of a whole index through echoes, or OOK in short pulses"
_HIDDEN = "{} or {}: echoes or noise hide the pulse's shape, which alone tells them apart"


class Binary(Family):
    has_carrier = True
    twins = (*GROUPS["linear"], "pi/2-BPSK", "pi/4-DQPSK")
    is_last_resort = True

    def is_suspected(self, signal: FusedSignal, linear: Assessment) -> bool:
        channel = linear.parameters
        if channel.get("delay_spread") or "interference_db" in channel or "pi/2" in linear.best:
            return True
        # A bit and its echo make a larger constellation, in which each symbol recalls the last.
        now, last = linear.combined[1:], linear.combined[:-1]
        pairs = now * last
        recall = max(abs(np.vdot(last, now)), abs(pairs[::2].sum()) + abs(pairs[1::2].sum()))
        return bool(recall > _MIXED * np.vdot(now, now).real)

    def explain(self, signal: FusedSignal) -> Explanation | None:
        readings = filter(None, (read_bits(signal, per_symbol) for per_symbol in _NAMES))
        # BPSK, read twice per symbol, can pass for OQPSK with strong echoes and a poor eye.
        bits = max(readings, key=lambda bits: eye(bits.soft), default=None)
        return _explained(signal, bits) if bits else None


def _explained(signal: FusedSignal, bits: Bits) -> Explanation | None:
    if _has_two_tones(bits):
        # It only rules out the constellations. A family that can name it should.
        unread, imitators = np.zeros(signal.num_symbols), dict.fromkeys(_IMITATORS, 0.0)
        return Explanation(
            {"2FSK": SIGNIFICANT}, eye(bits.soft) / 2, unread, objection=_TONES, is_nameless=True,
            replaces=imitators,
        )  # fmt: skip
    candidates = signal.settings.candidates
    expected = {*candidates, *(_KEYED if candidates.keys() & _KEYED else ())}
    priors = {name: -_NO_CANDIDATE * (name not in expected) for name in _NAMES[bits.per_symbol]}
    if not (pulses := likely_pulses(bits, priors, signal.settings.max_cfo)):
        return None
    best, (rival, odds), response = pulses[0], lead(pulses), bits.response
    if best.name == "BPSK" and best.echoes < FLAT and abs(best.centre) < signal.settings.max_cfo:
        return None  # that is the linear family's own model, and its doubts stand
    if best.name != "OOK" and response.tones.var() > _MOST_CARRIER * bits.waveform.var():
        return None  # one sideband of a keyed carrier
    model = bits.waveform + response.tones
    found = match(response.samples.reshape(-1, WIDTH), model.reshape(-1, WIDTH))
    profile = np.abs(response.taps.ravel()) ** 2
    is_clear = profile > _CLEAR_TAP * response.doubt
    # Each tap gains a nat by chance, and those that stand clear are unknowns.
    cost = len(profile) + PARAMETER_COST * np.count_nonzero(is_clear)
    evidence = found.flat - bits_length((bits.soft > 0) * 1) - cost
    profile = profile * is_clear + 1e-30
    delay = float(profile @ response.times / profile.sum()) / bits.per_symbol
    is_keyed = best.name in _KEYED
    return Explanation(
        scores={one.name: evidence + one.odds - best.odds for one in pulses[::-1]},
        snr=found.snr,
        combined=_symbols(bits.soft, best),
        symbols=(symbols := _symbols(np.sign(bits.soft), best)),
        parameters=_parameters(bits, best, symbols),
        objection=_HIDDEN.format(best.name, rival) if odds < TWIN_ODDS else None,
        is_nameless=True,
        unexplained=0.0,
        cfo=best.centre * bits.per_symbol,
        delay=delay + is_keyed / 2,
        also=_KEYED if is_keyed else (),
        # An equaliser can make any of these from it.
        replaces=dict.fromkeys(_IMITATORS - {best.name, *(_KEYED * is_keyed)}, TWIN_SHARE),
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
    if pulse.name in _KEYED:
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
    return parameters | ({"index": 0.5, "deviation": 0.25} if pulse.name in _KEYED else {})
