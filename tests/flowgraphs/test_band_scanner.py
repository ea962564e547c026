"""`band_scanner` and `band_display` in real flowgraphs."""

import threading

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gemamc, gr

from bands import Air
from gemamc.scanner.naming import Namer

RATE = 60e3


@pytest.fixture(scope="module")
def samples():
    air = Air(150_000, rate=RATE)
    air.add(air.psk(4, 20), 10e3, 20, 3e3).add(
        air.psk(2, 10), -15e3, 20, 6e3, slice(20_000, 40_000)
    )
    return air.samples.astype(np.complex64)


def connected(samples, scanner):
    flowgraph, store = gr.top_block(), blocks.message_debug()
    flowgraph.connect(blocks.vector_source_c(samples.tolist()), scanner)
    flowgraph.msg_connect(scanner, "signal", store, "store")
    return flowgraph, store


def messages(store):
    return [pmt.to_python(store.get_message(k)) for k in range(store.num_messages())]


@pytest.mark.parametrize("realtime", [False, True])
def test_every_signal_starts_and_ends_even_when_the_stream_does(samples, realtime):
    flowgraph, store = connected(
        samples, gemamc.band_scanner(1, RATE, realtime=realtime, frequency=1e8)
    )
    flowgraph.run()
    told = messages(store)
    started = sorted(m["id"] for m in told if m["event"] == "start")
    ended = {m["modulation"]: m["id"] for m in told if m["event"] == "end"}
    assert started == sorted([ended["BPSK"], ended["QPSK"]])
    assert (told[-1]["frequency"], told[-1]["duration"]) == pytest.approx((1e8 + 10e3, 2.5), abs=30)


def test_in_real_time_a_stuck_receiver_does_not_hold_up_the_source(samples, monkeypatch):
    real, release, has_passed = Namer.name, threading.Event(), threading.Event()
    is_stuck, total = threading.Event(), 40 * len(samples)

    class Radio(gr.sync_block):
        """Sends far more than any buffer holds, once the first signal is being named."""

        def work(self, _, outputs):
            at, out = self.nitems_written(0), outputs[0]
            if at >= total:
                has_passed.set()
                return -1
            if at > len(samples):
                is_stuck.wait(60)
            out[:] = samples.take(np.arange(at, at + len(out)), mode="wrap")
            return len(out)

    def stuck(*given):
        is_stuck.set()
        release.wait(60)
        return real(*given)

    monkeypatch.setattr(Namer, "name", stuck)
    radio, scanner = (
        Radio("radio", None, [np.complex64]),
        gemamc.band_scanner(1, RATE, realtime=True),
    )
    flowgraph, store = gr.top_block(), blocks.message_debug()
    flowgraph.connect(radio, scanner)
    flowgraph.msg_connect(scanner, "signal", store, "store")
    flowgraph.start()
    try:
        assert has_passed.wait(50) and is_stuck.is_set()
    finally:
        release.set()
        flowgraph.wait()
    assert len({m["id"] for m in messages(store) if m["modulation"] == "QPSK"}) == 1


def test_the_display_shows_the_waterfall_and_the_table_and_survives_other_messages(samples):
    widgets = pytest.importorskip("PyQt5.QtWidgets")
    application = widgets.QApplication.instance() or widgets.QApplication([])
    scanner, display = gemamc.band_scanner(1, RATE, frequency=1e8), gemamc.band_display(history=3)
    flowgraph, _ = connected(samples, scanner)
    for port in ("signal", "waterfall"):
        flowgraph.msg_connect(scanner, port, display, port)
        display._post(pmt.intern(port), pmt.to_pmt({"event": 1}))
    widget = display.qwidget()
    widget.show()
    empty = widget.widget(0).grab().toImage()
    flowgraph.run()
    while "QPSK" not in widget.accessibleDescription():
        application.processEvents()
    assert widget.accessibleDescription() == "BPSK at 99.985 MHz, QPSK at 100.01 MHz"
    assert widget.table.item(1, 4).text() == "3 kBd"
    picture = widget.widget(0).grab().toImage()
    row = picture.height() // 2
    colours = {picture.pixel(x, row) for x in range(picture.width())}
    assert len(colours) > 30 + len({empty.pixel(x, row) for x in range(empty.width())})
    assert 0xFFFFFFFF in colours  # a named signal's box
