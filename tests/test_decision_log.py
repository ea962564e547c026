import json
import os
import subprocess
import sys
from datetime import datetime, timedelta, timezone

import pytest

from gemamc.decision_log import LogWriter, read_log


def write(path, *windows):
    writer = LogWriter(path)
    for window in windows:
        writer.write({"modulation": "QPSK", "window": window})
    writer.close()


def windows(path):
    return [record["window"] for record in read_log(path)]


def test_records_are_appended_with_a_version_and_the_time(tmp_path):
    path = tmp_path / "log.jsonl"
    write(path, 0, 1)
    write(path, 2)
    assert windows(path) == [0, 1, 2]
    record = next(read_log(path))
    assert (record["version"], record["modulation"]) == (1, "QPSK")
    written = datetime.strptime(record["time"], "%Y-%m-%dT%H:%M:%S.%f%z")
    assert abs(datetime.now(timezone.utc) - written) < timedelta(minutes=5)


def test_a_version_1_record_stays_readable(tmp_path):
    line = '{"version": 1, "time": "2026-01-02T03:04:05.000006Z", "modulation": "none"}\n'
    (tmp_path / "log").write_text(line)
    assert list(read_log(tmp_path / "log")) == [json.loads(line)]


def test_a_line_cut_short_costs_only_itself(tmp_path):
    path = tmp_path / "log.jsonl"
    write(path, 0, 1)
    os.truncate(path, path.stat().st_size - 9)
    write(path, 2)
    with pytest.warns(UserWarning, match="line 2"):
        assert windows(path) == [0, 2]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_log_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "log.jsonl"
    write(path, 0, 1)
    path.write_bytes((path.read_text() + "\n").replace("\n", "\r\n").encode(encoding))
    assert windows(path) == [0, 1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [('{"version": 2}', "newer"), ("a,b", "not a record"), ('{"window": 1}', "not a record")],
)
def test_other_files_are_refused(tmp_path, text, cause):
    (tmp_path / "log").write_text(text)
    with pytest.raises(ValueError, match=cause):
        windows(tmp_path / "log")


FILLS_UP = """
import resource, sys
from gemamc.decision_log import LogWriter
writer = LogWriter(sys.argv[1])
for window, limit in enumerate([100, 100, resource.RLIM_INFINITY]):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    try:
        writer.write({"window": window})
    except OSError:
        print("lost", window)
"""


@pytest.mark.filterwarnings("error")
def test_a_write_that_only_partly_fits_is_taken_back(tmp_path):
    path = tmp_path / "log.jsonl"
    run = subprocess.run(
        [sys.executable, "-B", "-c", FILLS_UP, path], capture_output=True, text=True
    )
    assert run.stdout == "lost 1\n"
    assert windows(path) == [0, 2]
