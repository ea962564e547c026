"""Print `gemamc classify`'s verdict on each real capture: with its listed options, and blind.

    python benchmarks/recordings.py [FOLDER]

FOLDER holds the captures and their manifest.json. It defaults to $GEMAMC_RECORDINGS, or to
../shared/recordings beside the checkout. The exit status is 1 if a listed verdict is missed.
"""

import argparse
import contextlib
import io
import json
import os
import sys
from collections import Counter
from pathlib import Path

from gemamc import open_recording
from gemamc.cli import main as gemamc

DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "recordings"
BLIND_GROUPS = ("multi", "satellite")
FOUND = "{symbol_rate:.0f} Bd, {center:.0f} Hz, {rolloff:.2f}"


def classify(path, options):
    """The most frequent decision, its share in words, and the first window's message."""
    flags = [f"--{name}={value}" for name, value in options.items()]
    output, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        status = gemamc(["classify", str(path), "--json", *flags])
    if status:
        return None, errors.getvalue().strip(), None
    messages = [json.loads(line) for line in output.getvalue().splitlines()]
    verdict, count = Counter(message["modulation"] for message in messages).most_common(1)[0]
    return verdict, f"{verdict} {count}/{len(messages)}", messages[0]


def read_whole(path):
    with open_recording(path) as recording:
        count = sum(chunk.shape[1] for chunk in recording.chunks())
        return f"{recording.num_sensors} x {count:,} samples"


def cells(folder, entry, tally):
    path, options, expected = folder / entry["file"], entry["options"], entry["expect"]
    if expected is None:
        return ["opens whole", read_whole(path), "", ""]

    def judged(kind, options):
        verdict, share, message = classify(path, options)
        tally[kind].append(verdict in expected)
        return share if verdict in expected else f"**{share}**", message

    listed, _ = judged("listed", options)
    blind = found = ""
    if entry["group"] in BLIND_GROUPS:
        times = {name: options[name] for name in ("start", "duration") if name in options}
        blind, message = judged("blind", times)
        if message:
            found = FOUND.format(**message["signal"])
    return [" or ".join(expected), listed, blind, found]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    default = os.environ.get("GEMAMC_RECORDINGS", DEFAULT_FOLDER)
    parser.add_argument("folder", nargs="?", type=Path, default=default)
    folder = parser.parse_args().folder
    if not (folder / "manifest.json").is_file():
        parser.error(f"there is no manifest.json in {folder}")
    tally = {"listed": [], "blind": []}
    print("| recording | group | expected | listed options | blind | found blind |")
    print("| --- " * 6 + "|")
    for entry in json.loads((folder / "manifest.json").read_text(encoding="utf-8")):
        row = [Path(entry["file"]).stem, entry["group"], *cells(folder, entry, tally)]
        print("| " + " | ".join(row) + " |", flush=True)
    listed, blind = tally["listed"], tally["blind"]
    print(f"\nRight: {sum(listed)} of {len(listed)} as listed, {sum(blind)} of {len(blind)} blind.")
    return 0 if all(listed) else 1


if __name__ == "__main__":
    sys.exit(main())
