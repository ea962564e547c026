"""The public `Classifier` as a system. It is told the noise power at most."""

from __future__ import annotations

from functools import cache, lru_cache

import numpy as np

from ..candidates import constellation, names_beyond_points
from ..classifier import Classifier
from ..decision import Decision
from ..models.linear.alphabet import Alphabet
from ..simulator.fading import wrapped
from .trials import Cell, Outcome, Trial


@lru_cache(maxsize=64)
def _classifier(cell: Cell, noise: tuple[float, ...] | None, paper_model: bool) -> Classifier:
    scenario = cell.scenario
    classifier = Classifier(
        sps=scenario.sps,
        candidates=cell.candidates,
        rolloff=scenario.rolloff,
        span=scenario.span,
        noise_power=noise,
    )
    return classifier.replace(max_cfo=0, max_lag=1) if paper_model else classifier


@cache
def _sector(name: str) -> float:
    return Alphabet.of(constellation(name)).sector


def default(trial: Trial, knows_noise: bool = True, paper_model: bool = True) -> Outcome:
    noise = tuple(trial.window.noise_powers.tolist()) if knows_noise else None
    decision = _classifier(trial.cell, noise, paper_model).classify(trial.window.samples)
    if decision.best is None:
        return Outcome(-1, declined=True)
    return Outcome(
        chosen=trial.cell.candidates.index(decision.best),
        declined=decision.modulation != decision.best,
        confidence=decision.probabilities[decision.best],
        squared_errors=_squared_errors(trial, decision),
    )


def _squared_errors(trial: Trial, decision: Decision) -> tuple[float, float, float] | None:
    """After taking out what no receiver can know: a common symmetry turn and whole symbols."""
    truth = trial.window
    gains, phases, delays, _, _, used = np.array(decision.sensors).T
    used = (used > 0) & (truth.gains > 0)
    is_plain = trial.modulation not in names_beyond_points()
    if decision.best != trial.modulation or not is_plain or not used.any():
        return None
    turn = _sector(trial.modulation)
    phases, delays = (phases - truth.phases)[used], (delays - truth.delays)[used]
    common_phase = np.angle(np.exp(1j * phases).sum())
    errors = (
        gains[used] / truth.gains[used] - 1,
        wrapped(phases - turn * round(common_phase / turn)),
        delays - round(delays.mean()),
    )
    gain, phase, delay = (float(error @ error / error.size) for error in errors)
    return gain, phase, delay
