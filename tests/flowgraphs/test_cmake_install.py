"""`make install` gives a module that works away from the checkout, and `uninstall` removes it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.skipif(not shutil.which("cmake") or not shutil.which("make"), reason="needs CMake")
def test_install_and_uninstall_under_a_prefix(tmp_path):
    def run(*command, **variables):
        env = {**os.environ, **{name: str(value) for name, value in variables.items()}}
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    prefix = tmp_path / "a prefix"
    stranger = prefix / "share/gnuradio/grc/blocks/another.block.yml"
    stranger.parent.mkdir(parents=True)
    stranger.touch()
    options = [f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPYTHON_EXECUTABLE={sys.executable}"]
    run("cmake", "-S", ROOT, "-B", "build", "-DGEMAMC_FETCH_MISSING=OFF", *options)
    run("cmake", "--build", "build", "--target", "install")

    (packages,) = prefix.glob("lib/python3*/*-packages")
    code = """
from gemamc.cli._installation import blocks_folder
from gnuradio import gemamc
print(gemamc.gem_amc_sink.__name__, gemamc.__path__[0], blocks_folder(), sep="\\n")
"""
    found = run(sys.executable, "-c", code, PYTHONPATH=packages, PYTHONDONTWRITEBYTECODE="")
    expected = ["gem_amc_sink", packages / "gnuradio/gemamc", stranger.parent]
    assert found.splitlines() == list(map(str, expected))
    assert run(prefix / "bin/gemamc", "--version").startswith("gemamc ")
    installed = {path.name for path in stranger.parent.glob("gemamc_*")}
    assert installed == {path.name for path in (ROOT / "grc").glob("*.yml")}

    run("cmake", "--build", "build", "--target", "uninstall")
    assert [path for path in prefix.rglob("*") if path.is_file()] == [stranger]
    assert not list(packages.iterdir())
