"""Print the verdicts of `gemamc classify` on signals in the manner of CSPB.ML.2018.

    python benchmarks/challenge.py [--trials N]

It follows the published description of Chad Spooner's data set, and is not that data set: eight
modulations, 32,768 samples, 1 to 23 samples per symbol, roll-off 0.1 to 1, offsets within 0.001
cycles per sample, and an in-band SNR of 0 to 12 dB whose density rises to 12.
"""

import argparse
import contextlib
import io
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from gemamc import simulate
from gemamc.cli import main as gemamc

NAMES = ("BPSK", "QPSK", "8PSK", "pi/4-DQPSK", "MSK", "16QAM", "64QAM", "256QAM")
SAMPLES = 32_768


def made(name, seed):
    """The samples, and what was drawn."""
    rng = np.random.default_rng((NAMES.index(name), seed))
    sps, rolloff, snr_db = rng.uniform(1, 23), rng.uniform(0.1, 1), rng.triangular(0, 12, 12)
    bandwidth = min(sps, 1.5 if name == "MSK" else 1 + rolloff)  # in symbol rates
    # Made at twice the rate, so that a signal wider than the band folds as it would in a radio.
    shape = {"sps": 2 * sps, "rolloff": rolloff, "span": 24, "num_symbols": int(SAMPLES / sps) + 1}
    quiet = {"noise_power": 0, "fading": False, "seed": (NAMES.index(name), seed)}
    x = simulate(name, **shape, **quiet).samples[0, ::2][:SAMPLES]
    x = x / x.std() * np.exp(2j * np.pi * rng.uniform(-1e-3, 1e-3) * np.arange(SAMPLES))
    noise = rng.standard_normal((SAMPLES, 2)) @ [1, 1j] / np.sqrt(2)
    x += noise * np.sqrt(sps / bandwidth / 10 ** (snr_db / 10))
    return x.astype(np.complex64), f"{sps:.2f} sps, roll-off {rolloff:.2f}, {snr_db:.1f} dB"


def verdict(path):
    output = io.StringIO()
    flags = ["--sample-rate=1", "--verdict", "--candidates=" + ",".join(NAMES)]
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(io.StringIO()):
        gemamc(["classify", str(path), *flags])
    return output.getvalue().strip() or "no answer"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=25, help="per modulation")
    parser.add_argument("--names", default=",".join(NAMES))
    parser.add_argument("--verbose", action="store_true", help="print each miss")
    args = parser.parse_args()
    right, names = 0, args.names.split(",")
    print("| sent | right | instead |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "signal.cf32"
        for name in names:
            said = Counter()
            for seed in range(args.trials):
                samples, drawn = made(name, seed)
                samples.tofile(path)
                said[answer := verdict(path)] += 1
                if args.verbose and answer != name:
                    print(f"# {name}, seed {seed}, {drawn}: {answer}")
            right += (hits := said.pop(name, 0))
            others = ", ".join(f"{count} {other}" for other, count in said.most_common())
            print(f"| {name} | {hits} | {others} |", flush=True)
    print(f"\nRight: {right / args.trials / len(names):.1%} of {args.trials * len(names)}.")


if __name__ == "__main__":
    main()
