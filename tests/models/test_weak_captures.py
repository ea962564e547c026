"""Real satellites, buried in their own receivers' noise."""

import json
from collections import Counter

import numpy as np
import pytest
from scipy.io import wavfile

from gemamc import Classifier, Tuner

# Seconds that hold only noise, and the roll-off that blind estimation finds.
QUIET = {
    "lilacsat1.wav": (0.0, 1.9, 0.35),
    "by02.wav": (0.1, 1.9, 1.0),
    "entrysat.wav": (2.3, 3.0, 0.8),
    "shaonian_xing.wav": (1.0, 2.0, 0.8),
    "gr01.wav": (4.1, 5.0, 0.75),
    "kr01.wav": (5.5, 9.0, 0.8),
}


def weakened(recordings, name, snr_db):
    """The tuned burst with more noise of the same spectrum, and its samples per symbol."""
    manifest = json.loads((recordings / "manifest.json").read_text(encoding="utf-8"))
    options = next(entry["options"] for entry in manifest if entry["file"] == name)
    rate, audio = wavfile.read(recordings / name)
    tuner = Tuner(rate, options["symbol-rate"], options["center"], real=True)
    tuned, per_second = tuner.process(audio)[0], rate / tuner.decimation
    burst = tuned[int(options["start"] * per_second) :][: int(options["duration"] * per_second)]
    quiet = tuned[int(QUIET[name][0] * per_second) : int(QUIET[name][1] * per_second)]
    phases = np.random.default_rng(0).random((len(burst) // len(quiet) + 1, len(quiet)))
    noise = np.fft.ifft(np.fft.fft(quiet) * np.exp(2j * np.pi * phases)).ravel()[: len(burst)]

    def density(samples):
        in_band = np.abs(np.fft.fftfreq(len(samples))) < 0.5 / tuner.sps
        return np.mean(np.abs(np.fft.fft(samples)[in_band]) ** 2) / len(samples)

    wanted = density(burst) / 10 ** (snr_db / 10)
    return burst + noise * np.sqrt(wanted / density(noise)), tuner.sps


@pytest.mark.parametrize("name", QUIET)
def test_weak_bpsk_is_named_in_most_windows_and_by_their_sum(recordings, name):
    samples, sps = weakened(recordings, name, snr_db=3.5)
    classifier = Classifier(sps, rolloff=QUIET[name][2], max_cfo=0.2)
    length = classifier.window_length(256)
    windows = samples[: len(samples) // length * length].reshape(-1, length)[:12]
    decisions = [classifier.classify(window) for window in windows]
    assert 1.5 < np.median([decision.snr_db for decision in decisions]) < 5
    assert sum(decision.modulation == "BPSK" for decision in decisions) >= 0.75 * len(windows)
    pooled = Counter()
    for decision in decisions:
        pooled.update(decision.log_likelihoods)
    (first, lead), (_, second) = pooled.most_common(2)
    assert first == "BPSK"
    assert lead - second > 4 * len(windows)
