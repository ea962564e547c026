"""Simulated passes of AX.25, as a ground station records them. They share no code with the
product's simulator: GNU Radio's own blocks frame and scramble the bits, and give the pulses.
"""

from typing import NamedTuple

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


class Pass(NamedTuple):
    kind: str
    """BPSK as SSB audio, FSK as I and Q, or FSK audio from an FM receiver."""
    baud: int
    snr_db: float
    """The least Es/N0 outside fades. A burst has up to 6 dB more."""
    bursts: int = 30
    """With 1, all frames follow each other, while the tumbling satellite fades by 12 dB."""
    deviation: float = 0.31
    """Of FSK, over the symbol rate."""


def bpsk(symbols: np.ndarray, sps: int) -> np.ndarray:
    taps = np.array(firdes.root_raised_cosine(1, sps, 1, 0.7, 11 * sps))
    return signal.upfirdn(taps, symbols, sps) / np.linalg.norm(taps)


def fsk(symbols: np.ndarray, sps: int, deviation: float) -> np.ndarray:
    levels = np.convolve(symbols.repeat(sps), firdes.gaussian(1, sps, 0.5, 4 * sps + 1))
    return np.exp(2j * np.pi * deviation / sps * np.cumsum(levels)) / np.sqrt(sps)


def on_air(case: Pass, rng: np.random.Generator) -> tuple[np.ndarray, set[bytes]]:
    """Without noise. Each burst has its own phase, level and carrier."""
    sps, rows, sent = RATE // case.baud, [], set()
    # An FSK station corrects most of the Doppler shift, or its filter would cut the signal.
    doppler = (0.2 if case.kind == "BPSK" else 0.05) * case.baud
    for place in np.linspace(-1, 1, case.bursts):
        count = rng.integers(1, 4) if case.bursts > 1 else 60
        payloads = [rng.bytes(rng.integers(30, 120)) for _ in range(count)]
        sent.update(payloads)
        symbols = burst_symbols(payloads, 12)
        shaped = bpsk(symbols, sps) if case.kind == "BPSK" else fsk(symbols, sps, case.deviation)
        times = np.arange(len(shaped)) / RATE
        shift = -doppler * np.sin(2 * place + 80 * times / doppler)
        cycles = rng.random() + np.cumsum(shift) / RATE
        cycles += np.cumsum(rng.standard_normal(len(times))) * 0.02 / np.sqrt(sps) / (2 * np.pi)
        level = 10 ** ((case.snr_db + rng.uniform(0, 6)) / 20)
        if case.bursts == 1:
            level *= np.abs(
                np.cos(times * case.baud / 4000) + 0.25j * np.sin(times * case.baud / 4000)
            )
        rows += [
            np.zeros(rng.integers(100, 2500) * sps),
            level * shaped * np.exp(2j * np.pi * cycles),
        ]
    return signal.resample_poly(np.concatenate([*rows, np.zeros(500 * sps)]), 1002, 1001), sent


def recorded(case: Pass, seed: int = 0) -> tuple[np.ndarray, set[bytes]]:
    """The samples, and the frames in them."""
    rng = np.random.default_rng(seed)
    samples, sent = on_air(case, rng)
    samples += rng.standard_normal(2 * len(samples)).view(complex) / np.sqrt(2)
    if case.kind == "FSK":
        return samples, sent
    if case.kind == "FSK audio":
        narrow = signal.lfilter(
            signal.firwin(63, (case.deviation + 0.6) * case.baud, fs=RATE), 1, samples
        )
        audio = np.angle(narrow[1:] * narrow[:-1].conj())
        return signal.sosfilt(
            signal.butter(1, 10, "highpass", fs=RATE, output="sos"), audio
        ) / 4, sent
    center, *edges = (1500, 300, 2900) if case.baud <= 1200 else (12_000, 1000, 22_000)
    half = signal.lfilter(signal.firwin(255, min(center, 11_500), fs=RATE), 1, samples)
    audio = (half * np.exp(2j * np.pi * center / RATE * np.arange(len(half)))).real
    audio = signal.sosfilt(signal.butter(4, edges, "bandpass", fs=RATE, output="sos"), audio)
    keep = 1 - 1 / (0.05 * RATE)  # the receiver's AGC
    power = signal.lfilter([1 - keep], [1, -keep], audio**2, zi=[np.mean(audio**2)])[0]
    return 0.1 * audio / np.sqrt(power), sent
