"""Files that GNU Radio's own File Meta Sink wrote."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr

from opening import cut_short, pcm, play, refused, saved
from recording_files import noise

pytestmark = pytest.mark.timeout(60)
SAMPLES = noise(1000)


@pytest.fixture(params=[False, True], ids=["attached", "detached"])
def record(request, tmp_path):
    def write(tags=(), samples=SAMPLES, relative_rate=1, item=8, kind=blocks.GR_FILE_FLOAT):
        path, flowgraph = tmp_path / "a.dat", gr.top_block()
        marks = [
            gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value})
            for offset, key, value in tags
        ]
        source = blocks.vector_source_b(list(bytes(samples)), False, item, marks)
        sink = blocks.file_meta_sink(
            item, str(path), 1000, relative_rate, kind, True, 100, pmt.make_dict(), request.param
        )
        flowgraph.connect(source, sink)
        flowgraph.run()
        sink.close()
        return path

    return write


def time(whole, fraction):
    return pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(fraction))


def test_a_radios_tags_come_back_and_no_other_tag_makes_a_gap(record):
    path = record(
        [
            (0, "rx_time", time(50, 0.25)),
            (0, "rx_freq", pmt.from_double(1e8)),
            (150, "burst", pmt.to_pmt({"taps": np.ones(3, "f4"), "more": [1, (2.0, 3j)]})),
            (420, "rx_freq", pmt.from_double(2e8)),
            (730, "rx_time", time(52, 0.5)),
        ]
    )
    played = play(path)
    assert np.array_equal(played.rows, [SAMPLES]) and played.facts == (1000, 1e8)
    assert not played.notes
    assert [tag[1:] for tag in played.tags] == [
        (0, "rx_time", (50, 0.25)),
        (0, "rx_freq", 1e8),
        (420, "rx_freq", 2e8),
        (730, "rx_time", (52, 0.5)),
    ]
    assert np.array_equal(play(sorted(path.parent.iterdir()), format="cf32").rows, [SAMPLES])


def test_a_wrong_rate_in_the_header_makes_no_gaps(record):
    path = record([(0, "rx_time", time(50, 0)), (0, "rx_rate", pmt.from_double(5000))])
    assert play(path).facts == (5000, None)
    assert len(play(path, sample_rate=1000).tags) == 1


def test_the_relative_rate_is_recovered_from_the_sinks_clock(record):
    played = play(record(relative_rate=0.25))
    assert played.facts == (250, None) and len(played.tags) == 1


def test_a_change_of_rate_is_refused_with_advice_that_works(record):
    path = record([(500, "rx_rate", pmt.from_double(2000))])
    refused("from 1000 to 2000 Hz at sample 500; give --sample-rate", path)
    assert "rate changes" in play(path, sample_rate=2000).notes


def test_complex_shorts_and_vectors(record):
    data, samples = pcm(1000)
    assert np.array_equal(play(record((), data, 1, 4, blocks.GR_FILE_SHORT)).rows, [samples])
    path = record(item=16)
    assert "--num-channels 2" in play(path).notes
    assert np.array_equal(play(path, num_channels=2).rows, SAMPLES.reshape(-1, 2).T)


def test_samples_after_the_last_header_of_a_killed_sink_are_read(record):
    path = record()  # Ten full segments, and the header of one more with a size of 0.
    played = play(saved(path, path.read_bytes(), SAMPLES[:50].tobytes(), b"\1"))
    assert np.array_equal(played.rows[0][1000:], SAMPLES[:50]) and "no header" in played.notes


def test_a_file_that_is_cut_short(record):
    path = cut_short(record(samples=SAMPLES[:950]), 80)
    refused("truncated", path)
    assert np.array_equal(play(path, allow_truncated=True).rows, [SAMPLES[:940]])
