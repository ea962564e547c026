import csv
import json
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import Future

import numpy as np
import pytest

from gemamc.cli import main
from gemamc.dsp.pulse import rrc
from gemamc.experiments import accuracy, batches, claims, estimation, workers
from gemamc.experiments.files import write_csv
from gemamc.experiments.reproduce import PARTS
from gemamc.experiments.results import Estimate, Measurement, advantage, proportion
from gemamc.experiments.trials import Cell

GRID = ["--systems", "clairvoyant,gem_sa", "--sensors", "2", "--snr", "0,5", "--symbols", "20"]


def sweep(folder, *options, trials=30):
    common = ["sweep", *GRID, "--trials", str(trials), "-o", str(folder), "-q", "--no-plots"]
    return [*common, *options, *([] if "--workers" in options else ["--workers", "1"])]


def tables(folder):
    return [(folder / name).read_text() for name in ("accuracy.csv", "confusion.csv")]


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("expected")
    assert main(sweep(folder)) == 0
    return tables(folder)


@pytest.fixture
def batches_run(monkeypatch):
    seen = []

    def recording(batch):
        seen.append(batch)
        return batches.run_batch(batch)

    monkeypatch.setattr(workers, "run_batch", recording)
    return seen


def test_results_depend_on_the_seed_and_not_on_the_workers(tmp_path, expected):
    assert main(sweep(tmp_path / "two", "--workers", "2")) == 0
    assert tables(tmp_path / "two") == expected
    assert main(sweep(tmp_path / "two", "--seed", "1")) == 0
    counts = [row["count"] for row in csv.DictReader(expected[1].splitlines())]
    assert [row["count"] for row in rows(tmp_path / "two" / "confusion.csv")] != counts


def test_a_result_does_not_depend_on_the_rest_of_the_grid(tmp_path, expected):
    assert main(sweep(tmp_path, "--systems", "gem_sa", "--snr", "5")) == 0
    assert set(tables(tmp_path)[1].splitlines()) < set(expected[1].splitlines())


def test_a_torn_journal_resumes_with_only_what_it_lacks(tmp_path, expected, batches_run):
    main(sweep(tmp_path))
    journal = tmp_path / "trials.jsonl"
    journal.write_bytes(journal.read_bytes()[:-20])
    batches_run.clear()
    for _ in range(2):
        assert main(sweep(tmp_path)) == 0
        assert [(batch.start, batch.systems) for batch in batches_run] == [(25, ("gem_sa",))]
        assert tables(tmp_path) == expected


def test_more_trials_reuse_the_earlier_ones_unless_redone(tmp_path, expected, batches_run):
    main(sweep(tmp_path, trials=25))
    batches_run.clear()
    assert main(sweep(tmp_path, "--redo", "gem_sa")) == 0
    assert {(batch.start, batch.systems) for batch in batches_run} == {
        (0, ("gem_sa",)),
        (25, ("clairvoyant", "gem_sa")),
    }
    assert tables(tmp_path) == expected


def test_ctrl_c_stops_every_worker_and_keeps_the_journal(tmp_path):
    arguments = sweep(tmp_path, "--workers", "2", trials=20_000)
    arguments.remove("-q")
    command = subprocess.Popen(
        [sys.executable, "-m", "gemamc", *arguments],
        stderr=subprocess.PIPE,
        text=True,  # the progress bar's carriage returns then end lines
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    journal = tmp_path / "trials.jsonl"
    watchdog = threading.Timer(120, os.killpg, (command.pid, signal.SIGKILL))
    watchdog.start()
    try:
        next(line for line in command.stderr if "%" in line and b"chosen" in journal.read_bytes())
        os.killpg(command.pid, signal.SIGINT)
        rest = command.stderr.read()  # ends only once no worker holds the pipe
        assert command.wait() == 130 and "Traceback" not in rest
    finally:
        watchdog.cancel()
        command.kill()
    assert all(json.loads(line) for line in journal.read_text().splitlines())


def test_ctrl_c_never_lands_while_a_future_is_locked():
    steps = []

    class Interrupted:
        def submit(self, *_):
            signal.raise_signal(signal.SIGINT)
            steps.append("submitted")
            return Future()

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            next(workers._completed(Interrupted(), print, ["first", "second"]))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert steps == ["submitted"]


def test_a_worker_that_is_still_starting_does_not_hear_ctrl_c():
    interrupted = "import signal; signal.raise_signal(signal.SIGINT)"
    with workers.ctrl_c_deferred():
        assert subprocess.run([sys.executable, "-c", interrupted], check=False).returncode == 0


def test_files_carry_their_settings_and_agree_with_each_other(tmp_path):
    pytest.importorskip("matplotlib")
    options = ["--candidates", "bpsk,qam16", "--candidates", "QPSK,8PSK", "--snr", "-5:0:5"]
    arguments = sweep(tmp_path, *options, "--channel", "gains=.5,3", "--seed", "7", trials=3)
    arguments.remove("--no-plots")
    assert main(arguments) == 0
    settings = json.loads((tmp_path / "settings.json").read_text())
    assert (settings["format_version"], settings["seed"], settings["trials"]) == (1, 7, 3)
    assert (settings["snr_db"], settings["channel"]) == ([-5, 0], {"gains": [0.5, 3]})
    totals = [row for row in rows(tmp_path / "accuracy.csv") if row["modulation"] == "all"]
    diagonal = [r for r in rows(tmp_path / "confusion.csv") if r["modulation"] == r["chosen"]]
    assert len(totals) == 8 and totals[0]["candidates"] == "BPSK 16QAM"
    assert sum(int(r["correct"]) for r in totals) == sum(int(r["count"]) for r in diagonal)
    pictures = {path.name for path in tmp_path.glob("*.png")}
    assert len(pictures) == 6 and {"curves-set2.png", "confusion-set1-L2-N20--5dB.png"} < pictures


def test_reproduce_writes_every_figure_and_table(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    assert main(["reproduce", "--trials", "1", "-o", str(tmp_path), "-q", "--workers", "1"]) == 0
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert all(f"## {part.title}" in report for part in PARTS.values())
    for name in [*(f"figure{n}" for n in range(1, 9)), "reliability", "estimation"]:
        assert f"({name}.png)" in report and (tmp_path / f"{name}.png").stat().st_size > 10_000
    assert all(float(row["ratio"]) > 0 for row in rows(tmp_path / "table1.csv"))
    assert "Table I" in capsys.readouterr().out


@pytest.mark.parametrize("name", PARTS)
def test_each_part_asks_for_all_that_its_tables_read(name):
    def all_right(cell):
        count = len(cell.candidates)
        record = {"chosen": list(range(count)), "confidence": [1] * count, "cpu_seconds": 1}
        return Measurement.from_records(cell, [record])

    results = {(system, cell): all_right(cell) for system, cell in PARTS[name].needs()}
    assert all(table(results).count("\n") >= 2 for table in PARTS[name].tables)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--systems", "magic"], "unknown system 'magic'"),
        (["--systems", ","], "empty"),
        (["--candidates", "17QAM"], "17QAM"),
        (["--snr", "5:0:1"], "--snr"),
        (["--snr", "0:5:0"], "--snr"),
        (["--snr", "nan"], "--snr"),
        (["--sensors", "1.5"], "--sensors"),
        (["--symbols", "3"], "--symbols"),
        (["--trials", "0"], "--trials"),
        (["--channel", "cfo"], "NAME=VALUE"),
        (["--channel", "fog=1"], "unknown setting 'fog'"),
        (["--channel", "seed=1"], "seed"),
        (["--channel", "noise_power=0"], "noise_power"),
    ],
)
def test_bad_input_is_one_line_and_makes_no_file(tmp_path, capsys, options, cause):
    assert main(sweep(tmp_path / "out", *options)) == 2
    error = capsys.readouterr().err
    assert cause in error and error.count("\n") == 1 and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("my notes\n", "not a gemamc journal"),
        ('{"format": "gemamc-trials", "format_version": 2}\n', "format version 2"),
    ],
)
def test_a_journal_that_we_cannot_read_is_left_alone(tmp_path, capsys, content, cause):
    (tmp_path / "trials.jsonl").write_text(content)
    assert main(sweep(tmp_path)) == 2
    assert cause in capsys.readouterr().err and (tmp_path / "trials.jsonl").read_text() == content


def test_a_missing_extra_is_named_before_any_work(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["reproduce", "-o", str(tmp_path / "out")]) == 2
    assert "[plot]" in capsys.readouterr().err and not (tmp_path / "out").exists()
    assert main(["sweep", "--no-plots", "-o", str(tmp_path), "--scheduler", "inproc://none"]) == 2
    assert "[dask]" in capsys.readouterr().err


def test_text_in_a_csv_is_never_a_formula(tmp_path):
    write_csv(tmp_path / "a.csv", [{"name": "=1+1", "other": "@x,y", "snr_db": -5.0}])
    assert rows(tmp_path / "a.csv") == [{"name": "'=1+1", "other": "'@x,y", "snr_db": "-5"}]


def test_intervals_cover_the_truth_95_times_in_100():
    rng = np.random.default_rng(0)
    shares = [proportion(hits, 200) for hits in rng.binomial(200, 0.9, 2000)]
    assert np.mean([low <= 0.9 <= high for _, low, high in shares]) == pytest.approx(0.95, abs=0.02)

    cells = [Cell(1, snr_db, candidates=("BPSK",)) for snr_db in (0, 5)]

    def lead():
        results = {}
        for cell in cells:
            luck = rng.random(300)
            for system, share in (("a", 0.7), ("b", 0.6)):
                record = {"chosen": np.where(luck < share, 0, -1).tolist(), "cpu_seconds": 1}
                results[system, cell] = Measurement.from_records(cell, [record])
        return advantage(results, "a", "b", cells)

    covered = [low <= 0.1 <= high for _, low, high in (lead() for _ in range(400))]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize(("excess", "error"), [(0, 0), (0.1, 0.1)])
def test_calibration_error_is_the_excess_confidence(excess, error):
    rng, results = np.random.default_rng(0), {}
    for cell in accuracy.CELLS:
        chance = rng.uniform(0.3, 0.9, 2000)
        chosen = (np.arange(2000) + (rng.random(2000) > chance)) % 4
        record = {"chosen": chosen, "confidence": chance + excess, "cpu_seconds": 1}
        results["ours", cell] = Measurement.from_records(cell, [record])
    measured = accuracy.calibration_error(accuracy.reliability(results, "ours"))
    assert measured == pytest.approx(error, abs=0.01)


def test_the_delay_bound_follows_from_the_pulses_slope():
    t = np.arange(-40, 40, 0.001)
    slope_energy = np.sum(np.gradient(rrc(t, 0.3), t) ** 2) * 0.001
    bound = estimation.modified_bounds(Cell(1, 10))[2]
    assert bound**2 == pytest.approx(1 / (2 * 100 * 10 * slope_energy), rel=1e-3)


@pytest.mark.parametrize(
    ("value", "verdict"),
    [(0.01, "agrees"), (0.055, "too near to call for b"), (0.1, "**disagrees** for b")],
)
def test_a_verdict_needs_the_whole_interval_on_one_side(value, verdict):
    estimates = {"a": Estimate(0, -0.01, 0.01), "b": Estimate(value, value - 0.01, value + 0.01)}
    assert claims.Claim("It is close.", "Loss", estimates, high=0.05).verdict == verdict
