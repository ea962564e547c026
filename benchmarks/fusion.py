"""Print the Es/N0 per sensor that each family needs, with one sensor and with four equal ones.

    python benchmarks/fusion.py [--trials N] [--symbols N] [--names A,B]

Each trial bisects for the lowest SNR at which its window is named; the table has the medians.
"""

import argparse

import numpy as np
from families import SPS, drawn, right_names

from gemamc import Classifier, simulate
from gemamc.candidates import names_beyond_points

LOW_DB, HIGH_DB, STEPS = -22.0, 18.0, 6


def needed(name, sensors, symbols, seed):
    classifier, settings = Classifier(SPS, "all"), drawn(name, np.random.default_rng(seed))
    channel = {"fading": False, "cfo_spread": 0.05, "lag_spread": 3, "seed": seed, **settings}
    low, high = LOW_DB, HIGH_DB
    for _ in range(STEPS):
        snr_db = (low + high) / 2
        size = {"sps": SPS, "num_symbols": symbols, "num_sensors": sensors}
        said = classifier.classify(simulate(name, snr_db=snr_db, **size, **channel).samples)
        low, high = (
            (low, snr_db) if said.modulation in right_names(name, settings) else (snr_db, high)
        )
    return (low + high) / 2


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=7)
    parser.add_argument("--symbols", type=int, default=1024)
    parser.add_argument("--names", default=",".join(names_beyond_points()))
    args = parser.parse_args()
    print("| sent | one sensor | four | gain |\n| --- | --- | --- | --- |")
    for name in args.names.split(","):
        one, four = (
            np.median([needed(name, sensors, args.symbols, seed) for seed in range(args.trials)])
            for sensors in (1, 4)
        )
        print(f"| {name} | {one:.1f} | {four:.1f} | {one - four:.1f} |", flush=True)


if __name__ == "__main__":
    main()
