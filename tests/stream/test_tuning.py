"""Following a signal's centre from window to window."""

import numpy as np
import pytest

from gemamc import Classifier
from gemamc.stream import Pipeline, Tag
from recording_files import clean, noise, noisy, shifted

CLASSIFIER = Classifier(candidates="QPSK,8PSK,16QAM")


def decisions(samples, tags=(), **settings):
    pipeline = Pipeline(CLASSIFIER, 1, 256, **settings)
    return [result.decision for result in (*pipeline.push(samples, tags), *pipeline.finish())]


def window(modulation, offset, seed=0):
    return noisy(shifted(clean(modulation, 256, seed=seed), offset / 4), seed)


def test_it_keeps_up_with_fast_doppler_and_waits_out_noise():
    offsets = [0.08 * step for step in range(12)]
    parts = [window("8PSK", offset, seed) for seed, offset in enumerate(offsets)]
    gap = [noise((1, 1056)), np.full((1, 1056), np.nan, np.complex64)]
    found = decisions(np.hstack([*parts, *gap, parts[-1]]))
    assert [d.modulation for d in found] == ["8PSK"] * 12 + ["none"] * 2 + ["8PSK"]
    assert [d.sensors[0].cfo for d in found[:12]] == pytest.approx(offsets, abs=0.002)


def test_emitters_that_take_turns_at_either_end_of_the_range_are_all_named():
    offsets = [0.09, 0.09, 0.09, -0.09, 0.09, -0.09, -0.09, -0.09, 0.0]
    found = decisions(np.hstack([window("16QAM", cfo, seed) for seed, cfo in enumerate(offsets)]))
    assert [d.sensors[0].cfo for d in found] == pytest.approx(offsets, abs=0.002)


def test_a_dc_spike_that_tuning_moves_into_the_band_is_removed():
    (found,) = decisions(window("16QAM", 0.3) + np.complex64(8), center=0.3 / 4)
    assert found.modulation == "16QAM" and found.snr_db > 17


@pytest.mark.parametrize("after", [0.0, -1.2], ids=["another emitter", "the same one"])
def test_after_a_retune_the_signal_is_at_the_given_centre_or_where_it_was(after):
    samples = np.hstack([window("QPSK", 0), window("8PSK", after, 1), window("8PSK", after, 2)])
    tags = [Tag(0, 0, "rx_freq", 100e6), Tag(0, 1056, "rx_freq", 100.3e6)]
    found = decisions(samples, tags, sample_rate=1e6)
    assert [d.modulation for d in found] == ["QPSK", "8PSK", "8PSK"]


def test_max_cfo_zero_holds_the_centre_still():
    pipeline = Pipeline(CLASSIFIER.replace(max_cfo=0), 1, 256)
    (result,) = pipeline.push(window("QPSK", 0.3))
    assert result.decision.sensors[0].cfo == 0


def test_a_retune_forgets_the_accumulated_evidence():
    samples = np.hstack([window("QPSK", 0, seed) for seed in range(5)] + [window("8PSK", 0)])
    tags = [Tag(0, 0, "rx_freq", 1e8), Tag(0, 5 * 1056, "rx_freq", 2e8)]
    *_, last = Pipeline(CLASSIFIER, 1, 256, accumulate=50).push(samples, tags)
    assert last.message["accumulated"]["modulation"] == "8PSK"
