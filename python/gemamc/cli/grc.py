"""`gemamc grc`: GNU Radio Companion on this Python, with these blocks.

Started by itself, GRC neither searches a venv for blocks nor runs flowgraphs with its Python.
"""

from __future__ import annotations

import argparse
import os
import signal
import subprocess
import sys

from ._installation import PACKAGES, blocks_folder, companion, probe, with_path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help="flowgraphs (.grc) to open")


def run(args: argparse.Namespace) -> int:
    script, blocks = companion(), blocks_folder()
    if script is None:
        raise ValueError("there is no gnuradio-companion on PATH; run gemamc doctor")
    if blocks is None:
        raise ValueError("the block definitions are missing; run gemamc doctor")
    files = [os.path.abspath(name) for name in args.files]
    for name in files:
        os.stat(name)  # GRC would open an empty page without a word.

    env = with_path(os.environ, "GRC_BLOCKS_PATH", blocks)
    if not probe("import gemamc").ok:
        env = with_path(env, "PYTHONPATH", PACKAGES)
    if not (gnuradio := probe("import gnuradio.gr", env=env)).ok:
        raise ValueError(f"GNU Radio does not import ({gnuradio.text}); run gemamc doctor")
    # Not os.exec*: on Windows that returns to the prompt at once, and splits paths at spaces.
    with subprocess.Popen([sys.executable, script, *files], env=env) as child:
        previous = signal.signal(signal.SIGTERM, lambda *_: child.terminate())
        try:
            status = child.wait()
        finally:
            signal.signal(signal.SIGTERM, previous)
    return status if status >= 0 else 128 - status  # as a shell reports a signal
