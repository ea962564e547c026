import io
import json
import os
import subprocess
import sys

import numpy as np
import pytest
import sigmf
from scipy.io import wavfile

import gemamc
from gemamc.cli import main
from recording_files import (
    classify,
    clean,
    most_frequent,
    names,
    noise,
    noisy,
    refusal,
    shifted,
    write_sigmf,
)

KNOWN = ("--symbol-rate", "250k", "--rolloff", "0.3", "--center", "0")


@pytest.fixture
def qam(tmp_path):
    """Three sensors, four windows of 16QAM, at 1 MS/s and 250 kBd."""
    annotations = [{"core:sample_start": 2000, "core:sample_count": 5, "mine:note": "é"}]
    captures = [{"core:sample_start": 0, "core:frequency": 915e6}]
    samples = noisy(clean("16QAM", 1100, sensors=3, snr_db=15))
    return write_sigmf(tmp_path / "qam", samples, captures=captures, annotations=annotations)


def printed(capsys, *arguments):
    assert main(["classify", *map(str, arguments)]) == 0
    return capsys.readouterr().out


def bursts(modulation, lengths, gap, sensors=1, **settings):
    parts = [
        np.pad(
            clean(modulation, length, sensors=sensors, seed=seed, **settings), ((0, 0), (gap, 0))
        )
        for seed, length in enumerate(lengths)
    ]
    return np.pad(np.concatenate(parts, axis=1), ((0, 0), (0, gap)))


def test_json_is_one_message_a_window(capsys, qam):
    messages = classify(capsys, qam, *KNOWN)
    assert names(messages) == ["16QAM"] * 4
    assert [(m["window"], m["offset"]) for m in messages] == [(k, 1056 * k) for k in range(4)]
    fields = gemamc.Classifier().classify(noise(432)).to_dict().keys()
    assert messages[1].keys() >= {*fields, "window", "offset", "shifts", "skipped"}
    assert (messages[1]["time"], messages[1]["rx_freq"]) == (1056e-6, 915e6)
    assert [sensor["used"] for sensor in messages[0]["sensors"]] == [True] * 3


def test_people_get_what_was_found_a_table_and_a_verdict(capsys, qam):
    lines = printed(capsys, qam).splitlines()
    assert "kBd (estimated), centre 0 Hz (estimated), roll-off 0.3" in lines[1]
    assert sum(" 16QAM " in line and "3/3" in line for line in lines) == 4
    assert sum("qam.sigmf-data:" in line for line in lines) == 3
    assert lines[-1].startswith("Verdict: 16QAM (4 of 4 windows")


def test_a_long_table_has_a_line_for_each_run(capsys, tmp_path):
    parts = [clean(name, 3000)[:, : 25 * 432] for name in ("BPSK", "8PSK")]
    meta = write_sigmf(tmp_path / "a", noisy(np.concatenate(parts, axis=1)))
    rows = printed(capsys, meta, *KNOWN, "--symbols", 100).splitlines()[5:-2]
    assert [row.split()[1:3] for row in rows] == [["25", "BPSK"], ["25", "8PSK"]]


def test_start_duration_symbols_candidates_and_sensors(capsys, qam):
    flags = "--start 1ms --duration 0.002 --symbols 100 --candidates qpsk,qam16 --sensors 2,0"
    messages = classify(capsys, qam, *KNOWN, *flags.split())
    assert [message["offset"] for message in messages] == [1000, 1432, 1864, 2296]
    assert list(messages[0]["probabilities"]) == ["QPSK", "16QAM"]
    assert len(messages[0]["sensors"]) == 2


def test_a_recording_shorter_than_a_window_is_one_window(capsys, qam):
    assert names(classify(capsys, qam, *KNOWN, "--symbols", 60000)) == ["16QAM"]


def test_one_sample_a_symbol(capsys, tmp_path):
    np.save(tmp_path / "a.npy", noisy(clean("8PSK", 600, sps=1))[0])
    messages = classify(capsys, tmp_path / "a.npy", "--sample-rate", 1, "--symbol-rate", 1)
    assert names(messages) == ["8PSK"] * 2


@pytest.mark.parametrize("flags", [(), ("--symbol-rate", "20k", "--center", "-405k")])
def test_a_narrow_signal_in_a_wide_rtl_sdr_file(capsys, tmp_path, flags):
    samples = noisy(shifted(clean("8PSK", 900, sps=120), -0.4 / 2.4))[0] + 2
    np.clip(samples.view(np.float32) * 20 + 128, 0, 255).astype("u1").tofile(tmp_path / "a.cu8")
    messages = classify(capsys, tmp_path / "a.cu8", "--sample-rate", "2.4M", *flags)
    assert names(messages) == ["8PSK"] * 3
    signal, sensor = messages[0]["signal"], messages[0]["sensors"][0]
    assert signal["symbol_rate"] == pytest.approx(20e3, rel=1e-3)
    assert signal["center"] + sensor["cfo"] * 20e3 == pytest.approx(-400e3, abs=20)
    assert sensor["gain"] == pytest.approx(10 * 20 / 128, rel=0.05)
    assert messages[1]["offset"] == pytest.approx(264 * 120, rel=0.02)


def test_a_weak_dc_spike_inside_a_tuned_signal_is_removed(capsys, tmp_path):
    samples = noisy(shifted(clean("64QAM", 3000, sps=8, snr_db=30), 0.3 / 8))
    plain, spiked = (
        classify(capsys, write_sigmf(tmp_path / "a", samples + dc), "--symbol-rate", "125k")
        for dc in (0, 1.2)
    )
    assert set(names(spiked)) == {"64QAM"}
    loss = np.mean([a["snr_db"] - b["snr_db"] for a, b in zip(plain, spiked, strict=True)])
    assert loss < 2


def test_real_audio(capsys, tmp_path):
    audio = noisy(shifted(clean("QPSK", 1500, sps=40), 1500 / 48e3))[0].real
    wavfile.write(tmp_path / "a.wav", 48000, (2000 * audio).astype("i2"))
    assert names(classify(capsys, tmp_path / "a.wav")) == ["QPSK"] * 5


def test_real_noise_is_not_taken_for_a_real_valued_constellation(capsys, tmp_path):
    wavfile.write(tmp_path / "a.wav", 48000, noise(20_000).real)
    assert most_frequent(classify(capsys, tmp_path / "a.wav", "--symbol-rate", 4800)) == "none"


def test_doppler_is_followed_far_beyond_the_tuned_band(capsys, tmp_path):
    signal = clean("QPSK", 30_000, sps=12)
    meta = write_sigmf(tmp_path / "a", noisy(shifted(signal, -0.1, 0.2 / signal.shape[1])))
    messages = classify(capsys, meta, "--symbol-rate", 1e6 / 12, "--symbols", 100)
    assert names(messages).count("QPSK") > 0.95 * 30_000 / 108
    last = messages[-1]
    assert last["signal"]["center"] / 1e6 + last["sensors"][0]["cfo"] / 12 == pytest.approx(
        0.1, abs=2e-3
    )
    assert np.all(np.diff([message["offset"] for message in messages]) >= last["length"])


@pytest.mark.parametrize("flags", [(), KNOWN])
@pytest.mark.parametrize("lengths", [[400], [120, 150, 130, 140], [600, 300]])
def test_the_verdict_comes_from_the_bursts(capsys, tmp_path, lengths, flags):
    meta = write_sigmf(tmp_path / "a", noisy(bursts("16QAM", lengths, 9001)))
    messages = classify(capsys, meta, *flags)
    assert names(messages) == ["16QAM"] * sum(max(1, length // 270) for length in lengths)
    assert messages[0]["skipped"] == messages[0]["window"] > 0


def test_every_window_prints_the_gaps_too(capsys, tmp_path):
    meta = write_sigmf(tmp_path / "a", noisy(bursts("QPSK", [1500], 20_000)))
    assert most_frequent(classify(capsys, meta, *KNOWN, "--every-window")) == "none"
    assert "Verdict: QPSK" in printed(capsys, meta, *KNOWN, "--every-window")


def test_noise_that_an_agc_turned_up_is_no_burst(capsys, tmp_path):
    parts = [8 * noise((1, 9000), 1), noisy(clean("BPSK", 600, snr_db=22)), noise((1, 9000), 2)]
    meta = write_sigmf(tmp_path / "a", np.concatenate(parts, axis=1))
    assert most_frequent(classify(capsys, meta)) == "BPSK"


def test_bursts_between_exact_zeros(capsys, tmp_path):
    meta = write_sigmf(tmp_path / "a", np.pad(noisy(clean("8PSK", 300)), ((0, 0), (5000, 7000))))
    assert names(classify(capsys, meta, *KNOWN)) == ["8PSK"]


def test_a_weaker_signal_between_the_bursts_is_not_hidden(capsys, tmp_path):
    parts = [bursts("16QAM", [1200], 20_000, snr_db=40), bursts("BPSK", [900], 3000, snr_db=10)]
    meta = write_sigmf(tmp_path / "a", noisy(np.concatenate(parts, axis=1)))
    found = names(classify(capsys, meta, *KNOWN))
    assert found.count("16QAM") == 4
    assert found.count("BPSK") >= 2


@pytest.mark.parametrize("seed", range(4))
def test_fading_is_not_taken_for_bursts(capsys, tmp_path, seed):
    source = gemamc.simulator.Source("QPSK", num_sensors=4, num_symbols=100, snr_db=15, seed=seed)
    meta = write_sigmf(tmp_path / "a", source.read(12 * 432)[0])
    messages = classify(capsys, meta, *KNOWN, "--symbols", 100)
    assert [message["offset"] for message in messages] == [432 * k for k in range(12)]


@pytest.mark.parametrize("kind", ["steady", "bursts", "packet"])
def test_radios_that_started_apart_are_aligned(capsys, tmp_path, kind):
    delays = [0, 0, 0]
    signal = {
        "steady": lambda: clean("16QAM", 3000, sensors=3, delays=delays),
        "bursts": lambda: bursts("16QAM", [320] * 4, 6000, sensors=3, delays=delays),
        "packet": lambda: clean("16QAM", 350, sensors=3, delays=delays),
    }[kind]()
    starts = [200, 0, 90] if kind == "packet" else [3000, 0, 4321]
    paths = [
        write_sigmf(tmp_path / f"rx{index}", row[None, start:])
        for index, (row, start) in enumerate(zip(noisy(signal), starts, strict=True))
    ]
    messages = classify(capsys, *paths, *KNOWN)
    assert set(names(messages)) == {"16QAM"}
    for message in messages:
        assert all(sensor["used"] for sensor in message["sensors"])
        assert message["shifts"] == pytest.approx([starts[0] - start for start in starts], abs=4)


def test_a_sensor_that_drops_samples_is_found_again(capsys, tmp_path):
    first, second = noisy(clean(symbols=6000, sensors=2, delays=[0, 0]))
    rows = first, np.delete(second, np.s_[8000:8777])
    paths = [write_sigmf(tmp_path / f"rx{index}", row[None]) for index, row in enumerate(rows)]
    messages = classify(capsys, *paths, *KNOWN)
    assert messages[-1]["shifts"] == pytest.approx([0, -777], abs=4)
    assert sum(not all(sensor["used"] for sensor in m["sensors"]) for m in messages) <= 3


def test_a_retune_starts_a_new_window(capsys, tmp_path):
    samples = noisy(np.concatenate([clean("BPSK", 392), clean("8PSK", 392)], axis=1))
    captures = [
        {"core:sample_start": 0, "core:frequency": 1e8},
        {"core:sample_start": 1600, "core:frequency": 2e8},
    ]
    messages = classify(capsys, write_sigmf(tmp_path / "a", samples, captures=captures), *KNOWN)
    found = [(m["modulation"], m["offset"], m["rx_freq"]) for m in messages]
    assert found == [("BPSK", 0, 1e8), ("8PSK", 1600, 2e8)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0, np.nan, np.inf, 3e38])
def test_dead_samples_and_sensors(capsys, tmp_path, value):
    samples = noisy(shifted(clean(sensors=2, symbols=2200, sps=8), 0.1))
    samples[1] = value
    assert set(names(classify(capsys, write_sigmf(tmp_path / "a", samples)))) == {"QPSK"}
    dead = write_sigmf(tmp_path / "b", samples[1:])
    assert set(names(classify(capsys, dead, "--symbol-rate", "125k"))) == {"none"}


def test_noise_says_what_could_not_be_estimated(capsys, tmp_path):
    meta = write_sigmf(tmp_path / "a", noise((1, 9000)))
    assert "could not estimate the symbol rate" in refusal(capsys, "classify", meta)
    text = printed(capsys, meta, "--symbol-rate", "250k")
    assert "roll-off 0.3 (could not be estimated; assumed)" in text
    assert "Verdict: none" in text


@pytest.mark.parametrize("flags", ["--symbol-rate 128k", "--symbol-rate 125k --center -200k"])
def test_a_wrong_rate_or_centre_gets_options_that_work(capsys, tmp_path, flags):
    meta = write_sigmf(tmp_path / "a", noisy(shifted(clean("16QAM", 900, sps=8), 0.1)))
    assert main(["classify", str(meta), *flags.split()]) == 0
    _, suggested = capsys.readouterr().err.split("; try ")
    assert set(names(classify(capsys, meta, *suggested.split()))) == {"16QAM"}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--symbol-rate fast", "not a number such as"),
        ("--symbol-rate 2M", "0.5 samples per symbol"),
        ("--symbol-rate 0", "--symbol-rate"),
        ("--symbol-rate 1k", "too short"),
        ("--sample-rate -1", "sample_rate"),
        ("--center 915.1M", "offset from the tuned frequency: try 100000"),
        ("--rolloff 2", "rolloff"),
        ("--rolloff nan", "rolloff"),
        ("--candidates QPSK,17QAM", "17QAM"),
        ("--symbols 0", "--symbols"),
        ("--start 5", "lasts 0.004432 s"),
        ("--duration 0", "duration"),
        ("--max-cfo 3", "max_cfo"),
        ("--noise-power 1,2", "--noise-power"),
        ("--plot out.txt", "--plot"),
        ("--plot no/such/folder.png", "no such folder"),
        ("--colour", "unrecognized arguments"),
        ("missing.wav", "missing.wav: No such file"),
    ],
)
def test_bad_input_is_one_line_and_status_2(capsys, qam, flags, cause):
    assert cause in refusal(capsys, "classify", qam, *flags.split())


def test_a_raw_file_needs_a_rate(capsys, tmp_path):
    noise(999).tofile(tmp_path / "a.cf32")
    assert "add --sample-rate" in refusal(capsys, "classify", tmp_path / "a.cf32")


def test_annotate_keeps_all_that_was_there(capsys, qam):
    before = json.loads(qam.read_text())
    qam.write_text(qam.read_text(), encoding="utf-16")
    qam.chmod(0o640)
    for _ in range(2):
        classify(capsys, qam, *KNOWN, "--annotate")
    after = json.loads(qam.read_text(encoding="utf-8"))
    new = after["annotations"].pop(0)
    assert after == before
    assert (new["core:label"], new["core:sample_start"], new["core:sample_count"]) == (
        "16QAM",
        0,
        4224,
    )
    assert (new["core:freq_lower_edge"], new["core:freq_upper_edge"]) == (914_837_500, 915_162_500)
    assert qam.stat().st_mode & 0o777 == 0o640
    assert len(list(qam.parent.iterdir())) == 2


def test_a_failed_annotation_changes_nothing(capsys, qam, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    before = qam.read_bytes()
    monkeypatch.setattr(os, "fsync", full_disk)
    assert main(["classify", str(qam), *KNOWN, "--annotate"]) == 2
    assert "No space left" in capsys.readouterr().err
    qam.chmod(0o444)
    assert "read-only" in refusal(capsys, "classify", qam, "--annotate")
    assert qam.read_bytes() == before
    assert len(list(qam.parent.iterdir())) == 2


def test_annotating_a_collection_keeps_it_valid(capsys, tmp_path):
    rows = noisy(clean(sensors=2))
    metas = [write_sigmf(tmp_path / f"rx{k}", rows[k : k + 1]).name for k in range(2)]
    sigmf.SigMFCollection(metas, base_path=tmp_path).tofile(tmp_path / "all")
    classify(capsys, tmp_path / "all.sigmf-collection", *KNOWN, "--annotate")
    collection = sigmf.sigmffile.fromfile(tmp_path / "all.sigmf-collection")
    collection.verify_stream_hashes()
    for index in range(2):
        recording = collection.get_SigMFFile(stream_index=index)
        recording.validate()
        assert [item["core:label"] for item in recording.get_annotations()] == ["QPSK"]


def test_annotating_a_wav_file_describes_it_in_place(capsys, tmp_path):
    pairs = noisy(clean())[0].view(np.float32).reshape(-1, 2)
    wavfile.write(tmp_path / "a.wav", 1_000_000, (1000 * pairs).astype("i2"))
    messages = classify(capsys, tmp_path / "a.wav", *KNOWN, "--annotate")
    assert classify(capsys, tmp_path / "a.sigmf-meta", *KNOWN) == messages
    sigmf.sigmffile.fromfile(tmp_path / "a.sigmf-meta").validate()


@pytest.mark.parametrize("content", ["signal", "noise"])
def test_plot_writes_a_picture(capsys, qam, tmp_path, monkeypatch, content):
    image = pytest.importorskip("matplotlib.image")
    meta = qam if content == "signal" else write_sigmf(tmp_path / "$x_{$", noise((1, 3000)))
    monkeypatch.chdir(tmp_path)
    classify(capsys, meta, *KNOWN, "--plot")
    assert image.imread(tmp_path / f"{meta.stem}.png").std() > 0.05


def test_plot_without_matplotlib_names_the_extra(capsys, qam, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "[plot]" in refusal(capsys, "classify", qam, "--plot", tmp_path / "a.png")


def test_a_sensors_plotted_symbols_match_the_combined_ones():
    from gemamc.report.plot import sensor_symbols
    from gemamc.stream import Pipeline

    samples = noisy(clean("16QAM", 256, sensors=2, snr_db=25, cfo_spread=0.04, rate_error=0.003))
    (result,) = Pipeline(gemamc.Classifier(), 2, 256).push(shifted(samples, 0.05))
    error = sensor_symbols(result, 1) - result.decision.combined
    assert np.mean(np.abs(error) ** 2) < 0.02


def test_a_terminal_gets_a_progress_bar(capsys, qam, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    assert len(classify(capsys, qam, *KNOWN)) == 4
    assert "classifying:" in sys.stderr.getvalue()


def test_version_help_and_no_command(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"gemamc {gemamc.__version__}\n"
    assert main(["classify", "--help"]) == 0
    assert "--symbol-rate" in capsys.readouterr().out
    assert "COMMAND" in refusal(capsys)
    assert "invalid choice" in refusal(capsys, "clasify")


def test_a_broken_install_points_to_doctor(capsys, qam, monkeypatch):
    monkeypatch.setitem(sys.modules, "gemamc.cli.classify", None)
    assert main(["classify", str(qam)]) == 1
    assert "gemamc doctor" in capsys.readouterr().err


def test_ctrl_c_is_no_traceback(capsys, qam, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(gemamc.Classifier, "_classify_next", interrupt)
    assert main(["classify", str(qam), "--json", *KNOWN]) == 130
    assert capsys.readouterr().err == "gemamc: interrupted\n"


def test_a_closed_pipe_is_no_traceback(qam):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "gemamc", "classify", str(qam), *KNOWN]
    finished = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (finished.returncode, finished.stderr) == (141, b"")
