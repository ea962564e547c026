"""What pooling windows gains: single windows against the verdict on a recording of them."""

import argparse

import numpy as np

from gemamc import Classifier, simulate
from gemamc.stream import Pipeline
from gemamc.stream.verdict import Evidence

SYMBOLS = 256
CASES = [
    (("QPSK", "8PSK"), 3),
    (("16QAM", "64QAM"), 8),
    (("64QAM", "256QAM"), 11),
    (("64QAM", "256QAM"), 14),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=int, default=20, help="of each modulation")
    parser.add_argument("--windows", type=int, default=50)
    args = parser.parse_args()
    classifier = Classifier(candidates="BPSK,QPSK,8PSK,16QAM,64QAM,256QAM")
    print("| sent | Es/N0 | windows right | verdicts right | wrong, at a probability over 0.9 |")
    print("| --- | --- | --- | --- | --- |")
    for pair, snr_db in CASES:
        windows, right, misled = [], [], []
        for seed, name in enumerate(pair * args.recordings):
            settings = {"num_symbols": (SYMBOLS + 8) * args.windows, "cfo_spread": 0.02}
            samples = simulate(name, snr_db=snr_db, fading=False, seed=seed, **settings).samples
            pipeline, evidence = Pipeline(classifier, 1, SYMBOLS), Evidence()
            for result in (*pipeline.push(samples), *pipeline.finish()):
                evidence.add(result.message)
                windows.append(result.decision.modulation == name)
            verdict = evidence.verdict()
            is_named = verdict.modulation in verdict.probabilities
            right.append(verdict.modulation == name)
            misled.append(is_named and not right[-1] and verdict.probability > 0.9)
        shares = " | ".join(f"{np.mean(values):.0%}" for values in (windows, right, misled))
        print(f"| {' or '.join(pair)} | {snr_db} dB | {shares} |", flush=True)


if __name__ == "__main__":
    main()
