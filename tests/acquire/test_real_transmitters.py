"""`gemamc classify`, told only the sample rate, on cheap transmitters through cheap receivers."""

import json

import numpy as np
import pytest

from gemamc import constellation
from gemamc.cli import main
from gemamc.simulator import front_end, transmitters
from recording_files import classify, refusal

RATE = 250e3
FSK = ("2FSK", "MSK", "GMSK")


@pytest.fixture
def verdict(capsys, tmp_path):
    def of(samples, *flags):
        samples.astype(np.complex64).tofile(path := tmp_path / "x.cf32")
        return classify(capsys, path, f"--sample-rate={RATE}", "--verdict", *flags)[0]

    return of


def received(x, center, snr_db, rng):
    """The SNR is that of unit power, over the noise of the whole band."""
    noise = front_end.noise(len(x), rng) * 10 ** (-snr_db / 20)
    return x * front_end.tone(len(x), center) + noise


def repeated(frame, gap, count):
    return np.r_[np.zeros(gap), np.tile(np.r_[frame, np.zeros(gap)], count)]


def remote(coding, sps, rng, **flaws):
    chips = transmitters.line_coded(rng.integers(2, size=36), coding)
    frames = repeated(chips, 20, 5)
    return transmitters.ook(frames, sps, rng, **flaws)


def qpsk(count, rng, sps=8):
    return transmitters.linear(rng.choice(constellation("QPSK"), count), sps, 0.35)


@pytest.mark.parametrize("coding", ["pwm", "ppm", "manchester"])
@pytest.mark.parametrize("full_scale", [4, 0.5], ids=["clean", "clipped"])
def test_a_remote_that_starts_each_pulse_with_a_new_phase(verdict, coding, full_scale):
    rng = np.random.default_rng(1)
    x = received(remote(coding, 100, rng, restart=True, jitter=0.02), 0.06, 20, rng)
    found = verdict(front_end.quantised(x, full_scale))
    assert found["modulation"] == "OOK" and found["probability"] > 0.9


def test_ook_reports_its_pulse_and_gap_widths(verdict):
    rng = np.random.default_rng(2)
    found = verdict(received(remote("ppm", 125, rng, restart=True), -0.1, 20, rng))["parameters"]
    widths = [found[f"{name}_seconds"] for name in ("pulse_width", "gap_width", "long_gap_width")]
    assert widths == pytest.approx([0.5e-3, 1e-3, 2e-3], rel=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_two_remotes_at_once(verdict, seed):
    rng = np.random.default_rng(seed)
    one, other = remote("pwm", 100, rng, restart=True), remote("pwm", 83, rng, restart=True)
    other = np.resize(other, len(one)) * front_end.tone(len(one), rng.uniform(0.02, 0.1))
    assert verdict(received(one + 0.8 * other, -0.1, 20, rng))["modulation"] == "OOK"


@pytest.mark.parametrize(
    "flaws", [{}, {"restart": True}, {"tilt_db": 6}], ids=["plain", "two oscillators", "unequal"]
)
def test_fsk_with_its_tones_far_apart(verdict, flaws):
    rng = np.random.default_rng(3)
    frame = transmitters.fsk(rng.choice([-1, 1], 200), 30, rng, index=9.4, **flaws)
    found = verdict(received(repeated(frame, 9000, 3), 0.03, 20, rng))
    assert found["modulation"] == "2FSK"
    assert found["signal"]["symbol_rate"] == pytest.approx(RATE / 30, rel=0.01)


@pytest.mark.parametrize("coding", ["pwm", "manchester"])
def test_one_tone_of_very_wide_fsk_is_not_ook(verdict, coding):
    rng = np.random.default_rng(12)
    levels = 2 * transmitters.line_coded(rng.integers(2, size=150), coding) - 1
    frame = transmitters.fsk(levels, 62, rng, index=24.3, restart=True, tilt_db=3)
    assert verdict(received(repeated(frame, 9000, 2), 0.05, 20, rng))["modulation"] == "2FSK"


@pytest.mark.parametrize("is_idle_first", [False, True])
def test_data_beside_a_longer_idle_carrier(verdict, is_idle_first):
    rng = np.random.default_rng(4)
    levels = np.r_[rng.choice([-1, 1], 256), -np.ones(1500)][:: 1 - 2 * is_idle_first]
    frame = transmitters.fsk(levels, 12, rng, index=0.5, bt=0.5)
    found = verdict(received(repeated(frame, 9000, 3), 0.05, 25, rng))
    assert found["modulation"] in FSK
    assert found["signal"]["symbol_rate"] == pytest.approx(RATE / 12, rel=0.01)


def test_a_short_burst_is_taken_before_a_spur_with_more_energy(verdict):
    rng = np.random.default_rng(5)
    x = received(repeated(qpsk(600, rng), 60_000, 1), 0.2, 12, rng)
    assert verdict(front_end.with_spur(x, -0.17, 0))["modulation"] == "QPSK"


def test_it_says_that_there_are_other_signals(capsys, tmp_path):
    rng = np.random.default_rng(6)
    x = qpsk(4000, rng, 16)
    x = received(x + 0.5 * qpsk(4000, rng, 16) * front_end.tone(len(x), -0.4), 0.2, 20, rng)
    x.astype(np.complex64).tofile(path := tmp_path / "x.cf32")
    assert main(["classify", str(path), f"--sample-rate={RATE}"]) == 0
    assert "other signal" in "".join(capsys.readouterr())


def test_fm_by_one_tone_is_no_preamble_of_fsk(verdict):
    x = np.exp(2.5j * np.sin(2 * np.pi * 0.004 * np.arange(100_000)))
    assert verdict(received(x, 0.1, 25, np.random.default_rng(11)))["modulation"] == "FM"


def test_overmodulated_am(verdict):
    rng = np.random.default_rng(7)
    x = transmitters.am(transmitters.speech(150_000, 0.03, rng), 1.6)
    assert verdict(received(x, 0.1, 25, rng))["modulation"] == "AM"


@pytest.mark.parametrize("mains", [50, 60])
def test_hum_gets_no_name(capsys, tmp_path, mains):
    rng = np.random.default_rng(8)
    x = front_end.with_hum(front_end.noise(250_000, rng), mains / RATE, 5, rng) + 2
    x.astype(np.complex64).tofile(path := tmp_path / "x.cf32")
    assert "no signal stands out" in refusal(capsys, "classify", path, f"--sample-rate={RATE}")


@pytest.mark.parametrize("harm", ["faded", "cut"])
def test_a_strong_signal_is_never_none(verdict, harm):
    rng = np.random.default_rng(9)
    x = qpsk(8000, rng)
    x = front_end.faded(x, 0.004, 0, rng) if harm == "faded" else front_end.tuned(x, 0.49)
    assert verdict(received(x, 0, 25, rng))["modulation"] in ("QPSK", "unknown")


def test_audio_on_two_channels_that_differ_only_by_rounding(verdict):
    rng = np.random.default_rng(10)
    x = transmitters.linear(rng.choice(constellation("BPSK"), 3000), 18, 0.35)
    audio = received(x, 0.04, 15, rng).real
    found = verdict((1 + 1j) * audio + 1e-4 * front_end.noise(len(x), rng))
    assert found["modulation"] == "BPSK"
    assert found["signal"]["symbol_rate"] == pytest.approx(RATE / 18, rel=0.01)


@pytest.mark.parametrize(
    "name", ["r433_cardin_s466", "r433_oregon_cm180", "r433_gt_wt02", "urh_ask", "lte_1m92"]
)
def test_a_real_recording(capsys, recordings, name):
    folder = recordings / "blind"
    entries = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))
    (entry,) = (entry for entry in entries if entry["id"] == name)
    flags = [f"--{flag}={value}" for flag, value in entry["options"].items()]
    (found,) = classify(capsys, *(folder / file for file in entry["files"]), *flags, "--verdict")
    assert found["modulation"] in entry["expect"]
