import os

import pmt
import pytest
from gnuradio import blocks, gemamc
from sink_bench import stored, wire

from gemamc.decision_log import read_log
from stream_signals import WINDOW, emit

pytestmark = pytest.mark.timeout(60)


def log(path, first=()):
    sink, logger = gemamc.gem_amc_sink(2, 4, accumulate=5), gemamc.decision_logger(path)
    top, debug = wire(emit(2, 40 * WINDOW), sink), blocks.message_debug()
    top.msg_connect(sink, "decision", logger, "decision")
    top.msg_connect(sink, "decision", debug, "store")
    for message in first:
        logger.to_basic_block()._post(pmt.intern("decision"), message)
    top.run()
    return stored(debug)


def test_every_decision_is_appended(tmp_path):
    messages = log(tmp_path / "log") + log(tmp_path / "log")
    records = list(read_log(tmp_path / "log"))
    assert len(records) == 80 and list(records[0])[:3] == ["version", "time", "modulation"]
    for record, message in zip(records, messages, strict=True):
        assert record == {"version": 1, "time": record["time"], **message}


def test_other_messages_are_reported_and_left_out(tmp_path, capfd):
    pdu = pmt.cons(pmt.to_pmt({"a": 1}), pmt.make_c32vector(3, 0))
    log(tmp_path / "log", [pmt.PMT_T, pdu, pmt.to_pmt({"snr_db": float("nan")})])
    assert len(list(read_log(tmp_path / "log"))) == 40
    assert "".join(capfd.readouterr()).count("message ignored") == 3


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_reported_once_and_stops_nothing(capfd):
    assert len(log("/dev/full")) == 40
    text = "".join(capfd.readouterr())
    assert text.count("No space left") == 1 and "40 decisions were not written" in text


def test_a_bad_path_is_refused_at_once(tmp_path):
    with pytest.raises(FileNotFoundError, match="missing"):
        gemamc.decision_logger(tmp_path / "missing" / "log")
    with pytest.raises(ValueError, match="path"):
        gemamc.decision_logger("")
