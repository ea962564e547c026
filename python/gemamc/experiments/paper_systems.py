"""The paper's systems, from the classifier's own parts. Each is told some of the truth."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..classifier import Classifier
from ..kernels.estep import expect
from ..kernels.filtering import sample
from ..kernels.jit import Array
from ..kernels.lanes import padded
from ..models.linear.alphabet import Alphabet
from ..models.linear.model import Model
from ..paper import algorithms as paper
from ..paper.algorithms import Problem
from . import moments
from .grid_search import climb_on_grid
from .trials import Cell, Outcome, Trial


class Errors(NamedTuple):
    """How far a start may be from the truth. The gain's is for a noise power of 1."""

    gain: float
    phase: float
    delay: float


CLOSE = Errors(1, math.pi / 20, 0.05)
MEDIUM = Errors(5, math.pi / 10, 0.1)
FAR = Errors(10, math.pi / 5, 0.1)
UNIFORM_GRID, NONUNIFORM_GRID = (10, 10, 10), (5, 20, 10)
_UNKNOWNS = ("gain", "phase", "delay")
_DELAY_GRID = np.arange(50) / 50


@lru_cache(maxsize=64)
def _model(cell: Cell, sa_steps: int | None = None) -> Model:
    given = cell.scenario
    classifier = Classifier(
        given.sps, cell.candidates, given.rolloff, given.span, sa_iterations=sa_steps
    )
    return Model(classifier.settings)


def _pose(trial: Trial, sa_steps: int | None = None) -> tuple[Model, Problem]:
    model = _model(trial.cell, sa_steps)
    return model, paper.pose(model, trial.window.samples, trial.window.noise_powers)


def _likeliest(log_likelihoods: Iterable[float]) -> Outcome:
    return Outcome(int(np.argmax(list(log_likelihoods))))


def perturbed_start(trial: Trial, errors: Errors) -> tuple[Array, Array]:
    """Complex gains and delays. As printed, a gain is anywhere from 0 to truth plus error."""
    truth = trial.window
    size, turn, shift = trial.random().random((3, trial.cell.num_sensors))
    gains = (1 - size) * (truth.gains + errors.gain * np.sqrt(truth.noise_powers))
    phases = truth.phases + errors.phase * (2 * turn - 1)
    return gains * np.exp(1j * phases), truth.delays + errors.delay * (2 * shift - 1)


def clairvoyant(trial: Trial) -> Outcome:
    (model, problem), truth = _pose(trial), trial.window
    gains = truth.gains * np.exp(1j * truth.phases)
    return _likeliest(paper.e_step(problem, a, gains, truth.delays)[0] for a in model.alphabets)


def _climb_from(trial: Trial, gains: Array, delays: Array, free_delay: bool) -> Outcome:
    model, problem = _pose(trial)
    return _likeliest(
        paper.climb(model, problem, alphabet, gains, delays, free_delay=free_delay).history[-1]
        for alphabet in model.alphabets
    )


def gem_near_truth(trial: Trial, errors: Errors) -> Outcome:
    return _climb_from(trial, *perturbed_start(trial, errors), free_delay=True)


def clairvoyant_em(trial: Trial) -> Outcome:
    gains, _ = perturbed_start(trial, MEDIUM)
    return _climb_from(trial, gains, trial.window.delays, free_delay=False)


def em_no_timing(trial: Trial) -> Outcome:
    gains, delays = perturbed_start(trial, MEDIUM)
    return _climb_from(trial, gains, np.zeros_like(delays), free_delay=False)


def grid_search(trial: Trial, phases: int) -> Outcome:
    """EM over 50 delays and this many phases, or with no phases GEM over the 50 delays."""
    model, problem = _pose(trial)
    start = perturbed_start(trial, MEDIUM)
    grids = (
        _DELAY_GRID if model.filter.oversampled else np.zeros(1),
        -np.exp(2j * np.pi * np.arange(phases) / max(phases, 1)),
    )
    stop = model.settings.tolerance, model.settings.max_iterations
    return _likeliest(
        climb_on_grid(*problem, alphabet.points, alphabet.rows, *start, *grids, *stop)[0]
        for alphabet in model.alphabets
    )


def _annealing_axes(trial: Trial, sizes: tuple[int, int, int], known: str | None) -> list[Array]:
    """Each sensor's gains, phases and delays, (L, size); the truth alone where it is known."""
    truth, scenario = trial.window, trial.cell.scenario
    mean_power = truth.noise_powers * 10 ** (trial.cell.snr_db / 10)
    axes = paper.grid_axes(mean_power if scenario.gains is None else truth.gains**2, sizes)
    return [
        values[:, None]
        if name == known or (name == "delay" and scenario.sps == 1)
        else np.broadcast_to(axis, (len(values), axis.shape[-1]))
        for name, values, axis in zip(
            _UNKNOWNS, (truth.gains, truth.phases, truth.delays), axes, strict=True
        )
    ]


def _anneal_separately(
    model: Model, problem: Problem, alphabet: Alphabet, axes: list[Array], rng: np.random.Generator
) -> tuple[Array, Array]:
    """The other reading of Algorithm 1: once for each sensor, on its own likelihood."""
    starts = [
        paper.anneal(
            model, Problem(*(part[own] for part in problem)), alphabet, [a[own] for a in axes], rng
        )
        for own in ([sensor] for sensor in range(len(problem.noise)))
    ]
    gains, delays = map(np.concatenate, zip(*starts, strict=True))
    return gains, delays


def gem_annealed(
    trial: Trial,
    sizes: tuple[int, int, int] = UNIFORM_GRID,
    known: str | None = None,
    steps: int | None = None,
    separately: bool = False,
) -> Outcome:
    """Algorithm 1, then GEM. `known` is "gain", "phase" or "delay", and is held at the truth."""
    model, problem = _pose(trial, steps)
    axes, rng = _annealing_axes(trial, sizes, known), trial.random()
    anneal = _anneal_separately if separately else paper.anneal
    free = {f"free_{name}": name != known for name in _UNKNOWNS}

    def climbed(alphabet: Alphabet) -> float:
        gains, delays = anneal(model, problem, alphabet, axes, rng)
        return float(paper.climb(model, problem, alphabet, gains, delays, **free).history[-1])

    return _likeliest(map(climbed, model.alphabets))


def _synchronised_outputs(trial: Trial) -> Array:
    """The matched filters at the true delays, (L, N), with a noise power of 1."""
    _, problem = _pose(trial)
    count = trial.cell.num_symbols
    parts = sample(problem.bank, count, trial.window.delays, 0.0)[..., :count]
    return (parts[:, 0] + 1j * parts[:, 1]) / np.sqrt(problem.noise)[:, None]


def clairvoyant_qhlrt(trial: Trial) -> Outcome:
    """Each sensor alone, at its moment estimates; their log-likelihoods weighted by their SNR."""
    model, outputs = _model(trial.cell), _synchronised_outputs(trial)
    powers = moments.signal_powers(outputs)
    count = trial.cell.num_symbols
    z = np.zeros((len(outputs), 2, padded(count)), np.float32)
    weights = np.zeros_like(z[:, 0])
    weights[:, :count] = powers[:, None]

    def weighted(name: str, alphabet: Alphabet) -> float:
        gains = np.sqrt(powers) * np.exp(1j * moments.power_law_phases(outputs, name))
        symbols = outputs / gains[:, None]
        z[:, 0, :count], z[:, 1, :count] = symbols.real, symbols.imag
        each = [
            expect(*own, alphabet.points, alphabet.rows)[0] for own in zip(z, weights, strict=True)
        ]
        return float(powers @ each)

    return _likeliest(map(weighted, model.names, model.alphabets))


def cumulants(trial: Trial) -> Outcome:
    outputs = _synchronised_outputs(trial)
    return Outcome(moments.nearest_by_cumulants(outputs, trial.cell.candidates))
