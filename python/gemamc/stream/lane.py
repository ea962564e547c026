"""One sensor's stream, placed on the timeline that all sensors share."""

from __future__ import annotations

import math
import sys
from collections import deque

from .buffer import SampleBuffer, Samples
from .tags import Event, TagReader, Time


class Lane:
    """A position on the timeline is a sample number less `shift`.

    Attributes:
        events: What the radio's tags have announced, and is still ahead.
        starts: The samples that carry a start tag.
        floor: Samples before this one were counted under another shift, or tuned elsewhere.
        keep: Samples from this one on stay in the buffer, even if no window needs them.
        stamp: The latest time stamp that was obeyed, and its sample.
    """

    def __init__(self, sample_rate: float | None) -> None:
        self.buffer = SampleBuffer()
        self.reader = TagReader(sample_rate)
        self.events: deque[Event] = deque()
        self.starts: deque[int] = deque()
        self.shift = self.floor = 0
        self.keep = sys.maxsize
        self.stamp: tuple[int, Time] | None = None
        self.stalled = False

    @property
    def oldest(self) -> int:
        """The first position that can be read."""
        return max(self.floor, self.buffer.start) - self.shift

    @property
    def reach(self) -> int:
        """The position up to which the sensor has delivered."""
        return self.buffer.end - self.shift

    def next_break(self) -> float:
        """The next position that no window may span."""
        breaks = (event.offset - self.shift for event in self.events if event.breaks)
        return math.inf if self.stalled else next(breaks, math.inf)

    def copy_into(self, row: Samples, position: int) -> None:
        """Fill `row` from `position`, wherever there are samples before the next break."""
        first, stop = max(position, self.oldest), min(position + len(row), self.reach)
        if self.events:
            stop = int(min(stop, self.next_break()))
        if first < stop and not self.stalled:
            row[first - position : stop - position] = self.buffer.view(
                first + self.shift, stop + self.shift
            )
