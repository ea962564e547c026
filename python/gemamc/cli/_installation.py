"""Where this installation keeps its parts, and what a given Python can import.

GNU Radio is only ever probed in a child process: built against another NumPy, it can crash.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

PACKAGES = Path(__file__).resolve().parents[2]
"""The folder that holds `gemamc` and our part of `gnuradio`."""

SINK_DEFINITION = "gemamc_gem_amc_sink.block.yml"
_PROBE_SECONDS = 120


class Probe(NamedTuple):
    ok: bool
    text: str
    """The last line printed: the answer, or the error."""


def probe(code: str, python: str = sys.executable, env: Mapping[str, str] | None = None) -> Probe:
    """Run `code` as a flowgraph would be run: in a new process, from no particular folder."""
    command = [python, "-c", f"import sys; sys.path[:] = filter(None, sys.path)\n{code}"]
    try:
        done = subprocess.run(
            command,
            env=env,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PROBE_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return Probe(False, f"no answer in {_PROBE_SECONDS} s")
    except OSError as error:
        return Probe(False, str(error))
    if done.returncode < 0:
        return Probe(False, f"Python crashed with signal {-done.returncode}")
    output = (done.stderr if done.returncode else done.stdout).strip()
    return Probe(done.returncode == 0, output.rpartition("\n")[2])


def blocks_folder() -> Path | None:
    """This installation's block definitions: in a checkout, or in share/ under its prefix."""
    shared = (prefix / "share/gnuradio/grc/blocks" for prefix in PACKAGES.parents)
    folders = [PACKAGES.parent / "grc", PACKAGES / "share/gnuradio/grc/blocks", *shared]
    return next((folder for folder in folders if (folder / SINK_DEFINITION).is_file()), None)


def companion() -> str | None:
    """The gnuradio-companion script, which an inactive conda environment keeps off PATH."""
    folders = [Path(sys.base_prefix, "bin"), Path(sys.base_prefix, "Library", "bin")]
    folders += map(Path, os.get_exec_path())
    # On Windows, the script is the .py file beside a launcher.
    names = ("gnuradio-companion", "gnuradio-companion.py")
    scripts = (folder / name for folder in folders for name in names)
    return next((str(script) for script in scripts if os.path.isfile(script)), None)


def interpreter_of(script: str) -> str | None:
    """The Python that a script's first line names."""
    with open(script, errors="replace") as file:
        words = file.readline(4096).removeprefix("#!").split()
    return next((shutil.which(word) for word in words if "python" in Path(word).name), None)


def python_with_gnuradio() -> str | None:
    """Any Python on this machine that imports GNU Radio."""
    script = companion()
    found = [interpreter_of(script) if script else None]
    found += [shutil.which("python3", path=folder) for folder in [*os.get_exec_path(), "/usr/bin"]]
    pythons = dict.fromkeys(filter(None, found))
    return next((python for python in pythons if probe("import gnuradio.gr", python).ok), None)


def with_path(env: Mapping[str, str], variable: str, folder: Path) -> dict[str, str]:
    """A copy of `env` with `folder` at the front of a search path."""
    return {**env, variable: os.pathsep.join(filter(None, [str(folder), env.get(variable)]))}
