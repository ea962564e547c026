"""Echoes, interference, and what a stream remembers. The benchmarks measure the same finely."""

import numpy as np
import pytest
from scipy import signal

from gemamc import Classifier, estimate_parameters, simulate
from gemamc.acquire.search import acquire
from gemamc.measure import Given
from gemamc.simulator import Source
from gemamc.stream import Pipeline

NAMES = ["BPSK", "QPSK", "8PSK", "16QAM", "64QAM"]
STEADY = {"snr_db": 20, "fading": False, "cfo_spread": 0.04}
CHANNELS = [
    {"num_symbols": 2048, "delay_spread": 1},
    {"num_sensors": 4, "num_symbols": 1024, "delay_spread": 2},
    {"num_sensors": 4, "num_symbols": 1024, "interferer_db": 10},
]


def streamed(samples, num_symbols, chunk=1 << 30, **settings):
    pipeline, results = Pipeline(Classifier(), len(samples), num_symbols, **settings), []
    for first in range(0, samples.shape[1], chunk):
        results += pipeline.push(samples[:, first : first + chunk])
    return [result.decision for result in (*results, *pipeline.finish())]


@pytest.mark.parametrize("channel", CHANNELS, ids=str)
@pytest.mark.parametrize("name", NAMES)
def test_one_window_is_named_and_says_what_it_met(name, channel):
    decision = Classifier().classify(simulate(name, **STEADY, **channel, seed=1).samples)
    assert decision.modulation == name
    if "interferer_db" in channel:
        assert decision.parameters["interference_db"] == pytest.approx(10, abs=2)
    else:
        assert "interference_db" not in decision.parameters
        assert 0.3 < decision.parameters["delay_spread"] / channel["delay_spread"] < 1.5


def test_a_flat_channel_gets_no_equaliser():
    for seed in range(20):
        window = simulate(NAMES[seed % 5], num_sensors=4, num_symbols=256, **STEADY, seed=seed)
        assert Classifier().classify(window.samples).parameters == {"delay_spread": 0.0}


@pytest.mark.parametrize("echo", [0.9j, -0.9j])
def test_bpsk_with_an_echo_in_quadrature_is_not_qpsk(echo):
    for seed in range(4):
        direct = simulate("BPSK", num_symbols=128, snr_db=25, fading=False, seed=seed).samples
        decision = Classifier().classify(direct[:, 4:] + echo * direct[:, :-4])
        assert decision.modulation in ("BPSK", "unknown")


def test_the_simulated_echoes_keep_the_power_and_the_interferer_adds_its_own():
    def power(**channel):
        made = {"num_sensors": 4, "num_symbols": 4000, "gains": 2, "noise_power": 0, **channel}
        return np.mean(np.abs(simulate("QPSK", **made).samples) ** 2)

    assert power(delay_spread=1.5) == pytest.approx(1, rel=0.05)
    assert power(interferer_db=10) == pytest.approx(11, rel=0.05)


@pytest.mark.parametrize("channel", [{"delay_spread": 2}, {"interferer_db": 10}], ids=str)
def test_streams_are_aligned_and_their_rate_found(channel):
    samples = simulate("16QAM", num_sensors=4, num_symbols=3500, **STEADY, **channel).samples
    apart = np.array(
        [row[k : k + 11_000] for row, k in zip(samples, (0, 1500, 2900, 300), strict=True)]
    )
    assert estimate_parameters(apart).symbol_rate == pytest.approx(0.25, rel=1e-3)
    last = streamed(apart, 1024)[-1]
    assert last.modulation == "16QAM"
    assert all(sensor.used for sensor in last.sensors)


def beside(name, other, decibels):
    """Four sensors that also hear the waveform `other`, each with its own phase."""
    sent = simulate(name, num_sensors=4, num_symbols=1024, snr_db=20, fading=False, seed=3).samples
    other = other[: sent.shape[1]] * sent.std() * 10 ** (decibels / 20) / np.abs(other).mean()
    return sent + np.exp(1j * np.array([[0.0], [2.0], [-1.5], [0.7]])) * other


def qpsk(sps):
    return simulate("QPSK", sps=sps, num_symbols=1100, snr_db=60, fading=False).samples[0]


@pytest.mark.parametrize("kind", ["a tone", "FM", "slower QPSK", "weaker QPSK"])
def test_a_steadier_interferer_is_not_taken_for_the_emitter(kind):
    time = np.arange(4200)
    other, decibels = {
        "a tone": (np.exp(0.3j * time), 10),
        "FM": (np.exp(2j * np.sin(0.11 * time) + 3j * np.sin(0.037 * time)), 10),
        "slower QPSK": (qpsk(4.8), 10),
        "weaker QPSK": (qpsk(4), -5),
    }[kind]
    decision = Classifier().classify(beside("16QAM", other, decibels))
    assert decision.modulation == "16QAM"
    assert decision.parameters["interference_db"] == pytest.approx(decibels, abs=2)


def test_a_band_whose_edges_are_cut():
    window = simulate("64QAM", sps=7 / 3, rolloff=0.12, num_symbols=4000, snr_db=35, fading=False)
    noise = np.random.default_rng(0).standard_normal((1, 2 * window.samples.shape[1])).view(complex)
    line = signal.lfilter(*signal.butter(10, 3 / 7), window.samples) + noise
    assert estimate_parameters(line).symbol_rate == pytest.approx(3 / 7, rel=1e-3)
    assert Classifier(7 / 3, rolloff=0.12).classify(line[:, :4900]).modulation == "64QAM"


def test_a_telephone_line_narrower_than_the_symbol_rate():
    sent = simulate(
        "QPSK", sps=8000 / 3429, rolloff=0.12, num_symbols=4000, snr_db=30, fading=False
    )
    audio = (sent.samples[0] * np.exp(2j * np.pi * 1959 / 8000 * np.arange(sent.samples.size))).real
    line = signal.sosfilt(
        signal.ellip(5, 0.5, 50, [250, 3600], "band", fs=8000, output="sos"), audio
    )
    assert estimate_parameters(line, 8000).symbol_rate == pytest.approx(3429, abs=1)
    given = acquire(line[None], Given(8000 / 3429, 1959 / 8000)).signal
    assert (given.modulation, 8000 * given.center) == ("QPSK", pytest.approx(1959, abs=100))


def modem(name, snr_db):
    """Too few samples per symbol to show the noise floor, through a filter that only delays."""
    sent = simulate(name, sps=2, num_symbols=1056, snr_db=snr_db, fading=False, seed=2).samples
    return signal.lfilter([0.6j, 1], [1, -0.6j], sent)


def test_dense_qam_that_mild_echoes_blur_is_not_taken_for_a_sparser_one():
    samples, both = modem("128QAM", 35), Classifier(2, "32QAM,128QAM")
    last = list(Pipeline(both, 1, 256).push(samples))[-1].decision
    assert (last.modulation, last.snr_db > 28) == ("128QAM", True)
    outsider = Classifier(2).classify(samples)
    assert outsider.modulation == "unknown"
    assert "128QAM" in outsider.reason
    assert Classifier(2).classify(modem("32QAM", 14)).modulation == "32QAM"


def test_earlier_windows_help_one_that_is_too_short_however_the_stream_is_cut():
    source = Source("64QAM", num_symbols=256, delay_spread=1, seed=4, **STEADY)
    windows = [source.next_window().samples for _ in range(9)]
    whole, cut = (streamed(np.hstack(windows), 256, chunk)[-4:] for chunk in (1 << 30, 777))
    assert [decision.modulation for decision in whole] == ["64QAM"] * 4
    assert [Classifier().classify(each).modulation for each in windows[-4:]].count("64QAM") <= 2
    assert [decision.to_dict() for decision in cut] == [decision.to_dict() for decision in whole]


def remembering(windows):
    """Each from the memory of the one before, with no earlier samples, as when many are skipped."""
    classifier, memory = Classifier(), None
    for window in windows:
        decision, memory = classifier._classify_next(window, memory)
        yield decision


@pytest.mark.parametrize("channel", [{"delay_spread": 1.5}, {"interferer_db": 10}], ids=str)
def test_the_filter_is_carried_to_short_windows_that_begin_anywhere(channel):
    made = {"num_sensors": 3, "num_symbols": 4000, "rate_error": 2e-4, **STEADY, **channel}
    samples = simulate("64QAM", seed=2, **made).samples
    short = [samples[:, first : first + 432] for first in range(6000, 15_000, 1111)]
    first, *carried = remembering([samples[:, :6000], *short])
    assert [decision.modulation for decision in carried] == ["64QAM"] * len(short)
    assert min(decision.snr_db for decision in carried) > first.snr_db - 2
    assert max(Classifier().classify(each).snr_db for each in short) < first.snr_db - 2


def test_a_filter_that_stops_fitting_is_dropped_at_once():
    made = {"num_sensors": 3, "num_symbols": 512, "delay_spread": 1, **STEADY}
    before, after = (Source(name, seed=k, **made) for k, name in enumerate(["8PSK", "16QAM"]))
    windows = [source.next_window().samples for source in (before, before, after)]
    noise = np.random.default_rng(0).standard_normal((3, 2 * windows[0].shape[1])).view(complex)
    said = list(remembering([*windows, noise]))
    assert [decision.modulation for decision in said] == ["8PSK", "8PSK", "16QAM", "none"]
    assert said[2].snr_db == pytest.approx(Classifier().classify(windows[2]).snr_db, abs=0.3)


def test_short_windows_find_dense_qam_under_an_interferer():
    source = Source("64QAM", num_sensors=4, interferer_db=10, seed=4, **STEADY)
    samples = np.hstack([source.next_window().samples for _ in range(16)])
    assert [each.modulation for each in streamed(samples, 100, max_offset=0)[-4:]] == ["64QAM"] * 4


def test_a_new_channel_and_modulation_are_followed_at_once():
    made = {"num_sensors": 3, "num_symbols": 256, "lag_spread": 3, **STEADY}
    before, after = (Source(name, seed=k, **made) for k, name in enumerate(["8PSK", "16QAM"]))
    windows = [source.next_window() for source in [before] * 6 + [after] * 2]
    decisions = streamed(np.hstack([window.samples for window in windows]), 256, max_offset=0)
    for window, decision in zip(windows, decisions, strict=True):
        assert decision.modulation == window.modulation
        np.testing.assert_allclose([s.cfo for s in decision.sensors], window.cfos, atol=1e-3)


def test_sensors_too_faint_to_match_in_pairs_are_matched_together():
    made = {"num_sensors": 4, "num_symbols": 1024, "lag_spread": 3, **STEADY, "snr_db": -9.5}
    said = [Classifier().classify(simulate("BPSK", seed=k, **made).samples) for k in range(12)]
    assert (
        sum(each.modulation == "BPSK" and all(s.used for s in each.sensors) for each in said) >= 9
    )


def test_unrelated_faint_sensors_are_not_taken_to_agree():
    made = {"num_symbols": 1024, **STEADY, "snr_db": -10}
    for seed in range(12):
        rows = [simulate("64QAM", seed=[seed, k], **made).samples[0] for k in range(4)]
        assert Classifier().classify(np.array(rows)).modulation == "none"


def test_a_stream_keeps_the_faint_sensors_that_one_window_drops():
    made = {"num_sensors": 4, "num_symbols": 256, "lag_spread": 3, **STEADY}
    alone = together = 0
    for seed in range(4):
        source = Source("QPSK", seed=seed, **made | {"snr_db": [-1, -8, -8, -8]})
        windows = [source.next_window().samples for _ in range(16)]
        decisions = streamed(np.hstack(windows), 256, max_offset=0)[10:]
        together += sum(sensor.used for each in decisions for sensor in each.sensors)
        decisions = map(Classifier().classify, windows[10:])
        alone += sum(sensor.used for each in decisions for sensor in each.sensors)
    assert together > max(alone, 0.85 * 4 * 4 * 6)


@pytest.mark.parametrize(("sps", "rolloff"), [(1.25, 0.2), (1.6, 0.35)])
def test_fewer_than_two_samples_per_symbol(sps, rolloff):
    samples = simulate("16QAM", sps=sps, rolloff=rolloff, num_symbols=3000, **STEADY).samples
    assert estimate_parameters(samples).symbol_rate == pytest.approx(1 / sps, rel=1e-3)
    assert Classifier(sps, rolloff=rolloff).classify(samples[:, :600]).modulation == "16QAM"


def test_a_record_of_128_samples_uses_the_symbols_in_its_tails():
    """Its 8 inner symbols could gain 8 log(100 / 16) nats, which the carrier's search uses up."""
    windows = [simulate("16QAM", sps=8, num_symbols=8, **STEADY, seed=k) for k in range(30)]
    said = [Classifier(sps=8).classify(window.samples) for window in windows]
    assert np.mean([decision.log_likelihoods["16QAM"] for decision in said]) > 4
    assert sum(decision.modulation == "16QAM" for decision in said) >= 22


def test_a_burst_of_40_symbols():
    burst = simulate("QPSK", num_symbols=40, snr_db=20, fading=False, noise_power=0).samples
    samples = np.random.default_rng(0).standard_normal((1, 40_000)).view(complex) / np.sqrt(2)
    samples[:, 9000 : 9000 + burst.shape[1]] += burst
    decisions = streamed(samples, 256, find_bursts=True)
    assert [decision.modulation for decision in decisions if decision.is_named] == ["QPSK"]


def test_a_window_of_40_symbols_is_equalised():
    made = {"num_sensors": 3, "num_symbols": 40, "delay_spread": 1, **STEADY}
    said = [Classifier().classify(simulate("QPSK", seed=k, **made).samples) for k in range(20)]
    assert sum(each.modulation == "QPSK" and each.snr_db > 14 for each in said) >= 15


def test_a_long_window_with_a_wide_roll_off():
    made = {"sps": 4.34, "rolloff": 0.9}
    for seed in range(12, 24):
        window = simulate(
            "64QAM", num_symbols=4000, snr_db=12, fading=False, cfo_spread=0.002, seed=seed, **made
        )
        assert Classifier(**made).classify(window.samples).modulation == "64QAM"


@pytest.mark.parametrize(
    "impairment",
    [{"symbol_skew": 0.99}, {"phase_noise": 0.12}, {"outlier_rate": 0.1}, {"cfo": 0.13}],
    ids=str,
)
def test_an_impairment_beyond_the_model_seldom_gets_a_confident_wrong_name(impairment):
    wrong, classifier = 0, Classifier(candidates=NAMES)
    for seed in range(40):
        sent = ("QPSK", "64QAM")[seed % 2]
        window = simulate(sent, num_sensors=4, num_symbols=256, snr_db=15, seed=seed, **impairment)
        said = classifier.classify(window.samples)
        wrong += said.is_named and said.best != sent and said.probabilities[said.best] > 0.9
    assert wrong <= 1
