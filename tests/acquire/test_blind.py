import numpy as np
import pytest
from scipy.signal import lfilter

from gemamc import EstimationError, estimate_parameters
from recording_files import clean, noise, noisy, shifted


def check(found, sps, center, rolloff):
    assert found.symbol_rate * sps == pytest.approx(1, abs=0.002)
    assert (found.center - center) * sps == pytest.approx(0, abs=0.05)
    assert found.rolloff == pytest.approx(rolloff, abs=0.03 + 0.15 * rolloff)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("modulation", "symbols", "sps", "rolloff", "snr_db", "center"),
    [
        ("QPSK", 350, 8, 0.5, 10, -0.21),
        ("64QAM", 350, 3.7, 0.35, 20, 0.1),
        ("BPSK", 1000, 2, 0.35, 15, 0),
        ("8PSK", 500, 150.3, 1.0, 12, 0.33),
        ("32APSK", 4000, 3.1, 0.05, 18, -0.02),
        ("QPSK", 4000, 5, 0.35, 3, 0.2),
    ],
)
def test_all_three_are_found(modulation, symbols, sps, rolloff, snr_db, center, seed):
    signal = clean(modulation, symbols, sps, snr_db, rolloff=rolloff, seed=seed)
    check(estimate_parameters(noisy(shifted(signal, center), seed)), sps, center, rolloff)


def test_what_is_given_is_kept_and_a_rough_centre_is_refined():
    samples = noisy(shifted(clean(sps=10), 0.2))[0]
    found = estimate_parameters(samples, 1e6, symbol_rate=100.3e3, center=240e3, rolloff=0.25)
    assert (found.symbol_rate, found.rolloff) == (100.3e3, 0.25)
    assert found.center == pytest.approx(200e3, abs=3e3)


def test_real_audio_through_a_narrow_receiver():
    audio = noisy(shifted(clean("BPSK", 1500, 40, rolloff=0.5), 1500 / 48e3))[0].real
    spectrum = np.fft.rfft(audio)
    spectrum[np.abs(np.fft.rfftfreq(len(audio), 1 / 48e3) - 1500) > 1250] = 0
    check(estimate_parameters(np.fft.irfft(spectrum)), 40, 1500 / 48e3, 0.5)


@pytest.mark.parametrize("seed", range(3))
def test_clipped_audio_is_not_taken_for_its_harmonics(seed):
    audio = noisy(shifted(clean("BPSK", 1500, 40, 30, rolloff=0.8, seed=seed), 1100 / 48e3))[0].real
    found = estimate_parameters(np.clip(audio, -1, 1), 48e3)
    assert found.symbol_rate == pytest.approx(1200, abs=2)


def test_a_short_burst_in_a_long_recording():
    burst = shifted(clean(symbols=400, sps=6, snr_db=12), -0.3)
    check(estimate_parameters(noisy(np.pad(burst, ((0, 0), (70_000, 30_000))))), 6, -0.3, 0.3)


def test_a_dc_spike_a_carrier_clicks_and_coloured_noise():
    signal = shifted(clean(sps=12), 0.04)
    hiss = lfilter([1], [1, -0.6], noise(signal.shape))
    samples = signal + hiss + 30 + shifted(np.full(signal.shape, 10), -0.3)
    samples[0, ::3000] = 1e4
    check(estimate_parameters(samples), 12, 0.04, 0.3)


def test_a_repeating_payload():
    period = clean("16QAM", 300, 4, rolloff=0.2)[:, 100:1124]
    check(estimate_parameters(noisy(np.tile(period, 30))), 4, 0, 0.2)


def test_doppler_does_not_widen_the_rolloff():
    signal = clean(symbols=8000)
    found = estimate_parameters(noisy(shifted(signal, -0.04, 0.08 / signal.shape[1])))
    assert found.rolloff == pytest.approx(0.3, abs=0.04)


def test_the_centre_chooses_between_neighbours():
    weak, strong = clean(sps=12, snr_db=15), shifted(clean(sps=12, snr_db=25, seed=1), 1.4 / 12)
    samples = noisy(weak + strong)
    check(estimate_parameters(samples), 12, 1.4 / 12, 0.3)
    check(estimate_parameters(samples, center=0.01), 12, 0, 0.3)
    check(estimate_parameters(samples, symbol_rate=1 / 12), 12, 0, 0.3)


def test_bad_and_unaligned_sensors_do_no_harm():
    samples = noisy(shifted(clean(sensors=5, sps=5, snr_db=12), 0.1))
    samples[1] = np.roll(samples[1], 1234)
    samples[2], samples[3], samples[4] = np.nan, 0, 1e6 * noise(samples.shape[1], 5)
    check(estimate_parameters(samples), 5, 0.1, 0.3)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_scale_is_arbitrary(scale):
    check(estimate_parameters(noisy(clean()) * np.float32(scale)), 4, 0, 0.3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("pole", [0, 0.9])
@pytest.mark.parametrize("symbol_rate", [None, 0.1])
def test_noise_has_no_parameters(pole, symbol_rate, seed):
    with pytest.raises(EstimationError, match="no signal"):
        estimate_parameters(lfilter([1], [1, -pole], noise(8000, seed)), symbol_rate=symbol_rate)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [(np.ones(20), "too few"), (np.zeros(999), "constant"), (np.full(999, np.nan), "NaN")],
)
def test_it_says_why_it_could_not(samples, cause):
    with pytest.raises(EstimationError, match=cause):
        estimate_parameters(samples)
