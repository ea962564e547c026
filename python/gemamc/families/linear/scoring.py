"""Scoring the candidates on the combined sensors, flat or equalised."""

from __future__ import annotations

import math
from bisect import bisect
from typing import NamedTuple

import numpy as np

from ...kernels.filtering import sample
from ...kernels.gem import State
from ...kernels.harmonics import radial_fit
from .carrier import SEGMENT, CarrierPeak, find_carrier, find_drift, follow_phase
from .climbing import CandidateFit, Climber, Combination
from .harmonics import RING_STEP, SNRS
from .model import Model

_HOPELESS = 14.0  # nats behind the leader,
_RECOVERABLE = 0.25  # plus what a first guess may still gain on each symbol,
_RADIAL_ERROR = 0.03  # or what the radii may mislead by
_GUESS_ERROR = 0.01  # power, against the signal's, that GEM can still remove from a first guess
_MOST_STEP_VARIANCE = 4e-3  # radians squared per symbol: beyond it, noise could be tracked
_TRACKING_LENGTHS = (48, 14, 5)  # symbols
_SHARP_ENOUGH = 30.0  # SNR times the squared spacing, at which the points stand clear
_LEVELS: list[float] = SNRS.tolist()
_POOR_FIT = 1.5  # times the noise floor
_OTHER_GAINS = (0.78, 0.85, 0.92, 1.09, 1.18, 1.28)
_OTHER_DELAYS = (-0.2, -0.1, 0.1, 0.2)
_ON_TIME = np.zeros(1)


class Scores(NamedTuple):
    values: list[float]
    """Each candidate's log-likelihood ratio against Gaussian symbols."""
    best: int
    fit: CandidateFit
    sureness: float
    """That the best candidate's carrier is at the offset found."""
    drift: float


def score_candidates(model: Model, stream: Combination) -> Scores:
    """Each candidate's log-likelihood, averaged over carrier offset, phase and wander."""
    race = _Race(model, stream, 0.0)
    scores = race.scores()
    if model.free_carrier and (scores.fit.step_variance or race.sharpness(scores.best) < 1):
        drift = find_drift(list(race.peaks.values()), stream.length)
        if drift:
            drifting = _Race(model, stream, drift).scores()
            return max(scores, drifting, key=lambda result: result.values[result.best])
    return scores


class _Race:
    """Candidates drop out as soon as they are hopeless: by their radii, then by a first guess."""

    def __init__(self, model: Model, stream: Combination, drift: float) -> None:
        self._model, self._stream, self._alphabets = model, stream, model.alphabets
        self._climber = Climber(model, stream, drift)
        self.peaks: dict[int, CarrierPeak] = {}
        self._starts: dict[int, State] = {}
        self._fits: dict[int, CandidateFit] = {}
        self._settled: list[int] = []
        z = sample(stream.bank, stream.length, _ON_TIME, stream.clock)[0]
        self._turns, self._ring, levels, radial = radial_fit(
            z, stream.profile, stream.length, model.radial, RING_STEP, self._climber.snr_costs()
        )
        self._levels, self._radial = levels.tolist(), radial.tolist()

    def scores(self) -> Scores:
        radial, alphabets, prior = self._radial, self._alphabets, self._climber.prior
        least = max(radial) - _HOPELESS - _RADIAL_ERROR * self._stream.length
        best = self._enter([index for index, value in enumerate(radial) if value >= least])
        if self._fits[best].state.noise > _POOR_FIT * prior.noise:
            # Power misleads where some symbols are favoured, and timing with a small roll-off.
            self._enter([index for index, value in enumerate(radial) if value < least])
            for index in self._settled:
                if alphabets[index].size > 4:
                    self._restart(index)
            best = max(self._settled, key=self._value)
        if self._fits[best].step_variance or self.sharpness(best) > 2:
            # Where a smaller constellation lies on the leader's, only bad luck can have sunk it.
            for index in self._fits:
                if alphabets[index].size < alphabets[best].size:
                    self._follow(index, best)
            best = max(self._fits, key=self._value)
        fit = self._fits[best]
        energy = prior.power_pull * fit.sums.energy
        leading = self._value(best) - energy
        values = [
            self._value(index) - energy
            if index in self._fits
            else leading - max(_HOPELESS, radial[best] - radial[index])
            for index in range(len(radial))
        ]
        return Scores(values, best, fit, self.peaks[best].sureness, prior.drift)

    def sharpness(self, index: int) -> float:
        """Above 1 where the fitted points stand clear of each other."""
        state = self._fits[index].state
        return (self._alphabets[index].spacing * state.gain) ** 2 / (_SHARP_ENOUGH * state.noise)

    def _value(self, index: int) -> float:
        return self._fits[index].score - self.peaks[index].search_cost

    def _enter(self, entrants: list[int]) -> int:
        """Guess at each of `entrants`, settle those with a chance, and return the leader."""
        for index in entrants:
            self._guess(index)
        leading = max(map(self._value, self._settled), default=-math.inf)
        for index in sorted(entrants, key=self._value, reverse=True):
            noise = min(self._fits[index].state.noise, self._climber.prior.noise)
            slack = self._stream.length * min(_RECOVERABLE, _GUESS_ERROR / noise)
            if self._value(index) + slack > leading - _HOPELESS:
                self._settle(index)
                leading = max(leading, self._value(index))
        return max(self._settled, key=self._value)

    def _guess(self, index: int) -> None:
        """Take the SNR from the symbols' radii, search for the carrier, and take one GEM step."""
        alphabet, level, stream = self._alphabets[index], self._levels[index], self._stream
        climber = self._climber
        # Start no sharper than the points' spacing calls for, or drift would pass for outliers.
        coarse = min(level, bisect(_LEVELS, _SHARP_ENOUGH / alphabet.spacing**2) - 1)
        peak = self.peaks[index] = find_carrier(
            alphabet, coarse, self._turns, self._ring, climber.prior.drift, stream.belief
        )
        gain, noise = math.sqrt(1 - 1 / (1 + _LEVELS[level])), 1 / (1 + _LEVELS[coarse])
        start = State(gain, noise, peak.phase, peak.cfo + alphabet.turn, 0.0, stream.clock)
        self._starts[index] = start
        first = self._fits[index] = climber.climb(alphabet, start, 1)
        if not self._model.free_carrier:
            return
        if (wander := follow_phase(peak, stream.length)) is not None:
            moves = np.diff(wander[: stream.length : SEGMENT])
            variance = min(_MOST_STEP_VARIANCE, float(moves @ moves) / stream.length)
            self._improve(index, climber.climb(alphabet, start, 2, wander, variance))
        elif first.restless:
            variance = self._step_variance(first, _TRACKING_LENGTHS[1])
            self._improve(index, climber.climb(alphabet, first.state, 2, None, variance))

    def _settle(self, index: int) -> None:
        """Anneal and climb; then free the phase as far as that pays."""
        alphabet, fit, climber = self._alphabets[index], self._fits[index], self._climber
        if fit.step_variance:
            self._improve(index, climber.resume(alphabet, fit))
        start = self._starts[index] if fit.step_variance else fit.state
        fit = self._improve(index, climber.climb(alphabet, start, anneal=True))
        if self._model.free_carrier and (fit.restless or fit.step_variance):
            for length in _TRACKING_LENGTHS:
                variance = self._step_variance(fit, length)
                looser = climber.climb(alphabet, fit.state, None, fit.wander, variance)
                fit = self._improve(index, looser)
                if fit.step_variance < variance or variance == _MOST_STEP_VARIANCE:
                    break
        self._settled.append(index)

    def _improve(self, index: int, fit: CandidateFit) -> CandidateFit:
        if fit.score > self._fits[index].score:
            self._fits[index] = fit
        return self._fits[index]

    def _follow(self, index: int, leader: int) -> None:
        """Climb from the leader's carrier and timing, if the points then fit better than its."""
        alphabet, theirs, fit = self._alphabets[index], self._alphabets[leader], self._fits[leader]
        steps = 2 * max(1, theirs.symmetry // alphabet.symmetry)  # BPSK lies on QPSK at 45 degrees
        for step in range(steps if alphabet.turn == theirs.turn else 0):
            phase = fit.state.phase + alphabet.sector * step / steps
            turned = self._climber.resume(alphabet, fit, 0, phase=phase)
            if turned.score > fit.score:
                self._improve(index, self._climber.resume(alphabet, turned))

    def _step_variance(self, fit: CandidateFit, length: int) -> float:
        """The wander for which the phase is best estimated over about `length` symbols."""
        information = fit.sums.information / self._stream.length + 1e-9
        return min(_MOST_STEP_VARIANCE, 1 / (information * length**2))

    def _restart(self, index: int) -> None:
        """Climb from the best of several starts, further off than annealing goes."""
        alphabet, state = self._alphabets[index], self._starts[index]
        starts = [state._replace(gain=state.gain * factor) for factor in _OTHER_GAINS]
        if self._stream.timed:
            starts += [state._replace(delay=delay) for delay in _OTHER_DELAYS]
        tries = [self._climber.climb(alphabet, start, 0) for start in [state, *starts]]
        best = max(tries, key=lambda attempt: attempt.score)
        if best is not tries[0]:
            self._improve(index, self._climber.resume(alphabet, best))
