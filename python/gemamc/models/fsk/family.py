"""FSK's score, and its most specific name."""

from __future__ import annotations

import math

import numpy as np

from ...decision import decibels
from ...dsp.lines import moving_mean
from ...kernels.jit import Array
from ..baseband import FusedSignal, Timing
from ..evidence import PARAMETER_COST, SIGNIFICANT, bits_length, match, power_of
from ..family import MISFIT, TWIN_SHARE, Assessment, Explanation, Family
from ..stagger import find_stagger
from .model import PULSE_TAPS, Keying, KeyingFit, fit, fit_to, pulse_error, timed, waveform
from .start import LEAST_SPACING, Start, starts, uses_all
from .twin import TWIN, tell_from_twin

_STEADY = 6.0  # `Steadiness.score`
_SURE_LINE = 9.0  # of MSK's weaker one; a fit costs as much as 30 windows of QAM
_MSK_TOLERANCE = 0.025  # of the index: standards allow 5%
_GAUSSIAN_BT = 0.75  # between the widest filter in use, 0.5, and what a receiver's own does to MSK
_LEAST_BT = 0.25
_MOST_BT = 2.0  # a wider filter cannot be told from none
_SURE = 8.0  # nats by which the most specific name leads the others that are true
_DECOY_ERROR = 0.06
_CLOCKED = 0.15  # nats per symbol, that the true rate must gain over a wrong one
_NOTABLE_SLIP = 0.1  # symbols over the window, which wide tones already feel
_WIDE = 0.75
_WORTH_A_PULSE = 0.01  # of the signal, left unexplained
_BLURRED_SHARE = 0.8  # of FM's score, where many blurred tones can trace a message
_UNCLOCKED = "FSK or FM: noise hides the tones; use longer windows, or add sensors"
_IDLE = "some of the tones are unused: an idle pattern, or another number of tones"


class Fsk(Family):
    names = ("MSK", "GMSK", "2FSK", "4FSK", "8FSK")

    def is_suspected(self, signal: FusedSignal, linear: Assessment) -> bool:
        # FSK's envelope ripples only with the noise, which no constellation can understate.
        steadiness, is_flat = signal.steadiness, not linear.parameters.get("delay_spread")
        ripples = is_flat and decibels(4 * steadiness.half_width * steadiness.snr) < linear.snr_db
        if steadiness.exceeds(linear.scores[linear.best]) and not ripples:
            return True
        stagger = find_stagger(signal, 1)
        return stagger is not None and stagger.height > _SURE_LINE

    def explain(self, signal: FusedSignal) -> Explanation | None:
        if signal.sps < 1.15:
            return None
        steadiness, stagger = signal.steadiness, find_stagger(signal, 1)
        is_steady = steadiness.score > _STEADY
        half_width = max(steadiness.half_width, 0.7) if is_steady else 0.7
        width = max(4, 2 * math.ceil(min(1.4 * half_width, signal.sps / 2 - 0.1)))
        guesses = starts(signal, signal.band(half_width), width) if is_steady else []
        if stagger and all(_may_be_msk(start) for start in guesses):
            # Its lines peak between the symbols, and show where the frequency is lost in noise.
            timing = stagger.timing._replace(delay=(stagger.timing.delay + 0.5) % 1)
            guesses.append(Start(Keying(2, 0.5, stagger.cfo, timing, 0.25, is_locked=True)))
        noise = max(0.02, 1 / (2 * half_width * steadiness.snr)) if is_steady else 0.5
        band = signal.band(min(1.4 * half_width, width / 2))
        fits, count = [], signal.num_symbols
        for keying, numbers, is_timed in guesses:
            if numbers is not None:
                fits.append(fit_to(band, keying, numbers, width))
                continue
            start = keying if is_timed else timed(band, keying, count, width, noise)
            fits.append(fit(band, start, count, width, noise))
        found = [(_explained(signal, one, width), one) for one in fits if _is_keyed(one)]
        if not found:
            return None
        # A free index and pulse can imitate pi/2-BPSK, which has fewer unknowns.
        best, fitted = max(found, key=lambda f: f[0].evidence * (1 + (f[0].best == TWIN) / 2))
        if best.evidence > 0 and not (fitted.is_sliced or fitted.keying.is_locked):
            # Blurred symbols can trace the message of FM, but then they can at any rate.
            delay, clock = fitted.keying.timing
            decoy = fitted.keying._replace(timing=Timing(delay, clock - _DECOY_ERROR))
            traced = _explained(signal, fit(band, decoy, count, width, noise), width)
            if best.evidence - traced.evidence < _CLOCKED * count:
                if steadiness.score < 2 * SIGNIFICANT:  # they can trace noise too
                    return None
                best.objection, best.is_nameless = best.objection or _UNCLOCKED, not best.objection
        top = best.evidence - _SURE
        rest = {name: min(score, top) for one, _ in found for name, score in one.scores.items()}
        best.scores = rest | best.scores
        return best


def _is_keyed(fitted: KeyingFit) -> bool:
    """Close tones can trace any phase, and symbols that drift can trace a sweep or a tone."""
    keying, levels = fitted.keying, fitted.numbers - fitted.numbers.mean()
    is_drifting = power_of(moving_mean(levels, 17)) > 0.5 * power_of(levels)
    is_drifting |= power_of(np.diff(levels)) < 0.5 * power_of(levels)
    is_drifting |= keying.bt < _LEAST_BT
    may_rest = keying.tones == 2 and (fitted.is_sliced or keying.is_locked)
    return keying.spacing > LEAST_SPACING and (may_rest or not is_drifting)


def _may_be_msk(start: Start) -> bool:
    keying = start.keying
    return start.numbers is None or keying.tones == 2 and abs(keying.spacing - 0.5) < 0.15


def _is_msk(keying: Keying) -> bool:
    return keying.tones == 2 and abs(keying.spacing - 0.5) < _MSK_TOLERANCE


def _explained(signal: FusedSignal, fitted: KeyingFit, width: int) -> Explanation:
    keying, count = fitted.keying, signal.num_symbols
    samples = signal.band(width / 2).at(keying.timing.grid(count, width), keying.cfo)
    model = waveform(keying, fitted.numbers, width)
    found, numbers = match(samples, model), fitted.numbers[1:-1]
    cost = count * math.log(keying.tones)
    soft_cost = cost - fitted.others
    cost = bits_length(numbers) if keying.tones == 2 else cost
    unexplained = found.unexplained
    if fitted.is_sliced and _is_msk(keying):
        found = found._replace(unexplained=0.0)  # its linear twin is told by the pulse instead
    evidence, levels = found.evidence(cost, soft_cost), keying.levels(numbers)
    if found.unexplained > _WORTH_A_PULSE and not keying.is_locked:
        mended = model * pulse_error(levels, samples * model.conj())
        better = match(samples, mended)
        if (more := better.evidence(cost + 2 * PULSE_TAPS * PARAMETER_COST)) > evidence:
            evidence, found, model = more, better, mended
    evidence -= (6 - keying.is_locked) * PARAMETER_COST
    # A small error in wide tones is a large one in phase. PSK can imitate only narrow ones.
    is_plain = fitted.is_sliced and keying.spacing > _WIDE
    objection = MISFIT.format("FSK") if found.misfits and not is_plain else None

    scale = math.sqrt((keying.tones**2 - 1) / 3)
    parameters = {"index": keying.spacing, "deviation": keying.spacing * (keying.tones - 1) / 2}
    if keying.ringing < 0.5 and keying.bt < _MOST_BT:
        parameters["bt"] = keying.bt
    if abs(keying.timing.clock) * count > _NOTABLE_SLIP:
        parameters["clock_error"] = keying.timing.clock
    names = _names(keying)
    explanation = Explanation(
        scores={name: evidence - _SURE * (name != names[0]) for name in names},
        snr=found.snr,
        combined=(levels + level_errors(samples * model.conj(), keying)) / scale,
        symbols=levels / scale,
        parameters=parameters,
        objection=objection if uses_all(Start(keying, numbers)) else _IDLE,
        unexplained=unexplained,
        cfo=keying.cfo,
        delay=keying.timing.delay,
        also=names[1:],
        replaces={"FM": TWIN_SHARE if fitted.is_sliced or keying.tones == 2 else _BLURRED_SHARE},
    )
    if _is_msk(keying):
        tell_from_twin(explanation, fitted, samples, signal.settings.max_cfo)
    return explanation


def _names(keying: Keying) -> tuple[str, ...]:
    if not _is_msk(keying):
        return (f"{keying.tones}FSK",)
    is_gaussian = keying.bt < _GAUSSIAN_BT or keying.ringing > 0.5
    return ("GMSK", "MSK", "2FSK") if is_gaussian else ("MSK", "GMSK", "2FSK")


def level_errors(rest: Array, keying: Keying) -> Array:
    """What each symbol's phase step has beyond its level's, in levels."""
    half = rest.shape[1] // 2
    edges = np.append(rest[:, :half].sum(axis=1), 0) + np.append(0, rest[:, half:].sum(axis=1))
    turns = np.angle(edges[1:] * edges[:-1].conj())
    return np.asarray((turns - moving_mean(turns, 33)) / (np.pi * keying.spacing))
