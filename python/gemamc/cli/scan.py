"""`gemamc scan`: find and name every signal in a recording."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import json
from collections.abc import Iterator
from pathlib import Path

from ..processes import available_cores, new_pool
from ..recordings.annotate import Annotator
from ..recordings.recording import Piece, blocks
from ..report.annotations import label_of
from ..report.band_table import BandTable
from ..report.console import Console
from ..report.span import Span, plural
from ..report.waterfall import WaterfallPlot
from ..scanner.jobs import Helper
from ..scanner.options import DEFAULT_MAX_SIGNALS, ScanOptions
from ..scanner.scan import scanned
from ..scanner.scanner import Scanner
from ._classify_arguments import add_candidates_argument
from ._recording import (
    add_plot_argument,
    add_progress_argument,
    add_recording_arguments,
    chosen_span,
    opened,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    group = parser.add_argument_group("the scan")
    add_candidates_argument(group)
    group.add_argument(
        "--max-signals",
        type=int,
        default=DEFAULT_MAX_SIGNALS,
        metavar="N",
        help="where more are on at once, take the strongest (default: %(default)s)",
    )
    output = parser.add_argument_group("output")
    add = output.add_argument
    add("--json", action="store_true", help="print one object per signal or burst, as each ends")
    add("--annotate", action="store_true", help="add the signals to the SigMF metadata")
    add_plot_argument(output, "a waterfall with a box on each signal")
    add_progress_argument(output)


def run(args: argparse.Namespace) -> int:
    with opened(args) as recording, contextlib.ExitStack() as stack:
        console = stack.enter_context(contextlib.closing(Console(args.progress)))
        # All that can be refused is checked before a long file is read.
        span = chosen_span(recording, args, to_longest=True)
        given = {"candidates": args.candidates, "max_signals": args.max_signals}
        options = ScanOptions(recording.num_sensors, span.sample_rate, **given, is_file=True)
        table, labels = BandTable(), []
        image = Path(args.plot or Path(args.files[0]).stem + ".png")
        plot = None if args.plot is None else WaterfallPlot(image)
        annotator = Annotator(recording) if args.annotate else None
        scanner = Scanner(options, console.note, _helper(span, options, stack))
        scanner.watch = plot.add_rows if plot else None
        if args.json:
            console.note(span.describe())
        else:
            console.line(f"Recording: {span.describe()}")
        offset, count = span.first / span.sample_rate, 0
        for found in scanned(scanner, _pieces(span, console)):
            signal, count = dataclasses.replace(found, start=found.start + offset), count + 1
            if args.json:
                console.line(json.dumps(signal.to_dict(), allow_nan=False))
            else:
                table.add(signal)
            if plot:
                plot.add(signal)
            if annotator:
                shifts = [lane.shift for lane in scanner.windower.lanes]
                labels.append(label_of(signal, span.sample_rate, shifts))
        console.close()
        for note in recording.notes:
            console.note(note)
        if not count:
            (console.note if args.json else console.line)("No signal stands out of the noise.")
        elif not args.json:
            for line in ["", *table.lines()]:
                console.line(line)
        for path in annotator.write(labels) if annotator else ():
            console.note(f"annotated {path}")
        if plot:
            plot.save(f"{Path(args.files[0]).name}: {plural(count, 'signal')}", offset)
            console.note(f"wrote {plot.path}")
    return 0


def _helper(span: Span, options: ScanOptions, stack: contextlib.ExitStack) -> Helper | None:
    """It takes a second or two to start, and a pipe's samples must not wait for it."""
    if span.stop is None or span.stop - span.first < 2 * options.stretch or available_cores() < 2:
        return None
    pool = new_pool(1)
    stack.callback(pool.shutdown, cancel_futures=True)
    return Helper(pool, options.namer.warm_up)


def _pieces(span: Span, console: Console) -> Iterator[Piece]:
    done = 0
    for piece in blocks(span.recording, span.first, span.stop):
        yield piece
        done += max(map(len, piece.rows))
        if span.stop is not None:
            console.progress("scanning", done / (span.stop - span.first))
