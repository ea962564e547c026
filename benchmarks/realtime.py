"""Decision rate, latency, back-pressure and memory of gem_amc_sink(realtime=True).

Looping simulated streams are released by the clock, as a radio's would be. Sample n is due at
n / rate; a decision's latency runs from when its window's last sample was due until the message
reaches a Python block. A source that is held up falls behind the clock, and its buffer fills.
"""

import argparse
import gc
import os
import time
from array import array
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gemamc, gr

from gemamc.simulator import Source

SYMBOLS = 100
SPAN = 8
MODULATION = "16QAM"
POLL = 0.01  # seconds
BUFFER = 262_144  # samples that the sink asks for on each input


class Stopwatch(gr.basic_block):
    """Notes when each decision arrives, in memory that is set aside beforehand."""

    def __init__(self, most: int) -> None:
        super().__init__("stopwatch", None, None)
        self.arrivals, self.offsets = array("d", bytes(8 * most)), array("d", bytes(8 * most))
        self.count = self.right = 0
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.note)

    def note(self, message: object) -> None:
        if self.count < len(self.arrivals):
            self.arrivals[self.count] = time.perf_counter()
            self.offsets[self.count] = pmt.to_long(field(message, "offset"))
            self.right += pmt.symbol_to_string(field(message, "modulation")) == MODULATION
            self.count += 1


def field(message: object, key: str) -> object:
    return pmt.dict_ref(message, pmt.intern(key), pmt.PMT_NIL)


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def streams(args: argparse.Namespace) -> np.ndarray:
    """One loop of each radio's samples. The radios start thousands of samples apart."""
    length = round(1000 * (SYMBOLS + SPAN) * min(args.sps, 16))
    source = Source(
        MODULATION, num_sensors=args.sensors, sps=args.sps, snr_db=10, fading=False, cfo_spread=0.02
    )
    samples = source.read(length)[0] * np.exp(
        2j * np.pi * args.center / args.rate * np.arange(length)
    )
    return np.array([np.roll(row, -3000 * sensor) for sensor, row in enumerate(samples)])


def measure(args: argparse.Namespace) -> None:
    sink = gemamc.gem_amc_sink(
        args.sensors, args.sps, SYMBOLS, realtime=True, sample_rate=args.rate, center=args.center
    )
    top, stopwatch = gr.top_block(), Stopwatch(round(3000 * args.seconds))
    radios = [blocks.throttle(gr.sizeof_gr_complex, args.rate) for _ in range(args.sensors)]
    for port, row in enumerate(streams(args)):
        top.connect(blocks.vector_source_c(row.tolist(), True), radios[port], (sink, port))
    top.msg_connect(sink, "decision", stopwatch, "in")
    # At each poll: the time, the slowest radio's count, the fullest buffer, and the memory.
    polls = np.ones((round(args.seconds / POLL), 4))

    collections: list[float] = []  # when each began, and ended
    gc.callbacks.append(lambda phase, details: collections.append(time.perf_counter()))

    top.start()
    began, cpu = time.perf_counter(), time.process_time()
    for index, poll in enumerate(polls):
        time.sleep(max(began + index * POLL - time.perf_counter(), 0))
        now = time.perf_counter()
        written = [radio.nitems_written(0) for radio in radios]
        waiting = max(count - sink.nitems_read(port) for port, count in enumerate(written))
        poll[:] = now, min(written), waiting, resident_megabytes()
    cores = (time.process_time() - cpu) / (time.perf_counter() - began)
    top.stop()
    top.wait()
    report(args, stopwatch, polls, cores)
    print(f"garbage collection, ms  most {1e3 * max(np.diff(collections)[::2], default=0):.1f}")


def report(args: argparse.Namespace, stopwatch: Stopwatch, polls: np.ndarray, cores: float) -> None:
    times, written, waiting, memory = polls.T
    starts = times - written / args.rate
    start = starts.min()  # the earliest that any sample was out: latency is not understated
    arrivals = np.array(stopwatch.arrivals[: stopwatch.count])
    ends = np.array(stopwatch.offsets[: stopwatch.count]) + (SYMBOLS + SPAN) * args.sps
    latency = 1e3 * np.percentile(arrivals - start - ends / args.rate, [50, 99, 100])
    each_second = np.bincount((arrivals - start).astype(int))[:-1]
    tenths = [f"{part.max():.1f}" for part in np.array_split(memory, 10)]
    print(f"{args.sensors} streams at {args.rate / 1e6:g} MS/s, {args.sps:g} samples per symbol")
    print(f"decisions per second {each_second.mean():.0f}, at least {each_second.min()}")
    print(f"right                {stopwatch.right / stopwatch.count:.2%}")
    print("latency, ms          median {:.1f}, 99% {:.1f}, most {:.1f}".format(*latency))
    print(f"samples delivered    {written[-1] / (times[-1] - start) / args.rate:.3%} of those due")
    print(f"source behind, ms    most {1e3 * (starts.max() - start):.1f}")
    print(f"input buffers        at most {waiting.max() / BUFFER:.0%} full")
    print(f"polls finding one full  {np.sum(waiting >= BUFFER - 2)} of {len(waiting)}")
    print(f"CPU, cores           {cores:.2f}")
    print(f"memory by tenth, MB  {' '.join(tenths)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="at least 2; 600 shows memory")
    parser.add_argument("--sensors", type=int, default=5)
    parser.add_argument("--rate", type=float, default=2.4e6, help="samples per second")
    parser.add_argument("--sps", type=float, default=4)
    parser.add_argument("--center", type=float, default=0, help="Hz; the sink tunes to it")
    args = parser.parse_args()
    if args.seconds < 2:
        parser.error("--seconds must be at least 2")
    measure(args)


if __name__ == "__main__":
    main()
