"""`gemamc demodulate`: its files, its listing and its refusals; and real frames."""

import json

import numpy as np
import pytest

from demodulating import RADIOS, errors, heard, random_symbols
from gemamc import open_recording
from gemamc.cli import main
from gemamc.simulator import simulate

RATES = ["--sample-rate", "40k", "--symbol-rate", "10k", "--center", "0", "--rolloff", "0.3"]
SENT = random_symbols("QPSK", 1500)


@pytest.fixture
def radios(tmp_path):
    """Two files, of which the second ends halfway through the first of two bursts."""
    streams = heard(200, SENT, 300, SENT[:400], 100, **{**RADIOS, "num_sensors": 2}, snr_db=16)
    paths = [tmp_path / "a.cf32", tmp_path / "b.cf32"]
    streams[0].tofile(paths[0])
    streams[1, :4000].tofile(paths[1])
    return [str(path) for path in paths]


def test_cf32_holds_the_bursts_and_the_listing_says_where(radios, tmp_path, capsys):
    assert main(["demodulate", *radios, *RATES, "--json", "-o", str(tmp_path / "out.cf32")]) == 0
    soft = np.fromfile(tmp_path / "out.cf32", np.complex64)
    marks = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [mark["event"] for mark in marks] == ["start", "loss"] * 2
    assert marks[2]["time"] == pytest.approx(0.2004, abs=0.0005)
    assert errors(soft[: marks[2]["symbol"]], SENT, "QPSK") == 0
    assert len(soft) == pytest.approx(1900, abs=3)


def test_sigmf_has_an_annotation_for_each_mark(radios, tmp_path, capsys):
    meta = tmp_path / "out.sigmf-meta"
    assert main(["demodulate", radios[0], *RATES, "--start", "0.01", "-o", str(meta)]) == 0
    start, loss, *_ = annotations = json.loads(meta.read_text())["annotations"]
    assert [entry["core:label"] for entry in annotations] == ["QPSK", "loss"] * 2
    assert start["core:sample_count"] == loss["core:sample_start"] + 1
    assert start["gemamc:sample"] == pytest.approx(4 * 204, abs=20)
    assert start["gemamc:snr_db"] == pytest.approx(16, abs=1)
    with open_recording([meta]) as recording:
        assert recording.sample_rate == 10_000
        assert errors(recording.read()[0], SENT, "QPSK") == 0
    assert "start   QPSK" in capsys.readouterr().out


def test_standard_output_holds_only_symbols(radios, capfdbinary):
    assert main(["demodulate", radios[0], *RATES, "--modulation", "QPSK", "-o", "-"]) == 0
    assert errors(np.frombuffer(capfdbinary.readouterr().out, np.complex64), SENT, "QPSK") == 0


def test_a_family_without_symbols_is_refused_and_an_old_output_stays(tmp_path, capsys):
    simulate("FM", num_symbols=1000, snr_db=25, fading=False).samples.tofile(tmp_path / "fm.cf32")
    old = tmp_path / "old.cf32"
    old.write_text("kept")
    assert main(["demodulate", str(tmp_path / "fm.cf32"), *RATES, "-o", str(old)]) == 2
    assert "FM is not a single-carrier digital modulation" in capsys.readouterr().err
    assert old.read_text() == "kept"


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("a.cf32", "which is being read"),
        ("no/out.cf32", "there is no folder"),
        (".", "is a folder"),
    ],
)
def test_a_bad_output_is_refused(radios, tmp_path, capsys, output, message):
    assert main(["demodulate", *radios, *RATES, "-o", str(tmp_path / output)]) == 2
    assert message in capsys.readouterr().err


def test_meteor_markers_come_at_one_spacing_and_one_turn(recordings, tmp_path):
    marker = f"{0xFCA2B63DB00D9794:064b}"[12:]  # the part that the code's memory leaves alone
    capture, output = recordings / "on_air" / "meteor_lrpt_150k.wav", tmp_path / "out.cf32"
    flags = ["--symbol-rate", "72k", "--sync-word", marker, "-o", str(output)]
    assert main(["demodulate", str(capture), *flags]) == 0
    word = np.array([2.0 * int(bit) - 1 for bit in marker]).view(complex) / 2**0.5
    likeness = np.correlate(np.fromfile(output, np.complex64), word).real / len(word)
    assert np.diff(np.flatnonzero(likeness > 0.75)).tolist() == [8192] * 8


def test_a_slip_is_annotated_within_its_lock(tmp_path):
    np.delete(heard(SENT, SENT, snr_db=16)[0], 6000).tofile(tmp_path / "a.cf32")
    meta, word = tmp_path / "out.sigmf-meta", ",".join(map(str, SENT[:24]))
    flags = [*RATES, f"--sync-word={word}", "-o", str(meta)]
    assert main(["demodulate", str(tmp_path / "a.cf32"), *flags]) == 0
    start, _, slip, *_ = json.loads(meta.read_text())["annotations"]
    assert slip["core:label"] == "slip"
    assert slip["core:sample_start"] == pytest.approx(1500, abs=32)
    assert start["core:sample_count"] == pytest.approx(3000, abs=2)
