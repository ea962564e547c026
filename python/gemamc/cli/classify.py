"""`gemamc classify`: say which modulation a recording holds."""

from __future__ import annotations

import argparse
import contextlib
import math
from pathlib import Path

from .. import checks
from ..analysis.bursts import Activity
from ..analysis.plot import Plot
from ..analysis.run import Run
from ..analysis.schedule import plan_bursts
from ..analysis.span import Span, TunedSpan
from ..analysis.summary import Stretch, Stretches, Summary
from ..analysis.survey import Given, Survey, survey
from ..blind import EstimationError, SignalParameters
from ..classifier import Classifier
from ..decision import NONE, UNKNOWN
from ..dsp.tuner import MAX_DECIMATION
from ..recordings import Recording, open_recording
from ..recordings.annotate import Annotator, Label
from ..recordings.recording import span_of
from ..stream.plan import DEFAULT_MAX_OFFSET, LARGEST_MAX_OFFSET
from ..units import format_quantity
from ._classify_arguments import add_arguments
from ._report import Console, JsonReport, TableReport, plural

__all__ = ["add_arguments", "run"]


def run(args: argparse.Namespace) -> int:
    # All that can be refused is checked before the first pass over a long file.
    classifier = _classifier(args)
    with contextlib.ExitStack() as stack:
        recording = stack.enter_context(_open(args))
        span = _span(recording, args)
        given = _given(span, args)
        plot = None if args.plot is None else Plot(Path(args.plot or _image_name(args.files[0])))
        annotator = Annotator(recording) if args.annotate else None
        console = stack.enter_context(contextlib.closing(Console(args.progress)))

        found = _survey(span, given, classifier, console)
        if found.signal.center:  # untuned, a spike stays at DC, which the classifier deals with
            span = span.without_dc(found.excerpt)
        tuned = TunedSpan(span, found.signal)
        classifier = classifier.replace(sps=tuned.sps, rolloff=found.signal.rolloff, span=args.span)
        work, windows, expected = _prepare(tuned, classifier, args, console, stack)
        for note in recording.notes:
            console.note(note)

        report = (JsonReport if args.json else TableReport)(console, span, found)
        report.begin(windows, expected)
        summary, stretches = Summary(recording.num_sensors), Stretches()
        for index, row in work.rows(found.is_found):
            report.add(index, row)
            summary.add(row)
            if plot:
                plot.add(row)
            if annotator:
                stretches.add(row)
        if not summary.windows:
            raise ValueError("no whole window fits between the recording's ends and retunes")
        report.end(summary)
        if found.instead and summary.verdict in (NONE, UNKNOWN):
            console.note(_suggestion(found.instead))

        if annotator:
            for path in annotator.write([_label(each, found.signal) for each in stretches.all]):
                console.note(f"annotated {path}")
        if plot:
            plot.save(span, found, classifier.settings, summary.verdict)
            console.note(f"wrote {plot.path}")
    return 0


def _classifier(args: argparse.Namespace) -> Classifier:
    """With every setting but those that depend on the signal."""
    checks.integer("--symbols", args.symbols, checks.MIN_SYMBOLS, checks.MAX_SYMBOLS)
    if args.max_offset is not None:
        checks.real("--max-offset", args.max_offset, 0, 1e9)
    names = ("rolloff", "max_cfo", "max_lag", "span", "noise_power", "init", "seed")
    settings = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    if args.candidates is not None:
        settings["candidates"] = [name for name in args.candidates.split(",") if name.strip()]
    return Classifier(**settings)


def _open(args: argparse.Namespace) -> Recording:
    return open_recording(
        args.files,
        sample_rate=args.sample_rate,
        format=args.format,
        num_channels=args.num_channels,
        real=args.real,
        sensors=args.sensors,
        allow_truncated=args.allow_truncated,
    )


def _span(recording: Recording, args: argparse.Namespace) -> Span:
    if recording.sample_rate is None:
        raise ValueError(f"{args.files[0]}: the file gives no sample rate; add --sample-rate")
    if args.noise_power and len(args.noise_power) not in (1, recording.num_sensors):
        raise ValueError(f"--noise-power must be one value, or {recording.num_sensors}")
    return Span(recording, recording.sample_rate, *span_of(recording, args.start, args.duration))


def _given(span: Span, args: argparse.Namespace) -> Given:
    rate, symbol_rate, center = span.sample_rate, args.symbol_rate, args.center
    sampled = format_quantity(rate, "S/s")
    if symbol_rate is not None:
        checks.real("--symbol-rate", symbol_rate, rate / (4 * MAX_DECIMATION), math.inf)
        if symbol_rate > rate / 2 and symbol_rate != rate:
            raise ValueError(
                f"--symbol-rate {symbol_rate:g} at {sampled} is {rate / symbol_rate:.3g} samples "
                "a symbol; it needs at least 2, or exactly 1 for synchronised symbols"
            )
    if center is not None and abs(center) > rate / 2:
        frequency = span.recording.frequency
        hint = (
            f": try {center - frequency:g}" if frequency and abs(center - frequency) < rate else ""
        )
        raise ValueError(
            f"--center {center:g} lies outside the recording at {sampled}; it is an offset from "
            f"the tuned frequency{hint}"
        )
    return Given(symbol_rate, center, args.rolloff)


def _image_name(recording: str) -> str:
    return Path(recording).stem + ".png"


def _survey(span: Span, given: Given, classifier: Classifier, console: Console) -> Survey:
    try:
        return survey(span, given, classifier.settings.max_cfo > 0, console.progress)
    except EstimationError as error:
        raise ValueError(
            f"could not estimate the symbol rate: {error}; give --symbol-rate"
        ) from None


def _prepare(
    tuned: TunedSpan,
    classifier: Classifier,
    args: argparse.Namespace,
    console: Console,
    stack: contextlib.ExitStack,
) -> tuple[Run, str, int]:
    """The run, its windows in words, and about how many of them will be printed."""
    num_symbols = _fitting_symbols(tuned, classifier, args.symbols)
    max_offset = DEFAULT_MAX_OFFSET
    if args.max_offset is not None:
        samples = math.ceil(args.max_offset * tuned.span.sample_rate / tuned.decimation)
        max_offset = min(samples, max(tuned.lengths), LARGEST_MAX_OFFSET)
    schedule = None
    if not args.every_window:
        activity = stack.enter_context(contextlib.closing(Activity(tuned, console.progress)))
        schedule = plan_bursts(activity, tuned, classifier, num_symbols)
    work = Run(tuned, classifier, num_symbols, schedule, max_offset, console.progress)
    windows = f"{work.num_symbols:,} symbols each"
    expected = tuned.length // classifier.window_length(work.num_symbols)
    if schedule:
        windows += f", from {plural(schedule.num_bursts, 'burst')}"
        expected = sum(start.in_burst for start in schedule.starts())
    return work, windows, expected


def _fitting_symbols(tuned: TunedSpan, classifier: Classifier, wanted: int) -> int:
    span = classifier.settings.span
    available = math.floor(tuned.length / tuned.sps + 1e-6) - span
    if available < checks.MIN_SYMBOLS:
        raise ValueError(
            f"too short to classify: {tuned.span.length:,} samples are "
            f"{tuned.length / tuned.sps:.3g} symbols, and {checks.MIN_SYMBOLS + span} are needed"
        )
    num_symbols = min(wanted, available)
    if classifier.window_length(num_symbols) * len(tuned.lengths) > checks.MAX_SAMPLES:
        raise ValueError(
            f"--symbols {wanted} makes a window of over {checks.MAX_SAMPLES:,} samples"
        )
    return num_symbols


def _suggestion(signal: SignalParameters) -> str:
    return (
        "no symbol clock shows as given, but another does; try "
        f"--symbol-rate {signal.symbol_rate:.6g} --center {signal.center:.6g}"
    )


def _label(stretch: Stretch, signal: SignalParameters) -> Label:
    half = signal.symbol_rate * (1 + signal.rolloff) / 2
    sureness = "" if stretch.modulation == UNKNOWN else f"probability {stretch.probability:.3f}, "
    comment = (
        f"{sureness}Es/N0 {stretch.snr_db:.1f} dB, {format_quantity(signal.symbol_rate, 'Bd')}, "
        f"roll-off {signal.rolloff:g}, {plural(stretch.windows, 'window')}"
    )
    edges = (signal.center - half, signal.center + half)
    return Label(stretch.starts, stretch.length, *edges, stretch.modulation, comment)
