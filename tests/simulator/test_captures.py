"""Each fault of a transmitter or a receiver is what it says, and captures are as labelled."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from gemamc import Classifier, constellation
from gemamc.simulator import front_end, transmitters
from gemamc.simulator.captures import KINDS, random_capture

PULSES = [0, 1, 1, 0] * 50
ONES = np.ones(10_000, complex)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def frequency(x):
    return np.angle(x[1:] * x[:-1].conj()) / (2 * np.pi)


def line_db(x, at):
    return 20 * np.log10(abs(np.mean(x * front_end.tone(x.size, -at))) + 1e-12)


def widths(x):
    edges = np.flatnonzero(np.diff(abs(x) > 0.5))
    return edges[1::2] - edges[::2]


@pytest.mark.parametrize(
    ("coding", "chips"),
    [("nrz", "01"), ("manchester", "0110"), ("pwm", "100110"), ("ppm", "10010000")],
)
def test_line_codes(coding, chips):
    assert transmitters.line_coded([0, 1], coding).tolist() == list(map(int, chips))


def test_faultless_ook_is_its_chips(rng):
    assert np.allclose(transmitters.ook(PULSES, 10, rng), np.repeat(PULSES, 10))


def test_a_restarted_pulse_has_one_new_phase(rng):
    pulses = transmitters.ook(PULSES, 10, rng, restart=True).reshape(50, 40)[:, 10:30]
    assert np.allclose(pulses, pulses[:, :1])
    assert abs(pulses.mean()) < 0.3


def test_pulling_decays_within_each_pulse(rng):
    pulled = frequency(transmitters.ook(PULSES, 100, rng, pulling=0.02))
    assert pulled[[500, 549, 690]] == pytest.approx([0.02, 0.02 / np.e, 0], abs=5e-4)


@pytest.mark.parametrize(
    ("fault", "at", "level"),
    [
        ({"rise": 0.1}, 110, 1 - 1 / np.e),
        ({"fall": 0.1}, 310, 1 / np.e),
        ({"overshoot": 0.5}, 100, 1.5),
        ({"leak": 0.1}, 350, 0.1),
    ],
)
def test_ook_envelope(rng, fault, at, level):
    assert abs(transmitters.ook(PULSES, 100, rng, **fault)[at]) == pytest.approx(level)


def test_pulses_stretch_and_jitter(rng):
    found = widths(transmitters.ook(PULSES, 100, rng, stretch=0.2, jitter=0.05))
    assert found.mean() == pytest.approx(220, abs=3)
    assert found.std() == pytest.approx(5 * np.sqrt(2), rel=0.3)


@given(index=st.floats(0.25, 10), sps=st.floats(35, 60))
@settings(max_examples=20, deadline=None)
def test_fsk_tones_are_the_index_apart(index, sps):
    x = transmitters.fsk([-3, -1, 1, 3], sps, np.random.default_rng(0), index=index)
    middles = ((np.arange(4) + 0.5) * sps).astype(int)
    assert np.allclose(frequency(x)[middles] * sps / index, [-1.5, -0.5, 0.5, 1.5])


def test_fsk_faults(rng):
    def made(**fault):
        return transmitters.fsk([-1, 1] * 50, 20, rng, **fault)

    assert abs(frequency(made())).max() == pytest.approx(0.025)
    assert abs(frequency(made(bt=0.3))[100:-100]).max() < 0.015
    assert abs(frequency(made(restart=True))).max() > 0.4
    assert abs(made(tilt_db=6)[30] / made(tilt_db=6)[10]) == pytest.approx(2, rel=0.01)
    drift = frequency(made(drift=0.01)) - frequency(made())
    assert drift[[0, 399]] == pytest.approx([0.01, 0.01 / np.e], rel=0.01)


def test_linear_bursts_are_classified_at_their_rate(rng):
    x = transmitters.linear(rng.choice(constellation("8PSK"), 300), 4.37, 0.35)
    assert np.mean(abs(x[50:-50]) ** 2) == pytest.approx(1, rel=0.05)
    x = x + 0.1 * front_end.noise(x.size, rng)
    assert Classifier(4.37, rolloff=0.35).classify(x).modulation == "8PSK"


def test_ofdm_has_its_prefix_and_carriers(rng):
    symbols = rng.choice(constellation("QPSK"), (3, 52))
    x = transmitters.ofdm(symbols, 64, 16).reshape(3, 80)
    assert np.allclose(x[:, :16], x[:, -16:])
    assert np.allclose(np.fft.fft(x[:, 16:])[:, 1:27] * np.sqrt(52) / 64, symbols[:, 26:])


def test_a_dechirped_symbol_is_a_tone_at_its_shift():
    plain, shifted = transmitters.chirps([0, 37], 128, 1).reshape(2, 128)
    assert np.argmax(abs(np.fft.fft(shifted * plain.conj()))) == 37


def test_speech_keeps_to_its_band_and_comes_in_syllables(rng):
    audio = transmitters.speech(200_000, 0.1, rng)
    f, density = signal.welch(audio, nperseg=1024)
    assert density[f > 0.1].sum() < 1e-4 * density.sum()
    loudness = audio.reshape(-1, 500).std(axis=1)
    assert np.quantile(loudness, 0.1) < 0.2 * np.quantile(loudness, 0.9)


def test_overmodulation_cuts_the_carrier_off():
    assert transmitters.am(np.array([-1, 0, 1]), 1.5).tolist() == [0, 1, 2.5]


def test_the_band_edge_cuts_and_does_not_alias():
    x = front_end.tuned(front_end.tone(10_000, -0.1) + front_end.tone(10_000, 0.1), 0.45)
    assert line_db(x, 0.35) == pytest.approx(0, abs=0.01)
    assert line_db(x, -0.45) < -100


def test_fading_keeps_the_mean_power(rng):
    power = abs(front_end.faded(ONES, 0.01, 1, rng)) ** 2
    assert power.mean() == pytest.approx(1, rel=0.15)
    assert power.min() < 0.05


def test_lines_that_a_receiver_adds(rng):
    assert line_db(front_end.with_spur(0 * ONES, 0.2, -7), 0.2) == pytest.approx(-7)
    assert line_db(front_end.with_image(front_end.tone(1000, 0.1), 30), -0.1) == pytest.approx(-30)
    hum = front_end.with_hum(0 * ONES, 0.001, 10, rng)
    assert np.mean(abs(hum) ** 2) == pytest.approx(10)
    assert line_db(hum, -0.001) - line_db(hum, 0.002) == pytest.approx(6.02, abs=0.01)


def test_the_passband_droops_and_tilts():
    def gain_db(at):
        return line_db(front_end.through_passband(front_end.tone(1000, at), 20, 4), at)

    found = [gain_db(0), gain_db(0.5), gain_db(0.25) - gain_db(-0.25)]
    assert found == pytest.approx([0, -20, 4], abs=1e-6)


def test_gain_steps_and_clicks_are_where_they_are_put(rng):
    assert front_end.with_gain_step(ONES, 7, 20)[6:8] == pytest.approx([1, 10])
    clicked = front_end.with_clicks(ONES, [5, 9999], 3, 60, rng)
    assert np.flatnonzero(abs(clicked) > 10).tolist() == [5, 6, 7, 9999]


def test_quantising_has_256_steps_and_clips(rng):
    x = 2 * front_end.noise(50_000, rng)
    y = front_end.quantised(x, 2)
    assert np.unique(y.real).size == 256
    assert abs(y.imag - np.clip(x.imag / 2, -1, 1)).max() <= 1 / 255


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_gives_a_capture(kind):
    for seed in range(4):
        capture = random_capture(seed, kind, count=30_000)
        assert capture.samples.shape == (30_000,)
        assert np.isfinite(capture.samples).all()
        assert abs(capture.center) < capture.sample_rate / 2


def test_a_seed_gives_one_capture_whether_or_not_its_kind_is_named():
    capture = random_capture(3)
    assert np.array_equal(capture.samples, random_capture(3, capture.kind).samples)
    assert capture.description != random_capture(4, capture.kind).description


@pytest.mark.parametrize("seed", range(3))
def test_a_capture_has_its_stated_centre_and_snr(seed):
    capture = random_capture(seed, "cw", count=30_000, is_clean=True)
    drawn = dict(item.split("=") for item in capture.description.split())
    expected = float(drawn["snr_db"]) + 10 * np.log10(float(drawn["bandwidth"]))
    found = line_db(capture.samples, capture.center / capture.sample_rate)
    assert found == pytest.approx(expected, abs=0.5)


def test_an_unknown_kind_is_refused():
    with pytest.raises(ValueError, match="kind must be one of ook"):
        random_capture(0, "morse")
