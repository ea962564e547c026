import subprocess
import sys
import threading

import numpy as np
import pytest

gr = pytest.importorskip("gnuradio.gr")

import pmt  # noqa: E402
from gnuradio import blocks, filter, gemamc  # noqa: E402

from gemamc import constellation  # noqa: E402
from gemamc.simulator import Channel, Source  # noqa: E402

pytestmark = pytest.mark.timeout(60)
FAULTS = {"cfo_spread": 0.05, "phase_noise": 0.01, "noise_colour": 0.5, "dc": 0.1, "seed": 3}
SYMBOLS = np.random.default_rng(0).choice(constellation("QPSK"), 3000).astype(np.complex64)


def run(block, num_sensors, feed=None, head=None, max_items=100_000_000):
    """Each output's samples, and its tags as (offset, key, value)."""
    top = gr.top_block()
    sinks = [blocks.vector_sink_c() for _ in range(num_sensors)]
    if feed is not None:
        top.connect(feed, block)
    for port, sink in enumerate(sinks):
        limit = [] if head is None else [blocks.head(gr.sizeof_gr_complex, head)]
        top.connect((block, port), *limit, sink)
    top.run(max_items)
    tags = [[(t.offset, str(t.key), pmt.to_python(t.value)) for t in s.tags()] for s in sinks]
    return np.array([sink.data() for sink in sinks]), tags


def tags_of(truths, num_sensors):
    return [[(t.offset, "truth", t.for_sensor(s)) for t in truths] for s in range(num_sensors)]


@pytest.mark.parametrize("max_items", [7, 1000, 100_000])
def test_the_source_gives_the_simulators_stream_however_it_is_scheduled(max_items):
    source = gemamc.multi_sensor_source(3, "BPSK,16QAM,FM", 3.7, 5, dwell=2, **FAULTS)
    samples, tags = run(source, 3, head=5000, max_items=max_items)
    simulator = Source("BPSK,16QAM,FM", dwell=2, num_sensors=3, sps=3.7, snr_db=5, **FAULTS)
    expected, truths = simulator.read(5000)
    np.testing.assert_allclose(samples, expected, rtol=1e-6)
    assert tags == tags_of(truths, 3)
    assert [tag[2]["modulation"] for tag in tags[0][:5]] == ["BPSK"] * 2 + ["16QAM"] * 2 + ["FM"]


@pytest.mark.parametrize(("sps", "max_items"), [(1, 100_000), (3.7, 11), (4, 4), (4, 100_000)])
def test_the_channel_gives_every_sample_however_it_is_scheduled(sps, max_items):
    block = gemamc.rrc_asynchronous_channel(2, sps, 5, **FAULTS)
    samples, tags = run(block, 2, blocks.vector_source_c(SYMBOLS), max_items=max_items)
    channel = Channel(num_sensors=2, sps=sps, snr_db=5, **FAULTS)
    channel.write(SYMBOLS)
    expected, truths = channel.read()
    assert samples.shape == (2, round(3000 * sps))
    np.testing.assert_allclose(samples, expected, rtol=1e-6)
    assert tags == tags_of(truths, 2)


def test_the_channel_agrees_with_gnu_radios_own_pulse_shaping():
    taps = np.array(filter.firdes.root_raised_cosine(1, 4, 1, 0.3, 33))
    shaper = filter.interp_fir_filter_ccf(4, np.r_[np.zeros(3), taps / np.linalg.norm(taps)])
    stock, _ = run(shaper, 1, blocks.vector_source_c(SYMBOLS))
    block = gemamc.rrc_asynchronous_channel(gains=2, phases=1, delays=0.75, noise_power=0)
    samples, _ = run(block, 1, blocks.vector_source_c(SYMBOLS))
    np.testing.assert_allclose(samples, 2 * np.exp(1j) * stock, atol=1e-3)


def test_a_block_longer_than_the_schedulers_buffer_comes_out_whole():
    block = gemamc.rrc_asynchronous_channel(1, 4096, num_symbols=20, tag_key=None)
    samples, tags = run(block, 1, blocks.vector_source_c(SYMBOLS[:30]))
    assert samples.shape == (1, 30 * 4096) and tags == [[]]


@pytest.mark.parametrize(("rate_error", "offset"), [(0, 4936), (0.01, 4887)])
def test_the_channel_moves_upstream_tags_to_the_sample_rate(rate_error, offset):
    tag = gr.tag_utils.python_to_tag((1234, pmt.intern("packet"), pmt.from_long(7)))
    block = gemamc.rrc_asynchronous_channel(2, 4, tag_key="")
    block.configure(rate_error=rate_error)
    _, tags = run(block, 2, blocks.vector_source_c(SYMBOLS, tags=[tag]))
    assert tags == [[(offset, "packet", 7)]] * 2


def test_a_nan_symbol_spoils_only_its_own_pulse():
    symbols = np.where(np.arange(3000) == 1000, np.nan, SYMBOLS)
    block = gemamc.rrc_asynchronous_channel(delays=0.1, **FAULTS)
    samples, _ = run(block, 1, blocks.vector_source_c(symbols))
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(samples[0])), np.arange(4001, 4033))


def test_numpy_numbers_are_fine_as_arguments():
    source = gemamc.multi_sensor_source(
        np.int64(2), "QPSK", np.float32(4), gains=np.float32([1, 2]), fading=np.bool_(False)
    )
    _, tags = run(source, 2, head=10)
    assert [port[0][2]["gain"] for port in tags] == [1, 2]


class TagWatcher(gr.sync_block):
    def __init__(self, *modulations):
        gr.sync_block.__init__(self, "watcher", [np.complex64], None)
        self.seen = {name: threading.Event() for name in modulations}
        self.gains = {}

    def work(self, input_items, output_items):
        for tag in self.get_tags_in_window(0, 0, len(input_items[0])):
            truth = pmt.to_python(tag.value)
            self.gains[truth["modulation"]] = truth["gain"]
            self.seen[truth["modulation"]].set()
        return len(input_items[0])


def test_modulation_and_snr_change_while_it_runs():
    source = gemamc.multi_sensor_source(1, "BPSK", 4, 0, fading=False)
    watcher, top = TagWatcher("BPSK", "16QAM"), gr.top_block()
    top.connect(source, watcher)
    top.start()
    try:
        assert watcher.seen["BPSK"].wait(30)
        with pytest.raises(ValueError, match="modulation"):
            source.set_modulation("17QAM")
        source.configure_or_log(snr_db="loud")
        source.set_snr_db(20)
        source.set_modulation("16QAM")
        assert watcher.seen["16QAM"].wait(30)
    finally:
        top.stop()
        top.wait()
    assert watcher.gains["16QAM"] == pytest.approx(10)


def test_a_restart_carries_on_with_the_stream_and_its_tags():
    source = gemamc.multi_sensor_source(1, "QPSK", 4, 10, **FAULTS)
    run(source, 1, head=1000)
    samples, (tags,) = run(source, 1, head=1000)
    stream, truths = Source("QPSK", **FAULTS).read(100_000)
    offset, _, truth = tags[0]
    start = truths[truth["block"]].offset
    assert start >= 1000
    np.testing.assert_allclose(samples[0, offset:], stream[0, start:][: 1000 - offset], rtol=1e-6)


def test_an_exception_in_work_ends_the_flowgraph(monkeypatch):
    def fail(self, count):
        raise MemoryError

    monkeypatch.setattr(Source, "read", fail)
    samples, _ = run(gemamc.multi_sensor_source(), 1)
    assert samples.size == 0


def test_blocks_that_the_caller_does_not_keep_still_run():
    script = """
import gc
from gnuradio import blocks, gemamc, gr
top, sink = gr.top_block(), blocks.vector_sink_c()
top.connect(
    gemamc.multi_sensor_source(sps=1), blocks.head(8, 500), gemamc.rrc_asynchronous_channel(), sink
)
gc.collect()
top.run()
print(len(sink.data()))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, "2000"), done.stderr
