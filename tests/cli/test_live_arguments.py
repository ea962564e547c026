"""What `gemamc live` checks and prints by itself. No driver is loaded here."""

import pytest

from gemamc.cli import live, main

RADIO = ["--frequency", "434M", "--sample-rate", "2.4M"]


@pytest.fixture(autouse=True)
def no_radio_is_opened(monkeypatch):
    monkeypatch.setattr(live, "_flowgraph_class", lambda: pytest.fail("a radio would be opened"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["rtlsdr", *RADIO], "unknown device 'rtlsdr'"),
        (["", *RADIO], "unknown device ''"),
        (["rtl=0 rtl=1", *RADIO], "its own argument"),
        (["rtl=0", "rtl=0", *RADIO], "named twice"),
        (["rtl=0", "--sample-rate", "2.4M"], "--frequency"),
        (["rtl=0", *RADIO, "--sample-rate", "500k"], "900.001k to 3.2M"),
        (["rtl=0", *RADIO, "--symbol-rate", "3M"], "--symbol-rate"),
        (["rtl=0", *RADIO, "--gain", "nan"], "--gain"),
        (["rtl=0", *RADIO, "--max-offset", "1"], "needs --symbol-rate"),
        (["rtl=0", *RADIO, "--max-offset", "1e3", "--symbol-rate", "1M"], "--max-offset"),
        (["rtl=0", *RADIO, "--count", "0"], "--count"),
        (["rtl=0", *RADIO, "--interval", "0"], "--interval"),
    ],
)
def test_bad_input_gets_one_line(arguments, cause, capsys):
    assert main(["live", *arguments]) == 2
    output, errors = capsys.readouterr()
    assert output == ""
    assert cause in errors
    assert errors.count("\n") == 1


def test_a_soapy_device_is_put_in_osmosdrs_words():
    assert live._device("driver=lime,serial=1", 5e6) == "soapy=0,driver=lime,serial=1"


def message(modulation, snr_db, **more):
    sensors = [{"snr_db": snr_db - 1, "used": True, "cfo": 0}, {"snr_db": -99.0, "used": False}]
    probabilities = {name: float(name == modulation) for name in ("QPSK", "8PSK")}
    place = {"offset": 0, "shifts": [0, 0], "skipped": 2}
    decision = {"modulation": modulation, "probabilities": probabilities, "reason": None}
    return {**decision, "snr_db": snr_db, "sensors": sensors, **place, **more}


def test_a_row_gives_the_verdict_on_its_windows_however_many_held_only_noise():
    messages = [message("QPSK", 10), message("QPSK", 12), *[message("none", -99)] * 3]
    assert live._row(messages).split() == ["QPSK", "2/5", "10", "11.0", "10.0", "-"]


def test_a_row_gives_the_reason():
    assert live._row([message("none", -99, reason="too quiet")]).endswith("-  too quiet")


def test_a_row_prefers_the_accumulated_verdict():
    messages = [message("8PSK", 3, accumulated={"modulation": "16PSK"})]
    assert live._row(messages).split()[:2] == ["16PSK", "0/1"]
