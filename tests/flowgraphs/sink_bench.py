"""Flowgraphs around the sink, for its tests."""

import queue
import threading

import numpy as np
import pmt
from gnuradio import blocks, gemamc, gr


def tag(offset, key, value=True):
    return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": pmt.to_pmt(value)})


def stored(debug):
    return [pmt.to_python(debug.get_message(index)) for index in range(debug.num_messages())]


def wire(streams, sink, tags=None, repeat=False):
    top = gr.top_block()
    for port, row in enumerate(streams):
        own = (tags or {}).get(port, [])
        top.connect(blocks.vector_source_c(row.tolist(), repeat, 1, own), (sink, port))
    return top


def classify(streams, sps=4, tags=None, max_items=10_000_000, config=(), **keywords):
    """Run finite streams into a sink, and return its decisions."""
    sink = gemamc.gem_amc_sink(len(streams), sps, **keywords)
    top, debug = wire(streams, sink, tags), blocks.message_debug()
    top.msg_connect(sink, "decision", debug, "store")
    for message in config:
        sink.to_basic_block()._post(pmt.intern("config"), message)
    top.run(max_items)
    return stored(debug)


class Listener(gr.basic_block):
    """Lets a test wait for a decision."""

    def __init__(self):
        super().__init__("listener", None, None)
        self.messages = queue.Queue()
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.handle)

    def handle(self, message):
        self.messages.put(message)

    def until(self, condition=lambda message: True):
        """All messages up to the first that meets the condition."""
        seen = []
        while not seen or not condition(seen[-1]):
            seen.append(pmt.to_python(self.messages.get(timeout=30)))
        return seen


class Valve(gr.basic_block):
    """Passes a stream on, holds it up, or loses it."""

    def __init__(self):
        super().__init__("valve", [np.complex64], [np.complex64])
        self.opened = threading.Event()
        self.opened.set()
        self.loses = False

    def general_work(self, input_items, output_items):
        count = min(len(input_items[0]), len(output_items[0]))
        if not self.opened.wait(0 if self.loses else 0.01):
            self.consume(0, count * self.loses)
            return 0
        output_items[0][:count] = input_items[0][:count]
        self.consume(0, count)
        return count
