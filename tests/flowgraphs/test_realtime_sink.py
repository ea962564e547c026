"""The sink with realtime=True, and sensors that stall."""

import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from gnuradio import blocks, gemamc, gr
from sink_bench import Listener, Valve, classify, stored, wire

from gemamc import Classifier
from stream_signals import WINDOW, emit, share, used

pytestmark = pytest.mark.timeout(90)
LOOP = emit(3, 30 * WINDOW)


def workers():
    return [thread for thread in threading.enumerate() if thread.name == "gemamc"]


@contextmanager
def live(streams=LOOP, sps=4, rate=100_000, **keywords):
    """Looping, throttled streams, each through a valve."""
    sink = gemamc.gem_amc_sink(len(streams), sps, **{"realtime": True, **keywords})
    top, listener, valves = gr.top_block(), Listener(), [Valve() for _ in streams]
    for port, (row, valve) in enumerate(zip(streams, valves, strict=True)):
        throttle = blocks.throttle(gr.sizeof_gr_complex, rate)
        top.connect(blocks.vector_source_c(row.tolist(), True), throttle, valve, (sink, port))
    top.msg_connect(sink, "decision", listener, "in")
    top.start()
    try:
        yield top, sink, listener, valves
    finally:
        top.stop()
        top.wait()
    assert not workers()


def everyone(message):
    return all(used(message))


def test_a_stuck_classifier_holds_up_no_source_and_the_newest_window_is_next(monkeypatch):
    windows, real, drained = 20_000, Classifier._classify_next, threading.Event()
    sink = gemamc.gem_amc_sink(3, 4, realtime=True)

    def stuck(self, samples, *rest):
        while sink.nitems_read(0) < windows * WINDOW:
            drained.wait(0.01)
        return real(self, samples, *rest)

    monkeypatch.setattr(Classifier, "_classify_next", stuck)
    sink.configure(seed=1)
    top, debug = gr.top_block(), blocks.message_debug()
    for port, row in enumerate(LOOP):
        head = blocks.head(gr.sizeof_gr_complex, windows * WINDOW)
        top.connect(blocks.vector_source_c(row.tolist(), True), head, (sink, port))
    top.msg_connect(sink, "decision", debug, "store")
    top.run()
    messages = stored(debug)
    assert messages[-1]["window"] == windows - 1
    assert len(messages) < windows / 4
    assert len(messages) + sum(message["skipped"] for message in messages) == windows
    assert all(m["offset"] == m["window"] * WINDOW and m["shifts"] == [0] * 3 for m in messages)
    assert share(messages, "QPSK") == 1 and all(map(everyone, messages))


def test_the_last_window_of_a_short_stream_is_published():
    assert classify(LOOP[:, :WINDOW], realtime=True) == classify(LOOP[:, :WINDOW])
    assert not workers()


def test_radios_that_start_apart_are_aligned():
    streams = [np.roll(row, lag) for row, lag in zip(LOOP, (0, 5000, -900), strict=True)]
    with live(streams) as (_, _, listener, _):
        assert listener.until(everyone)[-1]["shifts"] == pytest.approx([0, 5000, -900], abs=5)


def test_restarts_locks_and_changes_leave_one_worker():
    with live() as (top, sink, listener, _):
        for count, candidates in enumerate(["QPSK", "QPSK,BPSK", "QPSK,BPSK,8PSK"], 1):
            top.lock()
            top.unlock()
            sink.configure(candidates=candidates, num_symbols=50 * count)
            listener.until(lambda m, n=count: len(m["probabilities"]) == n and everyone(m))
            assert len(workers()) == 1
            top.stop()
            top.wait()
            assert not workers()
            top.start()


@pytest.mark.parametrize("loses", [False, True])
@pytest.mark.parametrize("sensor", [0, 2])
def test_a_stalled_sensor_is_named_left_out_and_taken_back(capfd, sensor, loses):
    with live(stall_timeout=0.3) as (_, _, listener, valves):
        messages = listener.until(everyone)
        valves[sensor].loses = loses
        valves[sensor].opened.clear()
        messages += listener.until(lambda message: message["sensors"][sensor]["gain"] == 0)
        assert messages[-1]["modulation"] == "QPSK" and sum(used(messages[-1])) == 2
        valves[sensor].opened.set()
        messages += listener.until(everyone)
    assert np.all(np.diff([message["offset"] for message in messages]) > 0)
    log = "".join(capfd.readouterr())
    assert f"sensor {sensor} has stalled" in log and f"sensor {sensor} is delivering" in log


def test_the_others_go_on_when_one_input_ends():
    sink, listener = gemamc.gem_amc_sink(3, 4, realtime=True, stall_timeout=0.2), Listener()
    top = gr.top_block()
    for port, row in enumerate(LOOP):
        source = blocks.vector_source_c(row.tolist(), port > 0)
        top.connect(source, blocks.throttle(gr.sizeof_gr_complex, 200_000), (sink, port))
    top.msg_connect(sink, "decision", listener, "in")
    top.start()
    message = listener.until(lambda message: message["window"] > 30)[-1]
    top.stop()
    top.wait()
    assert (message["modulation"], used(message)) == ("QPSK", [False, True, True])


def test_without_realtime_a_stalled_sensor_is_named_and_waited_for():
    with live(realtime=False, stall_timeout=0.3) as (_, sink, listener, valves):
        named = threading.Event()
        sink._watch._warn = lambda text: text.startswith("sensor 1 has stalled") and named.set()
        valves[1].opened.clear()
        assert named.wait(30)
        valves[1].opened.set()
        messages = listener.until(lambda message: message["window"] == 150)
    assert len(messages) == 151 and all(map(everyone, messages))


def test_blind_estimation_runs_on_the_worker():
    samples = emit(2, 100_000, sps=20) * np.exp(2j * np.pi * 0.1 * np.arange(100_000))
    with live(samples, None, 500_000, center=None) as (_, _, listener, _):
        message = listener.until(lambda message: message["modulation"] == "QPSK")[-1]
    assert message["signal"]["sps"] == pytest.approx(20, rel=1e-3)
    assert message["signal"]["center"] == pytest.approx(0.1, abs=0.003)


def test_unthrottled_sources_stay_aligned():
    sink, listener = gemamc.gem_amc_sink(3, 4, realtime=True, stall_timeout=30), Listener()
    top = wire(LOOP, sink, repeat=True)
    top.msg_connect(sink, "decision", listener, "in")
    top.start()
    messages = listener.until(lambda message: message["offset"] > 10_000_000)
    top.stop()
    top.wait()
    assert all(message["shifts"] == [0] * 3 for message in messages)


INTERRUPTED = """
import threading
from gnuradio import blocks, gemamc, gr
top, sink = gr.top_block(), gemamc.gem_amc_sink(1, 4, realtime=True)
top.connect(gemamc.multi_sensor_source(1, "QPSK", 4, 10), blocks.throttle(8, 1e5), sink)
top.msg_connect(sink, "decision", gemamc.decision_logger("/dev/stdout"), "decision")
top.run()
others = [t.name for t in threading.enumerate() if "waiter" not in type(t).__name__]
print("threads:", *others)
"""


def test_ctrl_c_ends_the_flowgraph_and_its_worker():
    with subprocess.Popen(
        [sys.executable, "-c", INTERRUPTED],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            for _ in range(30):
                assert process.stdout.readline()
            process.send_signal(signal.SIGINT)
            rest = process.communicate(timeout=30)[0]
        finally:
            process.kill()
    assert process.returncode == 0 and rest.endswith("threads: MainThread\n")
