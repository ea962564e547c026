"""What real receivers and channels do to a lock."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from demodulating import ONE_LOCK, RADIOS, demodulate, errors, events, heard, noise, random_symbols
from gemamc import constellation
from gemamc.demod.trackers import new_track
from gemamc.simulator import simulate

TWO = {**RADIOS, "num_sensors": 2}


def noisy(clean, seed=0):
    return (clean + noise(clean.shape, seed)).astype(np.complex64)


def keyed(name="2FSK", count=3000, **scenario):
    given = {"sps": 8, "snr_db": 14, "index": 0.7, "fading": False, **scenario}
    return simulate(name, num_symbols=count, **given)


def snr_of(soft, name):
    return -10 * np.log10(np.mean(np.abs(soft[:, None] - constellation(name)).min(axis=1) ** 2))


def assert_whole(result, sent, name, most_errors=0, turns=4):
    assert events(result) == ONE_LOCK
    assert errors(result.symbols, sent, name, turns) <= most_errors


def assert_to_the_end(streams, window, name, most_errors=0):
    result = demodulate(streams, sps=8, modulation=name)
    assert events(result) == ["start"]
    assert errors(result.symbols, window.symbols, name) <= most_errors


@pytest.mark.parametrize(("name", "factor"), [("16QAM", 0.5), ("QPSK", 0.3), ("QPSK", 3)])
def test_a_step_of_the_gain_does_not_end_the_lock(name, factor):
    sent = random_symbols(name, 3000)
    streams = heard(sent, snr_db=28, cfo=0.03)
    streams[:, 7000:] *= factor
    assert_whole(demodulate(streams), sent, name, 15)


@pytest.mark.parametrize(("name", "size"), [("QPSK", 0.08), ("2FSK", 0.24)])
def test_a_step_of_the_dc_offset_does_not_end_a_strong_lock(name, size):
    window = keyed(name, 4000, snr_db=50)
    streams = window.samples.copy()
    streams[:, 12_000:] += size * streams.std()
    assert_to_the_end(streams, window, name)


def test_a_signal_without_noise_is_followed():
    sent = random_symbols("16QAM", 6000)
    assert_whole(demodulate(heard(sent, noise_power=0, phase_noise=0.003, **TWO)), sent, "16QAM")


def test_most_windows_of_noise_are_not_classified():
    assert demodulate(noise((1, 40 * 1056)), modulation="QPSK").windows < 20


@pytest.mark.parametrize("seed", [0, 2])
def test_a_weak_signal_keeps_its_lock(seed):
    sent = random_symbols("QPSK", 40_000, seed)
    result = demodulate(heard(sent, snr_db=1.5, seed=seed), modulation="QPSK")
    assert events(result) in (["start"], ONE_LOCK)  # the noise may hide the end
    assert len(result.symbols) == pytest.approx(len(sent), abs=100)


def test_a_long_fade_ends_the_lock():
    clean = heard(random_symbols("BPSK", 12_000), snr_db=10, noise_power=0)
    depth = np.interp(np.arange(clean.shape[1]), [8000, 12_000], [1, 0.1])  # to -10 dB
    marks = demodulate(noisy(clean * depth), modulation="BPSK").marks
    assert marks[1].event == "loss"
    assert marks[1].symbol == pytest.approx(3000, abs=200)


def test_a_burst_is_found_where_the_last_one_drifted_to():
    first, second = random_symbols("QPSK", 60_000), random_symbols("QPSK", 600, 1)
    streams = heard(first, 600, second, snr_db=16, sps=8)
    frequency = np.interp(np.arange(streams.shape[1]), [160_000, 480_000], [0, 0.3])
    streams *= np.exp(2j * np.pi * np.cumsum(frequency))
    result = demodulate(streams, sps=8, modulation="QPSK")
    assert events(result) == ONE_LOCK * 2
    assert errors(result.symbols[-700:], second, "QPSK") == 0


def test_a_burst_is_combined_after_the_clocks_have_drifted_apart():
    first, second = random_symbols("QPSK", 30_000), random_symbols("QPSK", 400, 1)
    clean = heard(first, 300, second, 300, snr_db=12, noise_power=0)[0]
    slower = signal.resample_poly(clean, 1001, 1000)[: len(clean)]
    result = demodulate(noisy(np.array([clean, slower])), modulation="QPSK")
    assert events(result) == ONE_LOCK * 2
    assert result.marks[-1].snr_db == pytest.approx(15, abs=1)


def test_a_sensor_that_slips_far_late_in_a_lock_is_soon_used_again():
    sent = random_symbols("QPSK", 40_000)
    streams = heard(sent, snr_db=14, **RADIOS)
    streams[1, 100_000:] = np.roll(streams[1], 1501)[100_000:]
    assert snr_of(demodulate(streams).symbols[-2000:-100], "QPSK") == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize(("first", "second"), [("BPSK", "QPSK"), ("QPSK", "16QAM")])
def test_a_late_change_of_modulation_is_marked_within_a_block(first, second):
    before = random_symbols(first, 8000)
    after = random_symbols(second, 3000, 1)
    result = demodulate(heard(before, after, snr_db=14))
    assert result.events[2] == ("change", second)
    assert result.marks[2].symbol == pytest.approx(8000, abs=1024)


def test_a_path_that_appears_late_is_equalised():
    sent = random_symbols("QPSK", 20_000)
    clean = heard(sent, snr_db=22, noise_power=0)
    clean[:, 40_000:] += 0.25j * np.roll(clean, 6)[:, 40_000:]
    assert snr_of(demodulate(noisy(clean)).symbols[-3000:-100], "QPSK") > 21


def test_a_path_that_rotates_is_followed():
    sent = random_symbols("QPSK", 20_000)
    clean = heard(sent, snr_db=22, noise_power=0)
    clean += 0.3 * np.roll(clean, 6) * np.exp(1j * np.arange(clean.shape[1]) / 20_000)
    assert snr_of(demodulate(noisy(clean)).symbols[-8000:-100], "QPSK") > 17.5


def test_a_dense_constellation_is_read_through_multipath():
    sent = random_symbols("16QAM", 5000)
    clean = heard(sent, snr_db=24, noise_power=0)
    result = demodulate(noisy(clean + 0.5j * np.roll(clean, 6)), modulation="16QAM")
    assert_whole(result, sent, "16QAM", 2)


@pytest.mark.parametrize(("name", "sensors", "most_errors"), [("16QAM", 3, 0), ("2FSK", 1, 80)])
def test_the_loops_coast_through_clicks(name, sensors, most_errors):
    """Each of the nine is 60 dB above the signal, and its tails cover several symbols."""
    window = keyed(name, 4000, snr_db=20, num_sensors=sensors)
    streams = window.samples.copy()
    streams[0, 6000::3000] += 3000
    assert_to_the_end(streams, window, name, most_errors)


def test_on_off_keying_is_followed_through_runs_of_zeros():
    sent = random_symbols("OOK", 4000)
    sent[1000:][np.arange(3000) % 200 < 40] = 0
    streams = heard(sent, snr_db=14, sps=8, pulse="rectangular", cfo=0.02)
    result = demodulate(streams, sps=8, modulation="OOK")
    assert len(result.marks) == 2
    assert errors(result.symbols, sent, "OOK", 1) <= 5


def test_the_end_of_a_burst_is_no_slip():
    bursts = [part for seed in range(10) for part in (random_symbols("QPSK", 900, seed), 400)]
    streams = heard(300, *bursts, snr_db=9, rate_error=2e-3)
    assert events(demodulate(streams, modulation="QPSK")) == ONE_LOCK * 10


@pytest.mark.parametrize("count", [1500, 3000])
def test_a_long_preamble_does_not_name_the_burst(count):
    sent = np.append(np.resize([1, -1], count) * np.exp(0.25j * np.pi), random_symbols("QPSK", 800))
    result = demodulate(heard(300, sent, snr_db=18))
    assert result.events == [("start", "QPSK"), ("loss", "QPSK")]
    assert errors(result.symbols, sent, "QPSK") == 0


def test_a_burst_that_is_mostly_preamble_comes_out():
    sent = np.append(np.resize([1, 1, -1, 1, -1, -1, -1], 230), random_symbols("BPSK", 20))
    result = demodulate(heard(300, sent, 300, snr_db=18), modulation="BPSK")
    assert_whole(result, sent, "BPSK", turns=2)


def test_weak_bursts_lose_no_symbol_at_their_ends():
    bursts = [part for seed in range(12) for part in (random_symbols("QPSK", 600, seed), 400)]
    marks = demodulate(heard(400, *bursts, snr_db=6, delays=0), modulation="QPSK").marks
    symbols = np.round([mark.sample / 4 - 4 for mark in marks]).reshape(12, 2) - [400, 999]
    assert np.sum((symbols - 1000 * np.arange(12)[:, None]) * [1, -1] > 0) <= 1


def test_fsk_follows_a_drifting_carrier():
    window = keyed(drift=2e-4)
    assert_to_the_end(window.samples, window, "2FSK", 5)  # while the loop pulls in


def test_strong_fsk_may_have_a_rough_oscillator():
    window = keyed(snr_db=35, phase_noise=0.12, index=0.3)
    assert_to_the_end(window.samples, window, "2FSK")


def test_fsk_keeps_its_lock_when_the_gain_falls():
    window = keyed(snr_db=28)
    streams = window.samples.copy()
    streams[:, 12_000:] *= 0.3
    assert_to_the_end(streams, window, "2FSK")


@pytest.mark.parametrize("index", [0.3, 1.0])
def test_fsk_is_read_where_the_classifier_gives_no_index(index, monkeypatch):
    """As strong multipath may cause."""

    def without_index(result, streams):
        return new_track(result._replace(decision=replace(result.decision, parameters={})), streams)

    monkeypatch.setattr("gemamc.demod.demodulator.new_track", without_index)
    window = keyed(count=1000, snr_db=18, index=index)
    assert_to_the_end(window.samples, window, "2FSK")


@pytest.mark.parametrize("before", [1500, 2900])
def test_an_fsk_burst_may_begin_inside_a_window(before):
    window = keyed(count=400, noise_power=0)
    streams = noisy(np.pad(window.samples, ((0, 0), (before, 3000))))
    result = demodulate(streams, sps=8, modulation="2FSK", find_bursts=False)
    assert errors(result.symbols, window.symbols, "2FSK", 1) == 0


def fm_audio(samples):
    narrow = signal.lfilter(signal.firwin(63, 0.36), 1, samples)
    return np.angle(narrow[:, 1:] * narrow[:, :-1].conj()).astype(np.complex64)


def test_an_fm_receivers_noise_does_not_hide_the_next_burst():
    """Between bursts, its audio is louder than the data, and a lock may linger on it."""
    bursts = [keyed("GMSK", 1200, sps=5, snr_db=18, noise_power=0, seed=n) for n in range(4)]
    gap, read, given = np.zeros((1, 9000)), 0, 0
    clean = np.hstack([part for burst in bursts for part in (gap, burst.samples)] + [gap])
    for seed in range(10):
        audio = fm_audio(noisy(clean, seed))
        soft = demodulate(audio, sps=5, rolloff=0.5, modulation="BPSK").symbols
        read += sum(errors(soft, burst.symbols, "BPSK", 2) < 50 for burst in bursts)
        given += len(soft)
    assert read >= 22  # of 40
    assert given < 10 * 12_000  # of 13,800 each, most of which are noise
