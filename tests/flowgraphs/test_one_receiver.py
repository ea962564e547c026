"""The command line, `Pipeline` and the sink give the same decisions."""

import json

import numpy as np
import pytest
from sink_bench import classify as through_sink
from sink_bench import tag

from gemamc import Classifier, open_recording
from gemamc.stream import Pipeline
from recording_files import classify, clean, names, noisy, shifted, write_sigmf
from stream_signals import emit, share, used

pytestmark = pytest.mark.timeout(120)
SHARED_KEYS = ("window", "skipped", "shifts", "modulation", "reason", "probabilities", "sensors")


def three_ways(capsys, path, options):
    """The command's messages, which the other two must match, for these of its options."""
    options = {"candidates": "BPSK,QPSK,8PSK,16QAM,64QAM", **options}
    printed = classify(capsys, path, *(f"--{name}={value}" for name, value in options.items()))
    with open_recording(path, sample_rate=options.get("sample-rate")) as recording:
        rate = recording.sample_rate
        first = round(options.get("start", 0) * rate)
        count = round(options["duration"] * rate) if "duration" in options else None
        samples = recording.read(first, count)
    sps = rate / options["symbol-rate"] if "symbol-rate" in options else None
    settings = {name: options.get(name) for name in ("center", "rolloff")}
    if sps == 1:
        settings = {}
    settings.update(num_symbols=options.get("symbols", 256), sample_rate=rate, find_bursts=True)
    pipeline = Pipeline(
        Classifier(candidates=options["candidates"]), len(samples), sps=sps, **settings
    )
    pushed = [r for chunk in np.array_split(samples, 7, axis=1) for r in pipeline.push(chunk)]
    piped = [result.message for result in (*pushed, *pipeline.finish())]
    assert through_sink(samples, sps, candidates=options["candidates"], **settings) == piped
    assert [m["offset"] - first for m in printed] == [m["offset"] for m in piped]
    assert [[m[k] for k in SHARED_KEYS] for m in printed] == [
        [m[k] for k in SHARED_KEYS] for m in piped
    ]
    return printed


GIVEN = {"symbol-rate": 125e3, "rolloff": 0.3}
LONG = 37 * 264 + 100


def test_bursts_of_180_symbols(capsys, tmp_path):
    bursts = [
        np.pad(clean("16QAM", 180, 8, seed=k), ((0, 0), (5000 + 333 * k, 0))) for k in range(10)
    ]
    meta = write_sigmf(tmp_path / "a", noisy(np.pad(np.hstack(bursts), ((0, 0), (0, 3000)))))
    assert names(three_ways(capsys, meta, {**GIVEN, "center": 0})) == ["16QAM"] * 10


@pytest.mark.parametrize("center", [0, 200e3])
def test_a_carrier_that_drifts_by_half_the_symbol_rate(capsys, tmp_path, center):
    signal = clean("16QAM", LONG, 8)
    meta = write_sigmf(
        tmp_path / "a", noisy(shifted(signal, center / 1e6, 0.5 / 8 / signal.shape[1]))
    )
    messages = three_ways(capsys, meta, {**GIVEN, "center": center})
    assert names(messages) == ["16QAM"] * 37
    assert messages[-1]["sensors"][0]["cfo"] == pytest.approx(0.49, abs=0.01)


@pytest.mark.parametrize("center", [0, 200e3])
def test_a_given_centre_that_is_far_off(capsys, tmp_path, center):
    meta = write_sigmf(
        tmp_path / "a", noisy(shifted(clean("16QAM", LONG, 8), center / 1e6 + 0.3 / 8))
    )
    assert names(three_ways(capsys, meta, {**GIVEN, "center": center})) == ["16QAM"] * 37


def test_nothing_given_and_a_signal_that_gives_way_to_another(capsys, tmp_path):
    parts = shifted(clean("8PSK", 9000, 8), 0.2), shifted(clean("QPSK", 8000, 12), -0.1)
    messages = three_ways(capsys, write_sigmf(tmp_path / "a", noisy(np.hstack(parts))), {})
    assert share(messages[:34], "8PSK") == 1 and share(messages[-15:], "QPSK") == 1
    assert messages[-1]["signal"]["sps"] == pytest.approx(12, rel=1e-3)


@pytest.mark.parametrize("group", ["multi", "satellite", "hard", "symbols", "negative"])
def test_the_real_captures(capsys, recordings, group):
    manifest = json.loads((recordings / "manifest.json").read_text(encoding="utf-8"))
    entries = [entry for entry in manifest if entry["group"] == group]
    assert entries
    for entry in entries:
        options = entry["options"]
        if "duration" in options:  # enough to show a difference
            options["duration"] = min(options["duration"], 5000 / options["symbol-rate"])
        assert three_ways(capsys, recordings / entry["file"], options)


@pytest.mark.parametrize("late", [25_000, 50_000])
def test_time_stamps_read_at_the_rate_from_before_a_decimator_yield_to_the_signal(capfd, late):
    samples = emit(2, 120_000, "16QAM", sps=8, snr_db=18)
    tags = {
        port: [tag(0, "rx_time", (100, start / 250e3)), tag(0, "rx_rate", 4 * 250e3)]
        for port, start in enumerate([0, late])
    }
    messages = through_sink(
        [samples[0], samples[1, late:]], 8, tags, num_symbols=256, max_offset=60_000
    )
    assert len(messages) == (120_000 - late) // 2112 and all(all(used(m)) for m in messages)
    assert "rx_rate may be that from before a decimator" in "".join(capfd.readouterr())
