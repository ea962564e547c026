"""Windows inside bursts, on a running stream."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gemamc import Classifier
from gemamc.stream import Pipeline, Tag
from gemamc.stream.placement import Plateau, look_ahead, place_window, symbol_powers
from recording_files import clean, names, noise, noisy, shifted

CLASSIFIER = Classifier(candidates="BPSK,QPSK,8PSK,16QAM")


def messages(samples, chunk=None, tags=(), **settings):
    pipeline = Pipeline(CLASSIFIER, len(samples), 256, find_bursts=True, **settings)
    results = list(pipeline.push(samples[:, :0], tags))
    for first in range(0, samples.shape[1], chunk or samples.shape[1]):
        results += pipeline.push(samples[:, first:][:, :chunk])
    return [result.message for result in (*results, *pipeline.finish())]


def train(modulation, lengths, gap=3001, sensors=1, **keywords):
    parts = [
        clean(modulation, n, sensors=sensors, seed=k, **keywords) for k, n in enumerate(lengths)
    ]
    parts = [np.pad(part, ((0, 0), (gap, 0))) for part in parts]
    return np.pad(np.hstack(parts), ((0, 0), (0, gap)))


@pytest.mark.parametrize(("length", "snr_db"), [(40, 20), (40, 50), (80, 10), (200, 5), (300, 3)])
def test_each_burst_is_found_and_named(length, snr_db):
    modulation = "QPSK" if snr_db > 5 else "BPSK"
    found = messages(noisy(train(modulation, [length] * 10, snr_db=snr_db)))
    assert names(found) == [modulation] * 10


def test_bursts_of_any_length_share_a_stream_and_the_chunks_do_not_matter():
    samples = noisy(train("16QAM", [100, 900, 60, 300, 150], gap=777, sensors=2))
    found = messages(samples)
    assert names(found) == ["16QAM"] * 7
    assert messages(samples, 1000) == messages(samples, 97) == found


def test_a_steady_signal_gets_the_same_windows_as_without_looking_for_bursts():
    samples = noisy(clean("8PSK", 3000))
    assert messages(samples) == [r.message for r in Pipeline(CLASSIFIER, 1, 256).push(samples)]


def test_clicks_and_a_louder_neighbours_bursts_cut_no_window():
    samples = noisy(clean("QPSK", 3000, snr_db=10))
    samples[:, 500::1300] += 100
    neighbour = shifted(train("QPSK", [300] * 4, gap=1000, snr_db=30), 1.6 / 4)
    samples[:, : neighbour.shape[1]] += neighbour
    assert [m["offset"] for m in messages(samples)] == list(range(0, 11 * 1056, 1056))


def test_noise_alone_is_reported_at_the_end():
    found = messages(noise((1, 5000)))
    assert names(found) == ["none"] * 4 and all(m["reason"] for m in found)


def test_a_recorder_that_keeps_only_the_bursts_gives_a_window_for_each():
    samples = noisy(np.hstack([clean("QPSK", 120, seed=seed) for seed in range(5)]))
    tags = [Tag(0, 512 * k, "rx_time", float(k)) for k in range(5)]
    assert names(messages(samples, tags=tags, sample_rate=1e4)) == ["QPSK"] * 5


def test_noise_has_no_steps():
    powers = symbol_powers(noise((1, 400_000)), 4, 0.3).reshape(-1, 400)
    assert all(place_window(row, 264, 8, Plateau()).resume is None for row in powers)


LEVELS = st.lists(st.tuples(st.integers(1, 300), st.sampled_from([0, 1, 3, 100, 1e9])), min_size=1)


@given(LEVELS, st.integers(16, 300), st.booleans(), st.booleans())
def test_a_window_lies_in_what_was_seen_and_the_stream_moves_on(
    levels, length, has_window, on_grid
):
    plateau = Plateau(0, 1.0, has_window, on_grid)
    powers = np.concatenate([np.full(count, float(level)) for count, level in levels])
    powers = powers[: look_ahead(length, plateau)]
    placement = place_window(powers, length, 8, plateau)
    assert 0 <= placement.start <= placement.start + placement.length <= len(powers)
    assert placement.length <= length
    assert placement.length == length if placement.resume is None else placement.resume > 0
