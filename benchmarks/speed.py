"""CPU time against the stock receiver, growth with size, and the wait for a first decision."""

import argparse
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from gnuradio import gemamc, gr
from workloads import ECHO_MODULATIONS, ECHOES, PAPER, RADIOS, Workload
from yardstick import cpu_seconds, sources, stock_receiver_seconds

from gemamc import Classifier
from gemamc.simulator import SimulatedWindow

ROUNDS = 5
FIRST_DECISION = """
import numpy as np
from gemamc import Classifier
Classifier().classify(np.random.default_rng(0).standard_normal((5, 864)).view(complex))
"""


def least(measures: Sequence[Callable[[], float]]) -> list[float]:
    """Each measure's best of several rounds, taken in turn so that all meet the same load."""
    return list(np.min([[measure() for measure in measures] for _ in range(ROUNDS)], axis=0))


def classify_seconds(classifier: Classifier, windows: Sequence[np.ndarray]) -> float:
    def classify_all() -> None:
        for window in windows:
            classifier.classify(window)

    return cpu_seconds(classify_all)


def sink_seconds(workload: Workload, streams: Sequence[np.ndarray]) -> float:
    seconds, symbols = 0.0, workload.channel["num_symbols"]
    for stream in streams:
        sink = gemamc.gem_amc_sink(len(stream), num_symbols=symbols, **workload.keywords)
        flowgraph = gr.top_block()
        for port, source in enumerate(sources(stream)):
            flowgraph.connect(source, (sink, port))
        seconds += cpu_seconds(flowgraph.run)
    return seconds


def against_the_yardstick(
    workload: Workload, part: str, windows: Sequence[np.ndarray], ours: Callable[[], float]
) -> None:
    yardstick = partial(stock_receiver_seconds, np.hstack(windows), workload.channel["sps"])
    stock, seconds = (each / len(windows) for each in least([yardstick, ours]))
    print(f"| {workload.name} | {part} | {seconds / stock:.1f} | {seconds * 1e6:,.0f} µs |")


def library(workload: Workload, count: int, modulations: Sequence[str] | None = None) -> None:
    windows = [window.samples for window in workload.windows(count, modulations)]
    ours = partial(classify_seconds, workload.classifier(), windows)
    against_the_yardstick(workload, "`classify`", windows, ours)


def block(workload: Workload, streams: Sequence[Sequence[SimulatedWindow]]) -> None:
    ours = partial(sink_seconds, workload, [np.hstack([w.samples for w in s]) for s in streams])
    windows = [window.samples for stream in streams for window in stream]
    against_the_yardstick(workload, "`gem_amc_sink`", windows, ours)


def peak_bytes(classifier: Classifier, window: np.ndarray) -> int:
    """numba allocates through Python, so tracemalloc sees the kernels' arrays too."""
    classifier.classify(window)
    tracemalloc.start()
    classifier.classify(window)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(workload: Workload, size: str, count: int, factor: int = 10) -> None:
    classifier, base = workload.classifier(), workload.channel[size]
    small, large = (
        [window.samples for window in workload.windows(count, **{size: value})]
        for value in (base, factor * base)
    )
    before, after = least([partial(classify_seconds, classifier, each) for each in (small, large)])
    memory = peak_bytes(classifier, large[0]) / peak_bytes(classifier, small[0])
    change = f"{base} to {factor * base:,} {size.removeprefix('num_')}"
    print(f"| {workload.name} | {change} | {after / before:.1f} | {memory:.1f} |")


def first_decision_seconds() -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", FIRST_DECISION], check=True)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=2000, help="in the paper's setting")
    count = parser.parse_args().windows
    print("| Setting | Part | CPU over the stock receiver's | Per window |\n" + "| --- " * 4 + "|")
    library(PAPER, count)
    block(PAPER, [PAPER.windows(count)])
    library(RADIOS, count // 5)
    block(RADIOS, [RADIOS.steady_stream(count // 8, seed) for seed in range(8)])
    library(ECHOES, count // 80, ECHO_MODULATIONS)
    print("\n| Setting | Change | Time grows by | Memory grows by |\n| --- | --- | --- | --- |")
    for workload in PAPER, RADIOS:
        for size in "num_sensors", "num_symbols":
            growth(workload, size, max(1, count // 50))
    growth(ECHOES, "num_sensors", 2, factor=16)
    growth(ECHOES, "num_symbols", 2)
    (seconds,) = least([first_decision_seconds])
    print(f"\nFrom starting Python to the first decision, with a warm cache: {seconds:.1f} s")


if __name__ == "__main__":
    main()
