"""FSK's evidence: coherent where the phase is continuous, and otherwise by a discriminator."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ...decision import decibels
from ...dsp.lines import moving_mean
from ...kernels.jit import Array
from ...measure import Measurements, Signal
from ..baseband import FusedSignal, Timing
from ..evidence import PARAMETER_COST, SIGNIFICANT, bits_length, match, power_of, switching_evidence
from ..family import MISFIT, Assessment, Explanation, Family, Quantity
from ..fm import fit_polar
from ..stagger import find_stagger
from .discriminator import Levels, fit_levels
from .model import Keying, KeyingFit, fit, fit_to, timed, waveform
from .multipath import equalised
from .names import most_specific, name_odds
from .start import LEAST_SPACING, Start, read_tones, starts, uses_all

_TONES = {"MSK": 2, "GMSK": 2, "2FSK": 2, "4FSK": 4, "8FSK": 8}
_SURE_LINE = 9.0  # of MSK's weaker one; a fit costs as much as 30 windows of QAM
_LEAST_BT = 0.25
_MOST_BT = 2.0  # a wider filter cannot be told from none
_DECOY_ERROR = 0.06
_DECOY_SCATTER = 1.0  # nats per root of the symbols, by which the fits at two wrong rates differ
_NOTABLE_SLIP = 0.1  # symbols over the window, which wide tones already feel
_ON_THE_TONES = 0.1  # levels of median error; a Gaussian frequency leaves 0.5
_FAR_APART = 4.0  # symbol rates
_ONE_TONE = 0.7  # of the power; a square wave has 0.81
_UNCLOCKED = "FSK or FM: noise hides the tones"
_IDLE = "FSK whose symbols only repeat, or leave tones unused: an idle pattern, or a test tone"
_MULTIPATH = "a constant envelope through multipath: FM, a sweep, or FSK at another symbol rate"


def _rms_level(tones: int) -> float:
    return math.sqrt((tones**2 - 1) / 3)


class Fsk(Family):
    names = tuple(_TONES)
    synonyms = {
        "BFSK": "2FSK", "GFSK": "2FSK", "2GFSK": "2FSK", "4GFSK": "4FSK", "C4FM": "4FSK",
        "8GFSK": "8FSK",
    }  # fmt: skip
    points = {name: np.arange(1 - m, m, 2) / _rms_level(m) + 0j for name, m in _TONES.items()}
    tracker = "fsk"
    plots = dict.fromkeys(names, "Frequency histogram")
    quantities = {
        "index": Quantity("index"),
        "deviation": Quantity("deviation", "Hz", "deviation_hz"),
        "bt": Quantity("BT"),
    }

    def suggest(self, measured: Measurements) -> Iterator[Signal]:
        clocks = iter([1.0]) if measured.sps else measured.frequency_clocks()
        keyed = map(measured.clocked, clocks if measured.kurtosis < 1.9 else ())
        yield from itertools.islice(keyed, 1)
        yield from measured.square_pairs[:1]
        yield from keyed

    def is_suspected(self, signal: FusedSignal, linear: Assessment) -> bool:
        # FSK's envelope ripples only with the noise, which no constellation can understate.
        steadiness, is_flat = signal.steadiness, not linear.parameters.get("delay_spread")
        ripples = is_flat and decibels(4 * steadiness.half_width * steadiness.snr) < linear.snr_db
        if steadiness.exceeds(linear.scores[linear.best]) and not ripples:
            return True
        stagger = find_stagger(signal, 1)
        return not is_flat or (stagger is not None and stagger.height > _SURE_LINE)

    def explain(self, signal: FusedSignal) -> Explanation | None:
        return signal.shared(self._without_echoes)

    def _without_echoes(self, signal: FusedSignal) -> Explanation | None:
        if signal.sps < 1.15:
            return None
        steadiness, polar = signal.steadiness, signal.shared(fit_polar)
        half_width = max(steadiness.half_width, 0.7) if polar else 0.7
        width = max(4, 2 * math.ceil(min(1.4 * half_width, signal.sps / 2 - 0.1)))
        band, guesses = signal.band(min(1.4 * half_width, width / 2)), []
        count, found, sliced = signal.num_symbols, [], None
        noise = max(0.02, 1 / (2 * half_width * steadiness.snr)) if polar else 0.5
        if polar:
            tones = read_tones(signal, signal.band(half_width), width)
            readings = (fit_levels(tones.frequencies, start) for _, start in tones.combs)
            used = (one for one in readings if uses_all(one.numbers, one.keying.tones))
            levels = max(used, key=lambda one: one.gain, default=None)
            # Two tones show at any rate, so they must show their clock as well.
            if (
                levels
                and levels.keying.spacing > LEAST_SPACING
                and (tones.is_timed or levels.keying.tones > 2)
            ):
                evidence = levels.gain + max(polar.evidence, _as_two_tones(signal, levels))
                if evidence > polar.evidence:
                    fitted = fit_to(band, levels.keying, levels.numbers, width)
                    sliced = _either(signal, _coherent(signal, fitted, width), levels, evidence)
                    if levels.keying.spacing > 1:  # a discriminator blurs closer tones together
                        return sliced
                    found.append((sliced, levels.keying))
            guesses = starts(tones)
        guesses += _as_msk(signal)
        for keying, _, is_timed in guesses:
            start = keying if is_timed else timed(band, keying, count, width, noise)
            if _is_keyed(fitted := fit(band, start, count, width, noise)):
                found.append((_coherent(signal, fitted, width), fitted.keying))
        if not found:
            return None
        best, keying = max(found, key=lambda entry: entry[0].evidence)
        if best.evidence > 0 and not keying.is_locked and best is not sliced:
            # Blurred symbols can trace the message of FM, but then they can at any rate.
            decoy = keying._replace(
                timing=Timing(keying.timing[0], keying.timing[1] - _DECOY_ERROR)
            )
            traced = _coherent(signal, fit(band, decoy, count, width, noise), width)
            clocked = (best.evidence - traced.evidence) / (_DECOY_SCATTER * math.sqrt(count))
            if clocked < 3 and steadiness.score < 2 * SIGNIFICANT:  # they can trace noise too
                return None
            # With its clock, the fit says more than any constant envelope does.
            if polar and clocked > 2 and polar.evidence < 2 * best.evidence:
                best.raise_to(polar.evidence + min(clocked**2 / 2, 2 * SIGNIFICANT))
            best.objection = best.objection or (_UNCLOCKED if clocked < 3 else None)
        if best.objection == _IDLE and _is_tone(best.symbols.real):
            return None  # one line in the frequency is FM's to judge
        best.scores = {n: s for one, _ in found for n, s in one.scores.items()} | best.scores
        return best

    def refine(self, signal: FusedSignal, leader: Explanation) -> Explanation | None:
        """Through an equaliser, unless FSK fits without one or the leader leaves only noise."""
        flat = self.explain(signal)
        if leader.is_exact or (flat and not flat.objection and (flat.is_exact or flat is leader)):
            return None
        if signal.sps < 2 or not (filtered := equalised(signal)):
            return None
        steady, cost = filtered[0], PARAMETER_COST * filtered[1]
        found, polar = self.explain(steady), steady.shared(fit_polar)
        if found and found.parameters["index"] > _FAR_APART:
            return None  # each tone has only a gain; an equaliser can make one of OOK's ringing
        if polar and (not found or found.objection or found.evidence < polar.evidence):
            snr, unread = steady.steadiness.snr, np.zeros(signal.num_symbols)
            found = Explanation({"": polar.evidence}, snr, unread, objection=_MULTIPATH)
        if found:
            found.scores = {name: score - cost for name, score in found.scores.items()}
            found.unexplained = 1.0  # an equaliser can hide much
        return found if found and found.evidence > leader.evidence else None


def _as_msk(signal: FusedSignal) -> list[Start]:
    """From the lines of its square, which show even where the frequency is lost in noise."""
    if not (stagger := find_stagger(signal, 1)):
        return []
    timing = stagger.timing._replace(delay=(stagger.timing.delay + 0.5) % 1)  # between the symbols
    return [Start(Keying(2, 0.5, stagger.cfo, timing, 0.25, is_locked=True))]


def _is_keyed(fitted: KeyingFit) -> bool:
    """Close tones can trace any phase, and symbols that drift can trace a sweep or a tone."""
    keying, levels = fitted.keying, fitted.numbers - fitted.numbers.mean()
    is_drifting = power_of(moving_mean(levels, 17)) > 0.5 * power_of(levels)
    is_drifting |= power_of(np.diff(levels)) < 0.5 * power_of(levels)
    is_drifting |= keying.bt < _LEAST_BT
    return keying.spacing > LEAST_SPACING and (keying.is_locked or not is_drifting)


def _is_tone(numbers: Array) -> bool:
    """Whether one line holds the symbols' power, other than that of an alternating preamble."""
    lines = np.abs(np.fft.rfft(numbers - numbers.mean(), 8 * len(numbers))) ** 2
    is_preamble = np.ptp(numbers) == 1 and lines.argmax() > 0.98 * len(lines)
    return bool(not is_preamble and 8 * lines.max() > _ONE_TONE * lines.sum())


def _as_two_tones(signal: FusedSignal, levels: Levels) -> float:
    """Tones that lie far apart may differ in level, and a receiver may clip each in its own way."""
    keying = levels.keying
    errors = np.median(np.abs(levels.soft - keying.levels(levels.numbers)))
    if keying.tones > 2 or keying.spacing < 2 or errors > _ON_THE_TONES:
        return -math.inf
    values, rate = signal.inside(signal.band(0.4 * signal.sps))
    times = signal.start + np.arange(len(values)) / rate - keying.timing.delay
    symbols = np.rint(times / (1 + keying.timing.clock)).astype(int) + 1
    return switching_evidence(values, levels.numbers.take(symbols, mode="clip"))


def _either(
    signal: FusedSignal, coherent: Explanation, levels: Levels, evidence: float
) -> Explanation:
    """The greater evidence of the two forms; with the coherent one's estimates, if it fits."""
    if not coherent.objection:
        coherent.raise_to(evidence)
        return coherent
    steadiness, keying = signal.steadiness, levels.keying
    snr = 2 * steadiness.half_width * steadiness.snr
    return _explanation(signal, keying, evidence, snr, levels.numbers[1:-1], levels.soft[1:-1])


def _coherent(signal: FusedSignal, fitted: KeyingFit, width: int) -> Explanation:
    keying, count = fitted.keying, signal.num_symbols
    samples = signal.band(width / 2).at(keying.timing.grid(count, width), keying.cfo)
    model = waveform(keying, fitted.numbers, width)
    found, numbers = match(samples, model), fitted.numbers[1:-1]
    cost = count * math.log(keying.tones)
    evidence = found.evidence(
        bits_length(numbers) if keying.tones == 2 else cost, cost - fitted.others
    )
    evidence -= (6 - keying.is_locked) * PARAMETER_COST
    soft = keying.levels(numbers) + level_errors(samples * model.conj(), keying)
    explanation = _explanation(signal, keying, evidence, found.snr, numbers, soft)
    explanation.unexplained = found.unexplained
    if found.misfits:
        explanation.objection = MISFIT.format("FSK")
    return explanation


def _explanation(
    signal: FusedSignal, keying: Keying, evidence: float, snr: float, numbers: Array, soft: Array
) -> Explanation:
    parameters = {"index": keying.spacing, "deviation": keying.spacing * (keying.tones - 1) / 2}
    if keying.ringing < 0.5 and keying.bt < _MOST_BT:
        parameters["bt"] = keying.bt
    if abs(keying.timing.clock) * len(numbers) > _NOTABLE_SLIP:
        parameters["clock_error"] = keying.timing.clock
    scores = {name: evidence + odds for name, odds in name_odds(keying).items()}
    return Explanation(
        scores=most_specific(scores, signal.settings.candidates),
        snr=snr,
        combined=soft / _rms_level(keying.tones),
        symbols=keying.levels(numbers) / _rms_level(keying.tones),
        parameters=parameters,
        objection=None if uses_all(numbers, keying.tones) and not _is_tone(numbers) else _IDLE,
        cfo=keying.cfo,
        delay=keying.timing.delay,
    )


def level_errors(rest: Array, keying: Keying) -> Array:
    """What each symbol's phase step has beyond its level's, in levels."""
    half = rest.shape[1] // 2
    edges = np.append(rest[:, :half].sum(axis=1), 0) + np.append(0, rest[:, half:].sum(axis=1))
    turns = np.angle(edges[1:] * edges[:-1].conj())
    return np.asarray((turns - moving_mean(turns, 33)) / (np.pi * keying.spacing))
