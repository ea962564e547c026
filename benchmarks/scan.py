"""Measure the band scanner. Each part prints one figure or table of docs/scan.md.

python benchmarks/scan.py {bands,noise,snr,captures,speed,live,memory} [--trials N] [--verbose]

`captures` reads on_air/manifest.json in the folder that GEMAMC_RECORDINGS names.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scan_bands import AUDIO_RATE, RATE, SCENES, matched, random_band, right_names

from gemamc import Classifier, ScannedSignal, open_recording, scan, simulate
from gemamc.scanner.stretch import examine

LENGTH = 1_200_000
INPUT_BUFFER = 262_144  # samples that the block asks for
FT8_IN_ITS_BAND = 17  # dB, from an SNR in 2,500 Hz to one in 50 Hz


def bands(args):
    """Ten emitters of all families in each band: 0.5 s at 2.4 MS/s, or 30 s of audio."""
    print("| scene | signals | found | named right | wrong name | extra rows |")
    print("| --- " * 6 + "|")
    for scene in args.scenes:
        counts = Counter()
        length, rate = (30 * AUDIO_RATE, AUDIO_RATE) if scene == "audio" else (LENGTH, RATE)
        for seed in range(args.seed, args.seed + (args.trials or 10)):
            emitters, samples = random_band(seed, length, scene)
            counts += scored(emitters, scan(samples, rate), rate, args.verbose and f"# {seed}")
        shares = [counts[key] / counts["signals"] for key in ("found", "right", "wrong", "extra")]
        cells = [scene, str(counts["signals"]), *(f"{share:.1%}" for share in shares)]
        print("| " + " | ".join(cells) + " |", flush=True)


def scored(emitters, rows, rate, label):
    """Each burst counts as a signal. With a `label`, the misses are printed."""
    pairs, extra = matched(emitters, rows, rate)
    counts = Counter(signals=len(pairs), extra=len(extra))
    for emitter, row in pairs:
        is_right = bool(row) and row.modulation in right_names(emitter)
        is_wrong = bool(row) and not is_right and row.modulation != "unknown"
        counts.update(found=bool(row), right=is_right, wrong=is_wrong)
        if label and not is_right:
            print(label, emitter, row)
    for row in extra if label else ():
        print(label, "extra", row)
    return counts


def noise(args):
    """Half of it is white, and half slopes by 20 dB."""
    rng, rows, length = np.random.default_rng(args.seed), 0, 1 << 22
    slope = 10 ** np.fft.fftfreq(length).astype(np.float32)
    for trial in range(trials := args.trials or 50):
        samples = rng.standard_normal(2 * length, np.float32).view(np.complex64)
        rows += len(scan(np.fft.ifft(samples * slope) if trial % 2 else samples, RATE))
    print(f"{rows} rows in {trials * length:.2g} samples")


def snr(args):
    """Detection alone, of QPSK at 16 samples per symbol in 2^17 samples."""
    trials, levels, sps, length = args.trials or 10, (-4, -2, 0, 2, 4, 8, 12), 16, 1 << 17
    print("| Es/N0 of each sensor (dB) | " + " | ".join(map(str, levels)) + " |")
    print("| --- " * (len(levels) + 1) + "|")
    for symbols, sensors in ((8192, 1), (8192, 4), (500, 1), (500, 4), (50, 1), (50, 4)):
        shares = []
        for level in levels:
            found = 0
            for trial in range(trials):
                rng = np.random.default_rng([args.seed, trial])
                sent = {"sps": sps, "num_symbols": symbols, "num_sensors": sensors, "seed": trial}
                clean = simulate(snr_db=level, noise_power=0, fading=False, **sent).samples
                count, center = symbols * sps, rng.uniform(0.1, 0.4)
                start = rng.integers(length - count + 1)
                samples = rng.standard_normal((sensors, 2 * length)).view(complex) / np.sqrt(2)
                carrier = np.exp(2j * np.pi * center * np.arange(count))
                samples[:, start : start + count] += clean[:, :count] * carrier
                found += any(
                    box.band.holds(center) and box.time.holds(start + count / 2)
                    for box in examine(samples.astype(np.complex64), 0, RATE).boxes
                    if not box.is_doubtful
                )
            shares.append(f"{found / trials:.0%}")
        kind = "steady" if symbols * sps == length else f"{symbols} symbols"
        print(f"| {kind}, {sensors} sensor{'s' * (sensors > 1)} | " + " | ".join(shares) + " |")


def captures(args):
    """Every documented signal counts, but for FT8 below 10 dB in its own band."""
    folder = Path(os.environ["GEMAMC_RECORDINGS"], "on_air")
    manifest = json.loads((folder / "manifest.json").read_text())
    print("| capture | documented | found | named right | wrong name | other rows |")
    print("| --- " * 6 + "|")
    for entry in (entry for entry in manifest if entry["group"] == "wideband"):
        paths = [folder / name for name in entry["files"]]
        with open_recording(paths, sample_rate=entry["options"].get("sample-rate")) as recording:
            rows = scan(recording)
        counts, used = Counter(), set()
        for signal in entry["signals"]:
            own = [row for row in rows if is_row_of(signal, row)]
            used.update(row.id for row in own)
            names = {row.modulation for row in own} - {"unknown"}
            wrong = names - {signal["name"], *entry["expect"]} if signal["name"] else set()
            counts.update(wrong=bool(wrong))
            if signal.get("snr_db_2500", 0) + FT8_IN_ITS_BAND >= 10:
                is_right = bool(signal["name"] and names and not wrong)
                counts.update(documented=1, found=bool(own), right=is_right)
            if args.verbose:
                print("#", signal, [(row.modulation, row.symbol_rate) for row in own])
        cells = [counts[key] for key in ("documented", "found", "right", "wrong")]
        cells.append(sum(row.id not in used for row in rows))
        print(f"| {entry['protocol']} | " + " | ".join(map(str, cells)) + " |", flush=True)


def is_row_of(signal, row):
    middle = signal["start"] + signal["duration"] / 2 if "start" in signal else None
    is_then = middle is None or row.start <= middle <= row.end
    return is_then and abs(row.center - signal["center"]) < signal["bandwidth"] / 4


def write_band(path, seed, length, repeats):
    samples = random_band(seed, length)[1]
    with path.open("wb") as file:
        for _ in range(repeats):
            samples.tofile(file)


def scanned_file(seed, seconds, repeats=1):
    """The command's wall time, its CPU time, and the peak memory of its larger process."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "band.cf32")
        # In a process of its own: a child starts with its parent's peak memory.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_band, path, seed, round(seconds * RATE), repeats).result()
        command = [sys.executable, "-m", "gemamc", "scan", path, "--sample-rate", str(RATE)]
        began = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit("the scan failed")
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def speed(args):
    """The whole command, from its start, on ten emitters at 2.4 MS/s."""
    Classifier(candidates="all").warm_up()  # a new installation compiles its kernels, once
    for seed in range(args.seed, args.seed + (args.trials or 3)):
        wall, cpu, _ = scanned_file(seed, args.seconds)
        print(f"{args.seconds:g} s of band {seed}: {wall:.1f} s, and {cpu:.1f} s of CPU time")


def live(args):
    """The same bands at their own pace into the real-time block. A full buffer holds a radio up."""
    import pmt
    from gnuradio import blocks, gemamc, gr

    for seed in range(args.seed, args.seed + (args.trials or 3)):
        emitters, samples = random_band(seed, round(args.seconds * RATE))
        with tempfile.NamedTemporaryFile() as file:
            samples.tofile(file.name)
            source = blocks.file_source(gr.sizeof_gr_complex, file.name)
        flowgraph, radio = gr.top_block(), blocks.throttle(gr.sizeof_gr_complex, RATE)
        scanner = gemamc.band_scanner(1, RATE, realtime=True)
        stores = {port: blocks.message_debug() for port in ("signal", "waterfall")}
        flowgraph.connect(source, radio, scanner)
        for port, store in stores.items():
            flowgraph.msg_connect(scanner, port, store, "store")
        began, cpu, fullest = time.perf_counter(), time.process_time(), 0
        flowgraph.start()
        while (sent := radio.nitems_written(0)) < samples.shape[1]:
            fullest = max(fullest, sent - scanner.nitems_read(0))
            time.sleep(0.005)
        played = time.perf_counter() - began
        flowgraph.wait()
        cpu, store = time.process_time() - cpu, stores["signal"]
        told = [pmt.to_python(store.get_message(k)) for k in range(store.num_messages())]
        rows = [ScannedSignal(**one) for one in told if one.pop("event") == "end"]
        counts = scored(emitters, rows, RATE, args.verbose and f"# {seed}")
        print(
            f"{args.seconds:g} s of band {seed}: played in {played:.2f} s, with {cpu:.1f} s of CPU "
            f"time and the buffer at most {fullest / INPUT_BUFFER:.0%} full; {dict(counts)}"
        )


def memory(args):
    for repeats in (1, 10):
        peak = scanned_file(args.seed, 2.5, repeats)[2]
        print(f"{2.5 * repeats:g} s: {peak:.0f} MB in the larger process", flush=True)


def main():
    parts = {part.__name__: part for part in (bands, noise, snr, captures, speed, live, memory)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--trials", type=int)
    parser.add_argument("--scenes", nargs="+", choices=SCENES, default=SCENES, help="for bands")
    parser.add_argument("--seed", type=int, default=1000, help="the first")
    parser.add_argument("--seconds", type=float, default=10.0, help="for speed and live")
    parser.add_argument("--verbose", action="store_true", help="print each miss")
    args = parser.parse_args()
    parts[args.part](args)


if __name__ == "__main__":
    main()
