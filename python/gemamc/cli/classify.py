"""`gemamc classify`: say which modulation a recording holds."""

from __future__ import annotations

import argparse
import contextlib
import math
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .. import checks
from ..blind import EstimationError, estimate_parameters
from ..blind.survey import DEFAULT_ROLLOFF, Signal
from ..classifier import Classifier
from ..decision import NONE, UNKNOWN
from ..dsp.tuner import MOST_SPS
from ..recordings import Recording
from ..recordings.encoding import Samples
from ..recordings.recording import blocks
from ..report.annotations import Annotations
from ..report.console import Console
from ..report.plot import Plot
from ..report.printed import JsonReport, JsonVerdictReport, Report, TableReport, VerdictReport
from ..report.span import Span
from ..report.summary import Summary
from ..stream import Result
from ..stream.options import Options
from ..stream.receiver import Receiver
from ..units import format_quantity
from ._classify_arguments import add_arguments
from ._recording import chosen_span, opened

__all__ = ["add_arguments", "run"]

_MOST_INPUT = 1 << 26  # samples in a window before decimation, all sensors together
_MOST_FAILURES = 1024  # stretches without a signal, held until one has been found


def run(args: argparse.Namespace) -> int:
    # All that can be refused is checked before a long file is read.
    classifier = _classifier(args)
    with opened(args) as recording, contextlib.closing(Console(args.progress)) as console:
        span = _span(recording, args)
        playback = _Playback(span, _options(span, classifier, args), args.duration is None, console)
        image = Path(args.plot or Path(args.files[0]).stem + ".png")
        plot = None if args.plot is None else Plot(image)
        annotations = Annotations(recording) if args.annotate else None
        report, summary = _report(console, span, args), Summary(recording.num_sensors)
        for result in playback.results():
            summary.add(result.message)
            report.add(result)
            if plot:
                plot.add(result)
            if annotations:
                annotations.add(result)
        verdict = summary.evidence.verdict()
        report.end(summary, verdict)
        if verdict.modulation in (NONE, UNKNOWN) and (advice := playback.advice()):
            console.note(advice)
        for path in annotations.write() if annotations else ():
            console.note(f"annotated {path}")
        if plot:
            plot.save(span, playback.loudest, verdict.modulation)
            console.note(f"wrote {plot.path}")
    return 0


class _Playback:
    """Plays a span into a receiver.

    Attributes:
        loudest: The block of samples with the most power.
    """

    def __init__(self, span: Span, options: Options, to_the_end: bool, console: Console) -> None:
        self._span, self._console = span, console
        # A longer file goes on after a shorter one: its radio may have started earlier.
        self._stop = None if to_the_end else span.stop
        self._receiver = Receiver(options, lambda text: None, console.note)
        self.loudest: Samples = np.zeros((options.num_sensors, 0), np.complex64)
        self._most_energy = 0.0
        self._signal: Signal | None = None
        self._notes_told = 0

    def results(self) -> Iterator[Result]:
        """In the recording's terms. Raises ValueError, having given none, if it finds no signal."""
        failures: deque[Result] = deque(maxlen=_MOST_FAILURES)
        for result in map(self._span.placed, self._all_results()):
            self._signal = result.signal or self._signal
            failures.append(result)
            if self._signal:
                self._tell_notes()
                yield from (failures.popleft() for _ in range(len(failures)))
        if failures:
            cause = failures[0].decision.reason
            advice = ". ".join(["give --symbol-rate", *self._span.recording.notes[:2]])
            raise ValueError(f"could not estimate the symbol rate: {cause}; {advice}")
        if not self._signal:
            raise ValueError("too short to classify: no window fits between its ends and retunes")
        self._tell_notes()

    def advice(self) -> str | None:
        """The options for a signal that shows elsewhere than the given ones say."""
        span, rate = self._span, self._span.sample_rate
        if not (span.symbol_rate and self._signal and self._signal.sps > 1):
            return None
        try:
            found = estimate_parameters(self.loudest, rate)
        except EstimationError:
            return None
        if self._signal.is_same(Signal(rate / found.symbol_rate, found.center / rate, 0)):
            return None
        return (
            "no symbol clock shows as given, but another does; try "
            f"--symbol-rate {found.symbol_rate:.6g} --center {found.center:.6g}"
        )

    def _all_results(self) -> Iterator[Result]:
        span, receiver = self._span, self._receiver
        for rows, tags in blocks(span.recording, span.first, self._stop):
            if not any(room for room, row in zip(receiver.room(), rows, strict=True) if len(row)):
                break  # the receiver is waiting for a file that has ended
            self._keep_if_loudest(rows)
            receiver.push(rows, tags)
            for result in receiver.drain():
                yield result
                self._show_progress()
            self._show_progress()
        yield from receiver.finish(short=True)

    def _show_progress(self) -> None:
        if self._span.stop is not None:
            done = self._receiver.windower.position / (self._span.stop - self._span.first)
            self._console.progress("classifying", done)

    def _keep_if_loudest(self, rows: list[Samples]) -> None:
        length = min(map(len, rows))
        with np.errstate(all="ignore"):
            energy = sum(np.nan_to_num(np.vdot(row[:length], row[:length]).real) for row in rows)
        if energy > self._most_energy or length > 2 * self.loudest.shape[1]:
            self._most_energy, self.loudest = energy, np.array([row[:length] for row in rows])

    def _tell_notes(self) -> None:
        notes = self._span.recording.notes
        for note in notes[self._notes_told :]:
            self._console.note(note)
        self._notes_told = len(notes)


def _classifier(args: argparse.Namespace) -> Classifier:
    """With every setting but those that depend on the signal."""
    checks.integer("--symbols", args.symbols, checks.MIN_SYMBOLS, checks.MAX_SYMBOLS)
    if args.max_offset is not None:
        checks.real("--max-offset", args.max_offset, 0, 1e9)
    names = ("candidates", "rolloff", "max_cfo", "max_lag", "span", "noise_power", "init", "seed")
    return Classifier(
        **{name: getattr(args, name) for name in names if getattr(args, name) is not None}
    )


def _span(recording: Recording, args: argparse.Namespace) -> Span:
    span = chosen_span(recording, args)
    rate, center = span.sample_rate, args.center
    if args.noise_power and len(args.noise_power) not in (1, recording.num_sensors):
        raise ValueError(f"--noise-power must be one value, or {recording.num_sensors}")
    if center is not None and abs(center) > rate / 2:
        tuned = recording.frequency
        hint = f": try {center - tuned:g}" if tuned and abs(center - tuned) < rate else ""
        raise ValueError(
            f"--center {center:g} lies outside the recording at {format_quantity(rate, 'S/s')}; "
            f"it is an offset from the tuned frequency{hint}"
        )
    if center and not recording.is_complex:
        center = abs(center)
    return span._replace(symbol_rate=args.symbol_rate, center=center, rolloff=args.rolloff)


def _options(span: Span, classifier: Classifier, args: argparse.Namespace) -> Options:
    rate, sps, center, rolloff = span.sample_rate, None, span.center, span.rolloff
    if span.symbol_rate is not None:
        sps = _checked_sps(span, classifier, args.symbols)
    if sps == 1:  # synchronised symbols have no pulse, and no spectrum to place them by
        center, rolloff = center or 0.0, DEFAULT_ROLLOFF
    given = {"sps": sps, "center": center, "rolloff": rolloff, "sample_rate": rate}
    given.update(num_symbols=args.symbols, find_bursts=not args.every_window)
    offset = None if args.max_offset is None else math.ceil(args.max_offset * rate)
    return Options(
        span.recording.num_sensors, given, classifier, is_file=True, max_input_offset=offset
    )


def _checked_sps(span: Span, classifier: Classifier, num_symbols: int) -> float:
    rate = span.sample_rate
    symbol_rate = checks.real("--symbol-rate", span.symbol_rate, rate / MOST_SPS, math.inf)
    sps, tails = rate / symbol_rate, classifier.settings.span * (symbol_rate != rate)
    if sps < 1:
        raise ValueError(
            f"--symbol-rate {symbol_rate:g} at {format_quantity(rate, 'S/s')} is {sps:.3g} samples "
            "per symbol; it needs at least 1"
        )
    length = math.inf if span.stop is None else span.stop - span.first
    if length / sps + 1e-6 < checks.MIN_SYMBOLS + tails:
        raise ValueError(
            f"too short to classify: {length:,} samples are {length / sps:.3g} symbols at "
            f"--symbol-rate {symbol_rate:g}, and {checks.MIN_SYMBOLS + tails} are needed"
        )
    if min(length, (num_symbols + tails) * sps) * span.recording.num_sensors > _MOST_INPUT:
        raise ValueError(
            f"--symbols {num_symbols} at --symbol-rate {symbol_rate:g} makes a window of over "
            f"{_MOST_INPUT:,} samples; lower --symbols, or decimate the recording"
        )
    return sps


def _report(console: Console, span: Span, args: argparse.Namespace) -> Report:
    if args.verdict:
        return (JsonVerdictReport if args.json else VerdictReport)(console, span)
    if args.json:
        return JsonReport(console, span)
    return TableReport(console, span, args.symbols, not args.every_window)
