"""`gemamc live`: classify what radios hear. The flowgraph is `gnuradio.gemamc._live`."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import importlib
import itertools
import json
import math
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, TextIO

from ..checks import MAX_SENSORS, integer, real
from ..dsp.tuner import decimation_for
from ..report.band_table import HEADINGS, LAYOUT, BandTable, cells_of
from ..report.summary import Summary
from ..scanner.found import END, ScannedSignal
from ..scanner.options import DEFAULT_MAX_SIGNALS
from ..stream.options import DEFAULT_MAX_OFFSET, LARGEST_MAX_OFFSET
from ..units import quantity, seconds
from ._classify_arguments import add_signal_arguments, add_window_arguments

Message = dict[str, Any]

# Given any other word, gr-osmosdr searches the bus and the network, and takes what it finds.
_DRIVERS = ("rtl", "rtl_tcp", "uhd", "soapy", "airspy", "airspyhf", "bladerf", "hackrf")
# librtlsdr's limits. An rtl_tcp server keeps its old rate for any other, and tells no one.
_RTL_RATES = ((225_001, 300_000), (900_001, 3_200_000))
_START_SPREAD = 0.25  # seconds by which separate radios may start apart
_SILENCE = 5.0  # seconds without a sample from any radio that end the run
_POLL = 0.1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "devices",
        nargs="+",
        metavar="DEVICE",
        help="rtl=0, rtl_tcp=HOST:PORT, uhd,nchan=2, or driver=NAME for SoapySDR; "
        "every channel is a sensor",
    )
    radio = parser.add_argument_group("radios").add_argument
    radio("--frequency", type=quantity, required=True, metavar="HZ", help="to tune to, as 433.8M")
    radio("--sample-rate", type=quantity, required=True, metavar="HZ", help="as 2.4M")
    radio("--gain", type=float, metavar="DB", help="default: automatic, or else mid-range")
    radio("--ppm", type=float, default=0.0, help="frequency correction, for every radio")

    add_signal_arguments(parser.add_argument_group("the signal"))
    add_window_arguments(classifier := parser.add_argument_group("the classifier"))
    option = classifier.add_argument
    option("--every-window", action="store_true", help="cut windows back to back, ignoring bursts")
    option("--accumulate", type=int, default=0, metavar="N", help="windows of evidence to gather")

    band = parser.add_argument_group("the whole band").add_argument
    band("--scan", action="store_true", help="find and name every signal, as it starts and ends")
    band("--max-signals", type=int, metavar="N", help=f"at once (default: {DEFAULT_MAX_SIGNALS})")

    output = parser.add_argument_group("output").add_argument
    output("--json", action="store_true", help="print one object per decision, and nothing else")
    output(
        "--interval",
        type=seconds,
        default=1.0,
        metavar="S",
        help="seconds per table row (default: 1)",
    )
    output("--duration", type=seconds, metavar="S", help="stop after this long; default: Ctrl-C")
    output("--count", type=int, metavar="N", help="stop after this many decisions")


def run(args: argparse.Namespace) -> int:
    _check(args)
    devices = [_device(text, args.sample_rate) for text in args.devices]
    settings = _scanner_settings(args) if args.scan else _sink_settings(args)
    with _own_stdout() as output:
        flowgraph = _flowgraph_class()(
            devices, args.frequency, args.sample_rate, args.gain, args.ppm, args.scan, **settings
        )
        with _stop_on_signals() as stop, flowgraph:
            ticks = _ticks(flowgraph, stop, args.duration, args.count)
            if args.json:
                for message in filter(None, ticks):
                    print(json.dumps(message, allow_nan=False), file=output, flush=True)
            else:
                for line in _news(ticks) if args.scan else _table(ticks, args.interval):
                    print(line, file=output, flush=True)
    return 0


def _check(args: argparse.Namespace) -> None:
    integer("the number of devices", len(args.devices), 1, MAX_SENSORS)
    if len(set(args.devices)) < len(args.devices):
        raise ValueError("a device is named twice")
    real("--frequency", args.frequency, 0, 1e12)
    real("--sample-rate", args.sample_rate, 1, 1e12)
    real("--ppm", args.ppm, -1000, 1000)
    real("--interval", args.interval, _POLL, 1e6)
    optional = (
        ("--gain", args.gain, -100, 200),
        ("--symbol-rate", args.symbol_rate, args.sample_rate / 2**18, args.sample_rate),
        ("--duration", args.duration, _POLL, 1e12),
        ("--count", args.count, 1, 1e18),
    )
    for name, value, low, high in optional:
        if value is not None:
            real(name, value, low, high)


def _device(text: str, sample_rate: float) -> str:
    """The device in gr-osmosdr's words."""
    driver = re.split("[=,]", text)[0]
    if re.search(r"\s", re.sub("'[^']*'", "", text)):
        raise ValueError(f"device {text!r} has a space; give each device as its own argument")
    if driver == "driver":
        return f"soapy=0,{text}"
    if driver not in _DRIVERS:
        raise ValueError(
            f"unknown device {text!r}; start with one of {', '.join(_DRIVERS)}, as in rtl=0, "
            "or with driver=NAME for SoapySDR"
        )
    if driver.startswith("rtl") and not any(low <= sample_rate <= high for low, high in _RTL_RATES):
        raise ValueError("an RTL-SDR's --sample-rate is 225.001k to 300k, or 900.001k to 3.2M")
    return text


def _max_offset(args: argparse.Namespace) -> int:
    """In the sink's unit, decimated samples, which only the symbol rate relates to seconds."""
    if not args.symbol_rate:
        if args.max_offset:
            raise ValueError("--max-offset needs --symbol-rate")
        return DEFAULT_MAX_OFFSET if args.max_offset is None else 0
    rate = args.sample_rate / decimation_for(args.sample_rate / args.symbol_rate)
    if args.max_offset is None:
        return min(max(DEFAULT_MAX_OFFSET, round(_START_SPREAD * rate)), LARGEST_MAX_OFFSET)
    return int(rate * real("--max-offset", args.max_offset, 0, LARGEST_MAX_OFFSET / rate))


def _scanner_settings(args: argparse.Namespace) -> dict[str, Any]:
    for name in ("symbol_rate", "center", "rolloff", "max_offset", "every_window", "accumulate"):
        if getattr(args, name):
            raise ValueError(f"--{name.replace('_', '-')} is for one signal, and --scan for all")
    most = DEFAULT_MAX_SIGNALS if args.max_signals is None else args.max_signals
    return {"candidates": args.candidates, "max_signals": most}


def _sink_settings(args: argparse.Namespace) -> dict[str, Any]:
    if args.max_signals is not None:
        raise ValueError("--max-signals needs --scan")
    return {
        "sps": args.sample_rate / args.symbol_rate if args.symbol_rate else None,
        "num_symbols": args.symbols,
        "center": args.center,
        "rolloff": args.rolloff,
        "candidates": args.candidates,
        "max_cfo": args.max_cfo,
        "max_offset": _max_offset(args),
        "accumulate": args.accumulate,
        "find_bursts": not args.every_window,
    }


def _flowgraph_class() -> Any:
    try:
        return importlib.import_module("gnuradio.gemamc._live").LiveFlowgraph
    except ImportError as error:
        raise OSError(f"gemamc live needs GNU Radio ({error}); run gemamc doctor") from None


@contextlib.contextmanager
def _own_stdout() -> Iterator[TextIO]:
    """GNU Radio and the drivers log to standard output; send that to standard error."""
    sys.stdout.flush()
    with os.fdopen(os.dup(1), "w") as output:
        os.dup2(2, 1)
        try:
            yield output
        finally:
            os.dup2(output.fileno(), 1)


@contextlib.contextmanager
def _stop_on_signals() -> Iterator[threading.Event]:
    """Ctrl-C is the ordinary way to finish, not an error."""
    stop = threading.Event()
    numbers = (signal.SIGINT, signal.SIGTERM)
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _ticks(
    flowgraph: Any, stop: threading.Event, duration: float | None, count: int | None
) -> Iterator[Message | None]:
    """Each decision, with None in the gaps so that the caller can keep time."""
    began = heard = time.monotonic()
    received, left = 0, count or math.inf
    while left and not stop.is_set() and time.monotonic() - began < (duration or math.inf):
        if message := flowgraph.next_decision(_POLL):
            heard, left = time.monotonic(), left - 1
        elif not flowgraph.is_running:
            raise OSError("the radios have stopped")
        elif (total := flowgraph.samples_received()) > received:
            heard, received = time.monotonic(), total
        elif time.monotonic() - heard > _SILENCE:
            raise OSError(f"no radio has sent a sample for {_SILENCE:g} s")
        yield message


def _news(ticks: Iterator[Message | None]) -> Iterator[str]:
    """A line whenever a signal starts, changes or ends, and at last the table of them all."""
    layout, table, lasting = "{:<8}  {:<6}  {:>4}  " + LAYOUT, BandTable(), {}
    yield layout.format("time", "event", "id", *HEADINGS).rstrip()
    for message in filter(None, ticks):
        kind, found = message.pop("event"), ScannedSignal(**message)
        yield layout.format(time.strftime("%H:%M:%S"), kind, found.id, *cells_of(found)).rstrip()
        lasting[found.id] = found, time.monotonic()
        if kind == END:
            table.add(lasting.pop(found.id)[0])
    for found, told in lasting.values():
        table.add(dataclasses.replace(found, duration=found.duration + time.monotonic() - told))
    yield from ["", *table.lines()]


def _table(ticks: Iterator[Message | None], interval: float) -> Iterator[str]:
    yield f"{'time':<9} {'verdict':<12} {'windows':>11} {'skipped':>8} {'Es/N0':>6}  by sensor (dB)"
    began = time.monotonic()
    for _, group in itertools.groupby(ticks, lambda _: (time.monotonic() - began) // interval):
        row = _row([message for message in group if message])
        yield f"{time.strftime('%H:%M:%S'):<9} {row}"


def _row(messages: list[Message]) -> str:
    """An interval's verdict, how many windows gave it, their mean SNRs, and any reason."""
    if not messages:
        return "(waiting)"
    summary = Summary(len(messages[0]["sensors"]))
    for message in messages:
        summary.add(message)
    verdict = summary.evidence.verdict()
    name = messages[-1].get("accumulated", {}).get("modulation", verdict.modulation)
    share = f"{summary.counts[name]}/{summary.windows}"
    sensors = [
        summary.sensor_means(row)[0] if used else None for row, used in enumerate(summary.used)
    ]
    levels = " ".join(map(_snr, sensors))
    reason = summary.clearest.get(name, {}).get("reason") or ""
    combined = _snr(summary.snr_db(name) if summary.used.any() else None)
    return f"{name:<12} {share:>11} {summary.skipped:>8} {combined:>6}  {levels}  {reason}".rstrip()


def _snr(snr_db: float | None) -> str:
    return f"{'-':>5}" if snr_db is None else f"{snr_db:5.1f}"
