"""`gemamc demodulate`: turn a recording into soft symbols."""

from __future__ import annotations

import argparse
import contextlib
import json
import sys
from collections.abc import Iterator

import numpy as np

from ..decision import NONE, UNKNOWN
from ..demod import Demodulator, Mark, with_modulation
from ..demod.demodulator import NO_SYMBOLS
from ..recordings.recording import Piece, blocks
from ..report.console import Console
from ..report.span import Span, plural
from ..report.symbols import SymbolFile
from ..stream import Result
from ..stream.playback import play
from ..stream.verdict import Evidence
from ._classify_arguments import add_receiver_arguments
from ._receiver import chosen_classifier, described_span, receiver_options
from ._recording import add_progress_argument, opened

_ROW = "{:>11} {:>11}  {:<7} {:<11} {:>8}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_receiver_arguments(parser)
    parser.set_defaults(candidates=None)
    add = parser.add_argument_group("the demodulator").add_argument
    add("--modulation", metavar="NAME", help="default: found among the candidates, and held")
    add(
        "--sync-word",
        metavar="WORD",
        help="known bits (0x1ACFFC1D, 0b0110...) or points (1+1j,1-1j,...) that fix the turn",
    )
    add("--every-window", action="store_true", help="cut windows back to back, not inside bursts")
    output = parser.add_argument_group("output")
    add = output.add_argument
    add(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="cf32, or SigMF if it ends in .sigmf-data or .sigmf-meta; - is standard output",
    )
    add("--json", action="store_true", help="print one JSON object per event of the lock")
    add_progress_argument(output)


def run(args: argparse.Namespace) -> int:
    keywords = with_modulation({"candidates": args.candidates}, args.modulation)
    classifier = chosen_classifier(argparse.Namespace(**{**vars(args), **keywords}))
    with opened(args) as recording, contextlib.closing(Console(args.progress)) as console:
        span, warnings = described_span(recording, args), list[str]()
        options = receiver_options(span, classifier, args)
        demodulator = Demodulator(options, lambda text: None, warnings.append, args.sync_word)
        file = SymbolFile(args.output, recording)
        listing = _Listing(console, span, args.json, file.is_standard_output)

        def write_what_is_ready() -> None:
            symbols, marks = demodulator.output.take()
            marks = [mark._replace(sample=mark.sample + span.first) for mark in marks]
            listing.show(marks)
            if len(symbols):
                file.write(symbols, marks)
            console.progress("demodulating", span.share(demodulator.windower.position))

        try:
            pieces = _pieces(span, to_the_end=args.duration is None)
            for result in play(demodulator, pieces, write_what_is_ready):
                listing.add(result)
            if not file.count:
                listing.explain_silence(demodulator.without_symbols)
                file.write(np.zeros(0), [])
        finally:
            file.close(listing.symbol_rate)
        for note in [*recording.notes, *warnings]:
            console.note(note)
        if args.sync_word and file.count and not demodulator.output.has_found_word:
            console.note("the sync word was not found, so the symbols' turn is left open")
        target = "standard output" if file.is_standard_output else file.path
        console.note(f"wrote {plural(file.count, 'symbol')} to {target}")
    return 0


def _pieces(span: Span, to_the_end: bool) -> Iterator[Piece]:
    for piece in blocks(span.recording, span.first, None if to_the_end else span.stop):
        longest = max(map(len, piece.rows))  # a file that has ended is a sensor that has died
        yield piece._replace(rows=[np.pad(row, (0, longest - len(row))) for row in piece.rows])


class _Listing:
    """Prints the marks, and gathers the decisions to say why if there are none."""

    def __init__(self, console: Console, span: Span, is_json: bool, is_aside: bool) -> None:
        self._console, self._span, self._is_json = console, span, is_json
        self._stream = sys.stderr if is_aside else sys.stdout
        self._evidence = Evidence()
        self._latest: Result | None = None
        self.symbol_rate: float | None = None

    def add(self, result: Result) -> None:
        if result.signal and not self.symbol_rate:
            self._evidence.add(result.message)
        if result.signal or not self._latest:
            self._latest = result.without_samples()

    def show(self, marks: list[Mark]) -> None:
        for mark in marks:
            if not self.symbol_rate:
                self._begin()
            time = mark.sample / self._span.sample_rate
            if self._is_json:
                self._line(json.dumps({"symbol": mark.symbol, "time": time, **mark.to_dict()}))
            else:
                cells = f"{time:.4f}", f"{mark.symbol:,}", mark.event, mark.modulation
                self._line(_ROW.format(*cells, f"{mark.snr_db:.1f} dB"))

    def explain_silence(self, without_symbols: frozenset[str]) -> None:
        """Raises ValueError unless the recording simply holds no signal that has a name."""
        if self._latest is None:
            raise ValueError("too short to demodulate: no window fits between its ends and retunes")
        if self._latest.signal is None:
            raise self._span.no_symbol_rate(self._latest.decision.reason)
        verdict = self._evidence.verdict()
        if verdict.modulation not in (NONE, UNKNOWN):
            if verdict.modulation in without_symbols:
                raise ValueError(NO_SYMBOLS.format(verdict.modulation))
            self._console.note(f"{verdict.modulation} shows, but too weakly or briefly to follow")
        else:
            hint = "; if you know it, give --modulation" if verdict.modulation == UNKNOWN else ""
            self._console.note(f"the modulation is {verdict.modulation}: {verdict.reason}{hint}")

    def _begin(self) -> None:
        assert self._latest and self._latest.signal
        self.symbol_rate = self._span.in_hertz(self._latest.signal)["symbol_rate"]
        if not self._is_json:
            self._line(f"Recording: {self._span.describe()}")
            self._line(f"Signal:    {self._span.describe_signal(self._latest.signal)}")
            self._line("")
            self._line(_ROW.format("time (s)", "symbol", "event", "modulation", "Es/N0"))

    def _line(self, text: str) -> None:
        self._console.line(text, self._stream)
