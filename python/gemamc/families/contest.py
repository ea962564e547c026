"""Which families are asked about a window, and which of them wins."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..constellations import add_family_name, family_names, resolve_candidates
from ..decision import SensorEstimate, decibels
from ..settings import Settings
from .am import Am
from .baseband import Baseband, Timing
from .evidence import innovation, match, power_of
from .family import Assessment, Explanation, Family
from .fm import Fm
from .fsk import Fsk
from .fusion import Fusion, fuse
from .linear.family import LinearFamily
from .observation import Observation
from .ofdm import Ofdm
from .ook import Ook
from .oqpsk import Oqpsk
from .stagger import shaped

FAMILIES: list[Family] = [Oqpsk(), Fsk(), Ook(), Am(), Fm(), Ofdm()]

_SIGNIFICANT = 15.0  # nats; each model has paid for its search, so chance is below e^-15
_OUT_OF_THE_RACE = 20.0  # nats behind the winner, for a name whose family was not fitted
_CONVINCING = 0.7  # nats per symbol; QPSK reaches 0.45 on OQPSK, and no constellation more
_REPLACING = 0.4  # of a twin's evidence, that the more specific model must have
_WIDTH = 4  # samples per symbol
_LEAST_SYMBOLS = 24  # fewer cannot pay for any family's unknowns
_NOT_A_CANDIDATE = "it is {}, which is not among the candidates: add it, or choose all"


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

    def assess(self, window: Observation, memory: Any) -> Assessment:
        """The winner, with a score for every candidate."""
        answer = self._linear.assess(window, memory)
        if self._is_in_doubt(window, answer):
            answer = self._hold(window, answer)
        elif self._others:
            answer = answer._replace(scores=self._of_candidates(answer.scores))
        if answer.best in answer.scores:
            return answer
        return answer._replace(
            best=max(answer.scores, key=answer.scores.__getitem__),
            objection=answer.objection or _NOT_A_CANDIDATE.format(answer.best),
        )

    def _is_in_doubt(self, window: Observation, linear: Assessment) -> bool:
        if window.num_symbols < _LEAST_SYMBOLS:
            return False
        if not linear.heard or linear.objection:
            return linear.heard or bool(self._others)
        is_binary = len(self._linear_settings.candidates[linear.best]) == 2
        is_sure = linear.scores[linear.best] > _CONVINCING * window.num_symbols
        suspects = [
            family
            for family in self._families
            if (is_binary and linear.best in family.twins)
            or not (is_sure or self._others.isdisjoint(family.names))
        ]
        if not suspects or self._settings.sps == 1 and not self._others:
            return False
        clearest = max(linear.sensors, key=lambda sensor: linear.sensors[sensor].snr_db)
        row = window.only([window.sensors.tolist().index(clearest)]).as_complex()[0]
        signal = Baseband(row, self._settings)
        return any(family.is_suspected(signal, linear) for family in suspects)

    def _hold(self, window: Observation, linear: Assessment) -> Assessment:
        fusion = fuse(window.as_complex(), window.noise, self._settings)
        signal = Baseband(fusion.samples, self._settings)
        found, with_carrier = [], []
        for family in self._families:
            if one := family.explain(signal if family.has_carrier else signal.without_dc):
                found.append(one)
                with_carrier += [one] * family.has_carrier
        gain = self._linear_evidence(window, linear, fusion, signal) - linear.scores[linear.best]
        scores = {name: score + gain for name, score in linear.scores.items()}
        for one in found:
            scores |= {name: max(s, scores.get(name, s)) for name, s in one.scores.items()}
        for one in found[::-1]:
            if one.objection or one.evidence < _SIGNIFICANT or scores[one.best] < one.evidence:
                continue
            # A constellation that ignores a carrier is only a way to describe OOK or AM.
            twins = {*one.replaces, *(linear.scores if one in with_carrier else ())}
            beaten = [
                name for name in scores.keys() & twins if one.evidence > _REPLACING * scores[name]
            ]
            for name in scores.keys() & {*beaten, *one.rules_out}:
                scores[name] = min(scores[name], one.evidence - _OUT_OF_THE_RACE)
        best = max(scores, key=scores.__getitem__)
        winner = next((one for one in found if one.scores.get(best) == scores[best]), None)
        is_linear = best == linear.best and linear.heard and not linear.objection
        if winner is None or winner.evidence < _SIGNIFICANT or is_linear:
            # A rival that is ahead by chance, or only with a twin's help, gets no share.
            lead = scores[linear.best] = max(scores.values())
            scores = {
                name: lead + linear.scores[name] - linear.scores[linear.best]
                if name in linear.scores
                else min(score, lead - _OUT_OF_THE_RACE)
                for name, score in scores.items()
            }
            return linear._replace(scores=self._of_candidates(scores))
        name = next((n for n in (best, *winner.also) if n in self._settings.candidates), best)
        if name not in self._settings.candidates:
            reason = winner.objection or _NOT_A_CANDIDATE.format(name)
            return linear._replace(scores=self._of_candidates(scores), heard=True, objection=reason)
        return Assessment(
            scores=self._of_candidates(scores),
            best=name,
            heard=True,
            objection=winner.objection,
            snr_db=decibels(winner.snr),
            sensors=_sensor_estimates(window, fusion, winner, self._settings.sps),
            symbols=winner.symbols.astype(np.complex64),
            combined=np.nan_to_num(winner.combined).astype(np.complex64),
            parameters={key: float(value) for key, value in winner.parameters.items()},
            memory=linear.memory,
        )

    def _of_candidates(self, scores: dict[str, float]) -> dict[str, float]:
        behind = min(0.0, max(scores.values()) - _OUT_OF_THE_RACE)
        return {name: scores.get(name, behind) for name in self._settings.candidates}

    def _linear_evidence(
        self, window: Observation, linear: Assessment, fusion: Fusion, signal: Baseband
    ) -> float:
        """The best constellation's score on the scale of the other families.

        Its own score is over white Gaussian symbols, so it is charged for any colour that they
        have. Where its symbols are right, its waveform through a short filter scores more.
        """
        soft, count = linear.combined, window.num_symbols
        colour = count * math.log((power_of(soft) + 1e-9) / innovation(soft, 1e-9, 3)) - 3
        evidence = linear.scores[linear.best] - max(colour, 0.0)
        heard = [linear.sensors.get(sensor) for sensor in window.sensors[fusion.members].tolist()]
        member = next((member for member, sensor in enumerate(heard) if sensor), None)
        if member is None or not (sensor := heard[member]) or signal.sps < 2:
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
