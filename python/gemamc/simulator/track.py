"""What an emitter sends: a numbered run of symbols or waveform samples, of which we keep a part."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import kernels
from .pulses import Reals

Complexes = NDArray[np.complex128]


class Shaping(NamedTuple):
    """How a track's items become a signal."""

    table: Reals
    half_width: float
    """In items."""
    rate: int = 1
    """Items per symbol."""


class Track:
    """Items `first` to `end`, extended by hand or, on demand, from an endless `supply`."""

    def __init__(self, first: int = 0, supply: Iterator[Complexes] | None = None) -> None:
        self.first = first
        self._items: Complexes = np.zeros(0, np.complex128)
        self._supply = supply

    @property
    def end(self) -> int:
        return self.first + self._items.size

    def extend(self, *chunks: Complexes) -> None:
        self._items = np.concatenate([self._items, *chunks])

    def forget_before(self, index: int) -> None:
        count = min(max(index - self.first, 0), self._items.size)
        self._items = self._items[count:]
        self.first += count

    def between(self, start: int, stop: int) -> Complexes:
        self._fill(stop)
        return self._items[start - self.first : stop - self.first].copy()

    def signal(
        self, shaping: Shaping, symbol: int, origins: Reals, step: float, start: int, count: int
    ) -> Complexes:
        """The signal at times `symbol + origins[l] + (start + k) * step`, shape (L, count)."""
        table, half_width, rate = shaping
        latest = (origins.max() + (start + count) * step) * rate + half_width
        self._fill(symbol * rate + math.ceil(latest) + 1)
        base = symbol * rate - self.first
        return kernels.shape(
            self._items, base, table, float(half_width), origins * rate, step * rate, start, count
        )

    def _fill(self, stop: int) -> None:
        chunks, end = [], self.end
        while self._supply is not None and end < stop:
            chunks.append(next(self._supply))
            end += chunks[-1].size
        if chunks:
            self.extend(*chunks)
