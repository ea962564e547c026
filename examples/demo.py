#!/usr/bin/env python3
"""An emitter changes its modulation; a flowgraph that is told nothing of it names each one."""

import argparse
from typing import Any

import pmt
from gnuradio import blocks, gemamc, gr

from gemamc import Classifier

SIGNALS = [
    "BPSK", "QPSK", "8PSK", "16PSK", "8QAM", "16QAM", "32QAM", "64QAM", "16APSK", "32APSK",
    "OQPSK", "pi/4-DQPSK", "pi/2-BPSK", "MSK", "GMSK", "2FSK", "4FSK", "8FSK", "OOK", "CW", "AM",
    "FM", "OFDM", "noise",
]  # fmt: skip
SPS, SYMBOLS = 8, 512


def run(sensors: int, snr_db: float, seed: int) -> list[tuple[str, dict[str, Any]]]:
    """The truth, from the source's tags, beside the sink's decision for each window."""
    impairments = {"cfo_spread": 0.05, "lag_spread": 3}
    source = gemamc.multi_sensor_source(
        sensors, SIGNALS, SPS, snr_db, num_symbols=SYMBOLS, seed=seed, **impairments
    )
    sink = gemamc.gem_amc_sink(sensors, SPS, candidates="all", num_symbols=SYMBOLS, max_offset=0)
    tags, decisions = blocks.vector_sink_c(), blocks.message_debug()

    flowgraph = gr.top_block()
    samples = len(SIGNALS) * Classifier(sps=SPS).window_length(SYMBOLS)
    heads = [blocks.head(gr.sizeof_gr_complex, samples) for _ in range(sensors)]
    for sensor, head in enumerate(heads):
        flowgraph.connect((source, sensor), head, (sink, sensor))
    flowgraph.connect(heads[0], tags)
    flowgraph.msg_connect(sink, "decision", decisions, "store")
    flowgraph.run()

    truth = {tag.offset: pmt.to_python(tag.value)["modulation"] for tag in tags.tags()}
    messages = [pmt.to_python(decisions.get_message(k)) for k in range(decisions.num_messages())]
    return [(truth[message["offset"]], message) for message in messages]


def report(results: list[tuple[str, dict[str, Any]]]) -> None:
    print(f"{'truth':<10} {'decision':<10} {'probability':>11} {'Es/N0':>8}  sensors used")
    right = 0
    for truth, decision in results:
        verdict = decision["modulation"]
        is_right = verdict == ("none" if truth == "noise" else truth)
        right += is_right
        probability = decision["probabilities"].get(verdict)
        sure = "" if probability is None else f"{probability:.3f}"
        snr = "" if verdict == "none" else f"{decision['snr_db']:.1f} dB"
        used = sum(sensor["used"] for sensor in decision["sensors"])
        print(
            f"{truth:<10} {verdict:<10} {sure:>11} {snr:>8}  {used}{'' if is_right else '  wrong'}"
        )
    print(f"\n{right} of {len(SIGNALS)} right")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=4, help="default: %(default)s")
    parser.add_argument("--snr", type=float, default=15, help="mean Es/N0 in dB (default: 15)")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    try:
        results = run(args.sensors, args.snr, args.seed)
    except ValueError as error:
        parser.error(str(error))
    print(
        f"{args.sensors} fading sensors at {args.snr:g} dB, each with its own unknown gain, phase, "
        f"delay and carrier offset.\nEach decision is from {SYMBOLS} symbols.\n"
    )
    report(results)


if __name__ == "__main__":
    main()
