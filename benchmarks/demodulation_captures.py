"""The demodulator on real captures: AX.25 frames, their margin, Meteor's markers, POWDER's text."""

import argparse
import contextlib
import io
import math
import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from demodulation_chain import ax25_frames, demodulated, symbol_errors
from gnuradio import blocks, gr
from satellite_pass import RATE, Pass, recorded
from scipy import signal

from gemamc import open_recording
from gemamc.cli import main

# The symbol rate, and seconds between which the burst lies.
SATELLITES = {
    "entrysat": (9600, 0.6, 1.5),
    "shaonian_xing": (9600, 0.55, 0.85),
    "gr01": (1200, 1.1, 3.9),
    "kr01": (1200, 3.3, 5.2),
}
PASSES = [
    Pass(kind, baud, snr_db + more, bursts)
    for kind, snr_db, bauds in (
        ("BPSK", 9, (1200, 9600)),
        ("FSK", 12, (9600,)),
        ("FSK audio", 14, (9600,)),
    )
    for baud in bauds
    for bursts, more in ((30, 0), (1, 4))
]
LOWEST = 4  # dB, at which ideal BPSK loses 99 of 100 even of the shortest frames
WEAK_DB = 7  # Es/N0, at which QPSK errs in 2.5% of its symbols
METEOR = {"meteor_lrpt_150k.wav": None, "meteor_lrpt_rtl.cu8": 300_000}
METEOR_MARKER = 0xFCA2B63DB00D9794  # 0x1ACFFC1D after the convolutional code
WEEK = (
    "I worked all week on digital communications and all I got was this sequence of ones and zero"
)
POWDER = {
    **dict.fromkeys(["6rx_bes", "6rx_fm", "6rx_hospital", "6rx_ustar"], (31_250, WEEK)),
    "3rx_honors": (
        30_000,
        "ter on digital communications and all I got was this sequence of ones and z",
    ),
    "2rx_bes": (31_250, "Digital comms is sending linear combinations of orthogonal waveform"),
}
Frames = Callable[[np.ndarray], set[bytes]]


def their_frames(baud: int, streams: np.ndarray, deviation: float | None = None) -> set[bytes]:
    """Of BPSK, or of FSK with a `deviation` in Hz."""
    os.environ["GR_SATELLITES_SUBMIT_TLM"] = "0"  # or it may upload what it decodes
    from satellites.components.demodulators import bpsk_demodulator, fsk_demodulator

    is_iq = np.iscomplexobj(streams)
    source = (blocks.vector_source_c if is_iq else blocks.vector_source_f)(streams[0])
    kind = partial(fsk_demodulator, deviation=deviation) if deviation else bpsk_demodulator
    flowgraph, sink = gr.top_block(), blocks.vector_sink_f()
    flowgraph.connect(source, kind(baud, RATE, iq=is_iq, options=""), sink)
    flowgraph.run()
    return ax25_frames(np.array(sink.data()))


def our_frames(baud: int, streams: np.ndarray) -> set[bytes]:
    """By the command, with only the symbol rate given."""
    with tempfile.TemporaryDirectory() as folder:
        audio, symbols = Path(folder, "audio.npy"), Path(folder, "symbols.cf32")
        np.save(audio, streams)
        flags = ["--sample-rate", str(RATE), "--symbol-rate", str(baud), "--output", str(symbols)]
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            status = main(["demodulate", str(audio), *flags, *["--real"] * np.isrealobj(streams)])
        soft = np.fromfile(symbols, np.complex64).real if status == 0 else np.zeros(0)
    return ax25_frames(soft)


def copies(
    audio: np.ndarray, baud: int, power: float, count: int, snr_db: float, seed: int
) -> np.ndarray:
    """With white noise added at an Es/N0. Several have their own delays and carrier offsets."""
    rng = np.random.default_rng(seed)
    offsets = rng.uniform(-0.03, 0.03, (count, 1)) * baud / RATE * (count > 1)
    cycles = offsets * np.arange(len(audio)) + rng.random((count, 1))
    rows = (signal.hilbert(audio) * np.exp(2j * np.pi * cycles)).real
    rows = np.array([np.roll(row, rng.integers(500)) for row in rows])
    deviation = np.sqrt(power * RATE / baud / 2 / 10 ** (snr_db / 10))
    return rows + deviation * rng.standard_normal(rows.shape)


def threshold(
    frames: Frames, noisy: Callable[[float, int], np.ndarray], wanted: bytes, start: int, seeds: int
) -> float:
    """The least whole Es/N0 in dB that gives the frame: the median over the noise's seeds."""
    found = [
        next((snr for snr in range(start, 40) if wanted in frames(noisy(snr, seed))), math.inf)
        for seed in range(seeds)
    ]
    return float(np.median(found))


def satellites(folder: Path, seeds: int) -> None:
    print("| Capture | Their frames | Ours | They need | Margin, one copy | Margin, four |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, (baud, begin, end) in SATELLITES.items():
        with open_recording([folder / f"{name}.wav"], real=True) as recording:
            audio = recording.read()[:1].real
        theirs, ours = partial(their_frames, baud), partial(our_frames, baud)
        frames = ours(audio)
        cells = [name, len(theirs(audio)), len(frames)]
        if seeds:
            power = np.mean(audio[0, round(begin * RATE) : round(end * RATE)] ** 2)
            audio = audio[0, max(0, round((begin - 0.6) * RATE)) : round((end + 0.3) * RATE)]
            one, four = (partial(copies, audio, baud, power, count) for count in (1, 4))
            wanted = max(frames, key=len)
            needed = threshold(theirs, one, wanted, LOWEST, seeds)
            alone = threshold(ours, one, wanted, LOWEST, seeds)
            fused = threshold(ours, four, wanted, LOWEST - 6, seeds)
            cells += [f"{value:g} dB" for value in (needed, needed - alone, needed - fused)]
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def passes(seeds: int) -> None:
    print("\n| Simulated pass | Sent | Ours | Theirs |\n| --- | --- | --- | --- |")
    for case in PASSES:
        counts, deviation = (
            np.zeros(3, int),
            None if case.kind == "BPSK" else case.deviation * case.baud,
        )
        for seed in range(max(seeds, 1)):
            samples, sent = recorded(case, seed)
            ours, theirs = (
                our_frames(case.baud, samples[None]),
                their_frames(case.baud, samples[None], deviation),
            )
            counts += [len(sent), len(ours & sent), len(theirs & sent)]
        name = f"{case.kind}, {case.baud} Bd, {'bursts' if case.bursts > 1 else 'fading'}"
        print("|", " | ".join(map(str, [name, *counts])), "|", flush=True)


def as_points(bits: str) -> np.ndarray:
    return (
        np.array([2.0 * int(bit) - 1 for bit in bits[: len(bits) // 2 * 2]]).view(complex) / 2**0.5
    )


def meteor(folder: Path) -> None:
    # The code's memory leaves only the last 26 of its 32 symbols the same in every frame.
    marker = as_points(f"{METEOR_MARKER:064b}")[6:]
    for name, rate in METEOR.items():
        with open_recording([folder / "on_air" / name], sample_rate=rate) as recording:
            streams, sps = recording.read(), recording.sample_rate / 72_000
        soft, _ = demodulated(streams, sps, center=None, rolloff=None, sync_word=marker)
        likeness = np.correlate(soft, marker).real / len(marker)
        places = np.flatnonzero(likeness > 0.75)
        print(f"{name}: {len(places)} markers at spacings {set(np.diff(places).tolist())}")


def text_errors(streams: np.ndarray, sps: float, text: str, **keywords: str) -> int:
    """The text has seven bits per character, and comes with a mirrored spectrum."""
    sent = as_points("".join(f"{ord(character):07b}" for character in text)).conj()
    soft, _ = demodulated(streams, sps, rolloff=0.5, **keywords)
    return int(symbol_errors(soft, sent, "QPSK", 4).sum()) if len(soft) else len(sent)


def weakened(streams: np.ndarray, sps: float, seed: int) -> np.ndarray:
    """With white noise that leaves no receiver more than `WEAK_DB`."""
    powers = streams.var(axis=1, keepdims=True)
    noise = np.random.default_rng(seed).standard_normal((len(streams), 2 * streams.shape[1]))
    return streams + noise.view(complex) * np.sqrt(powers * sps / 2 / 10 ** (WEAK_DB / 10))


def powder(folder: Path, seeds: int) -> None:
    print("\n| Capture | Symbols | Errors: fused, each alone | With noise: fused, best alone |")
    print("| --- | --- | --- | --- |")
    for name, (baud, text) in POWDER.items():
        with open_recording([folder / f"powder_qpsk_{name}.sigmf-meta"]) as recording:
            streams, sps = recording.read(), recording.sample_rate / baud
        count = len(text) * 7 // 2
        alone = [text_errors(row[None], sps, text, modulation="QPSK") for row in streams]
        totals = np.zeros(1 + len(streams), int)
        for seed in range(seeds):
            noisy = weakened(streams, sps, seed)
            parts = noisy, *noisy[:, None]
            totals += [text_errors(part, sps, text, modulation="QPSK") for part in parts]
        rates = totals / max(seeds * count, 1)
        cells = f"{text_errors(streams, sps, text)}, {alone} | {rates[0]:.2%}, {min(rates[1:]):.2%}"
        print(f"| {name} | {count} | {cells} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of the captures, with manifest.json")
    parser.add_argument("--only", choices=("satellites", "passes", "meteor", "powder"))
    parser.add_argument("--seeds", type=int, default=5, help="of the noise, per margin; 0 for none")
    args = parser.parse_args()
    parts = {
        "satellites": partial(satellites, args.folder, args.seeds),
        "passes": partial(passes, args.seeds),
        "meteor": partial(meteor, args.folder),
        "powder": partial(powder, args.folder, args.seeds),
    }
    for part in [args.only] if args.only else parts:
        parts[part]()
