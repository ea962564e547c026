"""The Qt display, fed by real flowgraphs and painted off screen."""

import gc
import subprocess
import sys
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gemamc, gr, pdu
from PyQt5.QtCore import QEvent, QEventLoop, QObject, QTimer
from PyQt5.QtGui import QColor
from PyQt5.QtWidgets import QApplication, QScrollArea, QVBoxLayout, QWidget

from gemamc import Classifier, constellation

DECIDED, DECLINED = "#0072b2", "#d55e00"


@pytest.fixture(scope="module", autouse=True)
def application():
    yield QApplication.instance() or QApplication([])
    gc.collect()  # Widgets must go before their application, and on this thread.


def process_events_until(condition, seconds=30):
    loop, timer, deadline = QEventLoop(), QTimer(), time.monotonic() + seconds
    timer.timeout.connect(lambda: (condition() or time.monotonic() > deadline) and loop.quit())
    timer.start(5)
    loop.exec_()
    assert condition()


def decision(modulation="QPSK", sensors=2, **changes):
    message = {
        "modulation": modulation,
        "best": "QPSK",
        "probabilities": {"BPSK": 0.25, "QPSK": 0.75},
        "snr_db": 12.0,
        "sensors": [{"snr_db": 9.0, "used": sensor != 1} for sensor in range(sensors)],
    }
    return pmt.to_pmt({**message, **changes})


@pytest.fixture
def running():
    """A display in a running flowgraph, whose ports a test posts to."""
    display = gemamc.decision_display("Roof", update_time=0.02, history=50)
    idle, flowgraph = pdu.pdu_filter(pmt.PMT_T, pmt.PMT_T), gr.top_block()
    flowgraph.msg_connect(idle, "pdus", display, "decision")
    flowgraph.start()
    yield display
    flowgraph.stop()
    flowgraph.wait()


def post(display, message, port="decision"):
    display._post(pmt.intern(port), message)


def shown(display):
    return display.qwidget().accessibleDescription()


def pixels_of(display, colour):
    image = display.qwidget().grab().toImage()
    pixels = np.frombuffer(image.constBits().asstring(image.byteCount()), np.uint32)
    return np.count_nonzero(pixels == QColor(colour).rgb())


def test_it_shows_what_the_sink_decided_and_never_holds_it_up():
    source = gemamc.multi_sensor_source(3, "16QAM", 4, 20, fading=False, num_symbols=200)
    sink = gemamc.gem_amc_sink(3, 4, num_symbols=200)
    display = gemamc.decision_display(update_time=0.02, history=20)
    flowgraph = gr.top_block()
    for sensor in range(3):
        head = blocks.head(gr.sizeof_gr_complex, 60 * Classifier(sps=4).window_length(200))
        flowgraph.connect((source, sensor), head, (sink, sensor))
    for port in ("decision", "symbols"):
        flowgraph.msg_connect(sink, port, display, port)

    flowgraph.run()  # to its end, while the GUI thread does nothing at all
    assert len(display._decisions) == 20

    process_events_until(lambda: shown(display).startswith("16QAM"))
    view = display._view
    assert "from 3 of 3 sensors" in shown(display)
    assert list(view.history) == ["16QAM"] * 20
    assert view.sensor_snrs == pytest.approx([20] * 3, abs=2.5)
    np.testing.assert_allclose(view.ideal, constellation("16QAM"), atol=1e-6)
    assert view.combined.shape == (200,)
    assert np.abs(view.combined[:, None] - view.ideal).min(axis=1).mean() < 0.1
    assert pixels_of(display, DECIDED) > 10_000


def test_a_refusal_looks_different_from_a_verdict(running):
    assert pixels_of(running, DECIDED) == pixels_of(running, DECLINED) == 0
    post(running, decision("unknown", accumulated={"modulation": "QPSK"}))
    process_events_until(lambda: "unknown" in shown(running))
    assert "nearest is QPSK" in shown(running)
    assert "from 1 of 2 sensors" in shown(running)
    assert "accumulated: QPSK" in shown(running)
    assert pixels_of(running, DECLINED) > 10_000
    assert pixels_of(running, DECIDED) == 0


def test_redraws_are_limited_by_time_not_by_messages(running):
    class Paints(QObject):
        count = 0

        def eventFilter(self, watched, event):
            self.count += event.type() == QEvent.Paint
            return False

    paints, message, began = Paints(), decision(), time.monotonic()
    running.qwidget().installEventFilter(paints)
    running.qwidget().show()

    def flood():
        post(running, message)
        return paints.count >= 10

    process_events_until(flood)
    assert paints.count <= (time.monotonic() - began) / 0.02 + 3


@pytest.mark.parametrize(
    "stranger",
    [pmt.PMT_NIL, pmt.intern("x"), pmt.to_pmt({"modulation": "x"}), decision(snr_db=float("nan"))],
    ids=["nil", "symbol", "fields missing", "nan"],
)
def test_a_strangers_message_is_ignored(running, stranger):
    post(running, stranger)
    post(running, stranger, "symbols")
    process_events_until(lambda: running._warned == {"decision", "symbols"})
    post(running, decision("BPSK"))
    process_events_until(lambda: shown(running).startswith("BPSK"))


def test_silence_is_said(running):
    post(running, decision())
    process_events_until(lambda: shown(running).startswith("QPSK"))
    running._last_arrival -= 60
    process_events_until(lambda: "no decision for 6" in shown(running))


@pytest.mark.parametrize("sensors", [1, 64])
def test_any_number_of_sensors_is_drawn(running, sensors):
    post(running, decision(sensors=sensors))
    process_events_until(lambda: f"of {sensors} sensors" in shown(running))
    assert pixels_of(running, "#009e73") > 500


@pytest.mark.parametrize("name", ["update_time", "history"])
def test_bad_arguments_are_named(name):
    with pytest.raises(ValueError, match=name):
        gemamc.decision_display(**{name: 0})


def test_qt_is_loaded_only_by_making_a_display_which_needs_an_application():
    code = """
import sys
from gnuradio import gemamc
gemamc.gem_amc_sink, gemamc.decision_display
print([name for name in sys.modules if "qt" in name.lower()])
gemamc.decision_display()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert done.stdout == "[]\n"
    assert "set Generate Options to QT GUI" in done.stderr
    assert done.returncode == 1


def test_it_gives_the_reason_for_a_refusal(running):
    post(running, decision("unknown", reason="try more candidates"))
    process_events_until(lambda: shown(running).endswith("try more candidates"))


def test_fsk_gets_its_parameters_and_a_frequency_histogram(running):
    levels = pmt.init_c32vector(2, [-1, 1])
    metadata = pmt.make_dict()
    for key in ("combined", "points"):
        metadata = pmt.dict_add(metadata, pmt.intern(key), levels)
    post(running, pmt.cons(metadata, levels), "symbols")
    post(running, decision("2FSK", parameters={"index": 1.0, "deviation_hz": 2400.0}))
    process_events_until(lambda: shown(running).endswith("index 1, deviation 2.4 kHz"))
    assert running._view.curve().title == "Frequency histogram"
    assert pixels_of(running, DECIDED)


def test_a_window_that_opens_too_small_grows_to_show_all_of_it(running):
    window, area = QWidget(), QScrollArea(widgetResizable=True)
    QVBoxLayout(window).addWidget(area)
    area.setWidget(running.qwidget())
    window.resize(300, 200)
    window.show()
    process_events_until(
        lambda: running.qwidget().visibleRegion().contains(running.qwidget().rect().bottomRight())
    )
    area.takeWidget()
