"""The stream of symbols, and the marks in it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..decision import decibels
from ..kernels.jit import Array
from .sync_word import Resolver, SyncWord
from .tracker import Segment, SymbolTracker

START, CHANGE, LOSS, SLIP, WORD = "start", "change", "loss", "slip", "word"
_ABUTTING = 32  # symbols between two tracks, within which the second is a change of the first


class Mark(NamedTuple):
    """News of the lock, which belongs to one symbol."""

    symbol: int
    """Its number in the output."""
    event: str
    modulation: str
    snr_db: float
    sample: int
    """At which the symbol peaks, as sensor 0 counts."""

    def to_dict(self) -> dict[str, str | float | int]:
        return {name: getattr(self, name) for name in self._fields[1:]}


class Output:
    """Gathers the tracks' segments until they are taken.

    Attributes:
        is_locked: Whether a track has begun here and not ended.
        has_found_word: Whether the known word has ever shown.
        count: The symbols that have been released.
        last: What a mark on the latest of them would say.
    """

    def __init__(self, word: SyncWord | None, warn: Callable[[str], None]) -> None:
        self._word, self._warn = word, warn
        self.is_locked, self.has_found_word, self.count = False, False, 0
        self.last: Mark | None = None
        self._pieces: list[Array] = []
        self._marks: list[Mark] = []
        self._received = 0  # symbols; the resolver holds some of them back
        self._resolver: Resolver | None = None
        self._event: str | None = None

    def take(self) -> tuple[Array, list[Mark]]:
        """The complex64 symbols that are ready, and their marks."""
        symbols = np.concatenate([np.zeros(0, np.complex64), *self._pieces], dtype=np.complex64)
        self._marks.sort(key=lambda mark: mark.symbol)
        ready = sum(mark.symbol < self.count for mark in self._marks)
        marks, self._pieces, self._marks = self._marks[:ready], [], self._marks[ready:]
        return symbols, marks

    def add(self, track: SymbolTracker, segment: Segment, is_cut_off: bool) -> None:
        """`is_cut_off` says that the input has ended with the segment, and no lock was lost."""
        if not self.is_locked:
            self._begin(track, segment)
        self.is_locked = not segment.is_last
        for index, sample in segment.slips:
            place = self._received + index
            self._marks.append(Mark(place, SLIP, track.modulation, decibels(segment.snr), sample))
        self._received += len(segment.symbols)
        parts = self._resolver.resolved(segment) if self._resolver else [(segment, False)]
        for part, is_word in parts:
            first = Mark(
                self.count,
                START,
                track.modulation,
                decibels(part.snr),
                max(0, round(part.times[0, 0])),
            )
            self._marks += [first._replace(event=self._event)] if self._event else []
            self._marks += [first._replace(event=WORD)] if is_word else []
            self.has_found_word |= is_word
            self._pieces.append(part.symbols)
            self._event, self.count = None, self.count + len(part.symbols)
            self.last = first._replace(
                symbol=self.count - 1, event=LOSS, sample=round(part.times[1, 0])
            )
        if segment.is_last and self.last and not is_cut_off:
            self._marks.append(self.last)

    def _begin(self, track: SymbolTracker, segment: Segment) -> None:
        last, self._event, self._resolver = self.last, START, None
        is_abutting = last and segment.times[0, 0] - last.sample < _ABUTTING * track.period
        if last and is_abutting and last.modulation != track.modulation:
            self._event = CHANGE
        if self._word is None:
            return
        try:
            self._resolver = Resolver(self._word, track)
        except ValueError as error:
            self._warn(f"{error}, so the phase ambiguity remains")
