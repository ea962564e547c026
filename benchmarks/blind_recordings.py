"""`gemamc classify` on real recordings of which it is told only what the file cannot say.

    python benchmarks/blind_recordings.py [FOLDER] [--only ID,GROUP] [--varied HOW] [--against REV]

FOLDER is that of recordings.py, whose blind/ holds these files and their manifest.json. A verdict
is right if the manifest expects its name and, except for OOK, its symbol rate within 5%. A
receiver's audio and the HF modes are tallied apart; `--only main` leaves them out.
"""

import argparse
import json
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import revisions
from scipy import ndimage, signal
from scipy.io import wavfile
from scoring import described, judged, print_heading, print_row, print_tallies

from gemamc import open_recording
from gemamc.simulator import front_end
from recordings import add_folder_argument

APART = ("fm-audio", "hf")


def retuned(x, rate, group):
    """IQ by 3% of the sample rate, towards the middle; audio by 100 Hz.

    A mistuned FM receiver adds a constant to its audio instead. A DC offset moves with the rest.
    """
    if group == "fm-audio":
        return x + 0.2 * x.std(), rate
    if np.isrealobj(x):
        return signal.hilbert(x - x.mean()) * front_end.tone(x.size, 100 / rate), rate
    side = np.sign(np.vdot(x[:-1], x[1:]).imag) or 1
    return x * front_end.tone(x.size, -0.03 * side), rate


def resampled(x, rate, group):
    return signal.resample_poly(x, 6, 5), rate * 6 / 5


def cut(x, rate, group):
    """Without the first fifth of the file, or of its bursts; but at least 5% of the file.

    A burst is where the power departs from its median: upwards, or in FM audio downwards.
    """
    power = ndimage.uniform_filter1d(np.abs(x - x.mean()) ** 2, x.size // 200 + 1)
    activity = np.cumsum((power - np.median(power)) ** 2)
    start = np.searchsorted(activity, activity[-1] / 5)
    return x[np.clip(start, x.size // 20, x.size // 5) :], rate


def clipped(x, rate, group):
    """To 8 bits, with the peaks 6 dB over full scale."""
    return front_end.quantised(x, np.quantile(np.abs(x.real), 0.999) / 2), rate


def spur(x, rate, group):
    """A line 10 dB below the file's mean power, and white noise 20 dB below it."""
    added = front_end.with_spur(front_end.noise(x.size, np.random.default_rng(0)), 0.31, 10)
    return x + added * x.std() / 10 * np.sqrt(2 if np.isrealobj(x) else 1), rate


VARIATIONS = {change.__name__: change for change in (retuned, resampled, cut, clipped, spur)}


def varied(paths, entry, how, folder):
    """The files and options of the changed recording. Audio stays real, in a WAV file."""
    with open_recording(paths, sample_rate=entry["options"].get("sample-rate")) as recording:
        (x,), rate, is_complex = (
            recording.read(0, None),
            recording.sample_rate,
            recording.is_complex,
        )
    x, rate = VARIATIONS[how](x.astype(complex) if is_complex else x.real, rate, entry["group"])
    if is_complex:
        x.astype(np.complex64).tofile(folder / "varied.cf32")
        return [folder / "varied.cf32"], {"sample-rate": rate}
    wavfile.write(folder / "varied.wav", round(rate), (x.real / abs(x.real).max()).astype("f4"))
    return [folder / "varied.wav"], {}


def part_of(entry):
    return entry["group"] if entry["group"] in APART else "main"


def measure(entries, folder, how, running):
    """Print a row for each recording, and return the cases by part."""
    parts = defaultdict(list)
    columns = [column for label in running for column in (label, "CPU")]
    print_heading(f"recording, {how}", "group", "expected", *columns)
    for entry in entries:
        paths, options = [folder / name for name in entry["files"]], entry["options"]
        names, rate, case, cells = entry["expect"], entry["symbol_rate"], {}, []
        with tempfile.TemporaryDirectory() as scratch:
            if how in VARIATIONS:
                paths, options = varied(paths, entry, how, Path(scratch))
            for label, revision in running.items():
                case[label] = judged(revision.call("timed_classify", paths, options), names, rate)
                cells += [described(case[label]), f"{case[label]['cpu']:.2f} s"]
        expected = " or ".join(names) + (f" at {rate:.0f} Bd" if rate else "")
        print_row(entry["id"], entry["group"], expected, *cells)
        parts[f"{part_of(entry)}, {how}"].append(case)
    print()
    return parts


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_folder_argument(parser)
    parser.add_argument("--only", help="names, groups or main, with commas")
    parser.add_argument(
        "--varied", choices=[*VARIATIONS, "all"], help="change each recording first"
    )
    revisions.add_against_argument(parser)
    args = parser.parse_args()
    folder = args.folder / "blind"
    if not (folder / "manifest.json").is_file():
        parser.error(f"there is no manifest.json in {folder}")
    entries = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))
    if args.only:
        chosen = set(args.only.split(","))
        entries = [each for each in entries if chosen & {each["id"], each["group"], part_of(each)}]
    if not entries:
        parser.error(f"no recording or group is called {args.only}")
    entries.sort(key=lambda entry: entry["group"] in APART)
    parts = {}
    with revisions.started(args.against) as running:
        for how in ["as recorded", *VARIATIONS] if args.varied == "all" else [args.varied]:
            parts |= measure(entries, folder, how or "as recorded", running)
    print_tallies("recordings", parts)


if __name__ == "__main__":
    main()
