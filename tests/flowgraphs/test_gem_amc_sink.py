"""The sink in real flowgraphs, classifying every window."""

import gc
import json
import subprocess
import sys
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gemamc, gr
from gnuradio.gemamc import _messages
from hypothesis import given
from hypothesis import strategies as st
from sink_bench import Listener, classify, stored, tag, wire

from gemamc import Classifier, constellation
from gemamc.stream import Pipeline
from stream_signals import WINDOW, emit, noise, share, started_at, used

pytestmark = pytest.mark.timeout(90)


def in_library(streams, sps=4, **keywords):
    pipeline = Pipeline(Classifier(sps=sps), len(streams), **keywords)
    return [result.message for result in (*pipeline.push(streams), *pipeline.finish())]


@pytest.mark.parametrize("max_items", [37, 1000, 10_000_000])
def test_decisions_are_the_librarys_however_the_streams_are_cut(max_items):
    streams = started_at(emit(3, 24_000, "16QAM", sps=3.7, cfo_spread=0.03), [0, 2500, 40])
    messages = classify(streams, 3.7, max_items=max_items)
    assert messages == in_library(streams, 3.7)
    assert len(messages) == 53 and share(messages, "16QAM") > 0.9


@pytest.mark.parametrize(("length", "count"), [(0, 0), (WINDOW - 1, 0), (7 * WINDOW, 7)])
@pytest.mark.parametrize("deaf", [False, True])
def test_a_finite_stream_loses_no_whole_window(length, count, deaf):
    samples = emit(3, 7 * WINDOW)[:, :length]
    if deaf:  # a search is then waiting for samples when the streams end
        samples[2] = noise(length)
    assert [message["offset"] for message in classify(samples)] == [
        index * WINDOW for index in range(count)
    ]


def test_an_input_that_ends_first_does_not_cut_a_slower_one_short():
    samples = emit(2, 30 * WINDOW)
    sink, debug = gemamc.gem_amc_sink(2, 4), blocks.message_debug()
    top, throttle = wire(samples[:1], sink), blocks.throttle(gr.sizeof_gr_complex, 50_000)
    top.connect(blocks.vector_source_c(samples[1].tolist()), throttle, (sink, 1))
    top.msg_connect(sink, "decision", debug, "store")
    top.run()
    assert debug.num_messages() == 30


def test_streams_from_one_block_may_lie_further_apart_than_any_buffer():
    samples = noise((2, 200_000))
    samples[0, -10 * WINDOW :], samples[1, : 10 * WINDOW] = emit(2, 10 * WINDOW)
    stamps = [tag(0, "rx_time", 0.0)], [tag(0, "rx_time", 200_000.0 - 10 * WINDOW)]
    sink, debug = gemamc.gem_amc_sink(2, 4, sample_rate=1, max_offset=0), blocks.message_debug()
    top, coupler = gr.top_block(), blocks.copy(gr.sizeof_gr_complex)
    coupler.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
    for port, row in enumerate(samples):
        source = blocks.vector_source_c(row.tolist(), False, 1, stamps[port])
        top.connect(source, (coupler, port), (sink, port))
    top.msg_connect(sink, "decision", debug, "store")
    top.run()
    assert [used(message) for message in stored(debug)] == [[True, True]] * 10


def test_a_window_may_be_longer_than_the_buffers():
    messages = classify(emit(2, 200_000), num_symbols=20_000)
    assert [message["modulation"] for message in messages] == ["QPSK"] * 2


@pytest.mark.parametrize("filling", [np.nan, np.inf, 0])
def test_a_spoiled_window_is_none_and_the_next_is_as_usual(filling):
    samples = emit(2, 3 * WINDOW)
    usual = classify(samples)
    samples[:, WINDOW : 2 * WINDOW] = filling
    before, spoiled, after = classify(samples)
    assert (spoiled["modulation"], spoiled["best"]) == ("none", None)
    assert before == usual[0]
    assert (after["modulation"], after["offset"]) == (usual[2]["modulation"], usual[2]["offset"])
    assert after["snr_db"] == pytest.approx(usual[2]["snr_db"], abs=0.2)


def test_decimation_does_not_spread_a_spoiled_window():
    samples = emit(2, 15 * WINDOW, sps=20)
    samples[:, 5 * WINDOW : 10 * WINDOW] = np.nan
    assert [m["modulation"] for m in classify(samples, 20)] == ["QPSK", "none", "QPSK"]


def test_an_exception_costs_one_window_and_is_logged(monkeypatch, capfd):
    samples, real = emit(1, 3 * WINDOW), Classifier._classify_next

    def failing(self, window, *rest):
        if window.ndim == 2 and window[0, 0] == samples[0, WINDOW]:
            raise MemoryError("no room")
        return real(self, window, *rest)

    monkeypatch.setattr(Classifier, "_classify_next", failing)
    assert [(m["window"], m["skipped"]) for m in classify(samples)] == [(0, 0), (2, 1)]
    assert "no room" in "".join(capfd.readouterr())


UNREFERENCED = """
import gc, sys
from gnuradio import blocks, gemamc, gr
def build():
    top, sink = gr.top_block(), gemamc.gem_amc_sink(1, 4)
    top.connect(blocks.vector_source_c([0j] * 900), sink)
    top.msg_connect(sink, "decision", gemamc.decision_logger(sys.argv[1]), "decision")
    return top
top = build()
gc.collect()
top.run()
assert not any("Qt" in name or "qtgui" in name for name in sys.modules)
"""


def test_blocks_that_the_caller_does_not_keep_still_run_and_load_no_qt(tmp_path):
    subprocess.run([sys.executable, "-c", UNREFERENCED, tmp_path / "log"], check=True, timeout=80)
    assert len((tmp_path / "log").read_text().splitlines()) == 2


def test_a_sink_is_freed_with_its_flowgraph():
    sink = gemamc.gem_amc_sink(1, 4)
    wire(emit(1, WINDOW), sink).run()
    alive = weakref.ref(sink)
    del sink
    gc.collect()
    assert alive() is None


def test_a_submodule_import_does_not_hide_its_class():
    code = "import gnuradio.gemamc.decision_logger, gnuradio.gemamc as g; print(g.decision_logger)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).startswith("<class")


def test_a_second_run_starts_afresh():
    source = blocks.vector_source_c(emit(1, 2 * WINDOW + 100)[0].tolist())
    sink, debug, top = gemamc.gem_amc_sink(1, 4), blocks.message_debug(), gr.top_block()
    top.connect(source, sink)
    top.msg_connect(sink, "decision", debug, "store")
    for _ in range(2):
        top.run()
        source.rewind()
    messages = stored(debug)
    assert len(messages) == 4 and messages[:2] == messages[2:]


def test_symbols_come_as_a_pdu():
    samples = emit(2, WINDOW, "8PSK", snr_db=20)
    sink, debug = gemamc.gem_amc_sink(2, 4), blocks.message_debug()
    top = wire(samples, sink)
    top.msg_connect(sink, "symbols", debug, "store")
    top.run()
    pdu, decision = debug.get_message(0), Classifier(sps=4).classify(samples)
    metadata = pmt.to_python(pmt.car(pdu))
    assert pmt.is_pdu(pdu)
    np.testing.assert_array_equal(pmt.c32vector_elements(pmt.cdr(pdu)), decision.symbols)
    np.testing.assert_array_equal(metadata.pop("combined"), decision.combined)
    np.testing.assert_allclose(metadata.pop("points"), constellation("8PSK"), atol=1e-6)
    assert metadata == {"window": 0, "offset": 0, "modulation": "8PSK", "best": "8PSK"}


PLAIN = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats() | st.text("aé{}"),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text("aé{}"), inner, max_size=4),
)


@given(st.dictionaries(st.text("abc"), PLAIN, min_size=1))
def test_packed_messages_are_what_gnu_radio_would_make_and_read(value):
    packed, stock = _messages._packed(value), pmt.to_pmt(value)
    assert pmt.serialize_str(packed) == pmt.serialize_str(stock)
    read, expected = _messages.dictionary_in(stock), pmt.to_python(packed)
    assert json.dumps(read, sort_keys=True) == json.dumps(expected, sort_keys=True)


def test_numpy_scalars_are_taken_as_arguments_and_in_messages():
    values = [np.float32(0.5), np.int64(3), np.bool_(True), np.complex64(1j)]
    assert pmt.to_python(_messages._packed(values)) == [0.5, 3, True, 1j]
    numbers = {"num_symbols": np.int64(100), "noise_power": np.ones(1, np.float32)}
    assert share(classify(emit(1, WINDOW), np.float32(4), **numbers), "QPSK") == 1


def test_windows_start_at_the_sources_fading_blocks():
    names = ["BPSK", "QPSK", "16QAM"]
    source = gemamc.multi_sensor_source(4, ",".join(names), 4, 18, num_symbols=150)
    sink, debug = gemamc.gem_amc_sink(4, 4, start_tag="truth"), blocks.message_debug()
    top = gr.top_block()
    for port in range(4):
        top.connect((source, port), blocks.head(gr.sizeof_gr_complex, 9 * 632), (sink, port))
    top.msg_connect(sink, "decision", debug, "store")
    top.run()
    found = [(message["offset"], message["modulation"]) for message in stored(debug)]
    assert found == [(632 * block, names[block % 3]) for block in range(9)]


@pytest.mark.parametrize("sps", [4, 40])
def test_radio_tags_align_and_break_the_streams(sps):
    window, late = 108 * sps, 250 * sps
    streams = started_at(emit(2, late + 5 * window, sps=sps), [0, late])
    tags = {
        0: [tag(0, "rx_time", (7, 0.0)), tag(late + 120 * sps, "rx_freq", 1e8)],
        1: [tag(0, "rx_time", (7, late / 1e6))],
    }
    for own in tags.values():
        own.append(tag(0, "rx_rate", 1e6))
    messages = classify(streams, sps, tags, max_offset=0)
    assert [m["offset"] - late for m in messages] == [0, *range(120 * sps, 4 * window, window)]
    assert all(m["shifts"] == [0, -late] and all(used(m)) for m in messages)
    assert messages[-1]["rx_freq"] == 1e8
    assert messages[0]["rx_time"] == pytest.approx(7 + late / 1e6)
    assert classify(streams, sps, tags, max_offset=0, use_rx_time=False)[0]["shifts"] == [0, 0]


def test_config_messages_change_settings():
    config = [
        pmt.to_pmt({"candidates": ["QPSK", "8PSK"], "max_cfo": 0}),
        pmt.cons(pmt.intern("num_symbols"), pmt.from_double(208)),
    ]
    messages = classify(emit(2, 4 * WINDOW), config=config)
    assert [message["offset"] for message in messages] == [0, 2 * WINDOW]
    assert set(messages[0]["probabilities"]) == {"QPSK", "8PSK"}


def test_a_message_does_not_wait_for_the_windows_in_hand(monkeypatch):
    monkeypatch.setattr("gnuradio.gemamc._receiving._TURN", 0)  # as if each window took long
    real = Classifier._classify_next

    def posting(self, window, *rest):
        if window.shape == (1, WINDOW):
            sink._post(pmt.intern("config"), pmt.to_pmt({"candidates": "QPSK,BPSK"}))
        return real(self, window, *rest)

    monkeypatch.setattr(Classifier, "_classify_next", posting)
    sink, debug = gemamc.gem_amc_sink(1, 4), blocks.message_debug()
    top = wire(emit(1, 5 * WINDOW), sink)
    top.msg_connect(sink, "decision", debug, "store")
    top.run()
    assert [len(message["probabilities"]) for message in stored(debug)] == [10, 2, 2, 2, 2]


def test_turns_of_one_window_change_no_decision(monkeypatch):
    monkeypatch.setattr("gnuradio.gemamc._receiving._TURN", 0)
    streams = started_at(emit(3, 12_000), [0, 2500, 40])
    assert classify(streams) == in_library(streams)


def test_repeating_the_settings_disturbs_neither_a_search_nor_the_evidence(monkeypatch):
    streams = started_at(emit(2, 12_000, "8PSK", snr_db=6), [0, 2500])
    expected, real = in_library(streams, accumulate=10), Classifier._classify_next

    def repeating(self, window, *rest):  # as a Message Strobe would
        if window.shape == (2, WINDOW):
            sink.configure(num_symbols=100, stall_timeout=60)
        return real(self, window, *rest)

    monkeypatch.setattr(Classifier, "_classify_next", repeating)
    sink, debug = gemamc.gem_amc_sink(2, 4, accumulate=10), blocks.message_debug()
    top = wire(streams, sink)
    top.msg_connect(sink, "decision", debug, "store")
    top.run(500)
    assert stored(debug) == expected


@pytest.mark.parametrize("pack", [pmt.list2, pmt.make_tuple])
def test_a_config_message_may_hold_a_pmt_list_or_tuple(pack):
    config = pmt.cons(pmt.intern("candidates"), pack(pmt.intern("QPSK"), pmt.intern("8PSK")))
    (message,) = classify(emit(1, WINDOW), config=[config])
    assert set(message["probabilities"]) == {"QPSK", "8PSK"}


def test_bad_config_messages_are_logged_and_change_nothing(capfd):
    bad = [
        {"num_symbols": 50, "candidates": "17FSK"},
        {"num_sensors": 3},
        {"realtime": True},
        {"sps": "4"},
        {"colour": 1},
        {"noise_power": [1.0, 2.0, 3.0]},
        {"center": float("nan")},
        {1: 2},
        "QPSK",
        [1, 2],
    ]
    samples = emit(2, 3 * WINDOW)
    assert classify(samples, config=map(pmt.to_pmt, bad)) == classify(samples)
    log = "".join(capfd.readouterr())
    assert log.count("config message ignored") == len(bad) and "17FSK" in log


def test_changes_while_running_keep_the_count_and_the_alignment():
    streams = [np.roll(row, lag) for row, lag in zip(emit(2, 40_000), (0, 3000), strict=True)]
    sink, listener = gemamc.gem_amc_sink(2, 4), Listener()
    top = gr.top_block()
    for port, row in enumerate(streams):
        throttle = blocks.throttle(gr.sizeof_gr_complex, 100_000)
        top.connect(blocks.vector_source_c(row.tolist(), True), throttle, (sink, port))
    top.msg_connect(sink, "decision", listener, "in")
    top.start()
    messages = listener.until()
    sink.configure(candidates="QPSK,BPSK")
    messages += listener.until(lambda message: len(message["probabilities"]) == 2)
    sink.configure(center=0.01, candidates="QPSK")
    messages += listener.until(lambda message: len(message["probabilities"]) == 1)
    top.lock()  # GNU Radio may drop buffered samples here, so only the count is sure to hold
    top.unlock()
    sink.configure(candidates="QPSK,BPSK")
    everything = messages + listener.until(lambda message: len(message["probabilities"]) == 2)
    top.stop()
    top.wait()
    assert [message["window"] for message in everything] == list(range(len(everything)))
    assert set(np.diff([message["offset"] for message in messages])) == {WINDOW}
    assert all(message["shifts"] == messages[0]["shifts"] for message in messages)
    assert messages[-1]["sensors"][1]["cfo"] == pytest.approx(-0.04, abs=0.002)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("num_sensors", 0),
        ("sps", 0.5),
        ("num_symbols", 70_000),
        ("realtime", "no"),
        ("center", 0.6),
        ("stall_timeout", 0),
        ("noise_power", [1, 2, 3]),
        ("roloff", 0.3),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        gemamc.gem_amc_sink(**{"num_sensors": 2, "sps": 4, name: value})


def narrow(length, modulation="16QAM", center=0.21):
    samples = emit(2, length, modulation, sps=25, rolloff=0.5, snr_db=15)
    return (samples * np.exp(2j * np.pi * center * np.arange(length))).astype(np.complex64)


def test_a_narrow_signal_is_tuned_and_reported_in_input_terms():
    messages = classify(narrow(10 * 2700), 25, rolloff=0.5, sample_rate=1e6, center=210e3)
    assert [m["offset"] for m in messages] == pytest.approx(range(0, 27_000, 2700), abs=6)
    assert share(messages, "16QAM") == 1
    assert messages[0]["sensors"][0]["gain"] == pytest.approx(10 ** (15 / 20), rel=0.1)


def test_blind_parameters_are_found_and_reported(capfd):
    samples, blind = narrow(100_000), {"center": None, "rolloff": None, "sample_rate": 1e6}
    messages = classify(samples, None, **blind)
    signal = messages[0]["signal"]
    assert signal["sps"] == pytest.approx(25, rel=1e-3)
    assert signal["center"] == pytest.approx(210e3, abs=2e3)
    assert signal["rolloff"] == pytest.approx(0.5, abs=0.1)
    assert (messages[0]["offset"], len(messages)) == (0, 37) and share(messages, "16QAM") > 0.9
    assert "samples per symbol" in "".join(capfd.readouterr())
    assert classify(samples, None, max_items=501, **blind) == messages


def test_a_blind_sink_says_when_it_finds_nothing_and_follows_a_new_signal(capfd):
    samples = np.hstack([noise((2, 1 << 16)), narrow(150_000), narrow(280_000, "QPSK", -0.3)])
    messages = classify(samples, None, center=None, rolloff=0.5)
    assert messages[0]["modulation"] == "none" and messages[0]["signal"]["error"]
    assert "could not estimate" in "".join(capfd.readouterr())
    assert share(messages[1:50], "16QAM") > 0.9 and share(messages[-50:], "QPSK") > 0.9
    assert [message["window"] for message in messages] == list(range(len(messages)))


@pytest.mark.parametrize("site", ["bes", "fm", "hospital", "ustar"])
def test_six_rooftop_receivers_hear_qpsk(recordings, site):
    samples = np.fromfile(recordings / f"powder_qpsk_6rx_{site}.sigmf-data", "<c8").reshape(-1, 6)
    messages = classify(samples.T, 8, rolloff=0.5)
    assert [(m["modulation"], m["shifts"]) for m in messages] == [("QPSK", [0] * 6)] * 3
