"""What `gemamc classify` prints: JSON lines for programs, or a table and a verdict for people."""

from __future__ import annotations

import json
import sys
from typing import IO, Any

from ..analysis.run import Row
from ..analysis.span import Span
from ..analysis.summary import Stretch, Summary
from ..analysis.survey import Survey
from ..decision import NONE, UNKNOWN
from ..recordings.recording import sensors_of
from ..stream import keys
from ..text import encodable, printable
from ..units import format_quantity

_COLUMNS = "{:>11}  {:>7}  {:<26}  {:>11}  {:>8}  {:>7}"


class Console:
    """Lines of text, and a progress bar on standard error when that is a terminal."""

    def __init__(self, show_progress: bool | None) -> None:
        self._wanted = sys.stderr.isatty() if show_progress is None else show_progress
        self._bar: Any = None

    def progress(self, stage: str, done: float) -> None:
        if not self._wanted:
            return
        if self._bar is None or self._bar.desc != stage:
            self.close()
            try:
                from tqdm import tqdm
            except ImportError:  # an install by CMake brings no Python packages
                self._wanted = False
                return
            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(desc=stage, total=1.0, leave=False, bar_format=layout, miniters=0)
        self._bar.update(max(0.0, min(done, 1.0) - self._bar.n))

    def line(self, text: str = "", stream: IO[str] | None = None) -> None:
        stream = stream or sys.stdout
        text = encodable(printable(text), stream)
        if self._bar is not None and stream.isatty():
            self._bar.write(text, stream)
        else:
            print(text, file=stream, flush=True)

    def note(self, text: str) -> None:
        self.line(f"gemamc: {text}", sys.stderr)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def describe_signal(span: Span, survey: Survey) -> str:
    signal = survey.signal
    rate, center, rolloff = (
        "could not be estimated; assumed" if origin == "assumed" else origin
        for origin in survey.origins
    )
    if signal.symbol_rate == span.sample_rate:
        return "one sample a symbol"
    return (
        f"symbol rate {format_quantity(signal.symbol_rate, 'Bd')} ({rate}), "
        f"centre {format_quantity(signal.center, 'Hz', 5)} ({center}), "
        f"roll-off {signal.rolloff:g} ({rolloff})"
    )


class JsonReport:
    """One strict JSON object a window on standard output, and nothing else there."""

    def __init__(self, console: Console, span: Span, survey: Survey) -> None:
        self._console, self._span, self._survey = console, span, survey
        self._last_index = -1

    def begin(self, windows: str, expected: int) -> None:
        one_a_symbol = self._survey.signal.symbol_rate == self._span.sample_rate
        if set(self._survey.origins) != {"given"} and not one_a_symbol:
            self._console.note(describe_signal(self._span, self._survey))

    def add(self, index: int, row: Row) -> None:
        rate, signal = self._span.sample_rate, self._survey.signal
        message = {
            **row.decision.to_dict(),
            keys.WINDOW: index,
            keys.OFFSET: row.starts[0],
            keys.SHIFTS: [start - row.starts[0] for start in row.starts],
            keys.SKIPPED: index - self._last_index - 1,
            **row.extras,
            keys.SIGNAL: {"sps": rate / signal.symbol_rate, **signal._asdict()},
            "time": row.starts[0] / rate,
            "length": row.length,
        }
        self._last_index = index
        self._console.line(json.dumps(message, allow_nan=False))

    def end(self, summary: Summary) -> None:
        """The windows are all there is."""


class TableReport:
    """A line a window, or in a long recording a line for each run of equal decisions."""

    _MOST_LINES = 40

    def __init__(self, console: Console, span: Span, survey: Survey) -> None:
        self._console, self._span, self._survey = console, span, survey
        self._stretch: Stretch | None = None
        self._merge = False

    def begin(self, windows: str, expected: int) -> None:
        span, recording, say = self._span, self._span.recording, self._console.line
        self._merge = expected > self._MOST_LINES
        kind = "" if recording.is_complex else "real "
        tuned = f", tuned to {format_quantity(at, 'Hz', 10)}" if (at := recording.frequency) else ""
        say(
            f"Recording: {plural(recording.num_sensors, 'sensor')}, {span.length:,} {kind}samples "
            f"at {format_quantity(span.sample_rate, 'S/s', 7)} "
            f"({span.length / span.sample_rate:.4g} s){tuned}"
        )
        say(f"Signal:    {describe_signal(span, self._survey)}")
        say(f"Windows:   {windows}")
        say()
        say(_COLUMNS.format("time (s)", "windows", "modulation", "probability", "Es/N0", "sensors"))

    def add(self, index: int, row: Row) -> None:
        if self._merge and self._stretch and self._stretch.goes_on_with(row):
            self._stretch.extend(row)
            return
        self._flush()
        self._stretch = Stretch.of(row)

    def end(self, summary: Summary) -> None:
        self._flush()
        if self._span.recording.num_sensors > 1 and summary.used.any():
            self._list_sensors(summary)
        self._console.close()
        self._console.line()
        self._console.line(f"Verdict: {_verdict(summary)}")

    def _flush(self) -> None:
        stretch, self._stretch = self._stretch, None
        if stretch is None:
            return
        name, heard = stretch.modulation, stretch.modulation != NONE
        self._console.line(
            _COLUMNS.format(
                f"{stretch.starts[0] / self._span.sample_rate:.4f}",
                stretch.windows,
                name,
                f"{stretch.probability:.3f}" if heard and name != UNKNOWN else "-",
                f"{stretch.snr_db:.1f} dB" if heard else "-",
                f"{stretch.used}/{len(stretch.starts)}" if heard else "-",
            )
        )

    def _list_sensors(self, summary: Summary) -> None:
        layout, say = "{:>11}  {:>7}  {:>8}  {:>14}  {:>15}  {}", self._console.line
        say()
        say(layout.format("sensor", "used", "Es/N0", "carrier offset", "shift (samples)", "file"))
        heard = summary.windows - summary.counts[NONE]
        for index, sensor in enumerate(sensors_of(self._span.recording)):
            snr_db, cfo = summary.sensor_means(index)
            offset = format_quantity(cfo * self._survey.signal.symbol_rate, "Hz", 3)
            used = summary.used[index]
            figures = [f"{snr_db:.1f} dB", offset, summary.shifts[index]] if used else ["-"] * 3
            say(layout.format(index, f"{used}/{heard}", *figures, sensor.name))
        if not summary.used.all():
            say("A sensor that is never used hears no such signal, or started beyond --max-offset.")


def _verdict(summary: Summary) -> str:
    verdict = summary.verdict
    share = f"{summary.counts[verdict]} of {plural(summary.windows, 'window')}"
    if verdict == NONE:
        return f"none (no signal in {share})"
    meaning = "a signal that fits no candidate in " if verdict == UNKNOWN else ""
    return f"{verdict} ({meaning}{share}, Es/N0 {summary.snr_db(verdict):.1f} dB)"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
