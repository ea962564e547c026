"""The scanner as a whole: `gemamc.scan`, its events, its table, and `gemamc scan`."""

import dataclasses
import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import sigmf

import gemamc
from bands import RATE, Air
from gemamc.cli import main
from gemamc.processes import new_pool
from gemamc.recordings.recording import Piece
from gemamc.report.band_table import BandTable
from gemamc.scanner.jobs import Helper
from gemamc.scanner.options import ScanOptions
from gemamc.scanner.scan import finished, scanned
from gemamc.scanner.scanner import Scanner
from gemamc.stream import Tag
from gemamc.stream.playback import play

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "band.sigmf-meta"
SLOW = 60e3  # a sample rate at which a stream's stretch is about a second


def events_of(samples, chunk=50_000, tags=(), helper=None, **settings):
    options = ScanOptions(1, SLOW, **settings)
    pieces = [
        Piece([samples[at : at + chunk].astype(np.complex64)], list(tags) if at == 0 else [])
        for at in range(0, len(samples), chunk)
    ]
    return list(play(Scanner(options, print, helper), pieces))


@pytest.fixture(scope="module")
def changing():
    """QPSK that becomes BPSK after 3 s, and two bursts of 8PSK, one across a stretch's end."""
    air = Air(480_000, rate=SLOW)
    air.add(air.psk(4, 20), 10e3, 20, 3e3, slice(0, 180_000))
    air.add(air.psk(2, 20), 10e3, 20, 3e3, slice(180_000, None))
    for start in (48_000, 300_000):
        air.add(air.psk(8, 10), -15e3, 22, 6e3, slice(start, start + 18_000))
    return air.samples, events_of(air.samples)


def test_a_signal_keeps_its_identity_from_start_through_change_to_end(changing):
    _, events = changing
    assert [(kind, one.id, one.modulation) for kind, one in events] == [
        ("start", 0, "8PSK"),
        ("start", 1, "QPSK"),
        ("end", 0, "8PSK"),
        ("start", 2, "8PSK"),
        ("end", 2, "8PSK"),
        ("change", 1, "BPSK"),
        ("end", 1, "BPSK"),
    ]
    first, second, before, after = finished(events)
    assert (first.start, first.duration, second.start) == pytest.approx((0.8, 0.3, 5), abs=0.01)
    assert (first.center, first.symbol_rate) == pytest.approx((-15e3, 6e3), rel=0.01)
    assert first.snr_db == pytest.approx(22, abs=1)
    assert (before.start, before.end, after.end) == pytest.approx((0, after.start, 8))
    assert 2.8 < after.start < 7


@pytest.mark.parametrize("is_killed", [False, True])
def test_neither_the_chunks_nor_a_second_process_change_the_events(
    changing, is_killed, monkeypatch
):
    samples, events = changing
    monkeypatch.setattr("gemamc.scanner.jobs._IN_HAND", 1000)  # or timing decides what it is given
    with new_pool(1) as pool:
        helper, submit, calls = Helper(pool, int), pool.submit, []
        worker = submit(os.getpid).result()

        def noted(function, *arguments):
            calls.append(function.__name__)
            future = submit(function, *arguments)
            if is_killed and len(calls) == 1:
                os.kill(worker, signal.SIGTERM)
            return future

        pool.submit = noted
        shared = events_of(samples, 7777, helper=helper)
    assert [kind for kind, _ in shared] == [kind for kind, _ in events]
    # Kernels that were just compiled may round unlike those from the cache.
    for (_, one), (_, other) in zip(shared, events, strict=True):
        for name, value in dataclasses.asdict(other).items():
            is_number = isinstance(value, float | dict)
            assert getattr(one, name) == (pytest.approx(value, rel=1e-4) if is_number else value)
    assert calls and (is_killed or set(calls) == {"examine", "name"})


def test_a_retune_ends_every_signal_and_frequencies_are_absolute():
    air = Air(100_000, rate=SLOW)
    air.add(air.psk(2, 20), 10e3, 20, 3e3)
    tags = [Tag(0, 0, "rx_freq", 100e6), Tag(0, 40_000, "rx_freq", 200e6)]
    first, second = finished(events_of(air.samples, tags=tags))
    assert (first.frequency, second.frequency) == pytest.approx((100.01e6, 200.01e6), abs=50)
    assert (first.end, second.start) == pytest.approx((40_000 / SLOW,) * 2)


def test_what_is_too_short_or_weak_is_listed_with_its_reason():
    air = Air(1 << 16)
    air.add(air.psk(4, 50), 200e3, 25, 20e3, slice(30_000, 31_500))
    air.add(air.ofdm(1 << 14, 512), -200e3, 3, 31e3)
    weak, short = sorted(gemamc.scan(air.samples, RATE), key=lambda one: one.center)
    assert (weak.modulation, weak.reason) == ("unknown", "too weak to name")
    assert (short.modulation, short.reason) == ("unknown", "too short to name")


def test_a_signal_that_fills_most_of_the_band_is_listed_and_a_passband_is_not():
    air = Air(1 << 15)
    (wide,) = gemamc.scan(air.add(air.psk(4, 2), 0, 20, RATE / 2).samples, RATE)
    assert (wide.modulation, wide.bandwidth) == ("QPSK", pytest.approx(0.6e6, rel=0.15))
    assert gemamc.scan(Air(1 << 15).filtered(lambda f: -40 * (abs(f) > 0.3)).samples, RATE) == []


def test_a_carrier_with_sidebands_does_not_swallow_its_neighbour():
    air = Air(1 << 16)
    air.add(1 + 0.8 * np.cos(2 * np.pi * 12e-3 * np.arange(air.length)), 100e3, 25, 24e3)
    air.add(air.psk(4, 50), 145e3, 20, 20e3)
    found = sorted(one.center for one in gemamc.scan(air.samples, RATE))
    assert found == pytest.approx([100e3, 145e3], abs=1e3)


def test_a_burst_does_not_take_the_name_of_another_emitter_like_it():
    heard = {"num_symbols": 900, "snr_db": 33, "noise_power": 0, "fading": False}
    air = Air(1 << 17)
    dense = np.resize(gemamc.simulate("16QAM", sps=20, **heard).samples[0], air.length)
    air.add(dense, -200e3, 33, 50e3, slice(0, 17_000))
    air.add(air.keyed(1j ** np.arange(4), 22), 200e3, 33, 45e3, slice(90_000, 107_000))
    found = finished(events_of(air.samples))
    assert [one.modulation for one in found] == ["16QAM", "QPSK"]


def test_sensors_are_fused_for_naming():
    heard = gemamc.simulate("QPSK", num_sensors=3, sps=8, num_symbols=3000, snr_db=10, fading=False)
    (alone,), (fused,) = (gemamc.scan(rows, RATE) for rows in (heard.samples[0], heard.samples))
    assert fused.modulation == "QPSK"
    assert fused.snr_db - alone.snr_db == pytest.approx(10 * np.log10(3), abs=1)


def test_past_the_limit_the_strongest_are_taken_and_it_says_so():
    air = Air(1 << 16)
    for center, snr_db in ((-200e3, 15), (100e3, 25), (300e3, 20)):
        air.add(air.psk(2, 40), center, snr_db, 25e3)
    with pytest.warns(UserWarning, match="more than 2 signals .* taking the strongest"):
        found = gemamc.scan(air.samples, RATE, max_signals=2)
    assert [one.center for one in found] == pytest.approx([100e3, 300e3], abs=500)


@pytest.mark.parametrize("samples", [[], np.ones(3), np.zeros(9999), np.ones(9999), [np.nan] * 999])
def test_nothing_to_see_gives_no_rows(samples):
    assert gemamc.scan(samples, RATE) == []


@pytest.mark.parametrize(
    ("arguments", "keywords", "cause"),
    [
        ((np.ones(9),), {}, "needs a sample_rate"),
        (("band.cf32", 1e6), {}, "what open_recording returns"),
        ((np.ones(9), -1), {}, "sample_rate must be"),
        ((np.ones(9), 1), {"max_signals": 0}, "max_signals must be"),
        ((np.ones(9), 1), {"candidates": "QPKS"}, "QPKS"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        gemamc.scan(*arguments, **keywords)


def rows_for(*bursts):
    table, usual = BandTable(), gemamc.ScannedSignal(0, 0, 0.1, 0, 1e4, 8e3, "GMSK", 1, 20)
    for start, center, changes in bursts:
        table.add(dataclasses.replace(usual, start=start, center=center, **changes))
    return list(table.lines())[1:]


def test_the_table_groups_repeated_bursts_and_hops_but_not_other_emitters():
    repeated, other = rows_for((0, 5e4, {}), (1, 5.1e4, {}), (2, 5e4, {"modulation": "OOK"}))
    assert "2 bursts of 0.1 s" in repeated and "OOK" in other
    (hopper,) = rows_for(*[(k, k % 4 * 5e4, {}) for k in range(6)])
    assert "6 bursts of 0.1 s at 4 frequencies, 0 Hz to 150 kHz" in hopper
    assert len(rows_for(*[(0, k * 5e4, {}) for k in range(4)])) == 4


def test_the_command_lists_annotates_and_plots_the_example(tmp_path, capsys):
    for path in (EXAMPLE, EXAMPLE.with_suffix(".sigmf-data")):
        shutil.copy(path, tmp_path)
    meta, image = tmp_path / EXAMPLE.name, tmp_path / "band.png"
    assert main(["scan", str(meta), "--annotate", "--plot", str(image)]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[3:]]
    names = ["16QAM", "OOK", "FM", "CW", "2FSK", "QPSK", "GMSK", "8PSK"]
    assert [name for row in rows for name in names if name in row] == names
    assert rows[0][2:4] == ["433.854", "MHz"]
    recording = sigmf.fromfile(meta)
    recording.validate()
    bursts = [one for one in recording.get_annotations() if one["core:label"] == "OOK"]
    starts = [one["core:sample_start"] / 128e3 for one in bursts]
    assert starts == pytest.approx([0.1, 0.6, 1.1], abs=0.01)
    assert bursts[0]["core:freq_lower_edge"] < 433.872e6 < bursts[0]["core:freq_upper_edge"]
    assert image.read_bytes().startswith(b"\x89PNG")


def test_json_counts_time_from_the_files_start_and_classify_points_to_scan(tmp_path, capsys):
    air, path = Air(1 << 17), tmp_path / "two.cf32"
    air.add(air.psk(4, 20), 200e3, 25, 50e3)
    air.add(air.psk(2, 20), -100e3, 15, 50e3, slice(80_000, 100_000))
    air.samples.astype(np.complex64).tofile(path)
    assert main(["scan", str(path), "--sample-rate", "1M", "--start", "50ms", "--json"]) == 0
    found = {
        one["modulation"]: one for one in map(json.loads, capsys.readouterr().out.splitlines())
    }
    assert (found["QPSK"]["start"], found["BPSK"]["start"]) == pytest.approx((0.05, 0.08), abs=1e-3)
    assert found["BPSK"]["frequency"] is None
    arguments = ["classify", str(path), "--sample-rate", "1M", "--verdict"]
    assert main(arguments) == 0
    assert "1 other signal in the band, at -100 kHz; gemamc scan" in capsys.readouterr().err
    assert main([*arguments, "--duration", "50ms"]) == 0
    assert "gemamc scan" not in capsys.readouterr().err


@pytest.mark.parametrize("shorter", [800, 40_000])
def test_a_scan_goes_on_past_the_end_of_a_shorter_sensor(tmp_path, capsys, shorter):
    air, paths = Air(1 << 17), [str(tmp_path / name) for name in ("short.cf32", "long.cf32")]
    air.add(air.psk(4, 20), 200e3, 25, 50e3, slice(90_000, 120_000))
    air.noise()[:shorter].astype(np.complex64).tofile(paths[0])
    air.samples.astype(np.complex64).tofile(paths[1])
    with gemamc.open_recording(paths, sample_rate=RATE) as recording:
        (found,) = gemamc.scan(recording)
    assert (found.modulation, found.start) == ("QPSK", pytest.approx(0.09, abs=1e-3))
    assert main(["scan", *paths, "--sample-rate", "1M", "--start", "50ms", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["modulation"] == "QPSK"


def test_a_scan_reaches_the_end_of_a_sensor_that_started_later():
    air = Air(100_000, rate=SLOW)
    air.add(air.psk(4, 10), 10e3, 25, 6e3, slice(80_000, 98_000))
    tags = [Tag(0, 0, "rx_time", (0, 0.0)), Tag(1, 0, "rx_time", (0, 0.5))]
    rows = [row.astype(np.complex64) for row in (air.noise(), air.samples)]
    (found,) = scanned(Scanner(ScanOptions(2, SLOW), print), [Piece(rows, tags)])
    assert (found.modulation, found.duration) == ("QPSK", pytest.approx(0.3, abs=0.01))
