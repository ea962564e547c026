"""`gemamc live` through gr-osmosdr's real rtl_tcp client, against servers on loopback."""

import contextlib
import importlib.util
import json
import signal
import socket
import subprocess
import sys

import pytest
import rtl_tcp_server as rtl_tcp
from rtl_tcp_server import RtlTcpServer

if not importlib.util.find_spec("osmosdr"):
    pytest.skip("gr-osmosdr is not installed", allow_module_level=True)

RADIO = ["--frequency", "433.9M", "--sample-rate", "250k"]
SIGNAL = ["--symbol-rate", "25k", "--center", "-40k", "--rolloff", "0.3"]
APART = 3000


@pytest.fixture(scope="module")
def air():
    return rtl_tcp.on_air("16QAM", 2, 250e3, 25e3, -40e3, seconds=4, apart=APART)


@pytest.fixture
def servers(air):
    with RtlTcpServer(air[0]) as first, RtlTcpServer(air[1]) as second:
        yield first, second


@contextlib.contextmanager
def live(devices, *options):
    """The running command. --duration ends it if what a test waits for never comes."""
    command = [sys.executable, "-m", "gemamc", "live", *devices, "--duration", "40", *options]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(process, condition, in_a_row=5):
    streak = 0
    for message in map(json.loads, process.stdout):
        streak = streak + 1 if condition(message) else 0
        if streak == in_a_row:
            return message
    pytest.fail(f"it ended first: {process.stderr.read()}")


def decided_by(*used):
    return lambda message: (
        message["modulation"] == "16QAM" and tuple(s["used"] for s in message["sensors"]) == used
    )


def test_two_radios_are_tuned_aligned_and_fused_until_ctrl_c(servers):
    devices = [server.device for server in servers]
    with live(devices, *RADIO, *SIGNAL, "--gain", "30", "--ppm", "3.4", "--json") as process:
        message = wait_for(process, decided_by(True, True))
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=20)
    assert process.returncode == 0, errors
    assert "Traceback" not in errors
    assert "gain 29.7 dB, of 0 to 49.6; 3.4 ppm, of which 0.4 by tuning -174 Hz" in errors
    assert message["shifts"][0] - message["shifts"][1] == pytest.approx(APART, abs=80)
    assert message["snr_db"] == pytest.approx(21, abs=2)
    asked = {
        rtl_tcp.FREQUENCY: 433_899_826,
        rtl_tcp.SAMPLE_RATE: 250_000,
        rtl_tcp.MANUAL_GAIN: 1,
        rtl_tcp.GAIN: 297,
        rtl_tcp.PPM: 3,
    }
    for server in servers:
        assert server.commands.items() >= asked.items()


def test_the_table_names_a_signal_of_which_nothing_was_given(servers):
    with live([servers[0].device], *RADIO, "--count", "40", "--interval", "0.2") as process:
        output, errors = process.communicate(timeout=60)
    assert process.returncode == 0, errors
    header, *rows = (line.split() for line in output.splitlines())
    rows = [row for row in rows if row[1] != "(waiting)"]
    assert header[:3] == ["time", "verdict", "windows"]
    assert sum(int(row[2].split("/")[1]) for row in rows) == 40
    assert sum(int(row[2].split("/")[0]) for row in rows if row[1] == "16QAM") >= 30
    assert servers[0].commands[rtl_tcp.MANUAL_GAIN] == 0


@pytest.mark.parametrize("abruptly", [False, True], ids=["closed", "reset"])
def test_it_goes_on_without_a_lost_radio_and_ends_with_the_last(servers, abruptly):
    with live([server.device for server in servers], *RADIO, *SIGNAL, "--json") as process:
        wait_for(process, decided_by(True, True))
        servers[1].hang_up(abruptly)
        wait_for(process, decided_by(True, False))
        servers[0].hang_up(abruptly)
        _, errors = process.communicate(timeout=30)
    assert "sensor 1 has stalled" in errors
    assert errors.splitlines()[-1].startswith("gemamc: error:")
    assert process.returncode == 2


def last_error(devices, *options):
    with live(devices, *options) as process:
        output, errors = process.communicate(timeout=60)
    assert (process.returncode, output) == (2, "")
    assert "Traceback" not in errors
    return errors.splitlines()[-1]


def test_a_server_that_refuses_is_named():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        device = f"rtl_tcp=127.0.0.1:{deaf.getsockname()[1]}"
        assert f"{device}: can't open TCP connection" in last_error([device], *RADIO)


def test_a_frequency_beyond_the_tuner_is_refused(servers):
    error = last_error([servers[0].device], *RADIO, "--frequency", "2.4G")
    assert "24 MHz to 1.766 GHz, not 2.4 GHz" in error
    assert rtl_tcp.FREQUENCY not in servers[0].commands


def test_a_blog_v4_tunes_to_hf_and_an_r820t_is_told_how(air, servers):
    with RtlTcpServer(air[0], rtl_tcp.R828D) as v4:
        options = [*RADIO, *SIGNAL, "--frequency", "7.1M", "--gain", "30", "--count", "1"]
        with live([v4.device], *options) as process:
            _, errors = process.communicate(timeout=60)
    assert process.returncode == 0 and "cannot set --gain" in errors, errors
    assert (v4.commands[rtl_tcp.FREQUENCY], v4.commands[rtl_tcp.MANUAL_GAIN]) == (7_100_000, 0)
    assert "direct_samp=2" in last_error([servers[0].device], *RADIO, "--frequency", "7.1M")


def test_bad_settings_are_refused_before_a_radio_is_opened(servers):
    assert "unknown modulation 'QPSQ'" in last_error(
        [servers[0].device], *RADIO, "--candidates", "QPSQ"
    )
    assert servers[0].commands == {}


def test_scan_tells_of_a_signal_and_sums_up_at_ctrl_c(servers):
    with live([server.device for server in servers], *RADIO, "--scan") as process:
        news = next(line for line in process.stdout if "16QAM" in line)
        process.send_signal(signal.SIGINT)
        table = process.stdout.read().splitlines()
        assert process.wait(20) == 0
    assert "433.86 MHz" in news and "25 kBd" in news
    assert table[-2].startswith("start (s)") and "16QAM" in table[-1]
