"""The families beyond PSK and QAM: their names, parameters, symbols and sensors."""

import copy
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from gemamc import Classifier, simulate
from gemamc.candidates import names_beyond_points, resolve_candidates
from outsiders import OUTSIDERS, outsider

ALL = Classifier(sps=8, candidates="all")
WIDTHS = {"pulse_width": 1, "long_pulse_width": 2, "gap_width": 1, "long_gap_width": 2}
FAMILY_POINTS = resolve_candidates(names_beyond_points())
DIGITAL = [name for name, points in FAMILY_POINTS.items() if points.size]


def window(name, snr_db=18, num_symbols=300, **more):
    channel = {"fading": False, "cfo": 0.04, "seed": 1, **more}
    return simulate(name, sps=8, snr_db=snr_db, num_symbols=num_symbols, **channel)


@pytest.mark.parametrize("name", FAMILY_POINTS)
def test_each_is_named_from_radios_that_are_not_aligned(name):
    sent = window(name, 13, num_sensors=3, cfo=[0.05, -0.03, 0], delays=[0.3, 2.6, -1.2], index=0.8)
    decision = ALL.classify(sent.samples)
    assert decision.modulation == name
    assert decision.probabilities[name] > 0.99
    assert all(sensor.used for sensor in decision.sensors)
    cfos = np.array([sensor.cfo for sensor in decision.sensors])
    np.testing.assert_allclose(cfos - cfos[0], sent.cfos - sent.cfos[0], atol=2e-3)
    if name != "OFDM":  # its SNR is that of the prefix's correlation, and reads low
        assert decision.snr_db == pytest.approx(sent.snr_db, abs=2)


@pytest.mark.parametrize("name", DIGITAL)
def test_the_symbols_are_those_sent(name):
    sent = window(name, delays=0.3, index=0.8)
    decision = ALL.classify(sent.samples)
    if name == "OQPSK":  # which axis leads, and the sign of each, cannot be known
        ours, theirs = decision.symbols.real, sent.symbols.real
    else:
        ours, theirs = decision.symbols, sent.symbols
    assert abs(np.vdot(ours, theirs)) > 0.99 * np.vdot(theirs, theirs).real
    assert np.mean(np.abs(decision.combined - decision.symbols) ** 2) < 0.05
    assert decision.sensors[0].delay == pytest.approx(0.3, abs=0.06)


@pytest.mark.parametrize(
    ("name", "sent", "expected"),
    [
        ("2FSK", {"index": 2}, {"index": 2, "deviation": 1}),
        ("4FSK", {"index": 0.27, "bt": 0.5}, {"index": 0.27, "deviation": 0.405, "bt": 0.5}),
        ("8FSK", {"index": 1}, {"index": 1, "deviation": 3.5}),
        ("GMSK", {"bt": 0.3}, {"index": 0.5, "deviation": 0.25, "bt": 0.3}),
        ("AM", {"depth": 0.7}, {"depth": 0.7}),
        ("OOK", {}, {"duty_cycle": 0.5, **WIDTHS}),
        ("OFDM", {}, {"subcarrier_spacing": 1 / 64, "prefix_length": 16}),
    ],
)
def test_parameters(name, sent, expected):
    decision = ALL.classify(window(name, 25, 500, **sent).samples)
    assert decision.parameters == pytest.approx(expected, rel=0.1)


def test_fm_gives_its_deviation_and_message():
    times = np.arange(ALL.window_length(300)) / 8
    x = np.exp(1j * 0.4 / 0.05 * np.sin(2 * np.pi * 0.05 * times))
    decision = ALL.classify(x + 0.1 * window("noise").samples[0])
    assert decision.modulation == "FM"
    assert decision.parameters["deviation"] == pytest.approx(0.4, rel=0.03)
    message = 0.4 * np.cos(2 * np.pi * 0.05 * (np.arange(300) + 4))
    assert np.corrcoef(decision.combined.real, message)[0, 1] > 0.98


def test_fm_by_noise_is_seldom_taken_for_data():
    white = np.random.default_rng(0).standard_normal((10, ALL.window_length(256)))
    messages = signal.sosfilt(signal.butter(4, [0.004, 0.04], "band", output="sos"), white)
    rows = 4 * np.exp(0.15j * np.cumsum(messages / messages.std(), axis=1))
    said = [ALL.classify(x + window("noise", -100, 256).samples[0]).modulation for x in rows]
    assert said.count("FM") >= 9


def test_pulse_width_keying_needs_no_symbol_rate():
    widths = np.random.default_rng(0).choice([13, 37], 60)
    keyed = np.concatenate([np.arange(50) < width for width in widths])[: ALL.window_length(300)]
    x = 3 * keyed * np.exp(0.2j * np.arange(len(keyed))) + window("noise").samples[0]
    assert ALL.classify(x).modulation == "OOK"


@pytest.mark.parametrize(
    ("name", "sent"), [("AM", {"depth": 1}), ("BPSK", {"symbol_skew": 0.9})], ids=str
)
def test_an_amplitude_that_turns_negative(name, sent):
    windows = (window(name, 20, seed=seed, **sent) for seed in range(6))
    assert {ALL.classify(one.samples).modulation for one in windows} == {name}


@pytest.mark.parametrize("name", ["4FSK", "OQPSK"])
def test_a_dc_offset_is_no_carrier(name):
    assert ALL.classify(window(name, dc=0.5, index=0.4).samples).modulation == name


@pytest.mark.parametrize("name", FAMILY_POINTS)
def test_one_that_is_no_candidate_is_unknown_and_the_reason_names_it(name):
    decision = Classifier(sps=8).classify(window(name, index=0.3).samples)
    assert decision.modulation == "unknown"
    assert name in decision.reason


def test_msk_is_2fsk_where_it_has_no_better_name():
    samples = window("MSK").samples
    assert Classifier(8, "2FSK,4FSK").classify(samples).modulation == "2FSK"
    assert "QPSK" in Classifier(8, "2FSK,4FSK").classify(window("QPSK").samples).reason


@pytest.mark.parametrize("name", OUTSIDERS)
def test_a_signal_outside_every_family_is_unknown(name):
    decision = ALL.classify(outsider(name, ALL.window_length(256), 20, seed=0))
    assert decision.modulation == "unknown"


def test_noise_is_none_among_all():
    said = [ALL.classify(window("noise", seed=seed).samples).modulation for seed in range(20)]
    assert set(said) == {"none"}


def test_a_sensor_that_hears_something_else_is_left_out():
    samples = window("2FSK", num_sensors=3).samples.copy()
    samples[1] = window("FM", 30, seed=7).samples[0]
    decision = ALL.classify(samples)
    assert decision.modulation == "2FSK"
    assert [sensor.used for sensor in decision.sensors] == [True, False, True]


def test_fsk_with_one_tone_faded_is_not_ook():
    said = ALL.classify(window("2FSK", 20, delay_spread=0.3, cfo=0).samples).modulation
    assert said in ("2FSK", "unknown")


@pytest.mark.parametrize("name", ["QPSK", "pi/4-DQPSK"])
@pytest.mark.parametrize("seed", range(3))
def test_echoes_do_not_swap_qpsk_and_its_twin(name, seed):
    sent = window(name, 22, 800, delay_spread=0.6, cfo=0.03, seed=seed)
    assert ALL.classify(sent.samples).modulation == name


@pytest.mark.parametrize("name", ["OQPSK", "pi/2-BPSK", "GMSK", "BPSK"])
def test_echoes_leave_offset_keying_named_or_unknown(name):
    sent = (window(name, 20, 500, delay_spread=0.5, seed=seed) for seed in range(6))
    said = [ALL.classify(one.samples).modulation.replace("GMSK", "MSK") for one in sent]
    assert set(said) - {"unknown"} == {name.replace("GMSK", "MSK")}


@pytest.mark.parametrize("snr_db", [8, 20])
@pytest.mark.parametrize("tone", [0.11, 0.25])
@pytest.mark.parametrize("name", ["AM", "FM"])
def test_a_test_tone_is_not_keying(name, tone, snr_db):
    message = np.sin(2 * np.pi * tone * np.arange(ALL.window_length(300)) / 8)
    x = 1 + 0.9 * message if name == "AM" else np.exp(0.5j / tone * message)
    noise = window("noise", -100).samples[0]
    assert ALL.classify(x * np.sqrt(10 ** (snr_db / 10) / 8) + noise).modulation == name


@pytest.mark.parametrize("seed", range(6))
def test_close_tones_of_4fsk_are_not_two(seed):
    made = {"sps": 8, "num_symbols": 1024, "snr_db": 10, "fading": False, "num_sensors": 1}
    sent = simulate("4FSK", index=0.42, bt=0.3, seed=seed, **made)
    assert ALL.classify(sent.samples).modulation in ("4FSK", "unknown")


def test_a_faint_carrier_does_not_rule_out_am():
    faint, clear = (ALL.classify(window("CW", snr_db).samples) for snr_db in (0, 15))
    assert faint.modulation == clear.modulation == "CW"
    # Even at 15 dB a depth of 0.1 lies 8 dB under the noise, so AM keeps a few percent.
    assert faint.probabilities["AM"] > 0.2 > 0.05 > clear.probabilities["AM"]


def test_a_noisy_chirp_is_not_psk():
    chirps = (outsider("repeated chirps", ALL.window_length(512), 8, seed) for seed in range(6))
    assert {ALL.classify(x).modulation for x in chirps} == {"unknown"}


def test_psk_with_a_rectangular_pulse_is_named():
    symbols = np.random.default_rng(0).choice([1, 1j, -1, -1j], 308)
    x = 4 * np.repeat(symbols, 8) + window("noise", -100).samples[0]
    assert Classifier(8).classify(x).modulation == "QPSK"


def test_a_copy_keeps_its_families():
    other = copy.deepcopy(ALL).replace(seed=1)
    assert other.classify(window("OOK").samples).modulation == "OOK"
    assert other.settings.turns == ALL.settings.turns


@settings(max_examples=25, deadline=None)
@given(
    name=st.sampled_from([*FAMILY_POINTS, "tone"]),
    sps=st.sampled_from([1, 2, 3.7, 16]),
    count=st.integers(24, 70),
    sensors=st.integers(1, 2),
    noise_power=st.sampled_from([0, 1]),
    max_cfo=st.sampled_from([0, 0.5]),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_decision_is_plain_and_finite(name, sps, count, sensors, noise_power, max_cfo):
    sent = {"num_symbols": count, "num_sensors": sensors, "noise_power": noise_power}
    samples = simulate(name, sps=sps, snr_db=25, **sent).samples
    decision = Classifier(sps, "all", max_cfo=max_cfo).classify(samples)
    message = decision.to_dict()
    assert json.loads(json.dumps(message, allow_nan=False)) == message
    assert decision.probabilities[decision.best] == max(decision.probabilities.values())
    assert len(decision.combined) == count and np.isfinite(decision.combined).all()


def test_clean_turned_qpsk_is_not_outrun_by_the_8psk_that_holds_its_points():
    classifier = Classifier(4, "8PSK,pi/4-DQPSK", rolloff=0.4)
    clean = {"num_symbols": 512, "snr_db": 35, "rolloff": 0.4, "fading": False}
    windows = [simulate("pi/4-DQPSK", seed=seed, **clean).samples for seed in range(20)]
    assert {classifier.classify(each).modulation for each in windows} == {"pi/4-DQPSK"}
