"""Accuracy through echoes and interference, from our simulator and from GNU Radio's fading."""

import argparse
import time
from typing import Any

import numpy as np
from gnuradio import blocks, channels, gr
from workloads import ECHO_MODULATIONS, ECHOES, shares

from gemamc.simulator import SimulatedWindow, Source
from gemamc.stream import Pipeline

ONE_SENSOR = {"num_sensors": 1, "num_symbols": 2048}
CHANNELS: list[tuple[str, dict[str, Any]]] = [
    ("spread 1", ONE_SENSOR),
    ("spread 1", {}),
    ("spread 2", {"delay_spread": 2}),
    ("interferer 10 dB stronger", {"delay_spread": 0, "interferer_db": 10}),
]
SPS, PATHS, SNR = 4, 6, 100
SHORT, SETTLING, SCORED = 100, 24, 10  # symbols in a stream's window; and windows


def through_stock_fading(window: SimulatedWindow, seed: int) -> np.ndarray:
    """A noiseless `window` through `selective_fading_model`, with a spread of one symbol."""
    rng, top = np.random.default_rng(seed), gr.top_block()
    sinks = [blocks.vector_sink_c() for _ in window.samples]
    for row, sink in zip(window.samples, sinks, strict=True):
        late = np.arange(PATHS) + rng.uniform(0, 1, PATHS)
        fading = channels.selective_fading_model(
            8, 0.0, False, 0.0, int(rng.integers(1 << 20)), (SPS * late + 4).tolist(),
            np.exp(-late / 2).tolist(), SPS * PATHS + 8,
        )  # fmt: skip
        top.connect(blocks.vector_source_c(row), fading, sink)
    top.run()
    faded = np.array([sink.data() for sink in sinks])
    noise = rng.standard_normal((len(faded), 2 * faded.shape[1])).view(complex) / np.sqrt(2)
    return faded / faded.std(axis=1, keepdims=True) * np.sqrt(SNR / SPS) + noise


def print_streams(label: str, changes: dict[str, Any], count: int) -> None:
    """Short windows, alone and then on a steady stream that has settled."""
    classifier, channel = ECHOES.classifier(), {**ECHOES.channel, **changes, "num_symbols": SHORT}
    alone, streamed, seconds = [], [], np.zeros(2)
    for seed in range(count):
        sent = ECHO_MODULATIONS[seed % len(ECHO_MODULATIONS)]
        source = Source(sent, seed=seed, **channel)
        windows = [source.next_window().samples for _ in range(SETTLING + SCORED)]
        pipeline = Pipeline(classifier, channel["num_sensors"], SHORT, max_offset=0)
        list(pipeline.push(np.hstack(windows[:SETTLING])))
        began = time.process_time()
        alone += [(sent, classifier.classify(each)) for each in windows[SETTLING:]]
        between = time.process_time()
        results = *pipeline.push(np.hstack(windows[SETTLING:])), *pipeline.finish()
        streamed += [(sent, result.decision) for result in results]
        seconds += between - began, time.process_time() - between
    cells = channel["num_sensors"], label, shares(alone), shares(streamed)
    print("| {} | {} | {} | {} |".format(*cells), f"{seconds[1] / seconds[0]:.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300, help="per row")
    trials, classifier = parser.parse_args().trials, ECHOES.classifier()

    def print_row(label: str, windows: list[SimulatedWindow], heard: list[np.ndarray]) -> None:
        sent = [window.modulation for window in windows]
        cell = shares(zip(sent, map(classifier.classify, heard), strict=True))
        size = f"{len(heard[0])}, {len(windows[0].symbols):,}"
        print(f"| {size} | {label} | {cell} |", flush=True)

    print("| Sensors, symbols | Channel | Right (confidently wrong), % |\n| --- | --- | --- |")
    for label, changes in CHANNELS:
        windows = ECHOES.windows(trials, ECHO_MODULATIONS, **changes)
        print_row(label, windows, [window.samples for window in windows])
    for changes in ONE_SENSOR, {}:
        windows = ECHOES.windows(trials, ECHO_MODULATIONS, **changes, delay_spread=0, noise_power=0)
        heard = [through_stock_fading(window, seed) for seed, window in enumerate(windows)]
        print_row("`selective_fading_model`, spread 1", windows, heard)
    print("\n| Sensors | Channel | Alone | On a stream | CPU, over alone |\n" + "| --- " * 5 + "|")
    for label, changes in CHANNELS:
        print_streams(label, changes, trials // SCORED * 2)


if __name__ == "__main__":
    main()
