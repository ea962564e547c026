"""`gemamc doctor` and `gemamc grc`, on installations that are broken for real."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio import gr

from gemamc.cli import _installation as installation
from gemamc.cli import doctor, main

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def env(tmp_path):
    """GRC searches none of the usual folders, and Python searches `tmp_path` first."""
    base = {**os.environ, "GRC_BLOCKS_PATH": "", "GRC_HIER_PATH": str(tmp_path / "hier")}
    base["GR_CONF_GRC_LOCAL_BLOCKS_PATH"] = str(tmp_path / "local")
    base["GR_CONF_GRC_GLOBAL_BLOCKS_PATH"] = str(tmp_path / "global")
    return installation.with_path(base, "PYTHONPATH", tmp_path)


def examine(env):
    command = [sys.executable, "-m", "gemamc", "doctor"]
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=150)


def test_a_sound_install_has_no_problems(env):
    done = examine({**env, "GRC_BLOCKS_PATH": str(ROOT / "grc")})
    assert done.returncode == 0, done.stdout + done.stderr
    for fact in (sys.executable, gr.version(), f"{np.__version__} in", "numba", "finds the blocks"):
        assert fact in done.stdout


def test_it_starts_without_numba_and_keeps_numpy_in_its_advice(env, tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('Numba needs NumPy 1.20 or less')")
    done = examine(env)
    assert done.returncode == 1
    assert re.search(r"PROBLEM +numba +ImportError: Numba needs NumPy 1.20", done.stdout)
    assert re.search(
        f"--upgrade numba numpy=={np.__version__}|apt install python3-numba", done.stdout
    )


def test_a_numpy_that_crashes_gnu_radio_is_reported(env, tmp_path):
    (tmp_path / "numpy.py").write_text("import os; os.kill(os.getpid(), 9)")
    done = examine(env)
    assert done.returncode == 1
    assert re.search(r"PROBLEM +GNU Radio .*crashed", done.stdout)
    assert "pip uninstall numpy" in done.stdout
    assert "numpy==" not in done.stdout


def test_the_advice_for_grc_works(env):
    finding = doctor._definitions(ROOT / "grc", env)
    assert finding.status == doctor.NOTE
    export = finding.advice[-1][finding.advice[-1].index("export") :]
    shell = ["sh", "-c", f'{export}; printf %s "$GRC_BLOCKS_PATH"']
    mended = {**env, "GRC_BLOCKS_PATH": subprocess.check_output(shell, env=env, text=True)}
    assert doctor._definitions(ROOT / "grc", mended).status == doctor.OK


def test_an_older_copy_that_grc_prefers_is_named(env, tmp_path):
    shutil.copytree(ROOT / "grc", tmp_path / "local")
    finding = doctor._definitions(ROOT / "grc", {**env, "GRC_BLOCKS_PATH": str(ROOT / "grc")})
    assert finding.status == doctor.PROBLEM
    assert str(tmp_path / "local") in finding.text


def test_radiocondas_grc_is_not_called_broken(env, tmp_path):
    """conda-forge's patch, applied to the real Config unless that is conda-forge's."""
    (tmp_path / "sitecustomize.py").write_text(
        "from gnuradio.grc.core.Config import Config\n"
        "stock = Config.__init__\n"
        "def patched(self, version, install_prefix, version_parts=None, name=None, prefs=None):\n"
        "    stock(self, version, version_parts, name, prefs)\n"
        "if 'install_prefix' not in stock.__code__.co_varnames:\n"
        "    Config.__init__ = patched\n"
    )
    finding = doctor._definitions(ROOT / "grc", {**env, "GRC_BLOCKS_PATH": str(ROOT / "grc")})
    assert finding.status == doctor.OK, finding.text


@pytest.mark.parametrize("script", ["bin/gnuradio-companion", "Library/bin/gnuradio-companion.py"])
def test_grc_runs_on_this_python_with_the_blocks(script, tmp_path, monkeypatch, capfd):
    path = tmp_path / "radio conda" / script
    path.parent.mkdir(parents=True)
    path.write_text(
        "import os, sys\n"
        "print(sys.executable, *sys.argv[1:], os.environ['GRC_BLOCKS_PATH'], sep=os.pathsep)\n"
        "sys.exit(7)\n"
    )
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path / "radio conda"))
    example = ROOT / "examples" / "simulated_emitter.grc"
    assert main(["grc", str(example)]) == 7
    told = capfd.readouterr().out.strip().split(os.pathsep)
    assert told[:3] == [sys.executable, str(example), str(ROOT / "grc")]


def test_grc_names_a_missing_file(tmp_path, capsys):
    assert main(["grc", str(tmp_path / "absent.grc")]) == 2
    assert "absent.grc: No such file" in capsys.readouterr().err
