"""The recent samples of one stream, addressed by their count from its start."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]

_LEAST_CAPACITY = 1 << 14


class SampleBuffer:
    """Holds samples [start, end) in one piece of memory."""

    def __init__(self) -> None:
        self._data: Samples = np.empty(_LEAST_CAPACITY, np.complex64)
        self.start = 0
        self.end = 0

    def append(self, chunk: Samples, keep_from: int) -> None:
        """Add samples; those before `keep_from` may be forgotten."""
        if keep_from >= self.end:
            unwanted = min(keep_from - self.end, len(chunk))
            chunk = chunk[unwanted:]
            self.start = self.end = self.end + unwanted
        if self.end - self.start + len(chunk) > len(self._data):
            self._make_room(len(chunk), min(max(keep_from, self.start), self.end))
        held = self.end - self.start
        self._data[held : held + len(chunk)] = chunk
        self.end += len(chunk)

    def view(self, first: int, stop: int) -> Samples:
        return self._data[first - self.start : stop - self.start]

    def _make_room(self, extra: int, keep_from: int) -> None:
        kept = self.view(keep_from, self.end)
        # Room to spare in proportion to what is kept bounds how often a sample is copied.
        needed = max(3 * len(kept) // 2 + extra, _LEAST_CAPACITY)
        if not needed <= len(self._data) <= 16 * needed:
            self._data = np.empty(needed + needed // 4, np.complex64)
        self._data[: len(kept)] = kept
        self.start = keep_from


def zeroed_where_not_finite(samples: Samples) -> Samples:
    """Zero stands for a missing sample."""
    finite = np.isfinite(samples)
    return samples if finite.all() else np.where(finite, samples, np.complex64(0))
