"""Print `gemamc classify`'s verdict on each real capture: with its listed options, and blind.

    python benchmarks/recordings.py [FOLDER] [--only ID,ID] [--varied HOW]

FOLDER holds the captures and their manifest.json, and more of both in on_air/. It defaults to
$GEMAMC_RECORDINGS, or to ../shared/recordings beside the checkout. Blind is without the symbol
rate, the centre and the roll-off. The exit status is 1 if any verdict is a wrong name.
"""

import argparse
import json
import os
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from probes import classify
from scipy import signal
from scoring import REFUSALS

from gemamc import open_recording

DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "recordings"
NOT_BLIND = ("hard", "symbols", "negative", "wideband")
TOLD = ("symbol-rate", "center", "rolloff")


class Variation(NamedTuple):
    part: tuple[float, float]
    """The shares of the capture at which it starts and stops."""
    ratio: tuple[int, int]
    """Of the new sample rate to the old."""
    shift: float
    """Cycles per sample."""
    snr_db: float
    """The capture's power over that of the added noise, within two symbol rates if it has one."""


VARIATIONS = {
    "moved": Variation((0.05, 1), (5, 4), -0.07, 40),
    "noisy": Variation((0, 1), (1, 1), 0, 10),
    "cut": Variation((0.37, 0.8), (11, 10), 0.03, 18),
}


def varied(paths, options, variation, folder):
    """The files and options of a capture that is cut, resampled, retuned and given more noise."""
    sensors = [int(options["sensors"])] if "sensors" in options else None
    given = {"sample_rate": options.get("sample-rate"), "real": "real" in options}
    with open_recording(paths, sensors=sensors, **given) as recording:
        rate = recording.sample_rate
        count = round(options["duration"] * rate) if "duration" in options else None
        x = recording.read(round(options.get("start", 0) * rate), count)
    x = x[:, slice(*(round(share * x.shape[1]) for share in variation.part))]
    # A radio's DC offset would not move with the signal, but a carrier at 0 Hz must.
    x = x - x.mean(axis=1, keepdims=True) * (options.get("center") != 0)
    x = x if recording.is_complex else signal.hilbert(x.real)
    x = signal.resample_poly(x, *variation.ratio, axis=1)
    rate *= variation.ratio[0] / variation.ratio[1]
    x = x * np.exp(2j * np.pi * variation.shift * np.arange(x.shape[1]))
    band = min(1, 2 * options.get("symbol-rate", rate) / rate)
    power = np.mean(np.abs(x) ** 2, axis=1, keepdims=True) / band / 10 ** (variation.snr_db / 10)
    x = x + np.random.default_rng(0).standard_normal((*x.shape, 2)) @ [1, 1j] * np.sqrt(power / 2)
    np.save(folder / "varied.npy", x.astype(np.complex64))
    kept = {name: options[name] for name in options.keys() & {*TOLD, "candidates", "symbols"}}
    if "center" in kept:
        kept["center"] += variation.shift * rate
    return [folder / "varied.npy"], {**kept, "sample-rate": rate}


def cells(paths, options, entry, tally):
    def judged(kind, options):
        verdict = classify(paths, options)
        name = verdict["modulation"]
        is_right = name in entry["expect"]
        tally[kind]["right" if is_right else "declined" if name in REFUSALS else "wrong"] += 1
        text = (
            f"{name} {verdict['counts'].get(name, 0)}/{verdict['windows']}"
            if "counts" in verdict
            else name
        )
        return text if is_right else f"**{text}**", verdict.get("signal", {})

    kind = (
        "wideband" if entry["group"] == "wideband" else "on air" if "id" in entry else "PSK and QAM"
    )
    listed, _ = judged(f"{kind}, as listed", options)
    if entry["group"] in NOT_BLIND:
        return [listed, "", ""]
    blind, found = judged(f"{kind}, blind", {k: v for k, v in options.items() if k not in TOLD})
    units = {"symbol_rate": "Bd", "center": "Hz"}
    place = [
        f"{found[key]:.0f} {unit}" for key, unit in units.items() if found.get(key) is not None
    ]
    return [listed, blind, ", ".join(place)]


def entries(folder):
    """Each capture that has a label, with its name and its files."""
    for place in (folder, folder / "on_air"):
        manifest = place / "manifest.json"
        for entry in json.loads(manifest.read_text(encoding="utf-8")) if manifest.is_file() else ():
            paths = [place / name for name in entry.get("files") or [entry["file"]]]
            if entry["expect"]:
                yield entry.get("id", paths[0].stem), paths, entry


def add_folder_argument(parser):
    default = os.environ.get("GEMAMC_RECORDINGS", DEFAULT_FOLDER)
    parser.add_argument("folder", nargs="?", type=Path, default=default)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_folder_argument(parser)
    parser.add_argument("--only", help="names or groups, with commas")
    parser.add_argument("--varied", choices=VARIATIONS, help="change each capture first")
    args = parser.parse_args()
    if not (args.folder / "manifest.json").is_file():
        parser.error(f"there is no manifest.json in {args.folder}")
    kinds = [
        f"{a}, {b}" for a in ("PSK and QAM", "on air", "wideband") for b in ("as listed", "blind")
    ]
    tally = {kind: Counter() for kind in kinds}
    print("| recording | group | expected | listed options | blind | found blind |")
    print("| --- " * 6 + "|")
    for name, paths, entry in entries(args.folder):
        if args.only and {name, entry["group"]}.isdisjoint(args.only.split(",")):
            continue
        if args.varied and entry["group"] == "symbols":
            continue
        with tempfile.TemporaryDirectory() as scratch:
            options = entry["options"]
            given = paths, options
            if args.varied:
                given = varied(*given, VARIATIONS[args.varied], Path(scratch))
            row = [name, entry["group"], " or ".join(entry["expect"]), *cells(*given, entry, tally)]
        print("| " + " | ".join(row) + " |", flush=True)
    print()
    for kind, counts in tally.items():
        if total := sum(counts.values()):
            print(f"{kind}: {counts['right']} of {total} right, {counts['wrong']} wrong names.")
    return int(any(counts["wrong"] for counts in tally.values()))


if __name__ == "__main__":
    sys.exit(main())
