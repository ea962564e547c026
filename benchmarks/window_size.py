"""The Es/N0 that each default candidate needs, for several window lengths."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from workloads import Workload

from gemamc.constellations import DEFAULT_CANDIDATES

ONE_SENSOR = Workload("one sensor", {}, {"fading": False, "cfo_spread": 0.05})
LENGTHS = (32, 100, 256, 1000)
LOWEST_DB, HIGHEST_DB = -6, 30
WANTED = 0.95


def needed(trials: int, num_symbols: int, name: str) -> str:
    """Bisect for the lowest whole decibel at which enough windows are named."""
    classifier = ONE_SENSOR.classifier()
    failing, passing = LOWEST_DB - 1, HIGHEST_DB + 1
    while passing - failing > 1:
        snr_db = (failing + passing) // 2
        windows = ONE_SENSOR.windows(trials, [name], snr_db=snr_db, num_symbols=num_symbols)
        right = sum(classifier.classify(window.samples).modulation == name for window in windows)
        failing, passing = (failing, snr_db) if right >= WANTED * trials else (snr_db, passing)
    return f"over {HIGHEST_DB}" if passing > HIGHEST_DB else str(passing)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200, help="at each step")
    trials = parser.parse_args().trials
    ONE_SENSOR.classifier().warm_up()
    print(f"| dB needed with | {' | '.join(DEFAULT_CANDIDATES)} |")
    print(f"{'| --- ' * (1 + len(DEFAULT_CANDIDATES))}|")
    with ProcessPoolExecutor() as pool:
        for length in LENGTHS:
            cells = pool.map(partial(needed, trials, length), DEFAULT_CANDIDATES)
            print(f"| {length:,} symbols | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
