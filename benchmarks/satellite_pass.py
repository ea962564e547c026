"""A simulated pass of AX.25 over BPSK, as the audio of an SSB receiver. It shares no code with
the product's simulator: GNU Radio's own blocks frame, scramble and shape it.
"""

import numpy as np
from gnuradio import blocks, digital, gr
from gnuradio.filter import firdes
from scipy import signal

RATE = 48_000
FLAG = [0, 1, 1, 1, 1, 1, 1, 0]


def through(source: gr.basic_block, *chain: gr.basic_block) -> list[int]:
    flowgraph, sink = gr.top_block(), blocks.vector_sink_b()
    flowgraph.connect(source, *chain, sink)
    flowgraph.run()
    return list(sink.data())


def hdlc(payload: bytes) -> list[int]:
    """With the check sequence, and a zero stuffed after five ones."""
    check = digital.crc(16, 0x1021, 0xFFFF, 0xFFFF, True, True).compute(list(payload))
    bits = np.unpackbits(
        np.frombuffer(payload + check.to_bytes(2, "little"), "B"), bitorder="little"
    )
    return [int(bit) for bit in "".join(map(str, bits)).replace("11111", "111110")]


def burst_symbols(payloads: list[bytes], flags: int) -> np.ndarray:
    bits = FLAG * flags + [bit for payload in payloads for bit in hdlc(payload) + FLAG] + FLAG * 3
    chain = digital.scrambler_bb(0x21, 0, 16), digital.map_bb([1, 0]), digital.diff_encoder_bb(2)
    return 2.0 * np.array(through(blocks.vector_source_b(bits), *chain)) - 1


def audio(baud: int, bursts: int, snr_db: float, seed: int = 0) -> tuple[np.ndarray, set[bytes]]:
    """The samples, and the frames in them. Each burst has its own phase, level and carrier."""
    rng, sps, rows, sent = np.random.default_rng(seed), RATE // baud, [], set()
    taps = np.array(firdes.root_raised_cosine(1, sps, 1, 0.7, 11 * sps))
    center = 12_000 if baud > 2400 else 1500
    for place in np.linspace(-1, 1, bursts):
        payloads = [rng.bytes(rng.integers(30, 120)) for _ in range(rng.integers(1, 4))]
        sent.update(payloads)
        shaped = signal.upfirdn(taps, burst_symbols(payloads, 12), sps) / np.linalg.norm(taps)
        times = np.arange(len(shaped)) / RATE
        carrier, rate = center - 0.2 * baud * np.sin(2 * place), -80 * np.cos(place) ** 2
        cycles = rng.random() + carrier * times + rate * times**2 / 2
        cycles += np.cumsum(rng.standard_normal(len(times))) * 0.02 / np.sqrt(sps) / (2 * np.pi)
        level = 2 * 10 ** ((snr_db + rng.uniform(0, 6)) / 20)
        rows += [
            np.zeros(rng.integers(100, 2500) * sps),
            level * shaped * np.cos(2 * np.pi * cycles),
        ]
    samples = signal.resample_poly(np.concatenate([*rows, np.zeros(500 * sps)]), 1002, 1001)
    samples += rng.standard_normal(len(samples))
    edges = (300, 2900) if baud <= 2400 else (1000, 22_000)
    samples = signal.sosfilt(signal.butter(4, edges, "bandpass", fs=RATE, output="sos"), samples)
    keep = 1 - 1 / (0.05 * RATE)  # the receiver's AGC
    power = signal.lfilter([1 - keep], [1, -keep], samples**2, zi=[np.mean(samples**2)])[0]
    return 0.1 * samples / np.sqrt(power), sent
