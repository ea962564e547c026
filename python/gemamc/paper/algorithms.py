"""The paper's classifier as printed: Algorithm 1 over all the sensors, then Algorithm 2.

`Classifier(init="sa_paper")` and the experiments' systems are both built from these parts.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.estep import expect
from ..kernels.filtering import combine, coverage
from ..kernels.jit import Array
from ..kernels.lanes import padded
from ..kernels.samples import derotate
from ..models.linear.alphabet import Alphabet
from ..models.linear.channel import ChannelEstimate
from ..models.linear.model import Fit, Model
from ..models.observation import Observation
from .kernels import algorithm_1, algorithm_2

SA_ITERATIONS = 200
_GAIN_QUANTILE = 0.99
_DELAY_REACH = 1.0  # the line search spans a symbol either way, so all of [0, 1)
_ON_TIME, _MIDWAY = np.zeros(1), np.array([0.5])


class Problem(NamedTuple):
    """The arguments that every kernel of the paper's method starts with."""

    bank: Array
    cover: Array
    noise: Array


class Climb(NamedTuple):
    """Where Algorithm 2 ended."""

    history: Array
    gains: Array
    delays: Array
    z: Array
    weight: Array


def pose(model: Model, samples: ArrayLike, noise: ArrayLike, lags: ArrayLike = 0) -> Problem:
    """The problem for complex (L, n) samples, in their own units, less whole symbols of `lags`."""
    values = np.atleast_2d(np.asarray(samples))
    sensors, length = values.shape
    parts = np.zeros((sensors, 2, padded(length)), np.float32)
    parts[:, 0, :length], parts[:, 1, :length] = values.real, values.imag
    noise = np.ones(sensors) * np.asarray(noise, dtype=np.float64)
    return _pose(
        model,
        parts,
        model.settings.symbols_in(length),
        noise,
        np.zeros(sensors) + np.asarray(lags, float),
    )


def _pose(model: Model, samples: Array, count: int, noise: Array, lags: Array) -> Problem:
    bank = model.filter.bank(samples, model.filter.layout(count, 3), lags)
    return Problem(bank, coverage(lags, 0.0, *model.filter.bounds(count), count), noise)


def e_step(
    problem: Problem, alphabet: Alphabet, gains: Array, delays: Array
) -> tuple[float, Array]:
    """The log-likelihood (9), and (19) as rows: Re E[I_n], Im E[I_n] and E|I_n|^2."""
    z, weight = combine(problem.bank, problem.cover, gains, delays, problem.noise, _ON_TIME)
    return expect(z[0], weight, alphabet.points, alphabet.rows)


def climb(
    model: Model,
    problem: Problem,
    alphabet: Alphabet,
    gains: Array,
    delays: Array,
    *,
    free_delay: bool = True,
    free_phase: bool = True,
    free_gain: bool = True,
) -> Climb:
    """Algorithm 2 for one candidate, from complex `gains` and `delays`."""
    reach = _DELAY_REACH if free_delay and model.filter.oversampled else 0.0
    settings = model.settings
    return Climb(
        *algorithm_2(
            problem.bank, problem.cover, gains, delays, problem.noise, alphabet.points,
            alphabet.rows, reach, free_phase, free_gain, settings.tolerance,
            settings.max_iterations,
        )
    )  # fmt: skip


def grid_axes(mean_power: ArrayLike, sizes: tuple[int, int, int]) -> list[Array]:
    """The paper's gains, phases and delays, for Rayleigh gains of this mean square."""
    gains, phases, delays = (np.arange(size) / size for size in sizes)
    highest = np.sqrt(-math.log(1 - _GAIN_QUANTILE) * np.asarray(mean_power))
    return [highest[..., None] * (gains + 1 / sizes[0]), 2 * np.pi * phases - np.pi, delays]


def anneal(
    model: Model, problem: Problem, alphabet: Alphabet, axes: list[Array], rng: np.random.Generator
) -> tuple[Array, Array]:
    """Algorithm 1: complex gains and delays, from the grid with these three `axes`.

    Each axis is (size,), or (L, size) where the sensors differ; an axis of size 1 is held.
    """
    sensors = len(problem.noise)
    sizes = np.array([axis.shape[-1] for axis in axes], dtype=np.int64)
    grid = np.zeros((sensors, 3, sizes.max()))
    for index, axis in enumerate(axes):
        grid[:, index, : sizes[index]] = axis
    start = rng.integers(sizes, size=(sensors, 3))
    draws = rng.random(((model.settings.sa_iterations or SA_ITERATIONS) - 1, 4))
    return algorithm_1(
        *problem, alphabet.points, alphabet.rows, grid, sizes, start, model.settings.sa_d, draws
    )


def fit_paper(model: Model, window: Observation, aligned: Fit) -> Fit:
    """Classify by the paper. `aligned` supplies only what the paper takes as known.

    That is the noise, the carrier offsets, each sensor's whole symbols of lag, and the mean SNR.
    """
    settings, known, count = model.settings, aligned.channel, window.num_symbols
    if settings.max_cfo == 0 and settings.max_lag <= 1 and window.noise is not None:
        sensors = len(window.noise)
        at_rest = np.zeros(sensors)
        known = known._replace(
            members=np.arange(sensors), noise=window.noise, cfos=at_rest, delays=at_rest
        )
    no_dc = np.zeros(len(known.members), np.complex128)
    samples = derotate(
        window.samples[known.members], window.length, no_dc, known.cfos / settings.sps
    )
    lags = np.floor(known.delays)
    noise = known.noise * (1 + model.filter.distortion * aligned.snr)
    problem = _pose(model, samples, count, noise, lags)
    gains, phases, delays = settings.sa_grid
    sizes = gains, phases, delays if model.filter.oversampled else 1
    axes = grid_axes(known.noise * aligned.snr / len(noise), sizes)
    rng = np.random.default_rng(settings.seed)
    climbs = [
        climb(model, problem, alphabet, *anneal(model, problem, alphabet, axes, rng))
        for alphabet in model.alphabets
    ]
    scores = [float(result.history[-1]) for result in climbs]
    best = scores.index(max(scores))
    channel = known._replace(gains=climbs[best].gains, delays=climbs[best].delays + lags, clock=0.0)
    return _describe(model, problem, count, scores, climbs[best], channel, aligned.heard)


def _describe(
    model: Model,
    problem: Problem,
    count: int,
    scores: list[float],
    end: Climb,
    channel: ChannelEstimate,
    heard: bool,
) -> Fit:
    """Measure how well the best candidate fits."""
    best = scores.index(max(scores))
    soft = expect(end.z, end.weight, model.alphabets[best].points, model.alphabets[best].rows)[1]
    errors = (end.z * (end.z - 2 * soft[:2])).sum(axis=0) + soft[2]  # E|z - I|^2
    mass = float(end.weight.sum()) + 1e-30
    rise = max(
        1.0, float((end.z**2).sum(axis=0) @ end.weight) / count
    )  # of the combined power over the noise
    kurtosis = 0.0
    if model.filter.oversampled:
        bank, cover, noise = problem
        midway, weight = combine(bank, cover, end.gains, end.delays, noise, _MIDWAY)
        sizes = (midway[0].astype(float) ** 2).sum(axis=0)
        kurtosis = float(mass * (sizes**2 @ weight) / ((sizes @ weight) ** 2 + 1e-300))
    gaussian = count * (rise - 1 - math.log(rise))
    return Fit(
        scores=[score - gaussian for score in scores],
        best=best,
        channel=channel,
        z=np.clip(end.z, -100, 100),  # a fit to junk can end at a gain of nearly 0
        snr=float(np.sum(np.abs(end.gains) ** 2 / channel.noise)),
        heard=heard,
        noise=float(errors @ end.weight) / mass,
        most_noise=count / mass,
        noise_doubt=0.0,
        structure=scores[best] - gaussian,
        search_cost=0.0,
        midway_kurtosis=kurtosis,
        parameters={"delay_spread": 0.0},
    )
