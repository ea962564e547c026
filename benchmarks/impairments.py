"""Accuracy on separate radios, then against each impairment in turn."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

from workloads import RADIOS

# What is varied, its label, and the simulator's values for it.
IMPAIRMENTS: list[tuple[str, str, list[Any]]] = [
    ("cfo_spread", "Carrier offsets, ± cycles a symbol", [0.1, 0.12, 0.2]),
    ("drift", "Drift, cycles a symbol²", [1e-5, 3e-5, 1e-4]),
    ("phase_noise", "Phase noise, radians a √symbol", [0.03, 0.06, 0.12]),
    ("rate_error", "Symbol rate error", [0.005, 0.008, 0.012]),
    ("lag_spread", "Lags, ± symbols", [4, 8, 16]),
    ("dc", "DC, times the RMS", [0.1, 0.3, 3]),
    ("iq_gain_db", "IQ gain imbalance, dB", [1, 2, 4]),
    ("iq_phase", "IQ phase error, radians", [0.1, 0.2, 0.4]),
    ("clip", "Clipping, times the RMS", [1.5, 1, 0.5]),
    ("outlier_rate", "Share of samples hit by a 20 dB impulse", [0.01, 0.03, 0.1]),
    ("rolloff", "True roll-off (0.3 is assumed)", [0.05, 0.6, 1]),
    ("pulse", "Pulse", ["raised_cosine", "rectangular", "gaussian"]),
    ("echo", "Echo half a symbol late, amplitude", [0.2, 0.5, -0.8]),
    ("symbol_skew", "Unequal symbol probabilities, skew", [0.5, 0.9, 0.99]),
    ("preamble", "Alternating preamble, share", [0.1, 0.25, 0.5]),
    ("gain_spread_db", "Front-end gains, ± dB", [0, 40, 80]),
    ("noise_spread_db", "Noise floors, ± dB", [5, 10, 20]),
    ("noise_colour", "Coloured noise, correlation", [0.3, 0.6, 0.9]),
    ("neighbour_db", "Neighbour 1.3 symbol rates off, dB", [0, 15, 30]),
]


def shares(trials: int, changes: dict[str, Any]) -> str:
    """The percentage right and, in brackets, the percentage given a wrong name."""
    classifier, right, wrong = RADIOS.classifier(), 0, 0
    for window in RADIOS.windows(trials, **{"snr_db": 15, **changes}):
        decision = classifier.classify(window.samples)
        right += decision.modulation == window.modulation
        wrong += decision.modulation == decision.best != window.modulation
    return f"{100 * right / trials:.1f} ({100 * wrong / trials:.1f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400, help="a cell; the first table has 5x")
    trials = parser.parse_args().trials
    RADIOS.classifier().warm_up()
    with ProcessPoolExecutor() as pool:
        levels = [0, 5, 10, 15]
        cells = pool.map(partial(shares, 5 * trials), [{"snr_db": level} for level in levels])
        print(f"| Es/N0 | {' | '.join(f'{level} dB' for level in levels)} |\n{'| --- ' * 5}|")
        print(f"| Right (misnamed), % | {' | '.join(cells)} |\n")
        print(f"| Impairment | {' | '.join(['Value | Right (misnamed), %'] * 3)} |")
        print(f"{'| --- ' * 7}|")
        for keyword, label, values in IMPAIRMENTS:
            cells = pool.map(partial(shares, trials), [{keyword: value} for value in values])
            pairs = (f"{value} | {cell}" for value, cell in zip(values, cells, strict=True))
            print(f"| {label} | {' | '.join(pairs)} |", flush=True)


if __name__ == "__main__":
    main()
