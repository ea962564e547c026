"""Plays a recording into the receiver."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from ..detect.spectrogram import Range
from ..measure import Signal
from ..recordings.encoding import Samples
from ..recordings.recording import Piece, blocks
from ..report.console import Console
from ..report.span import Span
from ..stream import Result
from ..stream.options import Options
from ..stream.playback import play
from ..stream.receiver import Receiver

_MOST_FAILURES = 1024  # stretches without a signal, held until one has been found


class Playback:
    """Plays a span into a receiver.

    Attributes:
        loudest: The block of samples with the most power.
        signal: The one that was heard last.
        covered: The band that it has drifted over.
    """

    def __init__(self, span: Span, options: Options, to_the_end: bool, console: Console) -> None:
        self.span, self.options, self._console = span, options, console
        # A longer file goes on after a shorter one: its radio may have started earlier.
        self._stop = None if to_the_end else span.stop
        self.receiver = Receiver(options, lambda text: None, console.note)
        self.loudest: Samples = np.zeros((options.num_sensors, 0), np.complex64)
        self._most_energy = 0.0
        self.signal: Signal | None = None
        self.covered: Range | None = None
        self._notes_told = 0

    def results(self) -> Iterator[Result]:
        """In the recording's terms. Raises ValueError, having given none, if it finds no signal."""
        failures: deque[Result] = deque(maxlen=_MOST_FAILURES)
        for result in map(self.span.placed, self._all_results()):
            if signal := result.signal:
                center = result.baseband.center
                band = Range(center, center).widened(signal.width / signal.sps / 2)
                is_same = self.signal and signal.sps == self.signal.sps
                self.covered = band.joined(self.covered) if is_same and self.covered else band
                self.signal = signal
            failures.append(result)
            if self.signal:
                self._tell_notes()
                yield from (failures.popleft() for _ in range(len(failures)))
        if failures:
            raise self.span.no_symbol_rate(failures[0].decision.reason)
        if not self.signal:
            raise ValueError("too short to classify: no window fits between its ends and retunes")
        self._tell_notes()

    def again(self, options: Options) -> Iterator[Result]:
        """The same span under other options, in the receiver's terms."""
        return Playback(self.span, options, self._stop is None, self._console)._all_results()

    def _all_results(self) -> Iterator[Result]:
        return play(self.receiver, self._pieces(), self._show_progress)

    def _pieces(self) -> Iterator[Piece]:
        for piece in blocks(self.span.recording, self.span.first, self._stop):
            self._keep_if_loudest(piece.rows)
            yield piece

    def _show_progress(self) -> None:
        self._console.progress("classifying", self.span.share(self.receiver.windower.position))

    def _keep_if_loudest(self, rows: list[Samples]) -> None:
        length = min(map(len, rows))
        with np.errstate(all="ignore"):
            energy = sum(np.nan_to_num(np.vdot(row[:length], row[:length]).real) for row in rows)
        if energy > self._most_energy or length > 2 * self.loudest.shape[1]:
            self._most_energy, self.loudest = energy, np.array([row[:length] for row in rows])

    def _tell_notes(self) -> None:
        notes = self.span.recording.notes
        for note in notes[self._notes_told :]:
            self._console.note(note)
        self._notes_told = len(notes)
