"""Accuracy on separate radios, then against each impairment in turn."""

import argparse
from typing import Any

from workloads import RADIOS, shares

LEVELS = (0, 5, 10, 15)
# What is varied, its label, and the simulator's values for it.
IMPAIRMENTS: list[tuple[str, str, list[Any]]] = [
    ("cfo_spread", "Carrier offsets, ± cycles per symbol", [0.1, 0.12, 0.2]),
    ("drift", "Drift, cycles per symbol²", [1e-5, 3e-5, 1e-4]),
    ("phase_noise", "Phase noise, radians per √symbol", [0.03, 0.06, 0.12]),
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


def cell(trials: int, **changes: Any) -> str:
    classifier, windows = RADIOS.classifier(), RADIOS.windows(trials, **{"snr_db": 15, **changes})
    return shares((window.modulation, classifier.classify(window.samples)) for window in windows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400, help="per cell; the first table has 5x")
    trials = parser.parse_args().trials
    print(f"| Es/N0 | {' | '.join(f'{level} dB' for level in LEVELS)} |\n{'| --- ' * 5}|")
    cells = (cell(5 * trials, snr_db=level) for level in LEVELS)
    print(f"| Right (confidently wrong), % | {' | '.join(cells)} |\n")
    print(f"| Impairment | Values | Right (confidently wrong), % |\n{'| --- ' * 3}|")
    for keyword, label, values in IMPAIRMENTS:
        cells = (cell(trials, **{keyword: value}) for value in values)
        print(f"| {label} | {', '.join(map(str, values))} | {', '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
