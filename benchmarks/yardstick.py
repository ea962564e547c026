"""The yardstick for speed: GNU Radio's C++ receiver for a modulation that is already known."""

import time
from collections.abc import Callable

import numpy as np
from gnuradio import blocks, digital, gr
from gnuradio.filter import firdes

ARMS, SPAN, ROLLOFF = 32, 8, 0.3


def cpu_seconds(work: Callable[[], object]) -> float:
    """CPU time of all this process's threads while `work` runs."""
    began = time.process_time()
    work()
    return time.process_time() - began


def sources(streams: np.ndarray) -> list[gr.basic_block]:
    return [blocks.vector_source_c(stream) for stream in streams]


def stock_receiver(
    sps: float,
    clock_bandwidth: float = 0.045,
    carrier_bandwidth: float = 2 * np.pi / 100,
    order: int = 4,
) -> tuple[gr.basic_block, gr.basic_block]:
    """`symbol_sync_cc` and `costas_loop_cc`, for a stream whose symbols have unit energy."""
    taps = firdes.root_raised_cosine(ARMS, ARMS * sps, 1, ROLLOFF, int(SPAN * sps * ARMS))
    timing = digital.symbol_sync_cc(
        digital.TED_SIGNAL_TIMES_SLOPE_ML, sps, clock_bandwidth, 1.0, 1.0, 0.05, 1,
        digital.constellation_qpsk().base(), digital.IR_PFB_MF, ARMS, taps,
    )  # fmt: skip
    return timing, digital.costas_loop_cc(carrier_bandwidth, order)


def stock_receiver_seconds(streams: np.ndarray, sps: float) -> float:
    """CPU time for `stock_receiver` on each of the (L, n) `streams`."""
    flowgraph = gr.top_block()
    for source in sources(streams / streams.std(axis=1, keepdims=True) / np.sqrt(sps)):
        flowgraph.connect(source, *stock_receiver(sps), blocks.null_sink(gr.sizeof_gr_complex))
    return cpu_seconds(flowgraph.run)
