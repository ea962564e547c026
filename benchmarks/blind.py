"""How often `estimate_parameters` finds a simulated signal, by its length and strength.

    python benchmarks/blind.py [--trials N]

One sensor, 16QAM at 6.3 samples per symbol, at a random offset. An estimate is right if the rate
is within 0.5% and the centre within 0.1 symbol rates, which is what the classifier takes up.
"""

import argparse
from collections import Counter

import numpy as np

from gemamc import EstimationError, estimate_parameters, simulate

SPS = 6.3
SNRS_DB = (0, 5, 10, 15)
CASES = ((0.35, 350), (0.35, 1500), (0.35, 6000), (0.05, 1500), (0.05, 6000))


def outcome(rolloff, symbols, snr_db, seed):
    center = np.random.default_rng(seed).uniform(-0.3, 0.3)
    scenario = {"num_symbols": symbols, "sps": SPS, "rolloff": rolloff, "snr_db": snr_db}
    samples = simulate("16QAM", fading=False, seed=seed, **scenario).samples
    samples = samples * np.exp(2j * np.pi * center * np.arange(samples.shape[1]))
    try:
        found = estimate_parameters(samples)
    except EstimationError:
        return "declined"
    right = abs(found.symbol_rate * SPS - 1) < 0.005 and abs(found.center - center) * SPS < 0.1
    return "right" if right else "wrong"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=25)
    trials, total = parser.parse_args().trials, Counter()
    print("| roll-off | symbols | " + " | ".join(f"{snr_db} dB" for snr_db in SNRS_DB) + " |")
    print("| --- " * (2 + len(SNRS_DB)) + "|")
    for rolloff, symbols in CASES:
        cells = []
        for snr_db in SNRS_DB:
            counts = Counter(outcome(rolloff, symbols, snr_db, seed) for seed in range(trials))
            cells.append(f"{counts['right'] / trials:.0%}")
            total += counts
        print(f"| {rolloff} | {symbols:,} | " + " | ".join(cells) + " |", flush=True)
    print(f"\n{total['right']} right, {total['declined']} declined, {total['wrong']} wrong.")


if __name__ == "__main__":
    main()
