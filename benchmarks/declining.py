"""How often the default classifier says "none" or "unknown", when it should and when not."""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

from workloads import Workload

from gemamc.constellations import DEFAULT_CANDIDATES

SETTINGS = [
    Workload("1 sensor, 100 symbols", {}, {"num_sensors": 1, "num_symbols": 100}),
    Workload("4 sensors, 256 symbols", {}, {"num_sensors": 4, "num_symbols": 256}),
]
EITHER = ("none", "unknown")
# The label, what is sent, its combined Es/N0, and the verdicts that are counted.
CASES = [
    ("Noise", ["noise"], -100, ("none",)),
    *((f"{name} at 15 dB", [name], 15, EITHER) for name in ("tone", "FM", "FSK", "OFDM")),
    *(
        (f"{name} at {snr_db} dB", [name], snr_db, ("unknown",))
        for name in ("8QAM-star", "32PSK", "256QAM")
        for snr_db in (20, 30)
    ),
    *(
        (f"The candidates at {level} dB", DEFAULT_CANDIDATES, level, EITHER)
        for level in (5, 10, 20)
    ),
]


def share(trials: int, case: tuple[Any, ...], workload: Workload) -> str:
    _, modulations, snr_db, counted = case
    each_db = snr_db - 10 * math.log10(workload.channel["num_sensors"])
    windows = workload.windows(trials, modulations, snr_db=each_db, fading=False, cfo_spread=0.05)
    classifier = workload.classifier()
    hits = sum(classifier.classify(window.samples).modulation in counted for window in windows)
    return f"{100 * hits / trials:.1f}%"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000, help="per cell")
    trials = parser.parse_args().trials
    SETTINGS[0].classifier().warm_up()
    print(f"| Signal | Verdict | {' | '.join(setting.name for setting in SETTINGS)} |")
    print(f"{'| --- ' * (2 + len(SETTINGS))}|")
    with ProcessPoolExecutor() as pool:
        for case in CASES:
            cells = " | ".join(pool.map(partial(share, trials, case), SETTINGS))
            verdicts = " or ".join(f"`{verdict}`" for verdict in case[3])
            print(f"| {case[0][0].upper()}{case[0][1:]} | {verdicts} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
