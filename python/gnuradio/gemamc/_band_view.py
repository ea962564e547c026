"""What the band display shows, without Qt."""

from __future__ import annotations

import dataclasses
from collections import deque

from gemamc.report.band_table import BandTable, cells_of
from gemamc.scanner.found import END, ScannedSignal, WaterfallRows

_MOST_ENDED = 2000
_MOST_STRETCHES = 256


class BandView:
    """The last `history` seconds of the waterfall and its signals."""

    def __init__(self, history: float) -> None:
        self.history = history
        self.stretches: deque[WaterfallRows] = deque(maxlen=_MOST_STRETCHES)
        self._lasting: dict[int, ScannedSignal] = {}
        self._ended: deque[ScannedSignal] = deque(maxlen=_MOST_ENDED)
        self.now = 0.0

    def add_rows(self, rows: WaterfallRows) -> None:
        last = self.stretches[-1] if self.stretches else rows
        if rows.time.low < last.time.low:  # the flowgraph has been run again
            self._lasting.clear()
        if rows.time.low < last.time.low or (rows.tuning, rows.band) != (last.tuning, last.band):
            self.stretches.clear()
            self._ended.clear()
        self.stretches.append(rows)
        self.now = rows.time.high
        while self.stretches[0].time.high < self.now - self.history:
            self.stretches.popleft()

    def add_event(self, kind: str, signal: ScannedSignal) -> None:
        cells_of(signal)  # a bad field must fail here, and not while painting
        self._lasting[signal.id] = signal
        if not self.stretches:
            self.now = max(self.now, signal.end)
        if kind == END:
            self._ended.append(self._lasting.pop(signal.id))

    def signals(self) -> list[ScannedSignal]:
        """Those in view, in the order of their ends."""
        since = max(self.now - self.history, self.stretches[0].time.low if self.stretches else 0)
        lasting = [
            dataclasses.replace(signal, duration=self.now - signal.start)
            for signal in self._lasting.values()
        ]
        return [signal for signal in (*self._ended, *lasting) if signal.end > since]

    def table(self) -> list[list[str]]:
        table = BandTable()
        for signal in self.signals():
            table.add(signal)
        return [sender.cells() for sender in table.senders()]
