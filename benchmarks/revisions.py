"""Run the functions of `probes` on this checkout and on another revision, side by side."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gemamc" / "revisions"


def add_against_argument(parser):
    text = "also measure this git revision, or a folder that holds one"
    parser.add_argument("--against", metavar="REV", help=text)


def _git(*arguments):
    done = subprocess.run(["git", "-C", ROOT, *arguments], stdout=subprocess.PIPE)
    if done.returncode:
        sys.exit(f"git {' '.join(arguments)} failed")
    return done.stdout


def unpacked(revision):
    """The folder of a revision's source. It is kept, so that its kernels compile only once."""
    if (Path(revision) / "python" / "gemamc").is_dir():
        return Path(revision).resolve()
    folder = CACHE / _git("rev-parse", "--verify", f"{revision}^{{commit}}").decode().strip()
    if not folder.is_dir():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            archive = _git("archive", "--prefix=tree/", folder.name, "python")
            subprocess.run(["tar", "-xf", "-", "-C", scratch], input=archive, check=True)
            Path(scratch, "tree").rename(folder)
    return folder.resolve()


def trees(against):
    """Source folders by label: this checkout, and `against` if it is given."""
    return {"this": ROOT, **({against: unpacked(against)} if against else {})}


class Revision(contextlib.AbstractContextManager):
    """A process that imports gemamc from `tree`."""

    def __init__(self, tree):
        source = str(tree / "python")
        path = os.pathsep.join(filter(None, [source, os.environ.get("PYTHONPATH")]))
        self._process = subprocess.Popen(
            [sys.executable, Path(__file__).with_name("probes.py")],
            env={**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        if (found := self.call("location")) != source:
            sys.exit(f"gemamc was imported from {found}, and not from {source}")

    def call(self, probe, *arguments):
        print(json.dumps([probe, arguments], default=str), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline() or sys.exit(f"{probe} gave no answer"))

    def __exit__(self, *_):
        self._process.communicate()


@contextlib.contextmanager
def started(against):
    """A `Revision` for each of `trees`, by label."""
    with contextlib.ExitStack() as stack:
        yield {label: stack.enter_context(Revision(tree)) for label, tree in trees(against).items()}
