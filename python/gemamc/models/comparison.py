"""The one comparison: every hypothesis, named or not, has a log evidence, and the highest wins.

All evidence is on the same samples, against Gaussian noise of their spectrum. Fitting a family
costs many times as much as a constellation does, so cheap tests and a stream's earlier windows say
which are worth fitting. They never choose among those that were fitted.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import blas
from ..candidates import family_names, resolve_candidates
from ..decision import SensorEstimate, decibels
from ..settings import Settings
from ..sync.fusion import Fusion, fuse
from .baseband import FusedSignal
from .evidence import SIGNIFICANT
from .family import NOT_A_CANDIDATE, Assessment, Explanation, Family
from .observation import Observation
from .psk_qam import Constellations
from .registry import families_for

_LEAST_SYMBOLS = 16  # fewer cannot pay for any family's unknowns
_UNEXPECTED = 3.0  # nats of prior, 20 to 1, against a name that is not a candidate
_THIN = 0.3  # nats per symbol; dense QAM reaches 0.2 on the signals of other families
_ENOUGH_ALONE_DB = 5.0  # from which one sensor shows what a quick test needs
_SETTLED, _RECHECK = 3, 16  # windows that one family must win; and between full comparisons
_ALIKE = 0.4  # of the evidence in the window before, that continues a run
_SAME_SNR_DB = 1.5


class Run(NamedTuple):
    """A stream's memory: the constellations' own, and the latest windows that one family won."""

    linear: Any = None
    family: Family | None = None
    """None for the constellations."""
    outcome: str = ""
    level: float = 0.0
    """The SNR in dB of a constellation, or the evidence per symbol of another family."""
    wins: int = 0
    is_interrupted: bool = False
    """Whether the window before was not that family's, as a gap or a preamble is not."""
    is_placed: bool = False
    """Whether acquisition has placed the carrier, where the band edges would mislead."""

    @property
    def is_settled(self) -> bool:
        return self.wins >= _SETTLED and self.wins % _RECHECK > 0

    def after(self, family: Family | None, answer: Assessment) -> Run:
        outcome = answer.objection or answer.best
        level = answer.scores[answer.best] / len(answer.combined) if family else answer.snr_db
        if family:
            is_alike = level > _ALIKE * self.level
        else:
            is_alike = abs(level - self.level) < _SAME_SNR_DB and not answer.is_steady
        goes_on = is_alike and answer.heard and family is self.family and outcome == self.outcome
        return Run(
            self.linear,
            family,
            outcome,
            level,
            self.wins + 1 if goes_on else 1,
            False,
            self.is_placed,
        )


class Comparison:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._families = settings, families_for(settings.candidates)
        self._others = family_names(settings.candidates)
        points = {n: p for n, p in settings.candidates.items() if n not in self._others}
        # Even where none is a candidate, PSK and QAM must be there to be told from the rest.
        self._linear = Constellations(
            dataclasses.replace(settings, candidates=points or resolve_candidates(None))
        )

    def assess(self, window: Observation, memory: Run | None) -> tuple[Assessment, Run]:
        """The winner, with a score for every candidate; and the stream's next `memory`."""
        run = memory or Run()
        may_resume = False
        if run.is_settled and run.family:
            alone = self.fit(window, run.family)
            if alone and (after := run.after(run.family, alone)).wins > 1:
                return self._of_candidates(alone), after
            may_resume = not run.is_interrupted
        is_proven = run.is_settled and not run.family
        linear = self._linear.assess(window, run.linear, run.outcome if is_proven else "")
        run = run._replace(linear=linear.memory)
        if not is_proven or run.is_placed or linear.best != run.outcome:
            linear = self._linear.against_equivalent(window, linear, run.is_placed)
        if is_proven and (after := run.after(None, linear)).wins > 1:
            return self._of_candidates(linear), after
        family, answer = None, linear
        if rivals := self._worth_fitting(window, linear):
            family, answer = self._compare(window, linear, rivals)
        after = run._replace(is_interrupted=True) if may_resume else run.after(family, answer)
        return self._of_candidates(answer), after

    def fit(
        self, window: Observation, family: Family, against: Sequence[Family] = ()
    ) -> Assessment | None:
        """The best hypothesis of one family, if it has significant evidence."""
        fusion, signal = self._fused(window)
        with blas.one_thread:
            if found := self._explanations(signal, [family], {}):
                found = self._explanations(signal, against, found)
        return self._winner(window, fusion, found) if found else None

    def fit_constellations(self, window: Observation) -> Assessment:
        """The winner of a full comparison, with a constellation's score on the common scale."""
        linear = self._linear.against_equivalent(window, self._linear.assess(window, None))
        return self._compare(window, linear, self._worth_fitting(window, linear), True)[1]

    def _worth_fitting(self, window: Observation, linear: Assessment) -> Sequence[Family]:
        if window.num_symbols < _LEAST_SYMBOLS:
            return ()
        if linear.is_steady or (linear.objection if linear.heard else self._others):
            return self._families
        if not linear.heard or (self._settings.sps == 1 and not self._others):
            return ()
        lead = self._linear.flat_lead(linear) / window.num_symbols
        # Where constellations alone are expected, only a thin lead is worth the time.
        if not self._others and lead >= _THIN * (self._settings.max_cfo > 0):
            return ()
        suspects = [family for family in self._families if lead < family.imitated_up_to]
        if not suspects:
            return ()
        clearest = max(linear.sensors, key=lambda sensor: linear.sensors[sensor].snr_db)
        if linear.sensors[clearest].snr_db > _ENOUGH_ALONE_DB:
            window = window.only([window.sensors.tolist().index(clearest)])
        signal = self._fused(window)[1]
        return [family for family in suspects if family.is_suspected(_for(family, signal), linear)]

    def _fused(self, window: Observation) -> tuple[Fusion, FusedSignal]:
        fusion = fuse(window.as_complex(), window.noise, self._settings)
        return fusion, FusedSignal(fusion.samples, self._settings)

    @blas.one_thread
    def _compare(
        self,
        window: Observation,
        linear: Assessment,
        rivals: Sequence[Family],
        must_scale: bool = False,
    ) -> tuple[Family | None, Assessment]:
        fusion, signal = self._fused(window)
        own = self._linear.explanation(window, linear, fusion, signal)
        found = self._explanations(signal, rivals, {own: None} if linear.heard else {})
        if not (found.keys() - {own} or must_scale):
            return None, linear
        leader = max(found, key=self._posterior, default=own)
        scores = self._scores(leader, [own, *found])
        if leader is own:
            return None, linear._replace(scores=scores)
        if leader.best in self._settings.candidates:
            return found[leader], self._winner(window, fusion, found)._replace(scores=scores)
        return None, linear._replace(
            scores=scores, best=leader.best, heard=leader.snr > 0, objection=leader.objection
        )

    def _explanations(
        self,
        signal: FusedSignal,
        families: Sequence[Family],
        found: dict[Explanation, Family | None],
    ) -> dict[Explanation, Family | None]:
        """`found`, with each significant explanation and the family that gave it."""
        for family in families:
            if (one := family.explain(_for(family, signal))) and one.evidence >= SIGNIFICANT:
                found[one] = family
        for family in families if found else ():
            leader = max(found, key=self._posterior)
            one = family.refine(_for(family, signal), leader)
            if not one or one.evidence < SIGNIFICANT:
                continue
            # It has weighed the names that it scores against each other, which those could not.
            beaten = [old for old in found if old.best in one.scores and not old.objection]
            for old in beaten if not one.objection else ():
                if old.best == one.best and old.snr > one.snr / 2:  # it has the better estimates
                    old.scores, one = old.scores | one.scores, old
            found = {old: by for old, by in found.items() if old is one or old not in beaten}
            found.setdefault(one, family)
        return found

    def _posterior(self, one: Explanation) -> float:
        is_expected = one.objection or one.best in self._settings.candidates
        return one.evidence - _UNEXPECTED * (not is_expected)

    def _scores(self, leader: Explanation, found: Sequence[Explanation]) -> dict[str, float]:
        """Each name's best evidence. The leader has the last word on the names that it scores."""
        scores: dict[str, float] = {}
        for one in found:
            lag = max(0.0, one.evidence - leader.evidence + 1e-6)
            scores |= {n: max(s - lag, scores.get(n, -math.inf)) for n, s in one.scores.items()}
        return scores | leader.scores

    def _winner(
        self, window: Observation, fusion: Fusion, found: dict[Explanation, Family | None]
    ) -> Assessment:
        winner = max(found, key=self._posterior)
        return Assessment(
            scores=winner.scores,
            best=winner.best,
            heard=winner.snr > 0,
            objection=winner.objection,
            snr_db=decibels(winner.snr),
            sensors=_sensor_estimates(window, fusion, winner, self._settings.sps),
            symbols=winner.symbols.astype(np.complex64),
            combined=np.nan_to_num(winner.combined).astype(np.complex64),
            parameters={key: float(value) for key, value in winner.parameters.items()},
        )

    def _of_candidates(self, answer: Assessment) -> Assessment:
        """A family that was not worth fitting scores as noise does, less the cost of its search."""
        candidates = self._settings.candidates
        if answer.scores.keys() == candidates.keys():
            return answer
        unfitted = min(0.0, max(answer.scores.values())) - SIGNIFICANT
        scores = {name: answer.scores.get(name, unfitted) for name in candidates}
        if answer.best in candidates:
            return answer._replace(scores=scores)
        return answer._replace(
            scores=scores,
            best=max(scores, key=scores.__getitem__),
            objection=answer.objection or NOT_A_CANDIDATE.format(answer.best),
        )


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
