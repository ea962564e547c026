"""Flowgraphs that the demodulator's benchmarks share."""

from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, digital, gemamc, gr
from scipy import signal
from yardstick import sources

from gemamc import constellation

_LONGEST_FRAME = 500  # bytes


def demodulated(streams: np.ndarray, sps: float, **keywords: Any) -> tuple[np.ndarray, list[dict]]:
    """The soft symbols from `gem_demodulator`, and its tags."""
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    demodulator = gemamc.gem_demodulator(len(streams), sps, **keywords)
    for port, source in enumerate(sources(streams.astype(np.complex64))):
        flowgraph.connect(source, (demodulator, port))
    flowgraph.connect(demodulator, sink)
    flowgraph.run()
    return np.array(sink.data(), np.complex64), [pmt.to_python(tag.value) for tag in sink.tags()]


def ax25_frames(soft: np.ndarray) -> set[bytes]:
    """The frames with a right CRC in real `soft` bits: NRZI, G3RUH, then HDLC."""
    flowgraph, store = gr.top_block(), blocks.message_debug()
    deframer = digital.hdlc_deframer_bp(15, _LONGEST_FRAME)
    # The deframer leaves the end of its input unread.
    source = blocks.vector_source_f(np.pad(soft, (0, 32 * _LONGEST_FRAME)).astype(np.float32))
    flowgraph.connect(
        source, digital.binary_slicer_fb(), digital.diff_decoder_bb(2),
        digital.map_bb([1, 0]), digital.descrambler_bb(0x21, 0, 16), deframer,
    )  # fmt: skip
    flowgraph.msg_connect(deframer, "out", store, "store")
    flowgraph.run()
    messages = (store.get_message(index) for index in range(store.num_messages()))
    return {bytes(pmt.u8vector_elements(pmt.cdr(message))) for message in messages}


def symbol_errors(soft: np.ndarray, sent: np.ndarray, name: str, turns: int) -> np.ndarray:
    """Whether each of `sent` is wrong or missing, at the one lag and turn that suit the whole."""
    points = constellation(name)
    products = signal.correlate(soft - soft.mean(), sent - sent.mean())
    peak = np.abs(products).argmax()
    turn = np.exp(-2j * np.pi * round(np.angle(products[peak]) * turns / (2 * np.pi)) / turns)
    placed = np.pad(soft.astype(complex) * turn, len(sent), constant_values=np.nan)[peak + 1 :][
        : len(sent)
    ]
    wrong = np.isnan(placed)
    for point in points:
        wrong |= np.abs(placed - point) < np.abs(placed - sent) - 1e-9
    return wrong
