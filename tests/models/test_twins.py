"""Modulations whose symbols an equaliser makes out of each other, mostly from plain NumPy."""

import numpy as np
import pytest
from scipy import signal

from gemamc import Classifier, simulate
from gemamc.blind import find_signal
from recording_files import classify

SPS = 8
ALL = Classifier(SPS, "all")
ECHOES = {
    "two paths": {0: 1, 7: 0.45j},
    "a faded carrier": {0: 1, 4: -0.75 + 0.1j, 9: 0.15j, 13: -0.1},
    "a tilted band": {0: 0.7, 3: 0.3 - 0.6j, 8: 0.7j, 14: -0.3},
}


def root_cosine(rolloff):
    past_flat = (np.abs(np.fft.fftfreq(512, 1 / SPS)) - (1 - rolloff) / 2) / rolloff
    return np.fft.fftshift(np.fft.ifft(np.cos(np.pi / 2 * past_flat.clip(0, 1))).real)[128:-128]


def fsk(bits, index, bt):
    blur = signal.windows.gaussian(6 * SPS + 1, SPS * np.sqrt(np.log(2)) / (2 * np.pi * bt))
    frequency = np.convolve(np.repeat(bits, SPS), blur / blur.sum(), "same")
    return np.exp(1j * np.pi * index * np.cumsum(frequency) / SPS)


def sent(name, count, seed=0, rolloff=0.35):
    i, q = np.random.default_rng(seed).choice([-1.0, 1.0], (2, count + 40))
    pulse, places = root_cosine(rolloff), np.arange(len(i))
    if name in ("MSK", "GMSK", "2FSK"):
        return fsk(i, 0.25 if name == "2FSK" else 0.5, 9 if name == "MSK" else 0.3)
    if name == "OQPSK":
        return np.repeat(i, SPS) + 1j * np.roll(np.repeat(q, SPS), SPS // 2)
    if name == "OOK":
        return np.repeat(i + 1, SPS) + 0j
    turn = {"pi/2-BPSK": 1 / 4, "pi/4-DQPSK": 1 / 8}.get(name, 0)
    symbols = (i + 1j * q * name.endswith("QPSK")) * np.exp(2j * np.pi * turn * places)
    return signal.upfirdn(pulse, symbols, SPS)[len(pulse) // 2 :][: SPS * len(i)]


def heard(x, snr_db, echoes=None, seed=0):
    x = sum(gain * np.roll(x, delay) for delay, gain in (echoes or {0: 1}).items())[16 * SPS :]
    x = x / np.sqrt(np.mean(np.abs(x) ** 2)) * np.exp(0.04j / SPS * np.arange(len(x)))
    noise = np.random.default_rng(seed).standard_normal((len(x), 2)) @ [1, 1j]
    return x + noise * np.sqrt(SPS / 2 / 10 ** (snr_db / 10))


def verdict(capsys, tmp_path, x, *flags):
    np.save(path := tmp_path / "x.npy", x.astype(np.complex64))
    return classify(capsys, path, "--sample-rate=1", "--verdict", *flags)[0]


@pytest.mark.parametrize("echoes", ECHOES)
@pytest.mark.parametrize("name", ["BPSK", "pi/2-BPSK", "MSK", "GMSK", "OQPSK", "OOK"])
def test_two_levels_are_named_through_echoes(name, echoes):
    decision = ALL.classify(heard(sent(name, 400), 20, ECHOES[echoes]))
    assert decision.modulation.lstrip("G") == name.lstrip("G")
    assert np.mean(np.abs(decision.combined - decision.symbols) ** 2) < 0.15


@pytest.mark.parametrize("name", ["MSK", "OOK"])
def test_the_symbols_through_echoes_are_those_sent(name):
    bits = np.random.default_rng(0).choice([-1.0, 1.0], (2, 440))[0]
    symbols = ALL.classify(heard(sent(name, 400), 20, ECHOES["a faded carrier"])).symbols.real
    assert np.correlate(bits, np.sign(symbols - symbols.mean())).max() > 0.97 * len(symbols)


@pytest.mark.parametrize(("name", "echoes"), [("OQPSK", "two paths"), ("GMSK", "a tilted band")])
def test_the_rate_is_found_through_echoes(name, echoes):
    found = find_signal(heard(sent(name, 1200), 20, ECHOES[echoes]))
    assert (found.modulation.lstrip("G"), round(1 / found.symbol_rate)) == (name.lstrip("G"), SPS)
    assert abs(found.center) * SPS < 0.05


@pytest.mark.parametrize(("index", "echoes"), [(0.3, "a tilted band"), (0.7, "a tilted band")])
def test_fsk_is_named_through_echoes(index, echoes):
    x = fsk(np.random.default_rng(0).choice([-3, -1, 1, 3], 500), index, 0.5)
    assert ALL.classify(heard(x, 25, ECHOES[echoes])).modulation == "4FSK"


@pytest.mark.parametrize("index", [1, 2])
def test_fsk_of_a_whole_index_is_not_bpsk_or_ook(index):
    x = fsk(np.random.default_rng(0).choice([-1, 1], 400), index, 0.4)
    said = {ALL.classify(heard(x, 25, echoes)).modulation for echoes in ECHOES.values()}
    assert said - {"unknown"} == {"2FSK"}


def test_weak_gmsk_is_not_oqpsk_at_half_its_rate():
    found = [find_signal(heard(sent("GMSK", 1500, seed), 5, seed=seed)) for seed in range(3)]
    assert {(one.modulation.lstrip("G"), round(1 / one.symbol_rate)) for one in found} == {
        ("MSK", SPS)
    }


def test_narrow_fsk_is_not_fm():
    windows = [heard(sent("2FSK", 512, seed), 8, seed=seed) for seed in range(4)]
    assert {ALL.classify(x).modulation for x in windows} == {"2FSK"}
    found = find_signal(heard(sent("2FSK", 1500), 9))
    assert (found.modulation, round(1 / found.symbol_rate)) == ("2FSK", SPS)


@pytest.mark.parametrize("name", ["QPSK", "pi/4-DQPSK"])
def test_a_telephone_line_does_not_swap_qpsk_and_its_twin(capsys, tmp_path, name):
    x = signal.resample_poly(heard(sent(name, 3000, rolloff=0.12), 30), 7, 3 * SPS)
    audio = (x * np.exp(2j * np.pi * 1959 / 8000 * np.arange(len(x)))).real
    line = signal.ellip(4, 0.5, 40, [250, 3600], "band", fs=8000, output="sos")
    tilted = signal.lfilter([1, 0.3], 1, signal.sosfilt(line, audio))
    assert verdict(capsys, tmp_path, tilted)["modulation"] == name


def test_a_band_that_has_lost_one_edge_leaves_qpsk_and_its_twin_open(capsys, tmp_path):
    x = sent("QPSK", 2000, rolloff=0.5)
    x = np.fft.ifft(np.fft.fft(x) * (np.fft.fftfreq(len(x)) * SPS < 0.45))
    x = heard(x, 25) * np.exp(2j * np.pi * 0.2 * np.arange(len(x) - 16 * SPS))
    blind, told = (verdict(capsys, tmp_path, x, *flags) for flags in ([], ["--center=0.2"]))
    assert blind["modulation"] in ("QPSK", "pi/4-DQPSK") and blind["probability"] < 0.7
    assert told["modulation"] == "QPSK" and told["probability"] > 0.95


def test_bpsk_with_another_pulse_is_not_oqpsk_through_echoes():
    made = {"num_sensors": 4, "num_symbols": 256, "sps": 3.7, "snr_db": 15, "cfo_spread": 0.05}
    made |= {"lag_spread": 3, "gain_spread_db": 20, "pulse": "raised_cosine"}
    windows = (simulate("BPSK", seed=seed, **made) for seed in range(30))
    assert {Classifier(3.7, "all").classify(w.samples).modulation for w in windows} == {"BPSK"}
