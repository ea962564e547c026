import gc
import gzip
import json

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gemamc, gr

from recording_files import clean, noise, noisy, write_sigmf

pytestmark = pytest.mark.timeout(120)


def play(source, ports, limit=None):
    flowgraph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(ports)]
    for port, sink in enumerate(sinks):
        head = [blocks.head(gr.sizeof_gr_complex, limit)] if limit else []
        flowgraph.connect((source, port), *head, sink)
    del source
    gc.collect()
    flowgraph.run()
    return np.array([sink.data() for sink in sinks], np.complex64), sinks


def tags(sink):
    return sorted((tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags())


def decisions(source, sensors, **settings):
    flowgraph, store = gr.top_block(), blocks.message_debug()
    sink = gemamc.gem_amc_sink(sensors, **settings)
    for port in range(sensors):
        flowgraph.connect((source, port), (sink, port))
    flowgraph.msg_connect(sink, "decision", store, "store")
    flowgraph.run()
    messages = [store.get_message(index) for index in range(store.num_messages())]
    return [
        str(pmt.dict_ref(message, pmt.intern("modulation"), pmt.PMT_NIL)) for message in messages
    ]


def test_every_channel_plays_whole_with_its_tags(tmp_path):
    samples = noise((3, 30_000))
    captures = [
        {"core:sample_start": 0, "core:frequency": 1e8},
        {"core:sample_start": 12_345, "core:frequency": 2e8},
    ]
    meta = write_sigmf(tmp_path / "a", samples, captures=captures)
    played, sinks = play(gemamc.recording_source(meta), 3)
    assert np.array_equal(played, samples)
    assert tags(sinks[2]) == [(0, "rx_freq", 1e8), (0, "rx_rate", 1e6), (12_345, "rx_freq", 2e8)]


def test_a_part_of_several_raw_files_repeats(tmp_path):
    samples, paths = noise((3, 1000)), [tmp_path / f"{name}.bin" for name in "abc"]
    for row, path in zip(samples, paths, strict=True):
        row.tofile(path)
    source = gemamc.recording_source(
        paths, 2, repeat=True, start=0.1, duration=0.25, sample_rate="1k", format="cf32"
    )
    assert source.sample_rate() == 1000
    assert np.array_equal(play(source, 2, 1000)[0], np.tile(samples[:2, 100:350], 4))


def test_a_compressed_file_plays_once_with_its_start_time(tmp_path):
    samples = noise((1, 200_000))
    captures = [{"core:sample_start": 0, "core:datetime": "1970-01-01T00:01:40.5Z"}]
    meta, data = write_sigmf(tmp_path / "a", samples, captures=captures), tmp_path / "a.sigmf-data"
    (tmp_path / "a.sigmf-data.gz").write_bytes(gzip.compress(data.read_bytes(), 1))
    data.unlink()
    played, sinks = play(gemamc.recording_source(meta, start=0.03125), 1)
    assert np.array_equal(played, samples[:, 31_250:])
    assert tags(sinks[0]) == [(0, "rx_rate", 1e6), (0, "rx_time", (100, 0.53125))]
    with pytest.raises(ValueError, match="repeat cannot"):
        gemamc.recording_source(meta, repeat=True)


def test_a_file_that_shrinks_ends_the_flowgraph(tmp_path):
    noise(100_000).tofile(tmp_path / "a.cf32")
    source = gemamc.recording_source(tmp_path / "a.cf32")
    (tmp_path / "a.cf32").write_bytes(b"")
    assert play(source, 1)[0].size == 0


def test_more_outputs_than_channels_is_refused(tmp_path):
    with pytest.raises(ValueError, match="num_sensors.* 1 to 2"):
        gemamc.recording_source(write_sigmf(tmp_path / "a", noise((2, 10))), 3)


def test_it_feeds_the_sink(tmp_path):
    meta = write_sigmf(tmp_path / "a", noisy(clean("8PSK", 540, sensors=3)))
    assert decisions(gemamc.recording_source(meta), 3, sps=4) == ["8PSK"] * 5


def test_the_sink_names_the_rooftop_recordings(recordings):
    manifest = json.loads((recordings / "manifest.json").read_text(encoding="utf-8"))
    chosen = [entry for entry in manifest if "_6rx_" in entry["file"]]
    assert len(chosen) == 4
    for entry in chosen:
        source, options = gemamc.recording_source(recordings / entry["file"]), entry["options"]
        sps = source.sample_rate() / options["symbol-rate"]
        assert set(decisions(source, 6, sps=sps, rolloff=options["rolloff"])) == {"QPSK"}
