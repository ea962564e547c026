"""One signal, followed from its first symbol to its last. A family supplies the passes."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit import Array
from ..stream import Result
from . import edges
from .streams import Streams, starts

SHORTEST_BLOCK, LONG_BLOCK = 1024, 4096  # symbols
_PART = 192  # symbols that are examined for a change
_PARTS_APART = 6  # a briefer change would hardly overturn the verdict
_SLACK = 0.05  # nats per symbol, by which a part's fit varies at a low SNR
_OUTDONE = 2.5  # times the classifier's mean square error, at which a track has lost its way
_TRIFLE = 0.003  # a mean square error that harms no constellation
_BEFORE_DOUBT = 256  # symbols that are held back, as a change may have come among them
MARGIN = 96  # symbols beyond a block's ends that its filters may need


class Passage(NamedTuple):
    """Symbols in a row."""

    symbols: Array
    snr: float
    """Es/N0, as a ratio."""
    times: Array
    """Shape (2, sensors): the sample numbers of the first symbol and of the last."""
    is_last: bool
    evidence: float
    """Nats for the modulation, against noise as loud as the signal."""


class Pass(NamedTuple):
    """What a family makes of a block, symbol by symbol in the order of the pass."""

    present: Array
    fitting: Array
    snr: Array
    """These three are as `edges.extent` takes them."""
    detail: Any


class SymbolTracker:
    """Works in blocks, each of which begins at the first symbol that has not come out.

    Attributes:
        times: That symbol's sample number in each sensor; NaN for one that is not in use.
        period: Samples per symbol.
        frequency: The middle of the sensors' carriers, in cycles per sample.
        longest: The most that `block` may grow to.
        block: The symbols that the next block takes in.
        doubt: Symbols from the next one to where the modulation may have changed, or None.
    """

    times: Array
    period: float
    frequency: float

    def __init__(self, seed: Result, streams: Streams) -> None:
        assert seed.signal and seed.decision.best
        self.modulation, self.signal, self._streams = seed.decision.best, seed.signal, streams
        self._settings = seed.baseband.settings
        self.points = self._settings.candidates[self.modulation]
        self.block, self.longest = SHORTEST_BLOCK, LONG_BLOCK
        self.doubt: int | None = None
        self._oddness, self._usual_fit = (False, False), 0.0

    @property
    def position(self) -> float:
        """Of the next symbol on the shared timeline, by the first sensor in use."""
        positions = (self.times - self._streams.shifts).tolist()
        return next(float(position) for position in positions if not math.isnan(position))

    @property
    def all_times(self) -> Array:
        """`times`, in which a sensor that is not in use goes by the timeline."""
        if not math.isnan(sum(self.times.tolist())):
            return self.times
        return np.where(np.isnan(self.times), self.position + self._streams.shifts, self.times)

    def evidence(self, count: int) -> float:
        """Nats for the modulation against noise, in `count` symbols about the next one."""
        return sum(float(self._pass(way * (count // 2)).fitting.sum()) for way in (-1, 1))

    def rewind(self, taken: Array) -> None:
        """Go back to the signal's first symbol, or to the first after the samples `taken`."""
        most = math.ceil(self._room(self.times, taken)) - 1
        if most <= 0:
            self._skip(-most)
            return
        run = self._pass(-(most + 2 + most // 64))
        count = edges.extent(*run[:3], is_last=True).symbols
        # The clock may differ from the one that was assumed, so the times decide.
        while count and self._room(self._times_in(run, count - 1), taken) <= 0:
            count -= 1
        self._go_back(run, count)
        self._usual_fit = float(run.fitting[:count].mean()) if count else 0.0

    def advance(self, stop: Array | None = None) -> Passage:
        """The next symbols that are settled. The track ends before the samples `stop`."""
        most = math.inf if stop is None else np.nanmin(stop - self.times) / self.period
        is_last = most < self.block + 0.5
        run = self._pass(max(1, round(most)) if is_last else self.block)
        count, is_over = edges.extent(*run[:3], is_last=is_last or len(run.snr) < self.block)
        is_over |= count == 0 and self.block >= LONG_BLOCK  # no doubt lasts so long
        self.doubt = self._find_doubt(run, count) if stop is None else None
        if self.doubt is not None:
            count, is_over = max(0, self.doubt - _BEFORE_DOUBT), False
            self.doubt -= count
        count = max(count, is_over)  # the last passage has a symbol to carry the news
        first, last = self.all_times, self._times_in(run, max(count - 1, 0))
        if first is not self.times:
            last = np.where(np.isnan(last), first + np.nanmean(last - first), last)
        times = np.array([first, last])
        symbols, snr, is_steady = self._conclude(run, count, is_over)
        is_waiting = count < self.block // 4 and self.doubt is None
        self.block = (
            min(2 * self.block, self.longest) if is_steady or is_waiting else SHORTEST_BLOCK
        )
        return Passage(symbols, snr, times, is_over, float(run.fitting[:count].sum()))

    def is_outdone_by(self, window: Result) -> bool:
        """Whether the classifier reads a window that lies ahead far better than the track does."""
        decision, span = window.decision, self._settings.span
        begin = np.nanmean(starts(window) - self.times) / self.period + span / 2
        first, count = max(0, round(begin)), len(decision.symbols)
        ours = self.peek(first + count)[first:] if first < LONG_BLOCK and count else np.zeros(0)
        if len(ours) < count / 2 or not count:
            return False
        errors = (
            np.abs(ours[:, None] - self.points).min(axis=1),
            decision.combined - decision.symbols,
        )
        theirs = errors[1] if self.points.imag.any() else errors[1].real
        return bool(np.mean(errors[0] ** 2) > _OUTDONE * np.mean(np.abs(theirs) ** 2) + _TRIFLE)

    def carry_on_from(self, before: SymbolTracker) -> None:
        """Take the turn of a track of the same modulation that has only just ended."""

    def peek(self, count: int) -> Array:
        """Up to `count` of the next symbols, without moving on; none if a family cannot say."""
        return np.zeros(0)

    def _find_doubt(self, run: Pass, count: int) -> int | None:
        """Where the symbols begin to fit far worse than before, or to suit a sparser modulation."""

        def oddness(first: int) -> tuple[bool, bool]:
            fit = float(run.fitting[first : first + _PART].sum()) / _PART
            return self._is_idle(run, first, _PART), fit < self._usual_fit / 3 - _SLACK

        for first in range(count - _PART, -1, -max(_PARTS_APART * _PART, count // 4))[::-1]:
            before, now = self._oddness, oddness(first)
            self._oddness = now
            if any(odd and not was_odd for odd, was_odd in zip(now, before, strict=True)):
                while first > 0 and oddness(max(0, first - _PART)) == now:
                    first -= _PART
                return max(0, first)
        if count >= _PART:
            self._usual_fit = float(run.fitting[:count].mean())
        return None

    def _room(self, times: Array, taken: Array) -> float:
        """Symbols from the earliest time that is new, and that some sensor has samples for."""
        new, kept = np.nanmin(times - taken) - self.period / 2, times - self._streams.firsts
        return float(min(new, np.nanmax(kept) + 0.5) / self.period)

    def _pass(self, count: int) -> Pass:
        """Over `count` symbols from the next one on; if negative, back from the one before it."""
        raise NotImplementedError

    def _times_in(self, run: Pass, index: int) -> Array:
        """Each sensor's sample number for a symbol of `run`."""
        raise NotImplementedError

    def _go_back(self, run: Pass, count: int) -> None:
        """Make the last of `count` symbols of a backward `run` the next one."""
        raise NotImplementedError

    def _skip(self, count: int) -> None:
        raise NotImplementedError

    def _conclude(self, run: Pass, count: int, is_over: bool) -> tuple[Array, float, bool]:
        """Move on by `count` symbols. Returns them, their SNR, and whether all is steady."""
        raise NotImplementedError

    def _is_idle(self, run: Pass, first: int, count: int) -> bool:
        """Whether some symbols keep to a few of the points, or fit only in one dimension."""
        return False
