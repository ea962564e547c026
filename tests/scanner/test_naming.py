"""What the scanner calls cheap transmitters, and the names that it withholds."""

import numpy as np
import pytest

import gemamc
from bands import RATE, Air
from gemamc.simulator import front_end, transmitters
from gemamc.simulator.captures import random_capture


def send(air, waveform, center, start):
    air.samples[start : start + len(waveform)] += 3 * front_end.tuned(waveform, center)
    return start / RATE, len(waveform) / RATE


def frame(air, coding, sps):
    chips = np.r_[transmitters.line_coded(air.rng.integers(2, size=40), coding), 1, 0]
    return transmitters.ook(chips, sps, air.rng, restart=True, jitter=0.03, pulling=0.5 / sps)


@pytest.mark.parametrize("coding", ["pwm", "ppm"])
def test_each_frame_of_a_remote_is_one_row(coding):
    air = Air(1 << 17)
    sent = [send(air, frame(air, coding, 60), 0.2, start) for start in (10_000, 80_000)]
    rows = gemamc.scan(air.samples, RATE)
    assert [row.modulation for row in rows] == ["OOK", "OOK"]
    assert np.allclose([(row.start, row.duration) for row in rows], sent, atol=1e-3)


def test_two_remotes_that_key_at_once_are_two_rows():
    air = Air(1 << 16)
    send(air, frame(air, "pwm", 150), 0.1, 10_000)
    send(air, frame(air, "ppm", 110), 0.17, 14_000)
    rows = gemamc.scan(air.samples, RATE)
    assert [row.modulation for row in rows] == ["OOK", "OOK"]
    assert [row.center for row in rows] == pytest.approx([100e3, 170e3], abs=5e3)


@pytest.mark.parametrize("index", [1.3, 8.0])
def test_a_packet_of_fsk_with_a_preamble_is_one_row(index):
    air = Air(1 << 16)
    levels = np.r_[[1, -1] * 32, air.rng.choice([-1, 1], 400)]
    sent = send(air, transmitters.fsk(levels, 50, air.rng, index=index, tilt_db=3), -0.2, 20_000)
    (row,) = gemamc.scan(air.samples, RATE)
    assert (row.modulation, row.symbol_rate) == ("2FSK", pytest.approx(20e3, rel=0.01))
    assert (row.start, row.duration) == pytest.approx(sent, abs=1e-3)


def test_fm_by_one_tone_is_not_fsk_that_alternates():
    air = Air(1 << 16)
    air.add(np.exp(2.5j * np.sin(2 * np.pi * 4e-3 * np.arange(air.length))), 200e3, 25, 30e3)
    (row,) = gemamc.scan(air.samples, RATE)
    assert (row.modulation, row.symbol_rate) == ("FM", None)


def test_a_model_that_takes_another_signal_for_noise_gives_no_name():
    air = Air(1 << 16)
    air.add(air.psk(2, 20), 200e3, 35, 50e3).add(air.ofdm(1024, 40), 200e3, 29, 50e3)
    (row,) = gemamc.scan(air.samples, RATE)
    assert row.modulation == "unknown" and "signals may overlap" in row.reason


@pytest.mark.parametrize("kind", ["2fsk", "two-remotes"], ids=["one tone", "another's clock"])
def test_a_name_that_fits_only_a_tone_or_at_another_familys_clock_is_withheld(kind):
    capture = random_capture(16, kind)
    names = {row.modulation for row in gemamc.scan(capture.samples, capture.sample_rate)}
    assert names and names <= {"unknown", *capture.accepted_names}


def test_ofdm_that_an_empty_subcarrier_cuts_in_two_is_one_row():
    air = Air(1 << 17)
    sent = air.ofdm(256, 26)
    air.add(sent + 0.9 * np.roll(sent, 8), 200e3, 25, 100e3)
    (row,) = gemamc.scan(air.samples, RATE)
    assert (row.modulation, row.bandwidth) == ("OFDM", pytest.approx(100e3, rel=0.15))
