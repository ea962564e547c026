"""The ZeroMQ example pair, as separate processes on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from stream_signals import share, used

pytest.importorskip("gnuradio.zeromq")
ROOT = Path(__file__).resolve().parents[2]


def free_addresses(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        return [f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in sockets]


@pytest.fixture
def launch(tmp_path):
    grcc = shutil.which("grcc") or pytest.skip("needs grcc")
    files = [ROOT / "examples" / f"remote_{name}.grc" for name in ("sensor", "centre")]
    environment = {**os.environ, "GRC_BLOCKS_PATH": str(ROOT / "grc")}
    subprocess.run([grcc, "-o", tmp_path, *files], env=environment, check=True, timeout=60)
    with ExitStack() as stack:

        def start(name, *arguments):
            command = [sys.executable, tmp_path / f"example_remote_{name}.py", *arguments]
            process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


def test_the_examples_name_loopback_only():
    for name in "sensor", "centre":
        text = (ROOT / "examples" / f"remote_{name}.grc").read_text()
        assert text.count("tcp://") == text.count("tcp://127.0.0.1:") > 0


@pytest.mark.timeout(120)
def test_the_centre_decides_through_a_late_start_a_death_and_a_return(launch):
    addresses, notices, decisions = free_addresses(3), [], []

    def sensor(number):
        own = [f"--seed={number + 1}", f"--offset={300 * number - 200}"]
        return launch("sensor", "--address", addresses[number], *own)

    def await_steady(expected):
        first = len(decisions)
        while [used(message) for message in decisions[first:][-10:]] != [expected] * 10:
            line = centre.stdout.readline()
            assert line, "".join(notices)
            if line.startswith("{"):
                decisions.append(json.loads(line))
            else:
                notices.append(line)
        assert share(decisions[-10:], "QPSK") == 1

    links = [f"--sensor{number}={address}" for number, address in enumerate(addresses)]
    centre = launch("centre", *links, "--log=/dev/stdout")
    first, _ = sensor(0), sensor(1)
    await_steady([True, True, False])
    sensor(2)
    await_steady([True, True, True])
    notices.clear()
    first.kill()
    await_steady([False, True, True])
    assert "sensor 0 has stalled" in "".join(notices)
    sensor(0)
    await_steady([True, True, True])

    assert decisions[-1]["rx_freq"] == 433.92e6
    offsets = [message["offset"] for message in decisions]
    assert offsets == sorted(set(offsets))
    centre.terminate()
    centre.communicate(timeout=30)
    assert centre.returncode == 0
