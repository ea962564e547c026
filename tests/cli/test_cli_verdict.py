"""`gemamc classify`'s verdict on a whole recording."""

import subprocess
import sys

import numpy as np
import pytest

from gemamc.cli import main
from gemamc.stream.verdict import Evidence
from recording_files import classify, clean, names, noise, noisy, write_sigmf

KNOWN = ("--symbol-rate", "250k", "--rolloff", "0.3", "--center", "0")
WINDOW = 1056  # samples


def printed(capsys, *arguments):
    assert main(["classify", *map(str, arguments)]) == 0
    return capsys.readouterr()


def in_turn(*parts):
    pieces = [clean(name, 264 * windows)[:, : WINDOW * windows] for name, windows in parts]
    return noisy(np.concatenate(pieces, axis=1))


def test_verdict_prints_one_word_and_with_json_one_object(capsys, tmp_path):
    meta = write_sigmf(tmp_path / "a", in_turn(("8PSK", 5)))
    assert printed(capsys, meta, "--verdict").out == "8PSK\n"
    (verdict,) = classify(capsys, meta, "--verdict")
    assert (verdict["modulation"], verdict["reason"], verdict["changes"]) == ("8PSK", None, [])
    assert verdict["probability"] > 0.99
    assert verdict["counts"] == {"8PSK": verdict["windows"]}
    assert verdict["signal"]["symbol_rate"] == pytest.approx(250e3, rel=1e-3)
    assert verdict["snr_db"] == pytest.approx(20, abs=1)


def test_a_change_partway_is_told(capsys, tmp_path):
    meta = write_sigmf(tmp_path / "a", in_turn(("QPSK", 6), ("16QAM", 10)))
    (verdict,) = classify(capsys, meta, *KNOWN, "--verdict")
    assert verdict["modulation"] == "16QAM"
    assert names(verdict["changes"]) == ["QPSK", "16QAM"]
    assert verdict["changes"][1]["time"] == pytest.approx(6 * WINDOW / 1e6)
    told = "changes: QPSK from 0.0000 s, 16QAM from 0.0063 s"
    assert told in printed(capsys, meta, *KNOWN).out
    assert told in printed(capsys, meta, *KNOWN, "--verdict").err


@pytest.mark.parametrize("modulation", ["64QAM", "256QAM"])
def test_a_long_recording_settles_what_its_windows_cannot(capsys, tmp_path, modulation):
    meta = write_sigmf(tmp_path / "a", noisy(clean(modulation, 26_400, snr_db=14)))
    flags = *KNOWN, "--candidates", "16QAM,64QAM,256QAM"
    assert names(classify(capsys, meta, *flags)).count(modulation) < 85
    (verdict,) = classify(capsys, meta, *flags, "--verdict")
    assert verdict["modulation"] == modulation
    assert verdict["probability"] > 0.9


def test_long_windows_settle_a_close_verdict(capsys, tmp_path):
    meta = write_sigmf(tmp_path / "a", noisy(clean("256QAM", 32_000, snr_db=11)))
    flags = *KNOWN, "--candidates", "64QAM,256QAM"
    evidence = Evidence()
    for message in classify(capsys, meta, *flags):
        evidence.add(message)
    assert evidence.verdict().probabilities["256QAM"] < 0.8
    (verdict,) = classify(capsys, meta, *flags, "--verdict")
    assert verdict["probabilities"]["256QAM"] > 0.9


@pytest.mark.parametrize("expected", ["none", "unknown"])
def test_a_refusal_gives_its_reason_everywhere(capsys, tmp_path, expected):
    samples = noise((1, 4 * WINDOW)) if expected == "none" else in_turn(("16QAM", 4))
    flags = write_sigmf(tmp_path / "a", samples), *KNOWN, "--candidates", "BPSK,QPSK"
    (verdict,) = classify(capsys, *flags, "--verdict")
    assert verdict["modulation"] == expected
    assert all(message["reason"] for message in classify(capsys, *flags))
    *table, last = printed(capsys, *flags).out.splitlines()
    assert last.startswith(f"Verdict: {expected}") and last.endswith(verdict["reason"])
    assert any(row.endswith(verdict["reason"]) for row in table)


def test_a_new_signal_at_another_rate_is_surveyed(capsys, tmp_path):
    parts = clean("QPSK", 17_000, sps=4), clean("8PSK", 20_000, sps=10)
    messages = classify(capsys, write_sigmf(tmp_path / "a", noisy(np.concatenate(parts, axis=1))))
    assert (messages[0]["modulation"], messages[-1]["modulation"]) == ("QPSK", "8PSK")
    assert messages[-1]["signal"]["sps"] == pytest.approx(10, rel=1e-3)


def test_start_times_align_files_beyond_the_search(capsys, tmp_path):
    early, late = noisy(clean("8PSK", 15_000, sensors=2))
    files = [
        write_sigmf(tmp_path / name, row[None], captures=[capture])
        for name, row, time in (("a", early, "00.000000"), ("b", late[50_000:], "00.050000"))
        for capture in [{"core:sample_start": 0, "core:datetime": f"2020-01-01T00:00:{time}Z"}]
    ]
    last = classify(capsys, *files, *KNOWN, "--max-offset", 0)[-1]
    assert (last["modulation"], last["shifts"]) == ("8PSK", [0, -50_000])
    assert all(sensor["used"] for sensor in last["sensors"])


def test_a_pipe_gets_the_files_decisions(tmp_path):
    """Both in new processes: one that compiles the kernels rounds unlike those that load them."""
    path = tmp_path / "a.cf32"
    in_turn(("QPSK", 8)).tofile(path)
    flags = "--sample-rate", "1M", "--format", "cf32", "--json"
    command = [sys.executable, "-m", "gemamc", "classify", *flags]
    piped = subprocess.check_output([*command, "-"], input=path.read_bytes(), timeout=120)
    assert piped.count(b"\n") >= 7
    assert piped == subprocess.check_output([*command, path], timeout=120)
