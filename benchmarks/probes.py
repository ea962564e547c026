"""Measurements that any revision can make, since they use only the released interface.

Run as a script, it answers the calls of `revisions.Revision`, one line of JSON each.
"""

import contextlib
import io
import json
import os
import sys
import time
import traceback
from pathlib import Path

from numba.core import event

import gemamc
from gemamc import cli


def location():
    return str(Path(gemamc.__file__).resolve().parents[1])


def classify(paths, options):
    """The verdict of `gemamc classify` as a dictionary."""
    flags = [f"--{name}" + f"={value}" * (value is not True) for name, value in options.items()]
    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(io.StringIO()):
        status = cli.main(["classify", *map(str, paths), "--json", "--verdict", *flags])
    return {"modulation": "no answer"} if status else json.loads(output.getvalue())


def timed_classify(paths, options):
    """The verdict, with `cpu` in seconds. A run that compiled or loaded a kernel is repeated."""
    for _ in range(2):
        with event.install_recorder("numba:compiler_lock") as compiled:
            began = time.process_time()
            try:
                verdict = classify(paths, options)
            except Exception:  # one crash should not end a long run
                traceback.print_exc()
                verdict = {"modulation": "crash"}
            seconds = time.process_time() - began
        if not compiled.buffer:
            break
    return {**verdict, "cpu": seconds}


def serve():
    # The answers get a descriptor of their own, because GNU Radio logs to standard output.
    with os.fdopen(os.dup(1), "w") as answers:
        os.dup2(2, 1)
        for line in sys.stdin:
            name, arguments = json.loads(line)
            print(json.dumps(globals()[name](*arguments)), file=answers, flush=True)


if __name__ == "__main__":
    serve()
