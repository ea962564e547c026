"""Saying "none" or "unknown", and leaving sensors out."""

from collections import Counter

import numpy as np
import pytest

from gemamc import Classifier, constellation, simulate
from gemamc.constellations import DEFAULT_CANDIDATES
from gemamc.models.linear import unnamed
from gemamc.models.linear.family import LinearFamily
from gemamc.models.observation import observe

MODES = {"paper": Classifier(noise_power=1, max_cfo=0, max_lag=1), "default": Classifier()}
every_mode = pytest.mark.parametrize("classifier", MODES.values(), ids=MODES)


def verdicts(classifier, name, trials, **channel):
    windows = (simulate(name, seed=seed, fading=False, **channel) for seed in range(trials))
    return Counter(classifier.classify(window.samples).modulation for window in windows)


@every_mode
@pytest.mark.parametrize("sensors", [1, 5])
def test_noise_is_none(classifier, sensors):
    assert verdicts(classifier, "noise", 200, num_sensors=sensors, snr_db=-100)["none"] >= 198


def test_coloured_noise_gets_no_name():
    found = verdicts(MODES["default"], "noise", 60, snr_db=-100, noise_colour=0.7)
    assert found["none"] + found["unknown"] >= 57


@every_mode
@pytest.mark.parametrize("sensors", [1, 3])
@pytest.mark.parametrize("name", ["tone", "FM", "FSK", "OFDM"])
def test_other_signals_get_no_name(classifier, name, sensors):
    found = verdicts(classifier, name, 40, num_sensors=sensors, snr_db=15)
    assert found["none"] + found["unknown"] >= 38


@pytest.mark.parametrize("keywords", [{"noise_power": 1, "max_cfo": 0}, {}])
@pytest.mark.parametrize(
    ("name", "candidates"),
    [
        ("16QAM", "BPSK,QPSK,8PSK"),  # blurs every candidate
        ("16PSK", "QPSK,8PSK"),  # smears along the ring
        ("QPSK", "8PSK,16QAM"),  # leaves points idle
        ("8PAM", None),
        ("256QAM", None),
    ],
)
def test_a_constellation_outside_the_candidates_is_unknown(name, candidates, keywords):
    classifier = Classifier(candidates=candidates, **keywords)
    assert verdicts(classifier, name, 10, snr_db=28, num_symbols=200) == {"unknown": 10}


@every_mode
def test_true_candidates_are_seldom_declined_at_10_db(classifier):
    found = sum((verdicts(classifier, name, 30) for name in DEFAULT_CANDIDATES), Counter())
    assert found["none"] + found["unknown"] <= 3


def test_real_valued_noise_is_not_bpsk():
    for seed in range(10):
        noise = simulate("noise", snr_db=-100, noise_colour=0.4, seed=seed).samples.real
        assert MODES["default"].classify(noise).modulation in ("none", "unknown")


@pytest.mark.parametrize("deviation", [0.1, 0.35])
def test_real_valued_bpsk_is_bpsk(deviation):
    rng = np.random.default_rng(0)
    symbols = rng.choice([-1.0, 1.0], 256) + rng.normal(0, deviation, 256)
    assert Classifier(sps=1).classify(symbols).modulation == "BPSK"


def test_the_end_of_a_burst_is_not_an_inner_ring():
    for seed in range(10):
        signal = simulate("16PSK", snr_db=12, fading=False, seed=seed).samples[0]
        window = np.concatenate([signal[:280], noise_like(signal[280:])])
        assert MODES["default"].classify(window).modulation in ("unknown", "16PSK")


def noise_like(x):
    return np.random.default_rng(5).normal(0, 0.5**0.5, (len(x), 2)) @ [1, 1j]


def clear(name, snr_db, **more):
    return simulate(name, snr_db=snr_db, num_symbols=256, fading=False, seed=1, **more).samples[0]


def cut_short(x):
    return np.concatenate([x[:650], noise_like(x[650:])])


def test_a_window_that_a_weak_burst_leaves_early_is_unknown():
    assert Classifier(4, "all").classify(cut_short(clear("QPSK", 10))).modulation == "unknown"


def assessed(samples, **keywords):
    settings = Classifier(**keywords).settings
    return LinearFamily(settings).assess(observe(samples, settings), None)


def drawn(points, odds):
    symbols = np.random.default_rng(0).choice(points, 256, p=odds)
    return symbols + 0.05 * noise_like(symbols)


EIGHT = np.exp(2j * np.pi * np.arange(8) / 8)


@pytest.mark.parametrize(
    ("reason", "samples", "keywords"),
    [
        ("GAUSSIAN", clear("OFDM", 15), {}),
        ("CORRELATED", clear("QPSK", 12, sps=12), {}),
        ("POWER_STEP", cut_short(clear("QPSK", 10)), {}),
        ("REAL", clear("8PAM", 12), {}),
        ("RING", clear("FM", 10), {}),
        ("RING", clear("32PSK", 30), {}),
        ("SUBSET", clear("8QAM-star", 25), {}),
        ("SUBSET", clear("8QAM", 25, preamble=0.5), {"candidates": "16QAM"}),
        ("PERIODIC", clear("pi/4-DQPSK", 20, sps=1), {"sps": 1}),
        ("SCATTER", clear("256QAM", 28), {}),
        ("MIDWAY", drawn(EIGHT, [0.243, 0.007] * 4), {"sps": 1, "candidates": "QPSK"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_unnamed_hypothesis_wins_on_its_own_signal(reason, samples, keywords):
    found = assessed(samples, **keywords)
    assert found.objection == getattr(unnamed, reason)
    assert found.unnamed > max(found.scores.values())


def test_fm_by_a_tone_is_no_psk_though_its_phases_recur():
    times = np.arange(1056) / 4
    fm = np.exp(1j * 2.5 * np.sin(2 * np.pi * times / 16))
    assert assessed(10 * fm + noise_like(fm)).objection == unnamed.RING


def test_a_faint_carrier_is_not_bpsk_with_uneven_data():
    for snr_db in (0, 2, 4):
        assert assessed(clear("CW", snr_db)).objection


def test_a_preamble_does_not_make_qpsk_of_16qam():
    sent = np.random.default_rng(0).choice(constellation("16QAM"), 256)
    sent[:170] = np.resize([1 + 1j, -1 - 1j], 170) * 0.6
    samples = sent + 0.05 * noise_like(sent)
    found = assessed(samples, sps=1, candidates="QPSK", noise_power=0.0025)
    assert found.objection == unnamed.SCATTER


def test_noise_gains_nothing_from_the_outer_points_that_it_favours():
    noise = noise_like(np.zeros(4096))
    assert assessed(noise, sps=1, candidates="64QAM").objection == unnamed.GAUSSIAN


@pytest.mark.parametrize("snr_db", [0, 8, 25])
@pytest.mark.parametrize("name", ["BPSK", "16PSK", "64QAM", "256QAM", "OFDM", "tone"])
def test_there_is_an_objection_exactly_if_an_unnamed_hypothesis_leads(name, snr_db):
    found = assessed(clear(name, snr_db))
    assert np.isfinite(found.unnamed)
    assert bool(found.objection) == (found.unnamed > max(found.scores.values()))


@pytest.mark.parametrize("data", [{"preamble": 0.5}, {"symbol_skew": 0.9}], ids=str)
@pytest.mark.parametrize("name", ["BPSK", "QPSK", "8PSK"])
def test_unscrambled_data_keep_their_name(name, data):
    assert MODES["default"].classify(clear(name, 20, **data)).modulation == name


def test_clear_points_keep_their_name_through_distortion():
    """A transmitter's own noise, 14 dB down, is far above the receiver's."""
    sent = np.random.default_rng(0).choice(constellation("QPSK"), 256)
    classifier = Classifier(sps=1, noise_power=1e-4)
    assert classifier.classify(sent + 0.2 * noise_like(sent)).modulation == "QPSK"


FAULTS = {
    "dead": np.zeros_like,
    "stuck": lambda x: np.full_like(x, 0.3),
    "no antenna": noise_like,
    "nan": lambda x: np.append(x[1:], np.nan),
    "loud noise": lambda x: 100 * noise_like(x),
    "saturated": lambda x: np.clip(x.real, -1, 1) + 1j * np.clip(x.imag, -1, 1),
    "tone": lambda x: noise_like(x) + 30 * np.exp(0.1j * np.arange(len(x))),
    "another emitter": lambda x: simulate("QPSK", snr_db=30, fading=False, seed=99).samples[0],
}


@every_mode
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("bad", [0, 2])
def test_a_bad_sensor_is_left_out(classifier, fault, bad):
    samples = simulate("16QAM", num_sensors=3, snr_db=15, fading=False).samples.copy()
    samples[bad] = FAULTS[fault](samples[bad])
    decision = classifier.classify(samples)
    assert decision.modulation == "16QAM"
    assert [sensor.used for sensor in decision.sensors] == [index != bad for index in range(3)]


@every_mode
@pytest.mark.parametrize("fault", ["loud noise", "tone"])
def test_one_good_sensor_beats_a_louder_senseless_one(classifier, fault):
    samples = simulate("8PSK", num_sensors=2, snr_db=18, fading=False).samples.copy()
    samples[0] = FAULTS[fault](samples[0])
    decision = classifier.classify(samples)
    assert decision.modulation == "8PSK"
    assert [sensor.used for sensor in decision.sensors] == [False, True]


def test_a_saturated_sensor_is_used_when_no_other_hears_anything():
    signal = simulate("QPSK", snr_db=25, fading=False, phases=0).samples[0]
    decision = MODES["default"].classify([noise_like(signal), FAULTS["saturated"](signal)])
    assert decision.modulation == "QPSK"
    assert [sensor.used for sensor in decision.sensors] == [False, True]


def test_a_sensor_beyond_max_lag_is_left_out():
    window = simulate("QPSK", num_sensors=3, snr_db=15, fading=False, delays=[0.5, 0.6, 12])
    for max_lag, used in (8, False), (16, True):
        assert Classifier(max_lag=max_lag).classify(window.samples).sensors[2].used is used


@pytest.mark.parametrize(
    ("samples", "modulation", "cause"),
    [
        (np.zeros(432), "none", "silent"),
        (simulate("noise", snr_db=-100).samples, "none", "above the noise"),
        (simulate("OFDM", snr_db=15, fading=False).samples, "unknown", "OFDM"),
        (simulate("FM", snr_db=15, fading=False).samples, "unknown", "FM"),
        (simulate("QPSK", snr_db=15, fading=False).samples, "QPSK", None),
    ],
)
def test_only_a_refusal_has_a_reason(samples, modulation, cause):
    decision = MODES["default"].classify(samples)
    assert decision.modulation == modulation
    assert decision.reason is None if cause is None else cause in decision.reason


def test_a_symbol_rate_set_three_times_too_high_is_declined():
    """Each symbol is then read three times, and the copies look like noisy BPSK."""
    found = verdicts(MODES["default"], "BPSK", 15, num_symbols=88, sps=12)
    assert found["unknown"] >= 13
