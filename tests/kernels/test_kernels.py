"""The compiled kernels against the paper's equations."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from gemamc import Classifier, constellation, simulate
from gemamc.constellations import NAMES
from gemamc.kernels import combining, estep, filtering, gem, spectrum
from gemamc.kernels.symbols import decode
from gemamc.models.linear import flat
from gemamc.models.linear.carrier import belief_of
from gemamc.models.linear.memory import Carrier
from gemamc.models.linear.model import Model
from gemamc.models.linear.scoring import Combination, score_candidates
from gemamc.paper import algorithms as paper
from gemamc.paper import kernels as printed
from paper_equations import Paper

COUNT = 50


def posed(name="16QAM", sps=4, snr_db=10, seed=0, num_sensors=3, **keywords):
    noise = np.linspace(0.7, 1.5, num_sensors)
    window = simulate(
        name, num_sensors=num_sensors, num_symbols=COUNT, sps=sps, snr_db=snr_db, seed=seed,
        noise_power=noise,
    )  # fmt: skip
    model = Model(Classifier(sps, [name], **keywords).settings)
    problem = paper.pose(model, window.samples, noise)
    equations = Paper(window.samples.astype(complex), noise, constellation(name), COUNT, sps)
    return model, problem, equations, window.gains * np.exp(1j * window.phases), window.delays


def as_complex(parts):
    return parts[..., 0, :COUNT] + 1j * parts[..., 1, :COUNT]


@pytest.mark.parametrize("sps", [1.5, 2, 3.7, 4, 12.5])
def test_the_bank_is_the_matched_filter_at_any_delay(sps):
    _, problem, equations, _, _ = posed(sps=sps)
    for delays in np.random.default_rng(0).uniform(0, 1, (4, 3)):
        ours = as_complex(filtering.sample(problem.bank, COUNT, delays, 0.0))
        theirs = equations.outputs(delays)
        assert np.linalg.norm(ours - theirs) < 0.008 * np.linalg.norm(theirs)


@pytest.mark.parametrize("name", NAMES[:16])
def test_likelihood_and_e_step(name):
    model, problem, equations, gains, delays = posed(name)
    # Both sides read the same filter outputs, so that the tolerance can be tight.
    outputs = as_complex(filtering.sample(problem.bank, COUNT, delays, 0.0))
    equations.outputs = lambda delays: outputs
    gains = gains * 0.9 * np.exp(0.1j)
    likelihood, soft = paper.e_step(problem, model.alphabets[0], gains, delays)
    symbols, energy = equations.expectations(gains, delays)
    assert likelihood == pytest.approx(equations.log_likelihood(gains, delays), abs=0.01)
    np.testing.assert_allclose(as_complex(soft), symbols, atol=1e-4)
    assert soft[2].sum() == pytest.approx(energy, rel=1e-4)
    assert not soft[:, COUNT:].any()


@pytest.mark.parametrize(("name", "sps"), [("8PSK", 4), ("16QAM", 3.7), ("32APSK", 2)])
def test_one_gem_iteration(name, sps):
    model, problem, equations, gains, delays = posed(name, sps, max_iterations=1)
    gains, delays = gains * [1.2, 0.8j**0.1, 1], delays + [0.1, -0.12, 0.05]
    ours = paper.climb(model, problem, model.alphabets[0], gains, delays)
    new_gains, new_delays = equations.iterate(gains, delays)
    np.testing.assert_allclose(ours.delays, new_delays, atol=0.01)
    np.testing.assert_allclose(ours.gains, new_gains, rtol=0.01)
    assert np.abs(new_delays - delays).max() > 0.05


def test_map_symbols():
    model, problem, equations, gains, delays = posed("32QAM", snr_db=8)
    z, _ = filtering.combine(problem.bank, problem.cover, gains, delays, problem.noise, np.zeros(1))
    points = model.alphabets[0].points
    symbols, indices, soft, across = decode(z[0], COUNT, points, 1.0)
    expected = equations.points[equations.posterior(gains, delays).argmax(axis=1)]
    np.testing.assert_allclose(symbols, expected, atol=1e-6)
    np.testing.assert_array_equal(np.array([1, 1j]) @ points[:, indices], symbols)
    errors = (soft * symbols.conj()).imag ** 2 / np.abs(symbols) ** 2
    assert across == pytest.approx(np.minimum(errors, 1).mean(), rel=1e-4)


@settings(max_examples=150)
@given(
    name=st.sampled_from(NAMES),
    snr_db=st.floats(-10, 25),
    count=st.integers(1, 6),
    seed=st.integers(0, 2**32),
)
def test_the_likelihood_never_falls(name, snr_db, count, seed):
    model, problem, _, gains, _ = posed(name, 4, snr_db, seed, count, tolerance=0)
    rng = np.random.default_rng(seed)
    start = np.abs(gains) * rng.uniform(0.2, 3, count) * np.exp(2j * np.pi * rng.random(count))
    history = paper.climb(model, problem, model.alphabets[0], start, rng.random(count)).history
    assert len(history) >= 2
    assert np.diff(history).min() > -1e-3 - 2e-6 * np.abs(history).max()  # float32 rounding


def test_the_threshold_and_the_cap_stop_gem():
    def iterations(**keywords):
        model, problem, _, gains, delays = posed(snr_db=0, **keywords)
        return len(paper.climb(model, problem, model.alphabets[0], gains * 2, delays).history) - 1

    assert iterations(max_iterations=2, tolerance=0) == 2
    assert iterations(tolerance=1e6) == 1
    assert iterations(tolerance=1e-3) > iterations(tolerance=1)


@pytest.mark.parametrize("held", ["delay", "phase", "gain"])
def test_gem_can_hold_one_unknown(held):
    model, problem, _, gains, delays = posed()
    gains, delays = gains * 1.2 * np.exp(0.1j), delays + 0.1
    end = paper.climb(model, problem, model.alphabets[0], gains, delays, **{f"free_{held}": False})
    moved = {
        "delay": np.abs(end.delays - delays).max(),
        "phase": np.abs(np.angle(end.gains / gains)).max(),
        "gain": np.abs(np.abs(end.gains / gains) - 1).max(),
    }
    assert moved.pop(held) < 1e-9
    assert min(moved.values()) > 0.03


def combined(problem, gains, delays):
    """The sensors' sum as the classifier's scorer takes it, with an exact carrier."""
    wider = np.pad(problem.bank, [(0, 0)] * 3 + [(4, 4)])
    bank, _, profile, power = combining.combine_banks(
        wider, COUNT, gains, delays, 0.0, problem.noise, 0j, (-9.0, 99.0), 2
    )
    noise = 1 / np.sum(np.abs(gains) ** 2 / problem.noise) / power
    belief = belief_of(Carrier(0.0, 1.0), 0.0, 0.0, COUNT)
    return Combination(bank, profile, COUNT, 0.0, noise, 1e-3, True, belief, True), power


def test_the_combined_bank_is_the_maximal_ratio_sum():
    _, problem, _, gains, delays = posed()
    stream, power = combined(problem, gains, delays)
    for shift in 0.0, 0.3:
        theirs = filtering.combine(*problem[:2], gains, delays, problem.noise, np.array([shift]))[0]
        ours = filtering.sample(stream.bank, COUNT, np.array([shift]), 0.0) * power**0.5
        np.testing.assert_allclose(as_complex(ours), as_complex(theirs), atol=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_scores_differ_as_the_likelihoods_averaged_over_phase_do(seed):
    names = ["8PSK", "16PSK"]
    _, problem, equations, gains, delays = posed("8PSK", snr_db=8, seed=seed)
    model = Model(Classifier(4, names, max_cfo=0).settings)
    averages = []
    for name, alphabet in zip(names, model.alphabets, strict=True):
        equations.points = constellation(name)
        end = paper.climb(model, problem, alphabet, gains, delays)
        turns = np.exp(2j * np.pi * np.arange(64) / 64 / 8)
        values = [equations.log_likelihood(end.gains * turn, end.delays) for turn in turns]
        averages.append(logsumexp(values))
    ours = score_candidates(model, combined(problem, gains, delays)[0]).values
    assert ours[0] - ours[1] == pytest.approx(averages[0] - averages[1], abs=1, rel=0.2)


def test_algorithm_1_walks_the_grid_and_keeps_the_best_point():
    model, problem, _, gains, _ = posed("QPSK", num_sensors=1, sa_iterations=3000)
    alphabet, axes = model.alphabets[0], paper.grid_axes(np.abs(gains[0]) ** 2, (3, 7, 4))
    found = paper.anneal(model, problem, alphabet, axes, np.random.default_rng(1))
    everywhere = [
        paper.e_step(problem, alphabet, np.array([gain * np.exp(1j * phase)]), np.array([delay]))[0]
        for gain, phase, delay in itertools.product(*axes)
    ]
    assert paper.e_step(problem, alphabet, *found)[0] == pytest.approx(max(everywhere), abs=1e-3)


def test_the_papers_grid():
    gains, phases, delays = paper.grid_axes(2.0, (10, 10, 10))
    np.testing.assert_allclose(gains, np.arange(1, 11) * 0.30349, rtol=1e-4)  # Rayleigh, sigma 1
    np.testing.assert_allclose(phases, np.linspace(-np.pi, np.pi, 10, endpoint=False))
    np.testing.assert_allclose(delays, np.arange(10) / 10)


def test_annealing_finds_the_common_gain_phase_and_delay():
    model, problem, _, gains, delays = posed("16QAM", snr_db=20, sa_iterations=400)
    stream, power = combined(problem, gains / (1.1 * np.exp(0.1j)), delays - 0.08)
    prior = gem.Prior(stream.noise, 1e-3, 1e-5, 3.0, 6.0, 0.05, 0.004, *[0.0] * 7)
    start, alphabet = (power**-0.5, stream.noise, 0.0, 0.0, 0.0, 0.0), model.alphabets[0]
    end = gem.gem(
        stream.bank, stream.profile, COUNT, alphabet.points, 0, alphabet.size, alphabet.rows,
        start, 0 * stream.profile, 0.0, tuple(prior), model.hops(COUNT, True), 0.05, 0,
    )[3]  # fmt: skip
    state = gem.State(*end)
    assert state.gain * power**0.5 == pytest.approx(1.1, abs=0.03)
    assert (state.phase, state.delay) == pytest.approx((0.1, 0.08), abs=0.025)


@pytest.mark.parametrize(
    "kernel",
    [filtering.matched_filter, estep.expect, gem.gem, flat._fit_flat, printed.algorithm_1,
     printed.algorithm_2],
)  # fmt: skip
def test_kernels_release_the_gil_and_are_cached(kernel):
    assert kernel.targetoptions["nogil"]
    assert kernel.stats.cache_path


@pytest.mark.parametrize("size", [256, 512, 4096])
def test_the_fft_is_numpys(size):
    parts = np.random.default_rng(size).standard_normal((2, size)).astype(np.float32)
    expected = np.fft.fft(parts[0] + 1j * parts[1].astype(float))
    lines = spectrum.periodograms(
        parts[None], np.zeros(1, complex), np.ones(size, np.float32), size
    )
    np.testing.assert_allclose(lines[0] ** 0.5, np.abs(expected), atol=1e-3)
