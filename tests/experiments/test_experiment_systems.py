import numpy as np
import pytest
from scipy.special import logsumexp

from gemamc import constellation
from gemamc.dsp.pulse import rrc
from gemamc.experiments import moments, paper_systems
from gemamc.experiments.estimation import modified_bounds
from gemamc.experiments.grid_search import climb_on_grid
from gemamc.experiments.systems import SYSTEM_NAMES, canonical_system, system_named
from gemamc.experiments.trials import Cell, Trial
from gemamc.paper import algorithms as paper

STEADY = (("fading", False),)
HANDICAPPED = ("em_no_timing", "em_grid_10")


def trials(cell, count):
    return [Trial(cell, 0, sent, index) for index in range(count) for sent in cell.candidates]


def share_right(name, cell, count):
    system = system_named(name)
    return np.mean([cell.candidates[system(t).chosen] == t.modulation for t in trials(cell, count)])


@pytest.mark.parametrize("name", [name for name in SYSTEM_NAMES if name not in HANDICAPPED])
@pytest.mark.parametrize("sps", [1, 3.7])
def test_every_system_solves_an_easy_problem(name, sps):
    channel = (*STEADY, ("noise_power", 1e-4), ("sps", sps))
    assert share_right(name, Cell(1, 18, 200, ("BPSK", "8PSK", "16QAM"), channel), 5) > 0.85


def test_ignoring_the_delays_works_only_where_there_are_none():
    on_time, late = (Cell(2, 20, channel=(("delays", delay), *STEADY)) for delay in (0, 0.4))
    assert share_right("em_no_timing", on_time, 10) > 0.9
    assert share_right("em_no_timing", late, 10) < 0.6


def test_the_bound_is_the_likelihood_of_the_true_channel():
    def by_the_equations(trial):
        truth = trial.window
        t = np.arange(432) / 4 - 4 - np.arange(100)[:, None] - truth.delays[:, None, None]
        outputs = np.einsum("lnk,lk->ln", rrc(t, 0.3) * (np.abs(t) <= 4) / 2, truth.samples)
        gains, scores = truth.gains * np.exp(1j * truth.phases), []
        for points in map(constellation, trial.cell.candidates):
            misses = np.abs(outputs[..., None] - gains[:, None, None] * points) ** 2
            scores.append(logsumexp(-misses.sum(axis=0), axis=1, b=1 / points.size).sum())
        return np.array(scores)

    for trial in trials(Cell(3, 0), 10):
        scores = by_the_equations(trial)
        assert scores[paper_systems.clairvoyant(trial).chosen] > scores.max() - 0.02


def test_a_perturbed_start_fills_the_papers_intervals():
    trial = Trial(Cell(64, 10), 0, "8PSK", 0)
    gains, delays = paper_systems.perturbed_start(trial, paper_systems.MEDIUM)
    truth = trial.window
    shares = [
        np.abs(gains) / (truth.gains + 5),
        np.angle(gains * np.exp(-1j * truth.phases)) / (np.pi / 5) + 0.5,
        (delays - truth.delays) / 0.2 + 0.5,
    ]
    assert all(0 <= share.min() < 0.1 and 0.9 < share.max() <= 1 for share in shares)


@pytest.mark.parametrize("phases", [0, 720])
def test_fine_grids_find_what_the_continuous_search_finds(phases):
    trial = Trial(Cell(3, 15, channel=STEADY), 0, "16QAM", 0)
    model, problem = paper_systems._pose(trial)
    alphabet, start = model.alphabets[3], paper_systems.perturbed_start(trial, paper_systems.CLOSE)
    grids = np.arange(500) / 500, np.exp(2j * np.pi * np.arange(phases) / 720)
    likelihood, gains, delays = climb_on_grid(
        *problem, alphabet.points, alphabet.rows, *start, *grids, 0.01, 100
    )
    expected = paper.climb(model, problem, alphabet, *start)
    assert likelihood == pytest.approx(expected.history[-1], abs=0.5)
    np.testing.assert_allclose(gains, expected.gains, rtol=0.01)
    np.testing.assert_allclose(delays, expected.delays, atol=0.003)


def test_a_known_phase_helps_annealing_and_sharing_symbols_beats_moments():
    cell = Cell(5, 5)
    assert share_right("gem_known_phase", cell, 25) > share_right("gem_sa", cell, 25) + 0.1
    assert share_right("clairvoyant_em", cell, 50) > share_right("clairvoyant_qhlrt", cell, 50)


@pytest.mark.parametrize(
    ("name", "published"),
    [("BPSK", (1, 2, -2)), ("QPSK", (0, 1, -1)), ("8PSK", (0, 0, -1)), ("16QAM", (0, 0.68, -0.68))],
)
def test_cumulants_have_their_known_values(name, published):
    np.testing.assert_allclose(moments._ideal_cumulants(name), published, atol=1e-9)


def test_cumulants_tell_the_high_psks_apart():
    assert share_right("cumulants", Cell(2, 30, 200, ("32PSK", "8PSK", "16PSK"), STEADY), 5) == 1


def test_the_defaults_errors_are_near_their_bounds_at_high_snr():
    cell = Cell(2, 18, candidates=("QPSK",), channel=STEADY)
    errors = [system_named("default")(trial).squared_errors for trial in trials(cell, 200)]
    np.testing.assert_allclose(np.sqrt(np.mean(errors, axis=0)), modified_bounds(cell), rtol=0.2)


def test_system_names_take_any_case_and_any_grid():
    assert canonical_system("EM-grid-25") == "em_grid_25"
    with pytest.raises(ValueError, match="em_grid_0"):
        canonical_system("em_grid_0")
