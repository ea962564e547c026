"""Measurements that any revision can make, since they use only the released interface.

Run as a script, it answers the calls of `revisions.Revision`, one line of JSON each.
"""

import contextlib
import io
import json
import os
import re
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


def peak_megabytes():
    # getrusage would count what the parent held when it started this process.
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def longest_waits(path, sample_rate, realtime):
    """Seconds to stop, and to lock and unlock, a blind sink that has run for up to 1.5 s."""
    from gnuradio import blocks, gr
    from gnuradio import gemamc as gr_gemamc

    if not gr_gemamc.__file__.startswith(location()):
        raise ImportError(f"the blocks were imported from {gr_gemamc.__file__}")

    def wait(delay, *calls):
        top = gr.top_block()
        source = blocks.file_source(gr.sizeof_gr_complex, path, True)
        blind = {"sps": None, "center": None, "rolloff": None, "candidates": "all"}
        sink = gr_gemamc.gem_amc_sink(1, sample_rate=sample_rate, realtime=realtime, **blind)
        top.connect(source, blocks.throttle(gr.sizeof_gr_complex, sample_rate), sink)
        top.start()
        time.sleep(delay)
        began = time.perf_counter()
        for call in calls:
            getattr(top, call)()
        seconds = time.perf_counter() - began
        top.stop()
        top.wait()
        return seconds

    classify([path], {"sample-rate": sample_rate})  # loads the kernels
    pairs = ("stop", "wait"), ("lock", "unlock")
    return [max(wait(delay, *calls) for delay in (0.3, 0.7, 1.5)) for calls in pairs]


def serve():
    # The answers get a descriptor of their own, because GNU Radio logs to standard output.
    with os.fdopen(os.dup(1), "w") as answers:
        os.dup2(2, 1)
        for line in sys.stdin:
            name, arguments = json.loads(line)
            print(json.dumps(globals()[name](*arguments)), file=answers, flush=True)


if __name__ == "__main__":
    serve()
