"""From the flags for a signal and the classifier to the receiver's options, checked."""

from __future__ import annotations

import argparse
import math

from .. import checks
from ..classifier import Classifier
from ..dsp.tuner import MOST_SPS
from ..measure import DEFAULT_ROLLOFF
from ..recordings import Recording
from ..report.span import Span
from ..stream.options import Options
from ..units import format_quantity
from ._recording import chosen_span

_MOST_INPUT = 1 << 26  # samples in a window before decimation, all sensors together


def chosen_classifier(args: argparse.Namespace) -> Classifier:
    """With every setting but those that depend on the signal."""
    checks.integer("--symbols", args.symbols, checks.MIN_SYMBOLS, checks.MAX_SYMBOLS)
    if args.max_offset is not None:
        checks.real("--max-offset", args.max_offset, 0, 1e9)
    names = ("candidates", "rolloff", "max_cfo", "max_lag", "span", "noise_power", "init", "seed")
    return Classifier(
        **{name: getattr(args, name) for name in names if getattr(args, name) is not None}
    )


def described_span(recording: Recording, args: argparse.Namespace) -> Span:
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


def receiver_options(
    span: Span, classifier: Classifier, args: argparse.Namespace, is_sampled: bool = False
) -> Options:
    rate, sps, center, rolloff = span.sample_rate, None, span.center, span.rolloff
    if span.symbol_rate is not None:
        sps = _checked_sps(span, classifier, args.symbols)
    if sps == 1:  # synchronised symbols have no pulse, and no spectrum to place them by
        center, rolloff = center or 0.0, DEFAULT_ROLLOFF
    given = {"sps": sps, "center": center, "rolloff": rolloff, "sample_rate": rate}
    given.update(num_symbols=args.symbols, find_bursts=not args.every_window)
    offset = None if args.max_offset is None else math.ceil(args.max_offset * rate)
    return Options(
        span.recording.num_sensors,
        given,
        classifier,
        is_file=True,
        max_input_offset=offset,
        is_sampled=is_sampled,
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
