"""`gemamc classify`: say which modulation a recording holds."""

from __future__ import annotations

import argparse
import contextlib
import itertools
import math
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..blind import EstimationError, estimate_parameters
from ..blind.survey import Signal
from ..decision import NONE, UNKNOWN
from ..recordings.encoding import Samples
from ..recordings.recording import blocks
from ..report.annotations import Annotations
from ..report.console import Console
from ..report.plot import Plot
from ..report.printed import JsonReport, JsonVerdictReport, Report, TableReport, VerdictReport
from ..report.span import Span, plural
from ..report.summary import Summary
from ..scanner.spectrogram import Range
from ..scanner.stretch import signals_beside
from ..stream import Result
from ..stream.options import Options
from ..stream.receiver import Receiver
from ..stream.verdict import Verdict
from ..units import format_quantity
from ._classify_arguments import add_arguments
from ._receiver import chosen_classifier, described_span, receiver_options
from ._recording import opened

__all__ = ["add_arguments", "run"]

_MOST_FAILURES = 1024  # stretches without a signal, held until one has been found
_SETTLED, _RULED_OUT = 0.995, 1e-4  # probabilities
_LONG_WINDOW, _MOST_LONG_WINDOWS = 16_384, 4  # symbols; and how many are read
_LONG_INPUT = 1 << 22  # samples in one, all sensors together
_MOST_LOSS_DB = 1.5


def run(args: argparse.Namespace) -> int:
    # All that can be refused is checked before a long file is read.
    classifier = chosen_classifier(args)
    with opened(args) as recording, contextlib.closing(Console(args.progress)) as console:
        span = described_span(recording, args)
        options = receiver_options(span, classifier, args)
        playback = _Playback(span, options, args.duration is None, console)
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
        verdict = playback.second_look(summary)
        report.end(summary, verdict)
        if hint := playback.other_signals():
            console.note(hint)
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
        self._span, self._options, self._console = span, options, console
        # A longer file goes on after a shorter one: its radio may have started earlier.
        self._stop = None if to_the_end else span.stop
        self._receiver = Receiver(options, lambda text: None, console.note)
        self.loudest: Samples = np.zeros((options.num_sensors, 0), np.complex64)
        self._most_energy = 0.0
        self._signal: Signal | None = None
        self._covered: Range | None = None  # by the signal, as it drifts
        self._notes_told = 0

    def results(self) -> Iterator[Result]:
        """In the recording's terms. Raises ValueError, having given none, if it finds no signal."""
        failures: deque[Result] = deque(maxlen=_MOST_FAILURES)
        for result in map(self._span.placed, self._all_results()):
            if signal := result.signal:
                center = result.baseband.center
                band = Range(center, center).widened(signal.width / signal.sps / 2)
                is_same = self._signal and signal.sps == self._signal.sps
                self._covered = band.joined(self._covered) if is_same and self._covered else band
                self._signal = signal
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

    def second_look(self, summary: Summary) -> Verdict:
        """The verdict. A close one between constellations is settled by long windows.

        Each window fits its own gain, noise and carrier, which hides the little that tells 64QAM
        from 256QAM. Long windows count only if they lose no SNR to drift or fading.
        """
        first = summary.evidence.verdict()
        span, signal, options = self._span, self._signal, self._options
        if first.modulation in (NONE, UNKNOWN) or first.probability > _SETTLED:
            return first
        if not (signal and span.stop and span.recording.seekable) or signal.modulation:
            return first
        most = min(_LONG_WINDOW, _LONG_INPUT / signal.sps / options.num_sensors)
        total = (span.stop - span.first) / signal.sps
        count = int(total / math.ceil(total / most)) - 2 * options.classifier.settings.span
        if count < 2 * options.num_symbols:
            return first
        longer, second = options.with_long_windows(count, signal), Summary(options.num_sensors)
        playback = _Playback(span, longer, self._stop is None, self._console)
        for result in itertools.islice(playback._all_results(), _MOST_LONG_WINDOWS):
            second.add(result.message)
        verdict = second.evidence.verdict()
        if first.probabilities.get(verdict.modulation, 0) < _RULED_OUT or len(verdict.parts) > 1:
            return first
        loss = (summary.snr_db(first.modulation) or 0) - (second.snr_db(verdict.modulation) or 0)
        return first if loss > _MOST_LOSS_DB else verdict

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

    def other_signals(self) -> str | None:
        """Points to `scan` if the loudest block holds more than the signal that was chosen."""
        signal, rate = self._signal, self._span.sample_rate
        if not (signal and self._covered) or signal.sps == 1:
            return None
        others = signals_beside(self.loudest, rate, self._covered)
        if not others:
            return None
        places = ", ".join(format_quantity(center * rate, "Hz", 3) for center in others[:3])
        places += ", ..." * (len(others) > 3)
        return (
            f"{plural(len(others), 'other signal')} in the band, at {places}; "
            "gemamc scan lists them all, and --center picks one"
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


def _report(console: Console, span: Span, args: argparse.Namespace) -> Report:
    if args.verdict:
        return (JsonVerdictReport if args.json else VerdictReport)(console, span)
    if args.json:
        return JsonReport(console, span)
    return TableReport(console, span, args.symbols, not args.every_window)
