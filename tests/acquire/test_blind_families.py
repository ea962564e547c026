"""Finding and naming signals beyond PSK and QAM, with nothing told."""

import numpy as np
import pytest

from gemamc.blind import find_signal
from recording_files import classify, clean, noise, noisy, shifted

COUNT = 24_000
TIMES = np.arange(COUNT)
TONE = np.sin(2 * np.pi * TIMES / 48)
BITS = np.random.default_rng(0).integers(0, 2, COUNT)


def heard(x, snr_db=18):
    return shifted(10 ** (snr_db / 20) * x[None] + 0j, 0.07) + noise((1, len(x)))


def frequency_modulated(cycles):
    return np.exp(2j * np.pi * np.cumsum(cycles))


def verdict(capsys, tmp_path, samples, *flags):
    np.save(path := tmp_path / "x.npy", samples.astype(np.complex64))
    return classify(capsys, path, "--sample-rate=1", "--verdict", *flags)[0]


@pytest.mark.parametrize("name", ["OQPSK", "GMSK", "4FSK", "OOK"])
def test_the_rate_and_the_centre(name):
    found = find_signal(noisy(shifted(clean(name, 1500, 9.3, 16, index=0.3), -0.17)))
    assert found.modulation == name
    assert found.symbol_rate == pytest.approx(1 / 9.3, rel=0.003)
    assert found.center == pytest.approx(-0.17, abs=0.003)
    assert 1 <= found.bandwidth * 9.3 <= 2.2


def test_rectangular_oqpsk_is_not_read_at_its_bit_rate():
    rails = 2 * BITS[TIMES // 12] - 1, 2 * BITS[::-1][(TIMES + 6) // 12] - 1
    found = find_signal(heard(rails[0] + 1j * rails[1], 8))
    assert (found.modulation, round(1 / found.symbol_rate)) == ("OQPSK", 12)


def test_close_tones_are_found_though_faster_than_their_band_is_wide():
    found = find_signal(noisy(clean("2FSK", 2000, 12, 22, index=0.25, bt=0.3)))
    assert (found.modulation, round(1 / found.symbol_rate)) == ("2FSK", 12)


def test_wide_fsk_is_found_at_its_own_rate_and_not_at_a_multiple():
    found = find_signal(heard(frequency_modulated(0.094 * (2 * BITS[TIMES // 40] - 1))))
    assert (found.modulation, round(1 / found.symbol_rate)) == ("2FSK", 40)


@pytest.mark.parametrize(
    ("signal", "name"),
    [
        (1 + TONE, "AM"),
        (frequency_modulated(TONE / 48), "FM"),
        (np.ones(COUNT), "CW"),
        (frequency_modulated(0.3 * (TIMES / COUNT - 0.5)), "unknown"),
        (frequency_modulated(0.1 * (TIMES / 500 % 1 - 0.5)), "unknown"),
        (0.5 + 0.5 * BITS[TIMES // 20], "unknown"),
    ],
    ids=["AM by a tone", "FM by a tone", "a carrier", "a sweep", "a sawtooth", "ASK"],
)
def test_tones_and_sweeps_are_not_data(capsys, tmp_path, signal, name):
    assert verdict(capsys, tmp_path, heard(signal))["modulation"] == name


def test_psk_at_under_two_samples_per_symbol():
    found = find_signal(noisy(clean("QPSK", 6000, 1.6, 15)))
    assert (found.modulation, round(1 / found.symbol_rate, 2)) == ("QPSK", 1.6)
