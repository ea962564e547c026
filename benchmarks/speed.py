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
from workloads import PAPER, RADIOS, Workload
from yardstick import cpu_seconds, sources, stock_receiver_seconds

from gemamc import Classifier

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


def sink_seconds(workload: Workload, streams: np.ndarray) -> float:
    count = workload.channel["num_symbols"]
    sink = gemamc.gem_amc_sink(len(streams), num_symbols=count, **workload.keywords)
    flowgraph = gr.top_block()
    for port, source in enumerate(sources(streams)):
        flowgraph.connect(source, (sink, port))
    return cpu_seconds(flowgraph.run)


def against_the_yardstick(workload: Workload, count: int) -> None:
    windows = [window.samples for window in workload.windows(count)]
    classifier, streams = workload.classifier(), np.concatenate(windows, axis=1)
    measures = [
        partial(stock_receiver_seconds, streams, workload.channel["sps"]),
        partial(classify_seconds, classifier, windows),
    ]
    if classifier.window_length(100) == (100 + classifier.settings.span) * classifier.settings.sps:
        # Only with whole-sample windows does the sink cut the stream where it was joined.
        measures.append(partial(sink_seconds, workload, streams))
    stock, *ours = least(measures)
    for name, seconds in zip(("`classify`", "`gem_amc_sink`"), ours, strict=False):
        print(
            f"| {workload.name} | {name} | {seconds / stock:.1f} | "
            f"{seconds / count * 1e6:,.0f} µs | {stock / count * 1e6:,.0f} µs |"
        )


def peak_bytes(classifier: Classifier, window: np.ndarray) -> int:
    """numba allocates through Python, so tracemalloc sees the kernels' arrays too."""
    classifier.classify(window)
    tracemalloc.start()
    classifier.classify(window)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(workload: Workload, size: str, count: int) -> None:
    classifier, base = workload.classifier(), workload.channel[size]
    small, large = (
        [window.samples for window in workload.windows(count, **{size: value})]
        for value in (base, 10 * base)
    )
    before, after = least([partial(classify_seconds, classifier, each) for each in (small, large)])
    memory = peak_bytes(classifier, large[0]) / peak_bytes(classifier, small[0])
    change = f"{base} to {10 * base:,} {size.removeprefix('num_')}"
    print(f"| {workload.name} | {change} | {after / before:.1f} | {memory:.1f} |")


def first_decision_seconds() -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", FIRST_DECISION], check=True)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=2000, help="in the paper's setting")
    count = parser.parse_args().windows
    print("| Setting | Part | CPU over the stock receiver's | A window | Stock receiver |")
    print("| --- | --- | --- | --- | --- |")
    against_the_yardstick(PAPER, count)
    against_the_yardstick(RADIOS, max(1, count // 5))
    print("\n| Setting | Change | Time grows by | Memory grows by |\n| --- | --- | --- | --- |")
    for workload in PAPER, RADIOS:
        for size in "num_sensors", "num_symbols":
            growth(workload, size, max(1, count // 50))
    (seconds,) = least([first_decision_seconds])
    print(f"\nFrom starting Python to the first decision, with a warm cache: {seconds:.1f} s")


if __name__ == "__main__":
    main()
