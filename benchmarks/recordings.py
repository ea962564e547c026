"""Print `gemamc classify`'s verdict on each real capture: with its listed options, and blind.

    python benchmarks/recordings.py [FOLDER] [--only ID,ID] [--varied]

FOLDER holds the captures and their manifest.json, and more of both in on_air/. It defaults to
$GEMAMC_RECORDINGS, or to ../shared/recordings beside the checkout. Blind is without the symbol
rate, the centre and the roll-off. The exit status is 1 if any verdict is a wrong name.
"""

import argparse
import contextlib
import io
import json
import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import signal

from gemamc import open_recording
from gemamc.cli import main as gemamc

DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "recordings"
NOT_BLIND = ("hard", "symbols", "negative", "wideband")
TOLD = ("symbol-rate", "center", "rolloff")
REFUSALS = ("none", "unknown", "no answer")


def classify(paths, options):
    """The verdict as a dictionary."""
    flags = [f"--{name}" + f"={value}" * (value is not True) for name, value in options.items()]
    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(io.StringIO()):
        status = gemamc(["classify", *map(str, paths), "--json", "--verdict", *flags])
    return {"modulation": "no answer"} if status else json.loads(output.getvalue())


def varied(paths, options, folder):
    """The capture cut, resampled by 5/4, retuned, and with white noise 15 dB below its power."""
    sensors = [int(options["sensors"])] if "sensors" in options else None
    given = {"sample_rate": options.get("sample-rate"), "real": "real" in options}
    with open_recording(paths, sensors=sensors, **given) as recording:
        rate = recording.sample_rate
        count = round(options["duration"] * rate) if "duration" in options else None
        x = recording.read(round(options.get("start", 0) * rate), count)
    x = x[:, x.shape[1] // 20 :]
    x = x - x.mean(axis=1, keepdims=True) * (options.get("center") != 0)
    x = signal.resample_poly(x if recording.is_complex else signal.hilbert(x.real), 5, 4, axis=1)
    x = x * np.exp(2j * np.pi * -0.07 * np.arange(x.shape[1]))
    noise = np.random.default_rng(0).standard_normal((*x.shape, 2)) @ [1, 1j]
    x = x + noise * np.sqrt(np.mean(np.abs(x) ** 2, axis=1, keepdims=True) / 2 / 10**1.5)
    np.save(folder / "varied.npy", x.astype(np.complex64))
    kept = {name: options[name] for name in options.keys() & {*TOLD, "candidates", "symbols"}}
    if "center" in kept:
        kept["center"] -= 0.07 * 1.25 * rate
    return [folder / "varied.npy"], {**kept, "sample-rate": 1.25 * rate}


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


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    default = os.environ.get("GEMAMC_RECORDINGS", DEFAULT_FOLDER)
    parser.add_argument("folder", nargs="?", type=Path, default=default)
    parser.add_argument("--only", help="names or groups, with commas")
    parser.add_argument("--varied", action="store_true", help=varied.__doc__)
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
            given = varied(paths, options, Path(scratch)) if args.varied else (paths, options)
            row = [name, entry["group"], " or ".join(entry["expect"]), *cells(*given, entry, tally)]
        print("| " + " | ".join(row) + " |", flush=True)
    print()
    for kind, counts in tally.items():
        if total := sum(counts.values()):
            print(f"{kind}: {counts['right']} of {total} right, {counts['wrong']} wrong names.")
    return int(any(counts["wrong"] for counts in tally.values()))


if __name__ == "__main__":
    sys.exit(main())
