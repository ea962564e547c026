"""Signals outside every family, and weak ones that resemble another: no name is better than a
wrong one. All but the true candidates are made here, without the simulator."""

from collections import Counter

import numpy as np
import pytest
from scipy import signal

from gemamc import Classifier, simulate
from gemamc.models.ofdm import find_prefix
from recording_files import classify

SPS = 8
ALL = Classifier(SPS, "all")
LENGTH = ALL.window_length(256)
QPSK = np.array([1, 1j, -1, -1j])


def shaped(symbols, length, rng, rate=1.0):
    """Through a root-raised cosine of roll-off 0.3, with any delay and phase."""
    count, size = len(symbols), round(len(symbols) * SPS / rate)
    bins = np.fft.fftfreq(size, 1 / size).round().astype(int)
    response = np.cos(np.pi / 2 * np.clip((np.abs(bins) / count - 0.35) / 0.3, 0, 1))
    turns = bins / count * rng.random() + rng.random()
    x = np.fft.ifft(np.fft.fft(symbols)[bins % count] * response * np.exp(2j * np.pi * turns))
    return x[:length] / x.std()


def keyed(points, length, rng, rate=1.0):
    return shaped(rng.choice(points, int(length * rate / SPS) + 9), length, rng, rate)


def swept(frequency):
    """`frequency` is in symbol rates."""
    return np.exp(2j * np.pi * np.cumsum(frequency) / SPS)


def message(length, rng):
    band = signal.butter(4, [0.06 / SPS, 0.8 / SPS], "band", output="sos")
    x = signal.sosfilt(band, rng.standard_normal(2 * length))[length:]
    return x / x.std()


def heard(x, snr_db, rng):
    x = x * np.sqrt(10 ** (snr_db / 10) / SPS / np.mean(np.abs(x) ** 2))
    return x + rng.standard_normal((len(x), 2)) @ [1, 1j] / np.sqrt(2)


def decisions(made, snr_db, trials=6):
    for rng in map(np.random.default_rng, range(trials)):
        yield ALL.classify(heard(made(rng), snr_db, rng))


def names(made, snr_db, trials=6):
    return Counter(decision.modulation for decision in decisions(made, snr_db, trials))


def pair(rng, first=QPSK):
    second = keyed(QPSK, LENGTH, rng, rng.uniform(1.1, 1.3))
    return keyed(first, LENGTH, rng) + 0.9 * second * swept(np.full(LENGTH, 0.08))


@pytest.mark.parametrize(
    ("made", "snr_db"),
    [
        (pair, 12),
        (lambda rng: pair(rng, first=[1, -1]), 8),
        (lambda rng: keyed(QPSK, LENGTH, rng) + swept(0.3 * message(LENGTH, rng)), 25),
    ],
    ids=["QPSK on QPSK", "QPSK on BPSK", "FM on QPSK"],
)
def test_two_signals_are_not_one_dense_constellation(made, snr_db):
    said = list(decisions(made, snr_db))
    assert {decision.modulation for decision in said} == {"unknown"}
    assert any("overlap" in decision.reason for decision in said)


def test_a_recording_shows_two_signals_that_one_window_cannot(capsys, tmp_path):
    rng = np.random.default_rng(0)
    x = keyed(QPSK, 30_000, rng) + swept(0.3 * message(30_000, rng))
    np.save(path := tmp_path / "two.npy", heard(x, 6, rng))
    options = "--sample-rate=8", "--symbol-rate=1", "--center=0", "--verdict"
    (verdict,) = classify(capsys, path, *options)
    assert verdict["modulation"] == "unknown"
    assert verdict["counts"]["unknown"] < verdict["windows"] / 2


@pytest.mark.parametrize("channel", [{}, {"rolloff": 0.1}, {"rolloff": 1}, {"rate_error": 0.003}])
def test_weak_dense_qam_is_one_signal(channel):
    weak = {"num_symbols": 256, "snr_db": 9, "fading": False, **channel}
    windows, classifier = (simulate("64QAM", seed=n, **weak) for n in range(30)), Classifier()
    assert sum("overlap" in (classifier.classify(w.samples).reason or "") for w in windows) <= 1


def chips(data, rng, rate=1.0):
    code = 2.0 * signal.max_len_seq(4)[0] - 1
    return shaped(np.kron(rng.choice(data, int(20 * rate)), code), LENGTH, rng, rate)


@pytest.mark.parametrize("data", [[1, -1], QPSK], ids=["BPSK", "QPSK"])
def test_chips_are_spread_spectrum(data):
    assert all("spread" in one.reason for one in decisions(lambda rng: chips(data, rng), 8, 3))


def test_a_code_without_data_is_a_test_pattern():
    assert names(lambda rng: chips([1], rng), 12, 3) == {"BPSK": 3}


def test_unscrambled_text_with_differential_coding_is_not_spread():
    def made(rng):
        bits = np.unpackbits(rng.choice(np.frombuffer(b"0000123", np.uint8), 34))
        return shaped(np.cumprod(1.0 - 2 * bits), LENGTH, rng)

    assert not any("spread" in (one.reason or "") for one in decisions(made, 15))


def test_fast_chips_are_not_ofdm():
    assert "OFDM" not in names(lambda rng: chips([1, -1], rng, 3.3), 12)


def test_a_triangular_sweep_is_not_a_tone():
    def made(rng):
        return swept(0.5 * signal.sawtooth(np.arange(LENGTH) / rng.uniform(30, 180), 0.5))

    assert names(made, 20) == {"unknown": 6}


def test_a_short_chirp_is_not_psk():
    length = ALL.window_length(26)
    assert names(lambda rng: swept(np.arange(-length / 2, length / 2) / 256), 30) == {"unknown": 6}


def test_slow_tones_are_not_fm():
    def made(rng):
        return swept(0.12 * (rng.integers(8, size=17) - 3.5).repeat(130)[:LENGTH])

    assert names(made, 15, 12)["FM"] <= 1  # so few tones can trace a sinusoid by chance


def test_narrow_fm_by_a_tone_is_not_a_bare_carrier():
    assert "CW" not in names(lambda rng: swept(0.17 * np.sin(np.arange(LENGTH) / 4)), 12, 3)


def test_shallow_am_is_not_surely_a_bare_carrier():
    said = decisions(lambda rng: 1 + 0.25 / np.sqrt(2) * message(LENGTH, rng), 8)
    assert np.mean([decision.probabilities["CW"] for decision in said]) < 0.6


def test_qpsk_beside_a_filters_stopband_is_named():
    def made(rng):
        x = heard(keyed(QPSK, LENGTH, rng), 10, rng)
        return np.fft.ifft(np.fft.fft(x) * (np.abs(np.fft.fftfreq(LENGTH)) < 0.7 / SPS))

    assert names(made, 20, 3) == {"QPSK": 3}


def test_am_whose_sidebands_an_echo_has_turned_is_not_a_bare_carrier():
    assert "CW" not in names(lambda rng: 1 + 0.25 * np.exp(0.9j) * message(LENGTH, rng), 15, 3)


def test_a_cyclic_prefix_is_not_taken_for_a_spreading_code():
    made = {"sps": 8, "num_symbols": 1024, "snr_db": 15, "fading": False, "cfo_spread": 0.05}
    assert all(find_prefix(simulate("OFDM", seed=k, **made).samples[0]) for k in range(100))


def test_noise_that_blurred_tones_can_trace_is_no_signal():
    size = 2 * ALL.window_length(512)
    rows = (np.random.default_rng(k).standard_normal(size).view(complex) for k in range(80))
    assert {ALL.classify(row).modulation for row in rows} == {"none"}
