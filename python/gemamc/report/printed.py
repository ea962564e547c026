"""What `gemamc classify` prints: a table for people, JSON lines for programs, or the verdict."""

from __future__ import annotations

import json
from typing import Any

from ..decision import NONE
from ..measure import Signal
from ..recordings.recording import sensors_of
from ..stream import Result
from ..stream.verdict import Verdict
from ..units import format_quantity
from .console import Console
from .span import Span, plural
from .summary import Stretch, Summary
from .views import parameters_in_words

_COLUMNS = "{:>11}  {:>7}  {:<12}  {:>11}  {:>8}  {:>7}  {}"
_MOST_LINES = 40  # windows, above which a line stands for a run of them
_LONGEST_RUN = 1.0  # seconds of a pipe that one line may stand for
_MOST_PARTS = 6


class Report:
    """Notes on standard error what was found. Its subclasses write to standard output."""

    def __init__(self, console: Console, span: Span) -> None:
        self._console, self._span = console, span
        self._signal: Signal | None = None

    def add(self, result: Result) -> None:
        if result.signal and result.signal != self._signal:
            self._introduce(result, self._span.describe_signal(result.signal))
            self._signal = result.signal

    def end(self, summary: Summary, verdict: Verdict) -> None:
        """All the windows have been added."""

    def _introduce(self, result: Result, signal: str) -> None:
        if not self._signal:
            self._console.note(self._span.describe())
        if result.signal and (result.signal.sps > 1 and signal.count("(given)") < 3):
            self._console.note(signal)

    def _changes(self, verdict: Verdict) -> str:
        rate = self._span.sample_rate
        parts = [f"{part.modulation} from {part.offset / rate:.4f} s" for part in verdict.parts]
        more = f", and {len(parts) - _MOST_PARTS} more" if len(parts) > _MOST_PARTS else ""
        return f"the modulation changes: {', '.join(parts[:_MOST_PARTS])}{more}"

    def _print_json(self, value: dict[str, Any]) -> None:
        self._console.line(json.dumps(value, allow_nan=False))


class JsonReport(Report):
    """One strict JSON object per window."""

    def add(self, result: Result) -> None:
        super().add(result)
        self._print_json(result.message)


class VerdictReport(Report):
    """Only the verdict's name."""

    def end(self, summary: Summary, verdict: Verdict) -> None:
        if len(verdict.parts) > 1:
            self._console.note(self._changes(verdict))
        self._console.line(verdict.modulation)


class JsonVerdictReport(Report):
    """One object for the whole recording."""

    def end(self, summary: Summary, verdict: Verdict) -> None:
        rate, name = self._span.sample_rate, verdict.modulation
        clearest = summary.clearest.get(name) or max(
            summary.clearest.values(), key=lambda m: m["snr_db"]
        )
        changes = [
            {"time": part.offset / rate, "modulation": part.modulation} for part in verdict.parts
        ]
        self._print_json(
            {
                "modulation": name,
                "probability": verdict.probability,
                "probabilities": verdict.probabilities,
                "reason": verdict.reason,
                "snr_db": summary.snr_db(name),
                "windows": summary.windows,
                "counts": dict(summary.counts),
                "changes": changes if len(changes) > 1 else [],
                "signal": clearest["signal"],
                "parameters": clearest["parameters"] if name in summary.clearest else None,
            }
        )


class TableReport(Report):
    """A line per window, or in a long recording per run of equal decisions; then the verdict."""

    def __init__(self, console: Console, span: Span, num_symbols: int, find_bursts: bool) -> None:
        super().__init__(console, span)
        self._num_symbols, self._find_bursts = num_symbols, find_bursts
        self._stretch: Stretch | None = None
        self._longest = 0.0  # samples in a run

    def add(self, result: Result) -> None:
        stretch = self._stretch
        if stretch and stretch.length < self._longest and stretch.goes_on_with(result.message):
            stretch.extend(result.message)
            return
        self._flush()
        super().add(result)
        self._stretch = Stretch(result.message)

    def end(self, summary: Summary, verdict: Verdict) -> None:
        self._flush()
        if self._span.recording.num_sensors > 1 and summary.used.any():
            self._list_sensors(summary)
        self._console.close()
        self._console.line()
        clearest = summary.clearest.get(verdict.modulation, {})
        if not verdict.reason and (measured := parameters_in_words(clearest.get("parameters"))):
            self._console.line(f"Measured: {measured}")
        self._console.line(f"Verdict: {self._verdict(summary, verdict)}")

    def _introduce(self, result: Result, signal: str) -> None:
        span, say = self._span, self._console.line
        if self._signal:
            say(f"Signal:    {signal}")
            return
        assert result.signal
        if span.stop is None:
            self._longest = _LONGEST_RUN * span.sample_rate
        elif span.stop - span.first > _MOST_LINES * self._num_symbols * result.signal.sps:
            self._longest = span.stop
        say(f"Recording: {span.describe()}")
        say(f"Signal:    {signal}")
        say(
            f"Windows:   up to {max(self._num_symbols, result.signal.least_symbols):,} symbols each"
            + " at the nominal rate" * (not result.signal.has_clock)
            + ", inside any bursts" * self._find_bursts
        )
        say()
        self._row("time (s)", "windows", "modulation", "probability", "Es/N0", "sensors", "")

    def _row(self, *cells: object) -> None:
        self._console.line(_COLUMNS.format(*cells).rstrip())

    def _flush(self) -> None:
        stretch, self._stretch = self._stretch, None
        if stretch is None:
            return
        is_heard = stretch.modulation != NONE
        self._row(
            f"{stretch.first['time']:.4f}",
            stretch.windows,
            stretch.modulation,
            "-" if stretch.probability is None else f"{stretch.probability:.3f}",
            f"{stretch.snr_db:.1f} dB" if is_heard else "-",
            f"{stretch.used}/{len(stretch.first['sensors'])}" if is_heard else "-",
            stretch.reason or "",
        )

    def _list_sensors(self, summary: Summary) -> None:
        layout, say = "{:>11}  {:>7}  {:>8}  {:>14}  {:>15}  {}", self._console.line
        say()
        say(layout.format("sensor", "used", "Es/N0", "carrier offset", "shift (samples)", "file"))
        heard = summary.windows - summary.counts[NONE]
        for index, sensor in enumerate(sensors_of(self._span.recording)):
            snr_db, offset = summary.sensor_means(index)
            figures = [f"{snr_db:.1f} dB", format_quantity(offset, "Hz", 3), summary.shifts[index]]
            used = summary.used[index]
            say(layout.format(index, f"{used}/{heard}", *(figures if used else "---"), sensor.name))
        if not summary.used.all():
            say("A sensor that is never used hears no such signal, or started beyond --max-offset.")

    def _verdict(self, summary: Summary, verdict: Verdict) -> str:
        name = verdict.modulation
        facts = f"{summary.counts[name]} of {plural(summary.windows, 'window')}"
        facts += f", probability {verdict.probability:.3f}"
        if (snr_db := summary.snr_db(name)) is not None:
            facts += f", Es/N0 {snr_db:.1f} dB"
        text = f"{name} ({facts})" + (f": {verdict.reason}" if verdict.reason else "")
        return f"{text}; {self._changes(verdict)}" if len(verdict.parts) > 1 else text
