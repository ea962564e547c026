"""`gemamc classify`: say which modulation a recording holds."""

from __future__ import annotations

import argparse
import contextlib
from pathlib import Path

from ..decision import NONE, UNKNOWN
from ..report.annotations import Annotations
from ..report.console import Console
from ..report.plot import Plot
from ..report.printed import JsonReport, JsonVerdictReport, Report, TableReport, VerdictReport
from ..report.span import Span
from ..report.summary import Summary
from ._classify_arguments import add_arguments
from ._hints import better_options, other_signals
from ._playback import Playback
from ._receiver import chosen_classifier, described_span, receiver_options
from ._recording import opened
from ._second_look import settled_verdict

__all__ = ["add_arguments", "run"]


def run(args: argparse.Namespace) -> int:
    # All that can be refused is checked before a long file is read.
    classifier = chosen_classifier(args)
    with opened(args) as recording, contextlib.closing(Console(args.progress)) as console:
        span = described_span(recording, args)
        is_sampled = args.verdict and args.plot is None and not args.annotate
        options = receiver_options(span, classifier, args, is_sampled)
        playback = Playback(span, options, args.duration is None, console)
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
        verdict = settled_verdict(playback, summary)
        report.end(summary, verdict)
        if hint := other_signals(playback):
            console.note(hint)
        if verdict.modulation in (NONE, UNKNOWN) and (advice := better_options(playback)):
            console.note(advice)
        for path in annotations.write() if annotations else ():
            console.note(f"annotated {path}")
        if plot:
            plot.save(span, playback.loudest, verdict.modulation)
            console.note(f"wrote {plot.path}")
    return 0


def _report(console: Console, span: Span, args: argparse.Namespace) -> Report:
    if args.verdict:
        return (JsonVerdictReport if args.json else VerdictReport)(console, span)
    if args.json:
        return JsonReport(console, span)
    return TableReport(console, span, args.symbols, not args.every_window)
