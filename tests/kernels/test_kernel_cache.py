"""Compiling, caching and warming up, each in a process of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gemamc

ONE_KERNEL = """
import numpy as np
from gemamc.kernels.filtering import coverage
print(int(coverage(np.zeros(1), 0.0, 0.0, 9.0, 20).sum()))
"""

NOTHING_LEFT_TO_LOAD = """
import sys
from numba.core.dispatcher import Dispatcher
from gemamc import Classifier, simulate

def loaded():
    modules = [m for name, m in sys.modules.items() if name.startswith("gemamc.")]
    kernels = {k for m in modules for k in vars(m).values() if isinstance(k, Dispatcher)}
    return {k.__name__: len(k.signatures) for k in kernels}

simulate('BPSK')
for classifier in Classifier(noise_power=1, max_cfo=0), Classifier():
    classifier.warm_up()
    before = loaded()
    for seed, name in enumerate(["BPSK", "64QAM", "16PSK", "noise", "FM", "OFDM"] * 2):
        classifier.classify(simulate(name, num_sensors=1 + seed % 3, seed=seed).samples)
    assert loaded() == before, set(loaded().items()) - set(before.items())
"""


def run(code, **changes):
    environment = {**os.environ, **changes}
    environment = {name: value for name, value in environment.items() if value is not None}
    result = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=170
    )
    assert result.returncode == 0, result.stderr
    return result


@pytest.fixture
def install(tmp_path):
    """A copy of the package, in which nothing can be cached, even by root."""
    ignore = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(gemamc.__file__).parent, tmp_path / "site/gemamc", ignore=ignore)
    (copy / "kernels" / "__pycache__").touch()
    return copy


def test_a_read_only_install_says_once_that_it_compiles(install, tmp_path):
    places = {
        "PYTHONPATH": str(install.parent),
        "HOME": str(tmp_path),
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "NUMBA_CACHE_DIR": None,
    }
    cold, warm = run(ONE_KERNEL, **places), run(ONE_KERNEL, **places)
    assert cold.stdout == warm.stdout == "10\n"
    assert cold.stderr.count("compiling") == 1
    assert "compiling" not in warm.stderr
    # A kernel inlines others, so a change to any of their files must expire it.
    with open(install / "kernels" / "lanes.py", "a") as source:
        source.write("# changed\n")
    assert "compiling" in run(ONE_KERNEL, **places).stderr


def test_with_nowhere_to_cache_it_still_works_and_says_what_to_do(install):
    nowhere = str(install / "__init__.py")
    result = run(
        ONE_KERNEL, PYTHONPATH=str(install.parent), HOME=nowhere, XDG_CACHE_HOME=nowhere,
        NUMBA_CACHE_DIR=None,
    )  # fmt: skip
    assert result.stdout == "10\n"
    assert "NUMBA_CACHE_DIR" in result.stderr


def test_after_warm_up_no_window_waits_for_a_kernel():
    run(NOTHING_LEFT_TO_LOAD)
