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


def stock_receiver_seconds(streams: np.ndarray, sps: float) -> float:
    """CPU time for `symbol_sync_cc` into `costas_loop_cc` on each of the (L, n) `streams`."""
    taps = firdes.root_raised_cosine(ARMS, ARMS * sps, 1, ROLLOFF, int(SPAN * sps * ARMS))
    flowgraph = gr.top_block()
    for source in sources(streams / streams.std(axis=1, keepdims=True) / np.sqrt(sps)):
        timing = digital.symbol_sync_cc(
            digital.TED_SIGNAL_TIMES_SLOPE_ML, sps, 0.045, 1.0, 1.0, 0.05, 1,
            digital.constellation_qpsk().base(), digital.IR_PFB_MF, ARMS, taps,
        )  # fmt: skip
        carrier = digital.costas_loop_cc(2 * np.pi / 100, 4)
        flowgraph.connect(source, timing, carrier, blocks.null_sink(gr.sizeof_gr_complex))
    return cpu_seconds(flowgraph.run)
