"""The sensors' samples as a track sees them: by each one's own count, whatever its alignment."""

from __future__ import annotations

import math

import numpy as np

from ..kernels.jit import Array
from ..stream import Result
from ..stream.windower import Windower

_TAIL = 8  # symbols


def starts(result: Result) -> Array:
    """Each sensor's first sample in a window."""
    return result.window.offset + np.array(result.window.shifts)


class Streams:
    """Reads only what is sure to be there however the streams were cut into chunks.

    Attributes:
        breaks: For each sensor, the samples kept before which its tags tell of a gap or a retune.
    """

    def __init__(self, windower: Windower) -> None:
        self._lanes = windower.lanes
        self.firsts, self.ends = np.zeros((2, len(self._lanes)), int)
        self.breaks: list[list[int]] = [[] for _ in self._lanes]
        self.keep_from(self.firsts)

    @property
    def shifts(self) -> Array:
        """Each sensor's sample number at position 0 of the shared timeline."""
        return np.array([lane.shift for lane in self._lanes])

    def keep_from(self, samples: Array) -> None:
        """Let go of what comes before each sensor's number in `samples`."""
        self.firsts = np.maximum(self.firsts, samples.astype(int))
        for lane, first in zip(self._lanes, self.firsts.tolist(), strict=True):
            lane.keep = first

    def note_breaks(self) -> None:
        """After a push, and before the windower has used up its events."""
        for known, lane, first in zip(self.breaks, self._lanes, self.firsts, strict=True):
            offsets = {*known, *(event.offset for event in lane.events if event.breaks)}
            known[:] = sorted(offset for offset in offsets if offset > first)

    def start_again(self, row: int) -> None:
        """The sensor has been placed anew, and its count has fallen behind what was let go."""
        self.firsts[row] = self._lanes[row].keep = self._lanes[row].buffer.end

    def allow_up_to(self, samples: Array) -> None:
        """Each stream has reached its number in `samples`, or has ended."""
        self.ends = np.maximum(self.ends, samples)

    def end_near(self, samples: Array, period: float) -> bool:
        """Whether the streams have ended within a pulse's length of `samples`."""
        ends = np.array([lane.buffer.end for lane in self._lanes])
        return bool(np.all((ends < self.ends) & (ends < samples + _TAIL * period)))

    def read(self, starts: Array, length: float, first_row: int = 0) -> tuple[Array, Array]:
        """`length` samples from each of `starts`, with zeros for any missing; and the starts."""
        origins = np.floor(starts).astype(np.int64)
        samples = np.zeros((len(origins), math.ceil(length) + 1), np.complex64)
        for row, (out, origin) in enumerate(zip(samples, origins.tolist(), strict=True), first_row):
            held = self._lanes[row].buffer
            first, end = (
                max(origin, self.firsts[row]),
                min(origin + len(out), self.ends[row], held.end),
            )
            if first < end:
                out[first - origin : end - origin] = held.view(first, end)
        return samples, origins
