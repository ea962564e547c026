#!/usr/bin/env python3
"""A flowgraph without GRC: four simulated sensors into the sink, for ten windows."""

import pmt
from gnuradio import blocks, gemamc, gr

from gemamc import Classifier

SENSORS, SPS, SYMBOLS, WINDOWS = 4, 4, 256, 10


def main() -> None:
    source = gemamc.multi_sensor_source(SENSORS, "16QAM", SPS, snr_db=15, num_symbols=SYMBOLS)
    sink = gemamc.gem_amc_sink(SENSORS, SPS, num_symbols=SYMBOLS, candidates="all")
    decisions = blocks.message_debug()

    flowgraph = gr.top_block()
    samples = WINDOWS * Classifier(sps=SPS).window_length(SYMBOLS)
    for sensor in range(SENSORS):
        head = blocks.head(gr.sizeof_gr_complex, samples)
        flowgraph.connect((source, sensor), head, (sink, sensor))
    flowgraph.msg_connect(sink, "decision", decisions, "store")
    flowgraph.run()

    for index in range(decisions.num_messages()):
        decision = pmt.to_python(decisions.get_message(index))
        print("window {window}: {modulation} at {snr_db:.1f} dB".format(**decision))


if __name__ == "__main__":
    main()
