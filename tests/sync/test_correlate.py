"""The search for bulk offsets, apart from the classifier."""

import numpy as np
import pytest

from gemamc import Classifier
from gemamc.simulator import Source
from gemamc.sync.correlate import find_offsets

LENGTH = 24_000


def emit(num_sensors, length, modulation="16QAM", **keywords):
    keywords = {"snr_db": 10, "fading": False, "delays": [0.0] * num_sensors, **keywords}
    return Source(modulation, num_sensors=num_sensors, **keywords).read(length)[0].copy()


def delayed(samples, lags):
    return np.array(
        [row[max(lags) - lag :][:LENGTH] for row, lag in zip(samples, lags, strict=True)]
    )


def noise(shape, seed):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def search(samples, trusted=(0,), sps=4, **settings):
    suspects = [row for row in range(len(samples)) if row not in trusted]
    settings = Classifier(sps=sps, **settings).settings
    finding = find_offsets(samples.astype(np.complex64), 0, settings, trusted, suspects)
    return [lag - finding.lags[0] for lag in finding.lags]


@pytest.mark.parametrize("modulation", ["BPSK", "8PSK", "64QAM"])
@pytest.mark.parametrize(("sps", "snr_db"), [(4, 0), (2, 3), (3.7, 20), (8, 5)])
def test_finds_offsets_either_way_under_carrier_offsets(modulation, sps, snr_db):
    lags = [0, 9001, -4321, 100]
    samples = emit(4, 40_000, modulation, sps=sps, snr_db=snr_db, cfo_spread=0.1, gain_spread_db=20)
    assert search(delayed(samples, lags), sps=sps) == pytest.approx(lags, abs=sps / 4 + 0.5)


def test_finds_offsets_between_synchronised_symbols():
    symbols = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(4, size=30_000))
    samples = delayed(symbols + 0.3 * noise((2, 30_000), 1), [0, -777])
    assert search(samples, sps=1) == [0, -777]


def test_dead_deaf_and_spoiled_sensors_do_not_get_in_the_way():
    samples = delayed(emit(6, 40_000), [0, 0, 5000, 0, 2000, 5000])
    samples[0] = 1e3 * noise(LENGTH, 0)
    samples[1] = 0
    samples[3] = np.nan
    samples[2] += 20 + 20 * np.exp(0.3j * np.arange(LENGTH))
    samples[4] += 20 * np.exp(0.3j * np.arange(LENGTH))
    samples[4, 1000:1003] = [np.inf, 1e38, np.nan]
    samples[5] *= 1e-30
    lags = search(samples, trusted=())
    assert [lag - lags[2] for lag in lags] == pytest.approx([0, 0, 0, 0, -3000, 0], abs=1)


def test_another_emitter_is_not_matched():
    samples = np.concatenate([emit(1, LENGTH, seed=seed, symbol_skew=0.5) for seed in range(3)])
    assert search(samples) == [0, 0, 0]


def repeating(period, num_sensors):
    return np.tile(emit(1, period, noise_power=0, gains=[1.0]), (num_sensors, 40_000 // period + 1))


@pytest.mark.parametrize("snr_db", [-12, -8, -6, -4, 0, 20])
@pytest.mark.parametrize("period", [256, 3000])
def test_aligned_streams_with_a_repeating_payload_stay(snr_db, period):
    samples = 10 ** (snr_db / 20) * repeating(period, 6)[:, :LENGTH] + noise((6, LENGTH), period)
    assert search(samples) == [0] * 6


def test_a_fade_does_not_move_a_sensor_to_a_later_repetition():
    samples = 4 * repeating(3000, 2)[:, :LENGTH]
    samples[1, :5000] = 0
    assert search(samples + noise((2, LENGTH), 0)) == [0, 0]


def test_a_repeating_payload_is_aligned_by_the_shortest_shift():
    samples = delayed(4 * repeating(1000, 2), [0, 7300]) + noise((2, LENGTH), 0)
    assert search(samples) == pytest.approx([0, 300], abs=1)


@pytest.mark.parametrize(
    ("lag", "max_lag", "found"), [(30, 8, 0), (38, 8, 38), (4, 1, 0), (7, 1, 7)]
)
def test_only_lags_beyond_max_lag_are_shifted(lag, max_lag, found):
    samples = delayed(emit(2, 40_000), [0, lag])
    assert search(samples, max_lag=max_lag) == pytest.approx([0, found], abs=1)
