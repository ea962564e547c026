"""How often `gemamc classify` is right on random captures, and whether its probability is honest.

    python benchmarks/calibration.py [--seeds 200] [--kind ook,2fsk] [--verbose] [--against REV]

It is told only the sample rate. The captures come from `random_capture`, with faulty transmitters
and receivers and with out-of-set signals. "Off rate" is the right name at a symbol rate more than
5% off. "Declined" is `none` or `unknown` where that is not the right answer.
"""

import argparse
import tempfile
from pathlib import Path

import revisions
from scoring import REFUSALS, described, judged, print_tallies

from gemamc.simulator.captures import KINDS, random_capture

CONFIDENT = 0.99


def seeds(text):
    if ":" in text:
        return range(*map(int, text.split(":")))
    return [int(seed) for seed in text.split(",") if seed] if "," in text else range(int(text))


def print_calibration(label, verdicts):
    sure = [each for each in verdicts if (each.get("probability") or 0) >= CONFIDENT]
    named = [each for each in sure if each["modulation"] not in REFUSALS]
    wrong = sum(each["outcome"] == "wrong" for each in named)
    declined = sum(each["outcome"] == "declined" for each in sure)
    print(
        f"{label}: {wrong} of {len(named)} names given {CONFIDENT} or more are wrong"
        f" ({wrong / max(len(named), 1):.1%}), and {declined} of {len(sure) - len(named)} refusals."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--seeds", type=seeds, default=range(200), help="a count, FIRST:END, or a list: 7, or 7,9")
    add("--kind", help=f"each of these for every seed, with commas: {', '.join(KINDS)}")
    add("--clean", action="store_true", help="no faults in the path or the receiver")
    add("--verbose", action="store_true", help="list each miss")
    revisions.add_against_argument(parser)
    args = parser.parse_args()
    kinds = args.kind.split(",") if args.kind else [None]
    if args.kind and not set(kinds) <= set(KINDS):
        parser.error(f"--kind takes {', '.join(KINDS)}")
    groups = {kind: [] for kind in (*KINDS, "all")}
    with revisions.started(args.against) as running, tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "capture.cf32"
        for seed, kind in ((seed, kind) for seed in args.seeds for kind in kinds):
            capture, case = random_capture(seed, kind, is_clean=args.clean), {}
            capture.samples.tofile(path)
            for label, revision in running.items():
                found = revision.call(
                    "timed_classify", [path], {"sample-rate": capture.sample_rate}
                )
                case[label] = judged(found, capture.accepted_names, capture.symbol_rate)
            groups[capture.kind].append(case)
            groups["all"].append(case)
            if args.verbose and case["this"]["outcome"] != "right":
                said = "; ".join(f"{label}: {described(each)}" for label, each in case.items())
                rate = f" at {capture.symbol_rate:.0f} Bd" if capture.symbol_rate else ""
                print(f"seed {seed}, {capture.kind}, {capture.accepted_names[0]}{rate}. {said}")
                print(f"    {capture.description}\n", flush=True)
    print_tallies("kind", groups)
    print()
    for label in running:
        print_calibration(label, [case[label] for case in groups["all"]])


if __name__ == "__main__":
    main()
