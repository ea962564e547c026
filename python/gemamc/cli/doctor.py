"""`gemamc doctor`: what is installed, what is wrong with it, and the command that mends it."""

from __future__ import annotations

import argparse
import contextlib
import os
import platform
import shlex
import subprocess
import sys
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from .. import __version__
from . import _installation as installation
from ._installation import PACKAGES, SINK_DEFINITION, Probe, probe

OK, NOTE, PROBLEM = "ok", "note", "PROBLEM"

Environment = Mapping[str, str]

_REQUIRED = {
    "numpy": "NumPy",
    "scipy": "SciPy",
    "numba": "numba",
    "sigmf": "sigmf",
    "tqdm": "tqdm",
    "threadpoolctl": "threadpoolctl",
}
_EXTRAS = {
    "matplotlib": ("plots", "matplotlib"),
    "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd": (
        "Zstandard files",
        "backports.zstd",
    ),
    "distributed": ("--scheduler", "dask[distributed]"),
}
_SYSTEM_EXTRAS = {
    "PyQt5.QtWidgets": ("the display block", "python3-pyqt5", "pyqt"),
    "osmosdr": ("RTL-SDRs in gemamc live", "gr-osmosdr", "gnuradio-osmosdr"),
}

_FAILS = "is installed but fails"
_GNURADIO = "from gnuradio import gr; print(gr.version(), 'in', gr.__path__[0])"
# A clash between GNU Radio and NumPy may only show once an array crosses between them.
_ARRAYS_CROSS = """
import numpy, pmt
from gnuradio import blocks, gr
sent = numpy.array([1, 2j, 3], numpy.complex64)
source, sink, flowgraph = blocks.vector_source_c(sent), blocks.vector_sink_c(), gr.top_block()
flowgraph.connect(source, sink)
flowgraph.run()
assert list(sink.data()) == list(pmt.to_python(pmt.to_pmt(sent))) == list(sent), "wrong samples"
"""
_BLOCKS = """
from gnuradio import gemamc
gemamc.gem_amc_sink
print(gemamc.__path__[0])
"""
# conda-forge, and so radioconda, patches Config to need the prefix.
_GRC_FOLDERS = """
import inspect, os
from gnuradio import gr
from gnuradio.grc.core.Config import Config
known = {"version": gr.version(), "prefs": gr.prefs(), "install_prefix": gr.prefix()}
wanted = {name: known[name] for name in inspect.signature(Config).parameters if name in known}
print(os.pathsep.join(Config(**wanted).block_paths))
"""


class Diagnosis(NamedTuple):
    status: str
    subject: str
    text: str
    advice: tuple[str, ...] = ()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 if there is a problem, and 0 otherwise."


def run(args: argparse.Namespace) -> int:
    problems = 0
    for finding in _examine():
        print(f"{finding.status:<8}{finding.subject:<14}{finding.text}", flush=True)
        for line in finding.advice:
            print(f"{'':<22}{line}")
        problems += finding.status == PROBLEM
    print(f"\n{problems or 'No'} problem{'' if problems == 1 else 's'} found.")
    return 1 if problems else 0


def _examine() -> Iterator[Diagnosis]:
    env = dict(os.environ)
    yield Diagnosis(OK, "Python", f"{platform.python_version()} at {sys.executable}")
    yield (library := _library())
    if library.status == PROBLEM:  # Judge the rest as it will be once that is mended.
        env = installation.with_path(env, "PYTHONPATH", PACKAGES)
    gnuradio = _gnuradio(env)
    # Advice that keeps today's NumPy would be wrong while that NumPy is the trouble.
    is_numpy_suspect = gnuradio.text.startswith(_FAILS)
    for module, name in _REQUIRED.items():
        finding = _required(module, name, env)
        yield finding._replace(advice=()) if is_numpy_suspect else finding
    yield gnuradio
    if gnuradio.status == OK:
        yield _blocks(env)
        yield from _companion(env)
    if not is_numpy_suspect:
        yield from _optional(env, with_gnuradio=gnuradio.status == OK)


def _version(module: str, env: Environment) -> Probe:
    place = "getattr(m, '__path__', [m.__file__])[0]"
    return probe(f"import {module} as m; print(m.__version__, 'in', {place})", env=env)


def _install(module: str, requirement: str) -> str:
    """How to get a package, leaving NumPy as it is."""
    if sys.prefix == "/usr":  # The distribution's own Python refuses pip.
        if module == "sigmf":
            return "Install python3-pip, then run cmake and make install again."
        return _apt(f"python3-{module}")
    pip = [sys.executable, "-m", "pip", "install", "--upgrade", requirement]
    if module != "numpy":
        with contextlib.suppress(metadata.PackageNotFoundError):
            pip.append(f"numpy=={metadata.version('numpy')}")
    return _command(*pip)


def _command(*words: str) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _apt(package: str) -> str:
    return f"On Debian and Ubuntu: sudo apt install {package}"


def _export(variable: str, folder: Path) -> str:
    if os.name == "nt":
        return f'set "{variable}={folder};%{variable}%"'
    return f"export {variable}={shlex.quote(str(folder))}${{{variable}:+:${variable}}}"


def _library() -> Diagnosis:
    found = probe("import gemamc, os; print(os.path.realpath(gemamc.__path__[0]))")
    if found == (True, str(PACKAGES / "gemamc")):
        return Diagnosis(OK, "gemamc", f"{__version__} in {found.text}")
    what = f"another copy, {found.text}" if found.ok else f"nothing ({found.text})"
    advice = ("Add to your shell's profile:", _export("PYTHONPATH", PACKAGES))
    return Diagnosis(PROBLEM, "gemamc", f"is in {PACKAGES}, but a script imports {what}", advice)


def _required(module: str, name: str, env: Environment) -> Diagnosis:
    found = _version(module, env)
    if found.ok:
        return Diagnosis(OK, name, found.text)
    if f"No module named '{module}'" in found.text:
        return Diagnosis(PROBLEM, name, found.text, (_install(module, module),))
    advice = ("It is broken, or does not suit this NumPy. Try:", _install(module, module))
    return Diagnosis(PROBLEM, name, found.text, advice)


def _gnuradio(env: Environment) -> Diagnosis:
    found = probe(_GNURADIO, env=env)
    if not found.ok and ("No module named" in found.text or "cannot import name" in found.text):
        return _no_gnuradio()
    if found.ok and not found.text.lstrip("v").startswith(("3.10", "3.11")):
        return Diagnosis(PROBLEM, "GNU Radio", found.text, ("The blocks need GNU Radio 3.10.",))
    working = probe(_ARRAYS_CROSS, env=env) if found.ok else found
    if working.ok:
        return Diagnosis(OK, "GNU Radio", found.text)
    python = _command(sys.executable)
    advice = (
        "The usual cause is a NumPy from pip over the one that GNU Radio was built against.",
        "If NumPy above is not your distribution's, remove it and what was built for it:",
        f"{python} -m pip uninstall numpy scipy numba llvmlite",
    )
    return Diagnosis(PROBLEM, "GNU Radio", f"{_FAILS}: {working.text}", advice)


def _no_gnuradio() -> Diagnosis:
    advice = ["The library and gemamc classify work without it; the blocks and gemamc live do not."]
    if python := installation.python_with_gnuradio():
        advice += [
            f"{python} has it. Install gr-gemamc into a venv made from that Python:",
            f"{_command(python)} -m venv --system-site-packages VENV",
        ]
    else:
        advice.append(f"{_apt('gnuradio')}. Elsewhere: radioconda.")
    return Diagnosis(PROBLEM, "GNU Radio", "does not import in this Python", tuple(advice))


def _blocks(env: Environment) -> Diagnosis:
    found = probe(_BLOCKS, env=env)
    if not found.ok:
        advice = "Mend any problem above; if there is none, install gr-gemamc again."
        return Diagnosis(PROBLEM, "blocks", f"from gnuradio import gemamc: {found.text}", (advice,))
    if Path(found.text).resolve() != PACKAGES / "gnuradio" / "gemamc":
        advice = "Remove it: sudo make uninstall in its build folder, or pip uninstall gr-gemamc."
        return Diagnosis(PROBLEM, "blocks", f"come from another copy, {found.text}", (advice,))
    return Diagnosis(OK, "blocks", found.text)


def _companion(env: Environment) -> Iterator[Diagnosis]:
    """GRC needs two things: the block definitions, and a Python that imports the blocks."""
    script, ours = installation.companion(), installation.blocks_folder()
    if script is None:
        yield Diagnosis(NOTE, "GRC", "there is no gnuradio-companion on PATH")
    elif ours is None:
        advice = ("Install gr-gemamc again.",)
        yield Diagnosis(PROBLEM, "GRC", f"{SINK_DEFINITION} is not installed", advice)
    else:
        yield _definitions(ours, env)
        yield _companion_python(script)


def _definitions(ours: Path, env: Environment) -> Diagnosis:
    searched = probe(_GRC_FOLDERS, env=env)
    if not searched.ok:
        return Diagnosis(PROBLEM, "GRC", f"does not start: {searched.text}", ("Reinstall it.",))
    folders = filter(None, searched.text.split(os.pathsep))
    found = [
        file.parent.resolve() for name in folders for file in Path(name).rglob(SINK_DEFINITION)
    ]
    if not found:
        advice = (
            "Start it with: gemamc grc",
            f"or, for grcc too: {_export('GRC_BLOCKS_PATH', ours)}",
        )
        return Diagnosis(NOTE, "GRC", "does not find the blocks by itself", advice)
    if found[-1] != ours.resolve():  # Of two definitions GRC keeps the later.
        removal = (f"Remove {found[-1]}/gemamc_*.block.yml, or uninstall that copy.",)
        return Diagnosis(PROBLEM, "GRC", f"takes the blocks of another copy, {found[-1]}", removal)
    return Diagnosis(OK, "GRC", f"finds the blocks in {ours}")


def _companion_python(script: str) -> Diagnosis:
    python = installation.interpreter_of(script) or sys.executable
    if probe(_BLOCKS, python).ok:
        return Diagnosis(OK, "GRC", f"runs flowgraphs with {python}, which imports the blocks")
    text = f"by itself runs flowgraphs with {python}, which does not import the blocks"
    return Diagnosis(NOTE, "GRC", text, ("Start it with: gemamc grc",))


def _optional(env: Environment, with_gnuradio: bool) -> Iterator[Diagnosis]:
    wanted = {module: (use, _install(module, name)) for module, (use, name) in _EXTRAS.items()}
    if with_gnuradio:
        is_conda = Path(sys.base_prefix, "conda-meta").is_dir()  # apt's are for another Python
        for module, (use, apt, conda) in _SYSTEM_EXTRAS.items():
            wanted[module] = (
                use,
                f"conda install -c conda-forge {conda}" if is_conda else _apt(apt),
            )
    for module, (use, command) in wanted.items():
        found, name = (
            probe(f"import {module}", env=env),
            module.removesuffix(".QtWidgets").rpartition(".")[2],
        )
        if found.ok:
            yield Diagnosis(OK, name, f"for {use}")
        else:
            yield Diagnosis(NOTE, name, f"is needed only for {use}: {found.text}", (command,))
