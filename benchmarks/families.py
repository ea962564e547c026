"""Print the accuracy of `candidates="all"` against SNR, and its confusions.

    python benchmarks/families.py [--trials N] [--snr 15,10] [--sensors 1,3] [--names A,B]

Each window has 1,024 symbols at 8 samples each. Each sensor has its own carrier offset and lag.
"""

import argparse
import math
import time
from collections import Counter

import numpy as np

from gemamc import Classifier, simulate
from gemamc.candidates import GROUPS

SPS, SYMBOLS = 8, 1024
BTS = (0.3, 0.5, 1.0, None)


def drawn(name, rng):
    """FSK indices from 0.25 to 2, as far as the tones fit in the sampled band."""
    if name.endswith("FSK"):
        widest = min(2.0, (SPS - 1) / (int(name[0]) - 1))
        index = math.exp(rng.uniform(math.log(0.25), math.log(widest)))
        return {"index": index, "bt": BTS[rng.integers(len(BTS))]}
    return {"bt": rng.uniform(0.3, 0.5), "depth": rng.uniform(0.3, 0.9)}


def right_names(name, settings):
    if name in ("MSK", "GMSK"):
        return {"MSK", "GMSK"}
    is_msk = name == "2FSK" and abs(settings["index"] - 0.5) < 0.025
    return {name, "MSK", "GMSK"} if is_msk else {name}


def answers(name, snr_db, sensors, trials, verbose):
    """How often each was said. A right answer counts as `name`."""
    classifier, said = Classifier(sps=SPS, candidates="all"), Counter()
    for trial in range(trials):
        seed = (GROUPS["all"].index(name), sensors, trial)
        settings = drawn(name, np.random.default_rng(seed))
        channel = {"fading": False, "cfo_spread": 0.05, "lag_spread": 3, "seed": seed}
        size = {"sps": SPS, "num_symbols": SYMBOLS, "num_sensors": sensors}
        window = simulate(name, snr_db=snr_db, **size, **channel, **settings)
        decision = classifier.classify(window.samples)
        is_right = decision.modulation in right_names(name, settings)
        said[name if is_right else decision.modulation] += 1
        if verbose and not is_right:
            print("#", name, seed, settings, decision.best, decision.reason, decision.parameters)
    return said


def cost(snr_db, sensors, trials):
    """The CPU time of `all` over that of `linear`, on the ten constellations."""
    spent = Counter()
    classifiers = [(group, Classifier(SPS, group)) for group in ("all", "linear")]
    for _, classifier in classifiers:
        classifier.warm_up()
    for name in GROUPS["linear"] * trials:
        size = {"sps": SPS, "num_symbols": SYMBOLS, "num_sensors": sensors}
        channel = {"fading": False, "cfo_spread": 0.05, "lag_spread": 3, "seed": spent["windows"]}
        samples = simulate(name, snr_db=snr_db, **size, **channel).samples
        spent["windows"] += 1
        classifiers.reverse()  # the second finds the samples in the cache
        for group, classifier in classifiers:
            start = time.process_time()
            classifier.classify(samples)
            spent[group] += time.process_time() - start
    return spent["all"] / spent["linear"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=20, help="per class and cell")
    parser.add_argument("--snr", default="0,5,10,15", help="each sensor's Es/N0 in dB")
    parser.add_argument("--sensors", default="1,3")
    parser.add_argument("--names", default=",".join(GROUPS["all"]))
    parser.add_argument("--verbose", action="store_true", help="print each miss")
    args = parser.parse_args()
    cells = [(int(n), float(snr)) for n in args.sensors.split(",") for snr in args.snr.split(",")]
    print("| sent | " + " | ".join(f"{n} at {snr:g} dB" for n, snr in cells) + " |")
    print("| --- " * (len(cells) + 1) + "|")
    right, wrong, names = Counter(), Counter(), args.names.split(",")
    for name in names:
        row = []
        for cell in cells:
            said = answers(name, cell[1], cell[0], args.trials, args.verbose)
            hits = said.pop(name, 0)
            right[cell] += hits
            wrong[cell] += sum(said.values()) - said["none"] - said["unknown"]
            others = ", ".join(f"{count} {other}" for other, count in said.most_common())
            row.append(f"{hits} ({others})" if others else str(hits))
        print(f"| {name} | " + " | ".join(row) + " |", flush=True)
    for label, counts in (("right", right), ("wrong name", wrong)):
        shares = (f"{counts[cell] / args.trials / len(names):.1%}" for cell in cells)
        print(f"| {label} | " + " | ".join(shares) + " |")
    ratios = (f"{cost(snr, sensors, min(args.trials, 6)):.1f}" for sensors, snr in cells)
    print("| CPU on PSK and QAM, over that of linear | " + " | ".join(ratios) + " |")


if __name__ == "__main__":
    main()
