"""Peak memory of `gemamc classify` on a recording and on one ten times as long.

    python benchmarks/recording_memory.py [--samples N]

Each run is a new process that estimates all parameters blind. Needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

SENSORS, SPS = 2, 40


def write_recording(path, samples):
    from gemamc.simulator import Source

    source = Source("16QAM", num_sensors=SENSORS, sps=SPS, snr_db=20, fading=False, cfo=0.05)
    with path.open("wb") as stream:
        for done in range(0, samples, 100_000):
            chunk, _ = source.read(min(100_000, samples - done))
            stream.write(chunk.T.tobytes())


def measure(path):
    """Peak resident megabytes, seconds, and windows."""
    flags = ["--sample-rate", "2.4M", "--num-channels", str(SENSORS), "--json"]
    command = [sys.executable, "-m", "gemamc", "classify", str(path), *flags]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        windows = sum(1 for _ in process.stdout)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_maxrss * unit / 1e6, time.perf_counter() - began, windows


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=2_000_000, help="in the shorter file")
    short = parser.parse_args().samples
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "recording.cf32"
        for samples in (short, 10 * short):
            # Linux counts a parent's memory at the fork as the child's, so the simulator
            # stays out of this process.
            with ProcessPoolExecutor(1) as pool:
                pool.submit(write_recording, path, samples).result()
            if not peaks:
                measure(path)  # compiling the kernels would count as the short file's memory
            peak, seconds, windows = measure(path)
            peaks.append(peak)
            size = path.stat().st_size / 1e6
            print(f"{size:6.0f} MB file: {windows:5} windows, {seconds:5.1f} s, peak {peak:.0f} MB")
    print(f"Ten times the length takes {peaks[1] / peaks[0]:.2f} times the memory.")


if __name__ == "__main__":
    main()
