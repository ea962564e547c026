"""Which families are asked about a window, and which of them wins."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import blas
from ..constellations import add_family_name, family_names, resolve_candidates
from ..decision import SensorEstimate, decibels
from ..settings import Settings
from ..sync.fusion import Fusion, fuse
from .am import Am
from .baseband import FusedSignal, Timing
from .binary import Binary
from .evidence import SIGNIFICANT, innovation, match, power_of
from .family import NOT_A_CANDIDATE, TWIN_SHARE, Assessment, Explanation, Family
from .fm import Fm
from .fsk import Fsk
from .linear.family import LinearFamily
from .observation import Observation
from .ofdm import Ofdm
from .ook import Ook
from .oqpsk import Oqpsk
from .stagger import shaped
from .steadied import Steadied
from .streak import Streak
from .turned import TurnedTwin

FAMILIES: list[Family] = [Oqpsk(), Fsk(), Ook(), Am(), Fm(), Ofdm(), Binary(), Steadied()]

_NO_STREAK = Streak()
_OUT_OF_THE_RACE = 20.0  # nats behind the winner, for a name whose family was not fitted
_CONVINCING = 0.7  # nats per symbol; QPSK reaches 0.45 on OQPSK, and no constellation more
_THIN = 0.3  # nats per symbol; dense QAM reaches 0.2 on OQPSK
_FAINT = 0.12  # nats per symbol; any signal can lend a constellation as much
_MILD_SPREAD = 0.25  # symbols; a radio's own filters give less
_OPEN = 1.6  # nats per symbol; an equaliser gets 1.3 for 16PSK out of FSK
_ENOUGH_ALONE_DB = 5.0  # from which one sensor shows what a quick look needs
_GUESSED_DB = 3.0  # below it, too many symbols are wrong to make a waveform
_FAR_CLEARER_DB = 6.0
_COLOUR = 8  # symbols from which the next is predicted, at a nat each
_WIDTH = 4  # samples per symbol
_LEAST_SYMBOLS = 24  # fewer cannot pay for any family's unknowns


def register(family: Family, points: ArrayLike = ()) -> None:
    """Make the names of `family` candidates. `points` are the values that its symbols take."""
    for name in family.names:
        add_family_name(name, points)
    FAMILIES.append(family)


class Contest:
    """The linear family goes first. The others are fitted only where it leaves room for doubt."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._families = settings, tuple(FAMILIES)
        self._others = family_names(settings.candidates)
        points = {n: p for n, p in settings.candidates.items() if n not in self._others}
        # Even where none is a candidate, PSK and QAM must be there to be told from the rest.
        self._linear_settings = dataclasses.replace(
            settings, candidates=points or resolve_candidates(None)
        )
        self._linear = LinearFamily(self._linear_settings)
        self._turned = TurnedTwin(self._linear_settings)

    def assess(self, window: Observation, memory: Streak | None) -> tuple[Assessment, Streak]:
        """The winner, with a score for every candidate; and the stream's next `memory`."""
        streak = memory or _NO_STREAK
        linear = self._linear.assess(window, streak.linear, streak.proven)
        winner = self._winner(window, linear, streak.spares_rivals(linear))
        return winner, streak.after(linear, winner)

    def _winner(self, window: Observation, answer: Assessment, is_unopposed: bool) -> Assessment:
        answer = answer if is_unopposed else self._turned.checked(window, answer)
        if rivals := () if is_unopposed else self._rivals(window, answer):
            answer = self._hold(window, answer, rivals)
        elif self._others:
            answer = answer._replace(scores=self._of_candidates(answer.scores))
        if answer.best in answer.scores:
            return answer
        return answer._replace(
            best=max(answer.scores, key=answer.scores.__getitem__),
            objection=answer.objection or NOT_A_CANDIDATE.format(answer.best),
        )

    def _rivals(self, window: Observation, linear: Assessment) -> Sequence[Family]:
        """Those that are worth fitting, which costs many times as much as a constellation."""
        if window.num_symbols < _LEAST_SYMBOLS:
            return ()
        if linear.is_steady or (linear.objection if linear.heard else self._others):
            return self._families
        if not linear.heard:
            return ()
        is_binary = len(self._linear_settings.candidates[linear.best]) == 2
        lead = linear.scores[linear.best] / window.num_symbols
        may_be_offset = lead < (
            _CONVINCING if self._others else _THIN * (self._settings.max_cfo > 0)
        )
        # An equaliser can make a convincing constellation out of FSK or offset PSK.
        is_equalised = linear.parameters.get("delay_spread", 0.0) > _MILD_SPREAD * (
            not self._others
        )
        is_equalised &= lead < _OPEN or is_binary or bool(self._others)
        suspects = [
            family
            for family in self._families
            if is_equalised
            or (linear.best in family.twins and (is_binary or self._others))
            or (may_be_offset and family.passes_for_qam)
            or (
                lead < (_CONVINCING if family.has_carrier else _FAINT)
                and not self._others.isdisjoint(family.names)
            )
        ]
        if not suspects or self._settings.sps == 1 and not self._others:
            return ()
        clearest = max(linear.sensors, key=lambda sensor: linear.sensors[sensor].snr_db)
        if linear.sensors[clearest].snr_db > _ENOUGH_ALONE_DB:
            row = window.only([window.sensors.tolist().index(clearest)]).as_complex()[0]
        else:
            row = fuse(window.as_complex(), window.noise, self._settings).samples
        signal = FusedSignal(row, self._settings)
        return [family for family in suspects if family.is_suspected(_for(family, signal), linear)]

    @blas.one_thread
    def _hold(
        self, window: Observation, linear: Assessment, rivals: Sequence[Family]
    ) -> Assessment:
        fusion = fuse(window.as_complex(), window.noise, self._settings)
        signal = FusedSignal(fusion.samples, self._settings)
        found = _explanations(rivals, signal, linear)
        if all(one.evidence < SIGNIFICANT for one in found):
            return linear._replace(scores=self._of_candidates(linear.scores))
        own = linear.scores[linear.best]
        evidence = self._linear_evidence(window, linear, fusion, signal)
        if linear.objection and any(one.best == linear.best and not one.objection for one in found):
            evidence = 0.0  # a rival has read the same name, and had no such doubt
        scores = _rivals_scores(found, {linear.best: evidence})
        # The constellations rise and fall together with the best of them.
        for name, score in linear.scores.items():
            scores.setdefault(name, score + scores[linear.best] - own)
        best = max(scores, key=scores.__getitem__)
        winner = next((one for one in found if one.scores.get(best) == scores[best]), None)
        is_linear = best == linear.best and linear.heard and not linear.objection
        if winner is None or winner.evidence < SIGNIFICANT or is_linear:
            # A rival that is ahead by chance, or only with a twin's help, gets no share.
            lead = max(scores.values())
            scores = {name: min(score, lead - _OUT_OF_THE_RACE) for name, score in scores.items()}
            scores |= {name: score + lead - own for name, score in linear.scores.items()}
            return linear._replace(scores=self._of_candidates(scores))
        heard = winner.snr > 0
        name = next((n for n in (best, *winner.also) if n in self._settings.candidates), best)
        if name not in self._settings.candidates:
            reason = winner.objection or NOT_A_CANDIDATE.format(name)
            return linear._replace(
                scores=self._of_candidates(scores), heard=heard, objection=reason
            )
        return Assessment(
            scores=self._of_candidates(scores),
            best=name,
            heard=heard,
            objection=winner.objection,
            snr_db=decibels(winner.snr),
            sensors=_sensor_estimates(window, fusion, winner, self._settings.sps),
            symbols=winner.symbols.astype(np.complex64),
            combined=np.nan_to_num(winner.combined).astype(np.complex64),
            parameters={key: float(value) for key, value in winner.parameters.items()},
        )

    def _of_candidates(self, scores: dict[str, float]) -> dict[str, float]:
        behind = min(0.0, max(scores.values()) - _OUT_OF_THE_RACE)
        return {name: scores.get(name, behind) for name in self._settings.candidates}

    def _linear_evidence(
        self, window: Observation, linear: Assessment, fusion: Fusion, signal: FusedSignal
    ) -> float:
        """The best constellation's score on the scale of the other families.

        Its own score is over white Gaussian symbols, so it is charged for any colour that they
        have. Where its symbols are right, its waveform through a short filter scores more.
        """
        soft, count = linear.combined, window.num_symbols
        colour = (
            count * math.log((power_of(soft) + 1e-9) / innovation(soft, 1e-9, _COLOUR)) - _COLOUR
        )
        evidence = linear.scores[linear.best] - max(colour, 0.0)
        heard = [linear.sensors.get(sensor) for sensor in window.sensors[fusion.members].tolist()]
        member = next((member for member, sensor in enumerate(heard) if sensor), None)
        if member is None or not (sensor := heard[member]) or signal.sps < 2:
            return evidence
        if linear.snr_db < _GUESSED_DB:
            return evidence
        clock = linear.parameters.get("clock_error", 0.0)
        timing = Timing(sensor.delay - fusion.delays[member], clock)
        samples = signal.band(_WIDTH / 2).at(
            timing.grid(count, _WIDTH), sensor.cfo - fusion.cfos[member]
        )
        turn = self._linear_settings.turns.get(linear.best, 0.0)
        sent = linear.symbols * np.exp(2j * np.pi * turn * np.arange(count))
        pulses = (self._settings.rolloff, None)
        best = max(match(samples, shaped(sent, _WIDTH, _WIDTH, p)).filtered for p in pulses)
        return max(
            evidence, best - count * math.log(len(self._linear_settings.candidates[linear.best]))
        )


def _explanations(
    rivals: Sequence[Family], signal: FusedSignal, linear: Assessment
) -> list[Explanation]:
    found: list[Explanation] = []
    for family in rivals:
        if family.is_last_resort and any(one.is_exact for one in found):
            continue
        if not (one := family.explain(_for(family, signal))):
            continue
        if family.is_last_resort and one.is_exact:  # it has weighed what made the others hesitate
            found = [other for other in found if not (other.objection and other.best in one.scores)]
        elif family.has_carrier and not family.is_last_resort:
            # A constellation that ignores a carrier is only a way to describe OOK or AM.
            one.replaces[linear.best] = TWIN_SHARE
        if family.has_carrier or not _is_imitation(one, linear):
            found.append(one)
    return found


def _rivals_scores(found: list[Explanation], scores: dict[str, float]) -> dict[str, float]:
    """`scores` and each name's best in `found`, with those that are replaced put behind."""
    for one in found:
        scores = scores | {name: max(s, scores.get(name, s)) for name, s in one.scores.items()}
    replaced: set[str] = set()
    for one in found[::-1]:
        if one.best in replaced:  # its less specific names fall with it
            scores |= {n: min(scores[n], scores[one.best]) for n in scores.keys() & one.also}
        if one.is_in_doubt or one.evidence < SIGNIFICANT or one.best in replaced:
            continue
        behind = one.evidence - _OUT_OF_THE_RACE
        for name in scores.keys() & one.replaces.keys():
            if one.evidence > one.replaces[name] * scores[name]:
                scores[name] = min(scores[name], one.scores.get(name, behind))
                replaced.add(name)
    return scores


def _is_imitation(rival: Explanation, linear: Assessment) -> bool:
    """Through its filter, FSK can trace the distortion of real PSK, which fits far better bare."""
    is_plain = not linear.objection and linear.parameters.get("delay_spread", 0.0) < _MILD_SPREAD
    is_clearer = linear.snr_db > decibels(rival.snr) + _FAR_CLEARER_DB
    return is_plain and is_clearer and len(rival.symbols) > 0 and linear.best not in rival.replaces


def _for(family: Family, signal: FusedSignal) -> FusedSignal:
    return signal if family.has_carrier else signal.without_dc


def _sensor_estimates(
    window: Observation, fusion: Fusion, winner: Explanation, sps: float
) -> dict[int, SensorEstimate]:
    """The phases count from the first member's."""
    estimates = {}
    for row, gain, share, delay, cfo in zip(
        *(column.tolist() for column in fusion[1:]), strict=True
    ):
        amplitude = abs(gain) * math.sqrt(sps * winner.snr / (winner.snr + sps))
        estimates[int(window.sensors[row])] = SensorEstimate(
            amplitude * float(window.rms[row]),
            float(np.angle(gain)),
            float(winner.delay + delay),
            float(winner.cfo + cfo),
            decibels(winner.snr * share),
            True,
        )
    return estimates
