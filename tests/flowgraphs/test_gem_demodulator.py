"""The demodulator in real flowgraphs, with stock blocks before and after it."""

import gc
import threading

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gemamc, gr

from demodulating import RADIOS, demodulate, errors, heard, random_symbols
from gemamc.cli import main
from test_docs import ROOT, fenced, read, run_snippets

pytestmark = pytest.mark.timeout(120)

SENT = random_symbols("QPSK", 12_000)
STREAMS = heard(300, SENT, 300, **{**RADIOS, "num_sensors": 2}, snr_db=14)


class Bench:
    def __init__(self, sources, *after, **keywords):
        self.flowgraph, self.sink = gr.top_block(), blocks.vector_sink_c()
        self.decisions = blocks.message_debug()
        demodulator = gemamc.gem_demodulator(len(sources), 4, **keywords)
        for port, source in enumerate(sources):
            is_block = not isinstance(source, np.ndarray)
            source = source if is_block else blocks.vector_source_c(source)
            self.flowgraph.connect(source, (demodulator, port))
        self.flowgraph.connect(demodulator, *after, self.sink)
        self.last = (demodulator, *after)[-1]
        self.flowgraph.msg_connect(demodulator, "decision", self.decisions, "store")

    def run(self, *limit):
        gc.collect()  # the flowgraph alone must keep the block alive
        self.flowgraph.run(*limit)
        return np.array(self.sink.data(), np.complex64)

    @property
    def tags(self):
        return [(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in self.sink.tags()]


class Gate(gr.sync_block):
    """Gives part of a stream, and the rest once it is opened."""

    def __init__(self, stream, pause_at):
        super().__init__("gate", None, [np.complex64])
        self.stream, self.pause_at, self.given = stream, pause_at, 0
        self.has_paused, self.opened = threading.Event(), threading.Event()

    def work(self, _, outputs):
        first = self.given
        if first == self.pause_at:
            self.has_paused.set()
            if not self.opened.wait(0.01):
                return 0
        piece = self.stream[first : self.pause_at if first < self.pause_at else None]
        count = min(len(piece), len(outputs[0]))
        outputs[0][:count] = piece[:count]
        self.given += count
        return count or -1


class Arrival(gr.sync_block):
    def __init__(self, count):
        super().__init__("arrival", [np.complex64], None)
        self.missing, self.is_complete = count, threading.Event()

    def work(self, inputs, _):
        self.missing -= len(inputs[0])
        if self.missing <= 0:
            self.is_complete.set()
        return len(inputs[0])


@pytest.fixture(scope="module")
def expected():
    return demodulate(STREAMS)


@pytest.mark.parametrize("most_items", [100_000, 257])
def test_symbols_tags_and_decisions_do_not_depend_on_the_scheduler(expected, most_items):
    bench = Bench(STREAMS)
    assert np.array_equal(bench.run(most_items), expected.symbols)
    assert errors(expected.symbols, SENT, "QPSK") == 0
    assert bench.tags == [(mark.symbol, "lock", mark.to_dict()) for mark in expected.marks]
    assert bench.decisions.num_messages() == expected.windows


def test_a_pause_of_an_input_changes_nothing(expected):
    gate = Gate(STREAMS[0], 30_000)
    bench = Bench([gate, STREAMS[1]])
    bench.flowgraph.start()
    assert gate.has_paused.wait(60)
    gate.opened.set()
    bench.flowgraph.wait()
    assert np.array_equal(bench.sink.data(), expected.symbols)


def test_the_others_go_on_without_an_input_that_stalls():
    gate = Gate(STREAMS[0], 9000)
    bench = Bench(
        [gate, blocks.vector_source_c(STREAMS[1], repeat=True)],
        blocks.head(gr.sizeof_gr_complex, 6000),
        stall_timeout=0.05,
    )
    arrival = Arrival(6000)
    bench.flowgraph.connect(bench.last, arrival)
    bench.flowgraph.start()
    has_gone_on = arrival.is_complete.wait(20)
    gate.opened.set()
    bench.flowgraph.wait()
    assert has_gone_on
    assert errors(np.array(bench.sink.data()), SENT[:5990], "QPSK") == 0


def test_an_input_that_ends_is_a_sensor_that_has_died():
    assert errors(Bench([STREAMS[0, :9000], STREAMS[1]]).run(), SENT, "QPSK") == 0


def stamp(offset, sample):
    seconds = pmt.make_tuple(pmt.from_uint64(100), pmt.from_double(sample / 1e6))
    return gr.python_to_tag({"offset": offset, "key": pmt.intern("rx_time"), "value": seconds})


def test_a_gap_that_the_only_radio_reports_is_tagged():
    stream = heard(SENT[:4000], snr_db=14)[0]  # whole symbols go, and the carrier hides it
    tags = [stamp(0, 0), stamp(8000, 9000)]
    bench = Bench(
        [blocks.vector_source_c(np.delete(stream, np.s_[8000:9000]), tags=tags)], sample_rate=1e6
    )
    bench.run()
    (slip,) = (value for _, _, value in bench.tags if value["event"] == "slip")
    assert 8000 <= slip["sample"] <= 8004


def test_samples_that_a_radio_reports_as_lost_cost_no_symbol():
    cut = np.delete(STREAMS[0], np.s_[20_000:21_000])
    sources = [
        blocks.vector_source_c(cut, tags=[stamp(0, 0), stamp(20_000, 21_000)]),
        blocks.vector_source_c(STREAMS[1], tags=[stamp(0, 0)]),
    ]
    assert errors(Bench(sources, sample_rate=1e6).run(), SENT, "QPSK") == 0


def test_it_ends_when_nothing_after_it_wants_more():
    sources = [blocks.vector_source_c(row, repeat=True) for row in STREAMS]
    assert len(Bench(sources, blocks.head(gr.sizeof_gr_complex, 3000)).run()) == 3000


def test_the_sync_word_has_a_tag_that_a_stock_block_aligns_to():
    aligner = blocks.tagged_stream_align(gr.sizeof_gr_complex, "sync_word")
    soft = Bench(STREAMS[:, :12_000], aligner, sync_word=SENT[1000:1024]).run()
    assert np.abs(soft[:1000] - SENT[1000:2000]).max() < 0.7


def test_a_bad_setting_is_refused_at_once():
    with pytest.raises(ValueError, match="AM is not a single-carrier digital modulation"):
        gemamc.gem_demodulator(1, 4, modulation="AM")


@pytest.mark.parametrize(
    ("name", "rate", "start"), [("gr01", "1200", "0"), ("kr01", "1200", "2.8")]
)
def test_the_manuals_script_prints_a_satellites_frame(recordings, tmp_path, name, rate, start):
    output, span = tmp_path / "out.cf32", ["--start", start, "--duration", "4.2"]
    capture = str(recordings / f"{name}.wav")
    assert main(["demodulate", capture, *span, "--symbol-rate", rate, "-o", str(output)]) == 0
    script = fenced(read(ROOT / "docs" / "demodulation.md"), {"python"})
    assert run_snippets(script, str(output), tmp_path).stdout.count("pdu length") == 1
