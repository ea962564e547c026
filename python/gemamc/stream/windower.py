"""Cuts several streams into windows.

All sensors share one timeline. A sensor's sample number is a position on the timeline plus that
sensor's shift, so aligning sensors only changes shifts. Nothing is decided about a position
until every sensor has reached it, which makes the windows independent of the chunking.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .buffer import Samples
from .keys import RADIO_TAGS, RX_RATE
from .lane import Lane
from .stamps import CLOCK_HORIZON, SharedClock
from .tags import Event, Tag

MOST_SPREAD = 1 << 24  # samples by which streams may be shifted against each other


class Window(NamedTuple):
    """One window of every sensor. A sensor that has no samples for it has a row of zeros."""

    samples: Samples
    """Shape (sensors, samples), with the windower's margin at each end."""
    index: int  # type: ignore[assignment]
    offset: int
    """The first sample, as sensor 0 counts. It runs on while that sensor is away."""
    length: int
    shifts: list[int]
    """Each sensor's first sample, less `offset`."""
    rx_time: float | None
    rx_freq: float | None
    alignment: int
    """Changes whenever a stream is shifted or broken."""


class Shape(NamedTuple):
    """How windows are cut, in samples."""

    length: int
    """The least that is worth cutting: a shorter stretch before a break is passed over."""
    hop: float
    margin: int = 0
    start_tag: str | None = None
    max_offset: int = 0


class Windower:
    """Window k starts at floor(k * hop), or at the k-th start tag.

    After `push`, take windows with `while ready(): peek(); advance()`.

    Attributes:
        position: Where the next window starts.
        reach: Every sensor that is not stalled has samples up to here.
        awaited: The reach that the next step needs.
        pin: A position whose samples must be kept.
        doubt: How far time stamps have moved the streams, unconfirmed by the signal.
        frequency: The radios' tuning in Hz, if tags tell it.
    """

    def __init__(
        self,
        num_sensors: int,
        shape: Shape,
        sample_rate: float | None = None,
        report: Callable[[str], None] = lambda text: None,
        horizon: int = CLOCK_HORIZON,
    ) -> None:
        self.lanes = [Lane(sample_rate) for _ in range(num_sensors)]
        self.clock = SharedClock(self.lanes, horizon, self._report_once)
        self._report = report
        self._reported: set[str] = set()
        self.index = self.alignment = self.position = self.reach = self.awaited = self.doubt = 0
        self.pin: int | None = None
        self.frequency: float | None = None
        self._has_events = False
        self._carry = 0
        self._last = (-1, -1)  # position and offset of the previous window
        self._starter: Lane | None = None  # whose tag starts the window at `position`
        self._last_starter: Lane | None = None
        self.shape = shape
        self.seek(0)

    @property
    def history(self) -> int:
        """Samples before `position` that a search may look at."""
        # A burst may have reached the other sensors before the one that carries its tag.
        return self.doubt + (self.shape.max_offset if self.shape.start_tag else 0)

    def reshape(self, shape: Shape) -> None:
        """Change the windows from the next one on."""
        self._forget_the_past()
        if shape.start_tag != self.shape.start_tag:
            for lane in self.lanes:
                lane.starts.clear()
        self.shape = shape
        self.seek(self.position)

    def push(self, chunks: Iterable[Samples], tags: Iterable[Tag] = ()) -> None:
        """Add a chunk to each stream. A tag comes with its sample, or before it."""
        if tags:
            self._take_tags(tags)
        oldest = self._oldest()
        for lane, chunk in zip(self.lanes, chunks, strict=True):
            lane.buffer.append(chunk, min(oldest + lane.shift, lane.keep))
        self._update_reach()

    def room(self, stop: int) -> list[int]:
        """How many more samples each stream needs for all of them to reach `stop`."""
        # Streams from one block come in step, so the buffers must hold the shifts between them.
        last = max(lane.shift for lane in self.lanes)
        return [
            max(0, stop + min(last - lane.shift, MOST_SPREAD) - lane.reach) for lane in self.lanes
        ]

    def ready(self) -> bool:
        """Whether a window starts at `position`, which this may move forward."""
        while True:
            if self.shape.start_tag:
                self._seek_start()
            if not (self._has_events and self._obey_next_event()):
                break
        self.awaited = self.position + self.shape.length
        return self.awaited <= self.reach and not (self.shape.start_tag and self._starter is None)

    def extent(self, wanted: int, at_end: bool) -> int:
        """How many of `wanted` samples from `position` come before a break; 0 until they are in."""
        breaks = [lane.next_break() for lane in self.lanes] if self._has_events else []
        stop = int(min([self.position + wanted, *breaks]))
        self.awaited = stop + self.shape.margin
        return min(stop, self.reach) - self.position if at_end or self.awaited <= self.reach else 0

    def peek(self, length: int, start: int = 0) -> Window:
        """The window that begins `start` samples after `position`."""
        position, margin, offset = self.position + start, self.shape.margin, self._offset() + start
        samples = self.read(position - margin, length + 2 * margin)
        for row, lane in enumerate(self.lanes):
            if position < lane.oldest:
                samples[row] = 0
        shifts = [position + lane.shift - offset for lane in self.lanes]
        time = self.clock.time_at(position)
        return Window(
            samples, self.index, offset, length, shifts, time, self.frequency, self.alignment
        )

    def read(self, position: int, length: int) -> Samples:
        """Every stream from `position`; zeros where it has nothing, and past its next break."""
        samples = np.zeros((len(self.lanes), length), np.complex64)
        for row, lane in zip(samples, self.lanes, strict=True):
            lane.copy_into(row, position)
        return samples

    def advance(self, windows: int = 1) -> None:
        self._last = (self.position, self._offset())
        self.index += windows
        if self.shape.start_tag:
            self._last_starter = self._starter
            self.seek(self.position + 1)
        else:
            self._count += windows
            self.position = self._origin + int(self._count * self.shape.hop + 1e-6)

    def seek(self, position: int) -> None:
        """Start the next window here."""
        self.position = self._origin = position
        self._count = 0
        self._starter = None

    def skip(self, keep: int) -> None:
        """Pass over all but about the newest `keep` windows, without copying them."""
        while self.ready():
            waiting = int((self.reach - self.awaited) / self.shape.hop) + 1
            if self.shape.start_tag:
                waiting = max(len(lane.starts) for lane in self.lanes)
            if waiting <= keep:
                return
            self.advance(1 if self._has_events or self.shape.start_tag else waiting - keep)

    def realign(self, lags: Sequence[int]) -> None:
        """Line the streams up, given how many samples late each one is.

        Streams only skip forward, except that a start tag stays on its sample, and that samples
        which wrong time stamps passed over before the first window are taken after all.
        """
        anchor = min(lags)
        starter = self._starter or self._last_starter
        if self.shape.start_tag and starter:
            anchor = lags[self.lanes.index(starter)]
        self._forget_the_past()
        for lane, lag in zip(self.lanes, lags, strict=True):
            lane.shift += lag - anchor
        if self.doubt and self.index == 0 and not self.shape.start_tag:
            self.seek(min(self.position, max(lane.oldest for lane in self.lanes)))
        self.doubt = 0
        self._disturb()

    def slowest(self) -> int:
        """The sensor that the next window waits for."""
        reaches = [lane.reach for lane in self.lanes]
        return reaches.index(min(reaches))

    def set_stalled(self, sensor: int, stalled: bool) -> None:
        """Stop waiting for a sensor, or wait for it again."""
        self.lanes[sensor].stalled = stalled
        self._disturb()

    def place(self, sensor: int, position: int) -> None:
        """Take a sensor's next sample to belong at `position`, whatever its count says."""
        lane = self.lanes[sensor]
        lane.floor = lane.buffer.end
        lane.shift = lane.buffer.end - position
        lane.events = deque(event._replace(lost=None) for event in lane.events)
        self._disturb()

    def _oldest(self) -> int:
        position = self.position if self.pin is None else min(self.pin, self.position)
        return position - self.history - self.shape.margin

    def _forget_the_past(self) -> None:
        """Before more is to be kept: whether older samples are still here depends on the chunks."""
        oldest = self._oldest()
        for lane in self.lanes:
            lane.floor = max(lane.floor, oldest + lane.shift)

    def _disturb(self) -> None:
        self.alignment += 1
        self._update_reach()

    def _update_reach(self) -> None:
        reaches = [lane.reach for lane in self.lanes if not lane.stalled]
        self.reach = min(reaches, default=self.reach)

    def _offset(self) -> int:
        offset = self.position + self.lanes[0].shift + self._carry
        last_position, last_offset = self._last
        if offset <= last_offset:  # sensor 0 was away, and its count has fallen behind
            wanted = last_offset + self.position - last_position
            self._carry += wanted - offset
            return wanted
        return offset

    def _take_tags(self, tags: Iterable[Tag]) -> None:
        for tag in sorted(tags, key=lambda tag: (tag.offset, tag.key != RX_RATE)):
            lane = self.lanes[tag.sensor]
            if tag.key == self.shape.start_tag:
                lane.starts.append(tag.offset)
            if tag.key not in RADIO_TAGS:
                continue
            try:
                event = lane.reader.read(tag)
            except ValueError as error:
                self._report_once(str(error))
                continue
            if event:
                lane.events.append(event)
                self._has_events = True

    def _seek_start(self) -> None:
        """Move to the next start tag, but not past the streams' end or an event."""
        target, starter = self.reach, None
        for lane in self.lanes:
            while lane.starts and self._is_spent(lane, lane.starts[0] - lane.shift):
                lane.starts.popleft()
            if lane.starts and lane.starts[0] - lane.shift < target and not lane.stalled:
                target, starter = lane.starts[0] - lane.shift, lane
        for lane in self.lanes:
            if lane.events and not lane.stalled and lane.events[0].offset - lane.shift < target:
                target, starter = lane.events[0].offset - lane.shift, None
        self.seek(max(target, self.position))
        self._starter = starter

    def _is_spent(self, lane: Lane, position: int) -> bool:
        """A tag is behind us, or is another sensor's mark on the window just cut."""
        is_near = position < self._last[0] + self.shape.length
        return (is_near and self._last_starter not in (None, lane)) or position < self.position

    def _obey_next_event(self) -> bool:
        waiting = [lane for lane in self.lanes if lane.events and not lane.stalled]
        if not waiting:
            self._has_events = any(lane.events for lane in self.lanes)
            return False
        lane = min(waiting, key=lambda lane: lane.events[0].offset - lane.shift)
        if lane.events[0].offset - lane.shift >= min(self.position + self.shape.length, self.reach):
            return False
        self._obey(lane, lane.events.popleft())
        return True

    def _obey(self, lane: Lane, event: Event) -> None:
        if event.time and self.clock.is_disproved:
            return
        lost = self.clock.samples_lost(lane, event) if event.time else 0
        if event.frequency is not None:
            self.frequency = None if math.isnan(event.frequency) else event.frequency
        if not (event.breaks or lost):
            return
        self._forget_the_past()
        if len(self.lanes) > 1:
            self.doubt = min(self.doubt + abs(lost), self.clock.horizon)
        lane.shift -= lost
        lane.floor = max(lane.floor, event.offset)
        if lost <= self.shape.max_offset or self.index == 0:
            resume = event.offset - lane.shift
        else:  # a long gap: the other sensors go on meanwhile
            resume = min(other.floor - other.shift for other in self.lanes if not other.stalled)
        if resume > self.position:
            self.seek(resume)
        self._disturb()

    def _report_once(self, text: str) -> None:
        if text not in self._reported:
            self._reported.add(text)
            self._report(text)
