"""One signal, followed from its first symbol to its last. A family supplies the passes."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit import Array
from ..stream import Result
from . import edges
from .streams import Streams

SHORTEST_BLOCK, LONGEST_BLOCK = 1024, 4096  # symbols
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


class Tracker:
    """Works in blocks, each of which begins at the first symbol that has not come out.

    Attributes:
        times: That symbol's sample number in each sensor; NaN for one that is not in use.
        period: Samples per symbol.
        frequency: The middle of the sensors' carriers, in cycles per sample.
        block: The symbols that the next block takes in.
        doubt: Symbols from the next one to where the modulation may have changed, or None.
        is_idle: Whether the latest symbols keep to a few of the points.
        is_proven: Whether the window that it began from leaves no doubt of a signal.
    """

    times: Array
    period: float
    frequency: float

    def __init__(self, seed: Result, streams: Streams) -> None:
        assert seed.signal and seed.decision.best
        self.modulation, self.signal, self._streams = seed.decision.best, seed.signal, streams
        self._settings = seed.baseband.settings
        self.points = self._settings.candidates[self.modulation]
        self.block = SHORTEST_BLOCK
        self.doubt: int | None = None
        self.is_idle = self.is_proven = False

    @property
    def position(self) -> float:
        """Of the next symbol on the shared timeline, by the first sensor in use."""
        positions = self.times - self._streams.shifts
        return float(positions[np.isfinite(positions)][0])

    @property
    def all_times(self) -> Array:
        """`times`, in which a sensor that is not in use goes by the timeline."""
        return np.where(np.isfinite(self.times), self.times, self.position + self._streams.shifts)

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

    def advance(self, stop: Array | None = None) -> Passage:
        """The next symbols that are settled. The track ends before the samples `stop`."""
        most = math.inf if stop is None else np.nanmin(stop - self.times) / self.period
        is_last = most < self.block + 0.5
        run = self._pass(max(1, round(most)) if is_last else self.block)
        count, is_over = edges.extent(*run[:3], is_last=is_last or len(run.snr) < self.block)
        self.doubt = self._find_doubt(run, count) if stop is None else None
        if self.doubt is not None:
            count, is_over = max(0, self.doubt - _BEFORE_DOUBT), False
            self.doubt -= count
        count = max(count, is_over)  # the last passage has a symbol to carry the news
        first, span = self.all_times, self._times_in(run, max(count - 1, 0)) - self.times
        times = np.array([first, first + np.where(np.isfinite(span), span, np.nanmean(span))])
        symbols, snr, is_steady = self._conclude(run, count, is_over)
        is_waiting = count < self.block // 4 and self.doubt is None
        self.block = (
            min(2 * self.block, LONGEST_BLOCK) if is_steady or is_waiting else SHORTEST_BLOCK
        )
        return Passage(symbols, snr, times, is_over, float(run.fitting[:count].sum()))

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

    def _find_doubt(self, run: Pass, count: int) -> int | None:
        return None
