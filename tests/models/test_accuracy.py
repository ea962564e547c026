"""Shares of seeded windows classified correctly. The benchmarks measure the same more finely."""

import numpy as np
import pytest

from gemamc import Classifier, simulate
from gemamc.constellations import DEFAULT_CANDIDATES
from gemamc.experiments.accuracy import CELLS
from gemamc.experiments.systems import system_named
from gemamc.experiments.trials import Trial

FOUR = ["8PSK", "8QAM", "16PSK", "16QAM"]
EIGHT = DEFAULT_CANDIDATES[:8]
RADIOS = {
    "num_sensors": 4, "num_symbols": 256, "sps": 3.7, "cfo_spread": 0.05, "lag_spread": 3,
    "gain_spread_db": 20,
}  # fmt: skip


def share_right(classifier, trials, **channel):
    names = list(classifier.settings.candidates)
    sent = [names[trial % len(names)] for trial in range(trials)]
    windows = (simulate(name, seed=(11, trial), **channel) for trial, name in enumerate(sent))
    return np.mean([classifier.classify(w.samples).modulation == w.modulation for w in windows])


@pytest.mark.parametrize(("sensors", "snr_db", "least"), [(5, 5, 0.93), (10, 10, 0.99)])
@pytest.mark.parametrize("noise_power", [1, None])
def test_the_papers_setting(sensors, snr_db, least, noise_power):
    classifier = Classifier(candidates=FOUR, noise_power=noise_power, max_cfo=0, max_lag=1)
    assert share_right(classifier, 400, num_sensors=sensors, snr_db=snr_db) >= least


@pytest.mark.parametrize(("sensors", "least"), [(1, 0.44), (2, 0.56)])
def test_faint_signals_stay_near_the_bound_and_calibrated(sensors, least):
    """The bound is 0.51 with one sensor at 0 dB, and 0.65 with two."""
    classifier = Classifier(candidates=FOUR, noise_power=1, max_cfo=0, max_lag=1)
    hits, stated = [], []
    for trial in range(1200):
        window = simulate(FOUR[trial % 4], num_sensors=sensors, snr_db=0, seed=(12, trial))
        decision = classifier.classify(window.samples)
        hits.append(decision.best == window.modulation)
        stated.append(decision.probabilities[decision.best])
    assert np.mean(hits) >= least
    assert np.mean(stated) == pytest.approx(np.mean(hits), abs=0.04)


def test_both_published_losses_to_the_bound():
    """docs/paper.md's 16 cells, on few trials: one standard error is about a point."""
    systems = [system_named(name) for name in ("clairvoyant", "default", "default_unaided")]
    trials = [Trial(cell, 0, name, k) for cell in CELLS for name in FOUR for k in range(12)]
    bound, aided, shipped = np.mean(
        [[FOUR[system(t).chosen] == t.modulation for system in systems] for t in trials], axis=0
    )
    assert bound - aided == pytest.approx(0.022, abs=0.02)
    assert bound - shipped == pytest.approx(0.055, abs=0.025)


@pytest.mark.parametrize(("snr_db", "least"), [(10, 0.96), (15, 0.99)])
def test_unsynchronised_radios(snr_db, least):
    assert share_right(Classifier(3.7, EIGHT), 200, snr_db=snr_db, **RADIOS) >= least


@pytest.mark.parametrize(
    "impairment",
    [
        {"drift": 1e-5}, {"phase_noise": 0.03}, {"rate_error": 0.005}, {"rate_error": -0.005},
        {"dc": 0.15}, {"dc": 3}, {"iq_gain_db": 1, "iq_phase": 0.05}, {"clip": 1.7},
        {"outlier_rate": 0.01}, {"rolloff": 0.6}, {"pulse": "raised_cosine"}, {"echo": 0.2},
        {"symbol_skew": 0.8}, {"preamble": 0.25}, {"pulse": "rectangular"},
        {"noise_spread_db": 10}, {"noise_colour": 0.6},
        {"neighbour_db": 10},
    ],
    ids=str,
)  # fmt: skip
def test_each_impairment(impairment):
    assert share_right(Classifier(3.7, EIGHT), 32, snr_db=15, **RADIOS, **impairment) >= 0.93


@pytest.mark.parametrize("channel", [{}, {"drift": 1e-4}, {"phase_noise": 0.04}], ids=str)
def test_clean_bpsk_is_not_taken_for_a_constellation_that_contains_it(channel):
    for seed in range(20):
        window = simulate("BPSK", snr_db=25, fading=False, cfo=0.02, seed=seed, **channel)
        assert Classifier().classify(window.samples).modulation == "BPSK"


@pytest.mark.parametrize("keywords", [{"noise_power": 1, "max_cfo": 0}, {}])
def test_almost_no_noise(keywords):
    assert share_right(Classifier(**keywords), 100, snr_db=60, fading=False) >= 0.98


def test_a_higher_snr_does_not_make_drift_harder():
    for seed in range(12):
        window = simulate("16QAM", num_symbols=256, snr_db=24, fading=False, drift=6e-5, seed=seed)
        assert Classifier().classify(window.samples).modulation == "16QAM"


def test_a_carrier_that_leaks_from_the_emitter():
    for seed in range(10):
        window = simulate("16QAM", num_symbols=256, gains=20, cfo=0.03, seed=seed)
        leak = 1.5 * np.exp(2j * np.pi * 0.03 / 4 * np.arange(window.samples.shape[1]))  # -16 dB
        decision = Classifier().classify(window.samples + leak)
        assert decision.modulation == "16QAM"
        assert decision.snr_db > 23


def test_text_as_16qam():
    text = b"Each radio hears the same symbols, late and turned, through noise of its own. " * 2
    nibbles = np.array([[byte >> 4, byte & 15] for byte in text]).ravel()
    symbols = (2 * (nibbles >> 2) - 3 + 1j * (2 * (nibbles & 3) - 3)) / np.sqrt(10)
    for start in range(0, 200, 20):
        noise = np.random.default_rng(start).normal(0, 0.05, (2, 100))
        window = symbols[start : start + 100] * np.exp(0.1j * np.arange(100)) + [1, 1j] @ noise
        assert Classifier(sps=1).classify(window).modulation == "16QAM"


def test_near_chance_the_odds_lean_neither_way():
    """A verdict adds up the windows' lean along with their evidence."""
    classifier, odds = Classifier(candidates=["16QAM", "64QAM"]), []
    for seed, name in enumerate(["16QAM", "64QAM"] * 300):
        window = simulate(name, num_symbols=256, snr_db=5, fading=False, seed=seed)
        scores = classifier.classify(window.samples).log_likelihoods
        odds.append(scores["16QAM"] - scores["64QAM"])
    assert abs(np.mean(odds)) < 0.15 * np.std(odds)
