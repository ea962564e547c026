"""What blind classification costs: CPU time, peak memory, and the wait to stop a flowgraph.

    python benchmarks/blind_cost.py [cpu] [memory] [stop] [--only INPUT,INPUT] [--against REV]

cpu: `gemamc classify` on 500,000 samples, as a multiple of what GNU Radio's stock receiver spends
on ten million samples of QPSK at 4 samples per symbol.
memory: the peak of a new process on 5,000,000 samples. It needs Linux.
stop: the longest wait for a sink that is still acquiring. This is wall time: use an idle machine.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import revisions
from scoring import print_heading, print_row
from yardstick import ROLLOFF, stock_receiver_seconds

from gemamc import constellation
from gemamc.simulator import front_end, transmitters
from gemamc.simulator.captures import random_capture

COUNT, YARDSTICK_COUNT, MEMORY_COUNT = 500_000, 10_000_000, 5_000_000
OPTIONS = {"sample-rate": 1e6}


def qpsk(count, rng, sps=8):
    symbols = rng.choice(constellation("QPSK"), count // sps + 1)
    return transmitters.linear(symbols, sps, ROLLOFF)[:count]


def chirps(count, rng):
    return transmitters.chirps(rng.integers(128, size=count // 1024 + 1), 128, 8)[:count]


def short_burst(count, rng):
    return np.pad(qpsk(2000, rng), (count // 2, count - count // 2 - 2000))


def in_noise(make, count):
    """10 dB over the noise of the whole band, and off its centre."""
    rng = np.random.default_rng(0)
    return 10**0.5 * make(count, rng) * front_end.tone(count, 0.1) + front_end.noise(count, rng)


def drawn(kind, count):
    return random_capture(0, kind, count=count, is_clean=True).samples


INPUTS = {
    "qpsk": partial(in_noise, qpsk),
    "chirps": partial(in_noise, chirps),
    "short-burst": partial(in_noise, short_burst),
    **{
        kind: partial(drawn, kind)
        for kind in ("noise", "fm", "am", "ssb", "ook", "2fsk", "ofdm", "band-noise", "overlapping")
    },
}


def files(names, count):
    """Each input's name and file, which lasts until the next."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input.cf32"
        for name in names:
            INPUTS[name](count).astype(np.complex64).tofile(path)
            yield name, path


def cpu(names, against):
    stream = in_noise(partial(qpsk, sps=4), YARDSTICK_COUNT) * front_end.tone(YARDSTICK_COUNT, -0.1)
    stock = min(stock_receiver_seconds(stream[None].astype(np.complex64), 4) for _ in range(3))
    print(f"The stock receiver takes {stock:.2f} s.\n")
    print_heading("input", "revision", "verdict", "CPU", "times the stock receiver")
    with revisions.started(against) as running:
        for name, path in files(names or INPUTS, COUNT):
            for label, revision in running.items():
                found = revision.call("timed_classify", [path], OPTIONS)
                costs = f"{found['cpu']:.2f} s", f"{found['cpu'] / stock:.1f}"
                print_row(name, label, found["modulation"], *costs)


def memory(names, against):
    print_heading("input", "revision", "verdict", "peak memory")
    for name, path in files(names or ("qpsk", "noise"), MEMORY_COUNT):
        for label, tree in revisions.trees(against).items():
            for _ in range(2):  # the first process may have to compile, which takes memory
                with revisions.Revision(tree) as revision:
                    verdict = revision.call("classify", [path], OPTIONS)
                    peak = revision.call("peak_megabytes")
            print_row(name, label, verdict["modulation"], f"{peak:.0f} MB")


def stop(names, against):
    print_heading("input", "revision", "real time", "stop() and wait()", "lock() and unlock()")
    with revisions.started(against) as running:
        for name, path in files(names or ("noise", "chirps", "ssb"), COUNT):
            for label, revision in running.items():
                for realtime in (False, True):
                    waits = revision.call("longest_waits", path, OPTIONS["sample-rate"], realtime)
                    print_row(name, label, realtime, *(f"{wait:.2f} s" for wait in waits))


def main():
    parts = {part.__name__: part for part in (cpu, memory, stop)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"{', '.join(parts)} (default: all)")
    parser.add_argument("--only", help=f"with commas: {', '.join(INPUTS)}")
    revisions.add_against_argument(parser)
    args = parser.parse_args()
    names = args.only.split(",") if args.only else []
    for unknown in (set(args.parts) - set(parts)) | (set(names) - set(INPUTS)):
        parser.error(f"there is no part or input called {unknown}")
    for part in args.parts or parts:
        parts[part](names, args.against)
        print()


if __name__ == "__main__":
    main()
