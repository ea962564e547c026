"""CI cannot pass with tests left out, other than those on real captures."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

SUITE = {
    "test_plain.py": "def test_plain(): pass",
    "test_captures.py": "def test_captures(recordings): pass",
    "test_tool.py": "import pytest; pytest.importorskip('no_such_tool')",
}


@pytest.mark.parametrize(
    ("skipping", "forbid", "status"),
    [("test_tool.py", "1", 1), ("test_tool.py", "", 0), ("test_captures.py", "1", 0)],
)
def test_which_skips_fail_the_run(tmp_path, skipping, forbid, status):
    shutil.copy(Path(__file__).with_name("conftest.py"), tmp_path)
    for name in "test_plain.py", skipping:
        (tmp_path / name).write_text(SUITE[name])
    env = {**os.environ, "GEMAMC_FORBID_SKIPS": forbid, "GEMAMC_RECORDINGS": str(tmp_path)}
    env["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    workers = ["-p", "xdist", "-n", "1"] if status and find_spec("xdist") else []  # as CI runs
    command = [sys.executable, "-m", "pytest", "--no-warm-up", *workers]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert "1 passed, 1 skipped" in done.stdout
    assert done.returncode == status
