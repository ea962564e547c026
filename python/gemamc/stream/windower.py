"""Cuts several streams into windows.

All sensors share one timeline. A sensor's sample number is a position on the timeline plus that
sensor's shift, so aligning sensors only changes shifts. Nothing is decided about a position
until every sensor has reached it, which makes the windows independent of the chunking.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .buffer import SampleBuffer, Samples
from .keys import RADIO_TAGS, RX_RATE
from .tags import Event, Tag, TagReader, Time

CLOCK_HORIZON = 1 << 22  # samples; radios further apart than this do not share a clock


class Window(NamedTuple):
    """One window of every sensor. A sensor that has no samples for it has a row of zeros."""

    samples: Samples
    """Shape (sensors, samples)."""
    index: int  # type: ignore[assignment]
    offset: int
    """The first sample, as sensor 0 counts. It runs on while that sensor is away."""
    shifts: list[int]
    """Each sensor's first sample, less `offset`."""
    rx_time: float | None
    rx_freq: float | None
    alignment: int
    """Changes whenever a stream is shifted or broken."""


class _Lane:
    """One sensor's stream."""

    def __init__(self, sample_rate: float | None) -> None:
        self.buffer = SampleBuffer()
        self.reader = TagReader(sample_rate)
        self.events: deque[Event] = deque()
        self.starts: deque[int] = deque()
        self.shift = 0
        self.floor = 0  # samples before this one were counted under another shift
        self.stamp: tuple[int, Time] | None = None
        self.stalled = False

    @property
    def reach(self) -> int:
        return self.buffer.end - self.shift

    def seconds_from_stamp(self, position: int) -> float:
        assert self.stamp and self.reader.rate
        return (position + self.shift - self.stamp[0]) / self.reader.rate


class Windower:
    """Window k is `length` samples from floor(k * hop), or from the k-th start tag.

    After `push`, take windows with `while ready(): peek(); advance()`.
    """

    def __init__(
        self,
        num_sensors: int,
        length: int,
        hop: float,
        *,
        start_tag: str | None = None,
        max_offset: int = 0,
        sample_rate: float | None = None,
        report: Callable[[str], None] = lambda text: None,
    ) -> None:
        self._lanes = [_Lane(sample_rate) for _ in range(num_sensors)]
        self._report = report
        self._reported: set[str] = set()
        self.index = 0
        self.alignment = 0
        self.position = 0
        self.reach = 0  # every sensor that is not stalled has samples up to here
        self.pin: int | None = None  # a position whose samples must be kept
        self._has_events = False
        self._clock: _Lane | None = None
        self._frequency: float | None = None
        self._carry = 0
        self._last = (-1, -1)  # position and offset of the previous window
        self._starter: _Lane | None = None  # whose tag starts the window at `position`
        self._last_starter: _Lane | None = None
        self.start_tag = start_tag
        self.reshape(length, hop, start_tag, max_offset)

    def reshape(self, length: int, hop: float, start_tag: str | None, max_offset: int) -> None:
        """Change the windows from the next one on."""
        if start_tag != self.start_tag:
            for lane in self._lanes:
                lane.starts.clear()
        self.length, self._hop = length, hop
        self.start_tag, self._max_offset = start_tag, max_offset
        # A burst may have reached the other sensors before the one that carries its tag.
        self.history = max_offset if start_tag else 0
        self._restart_at(self.position)

    def push(self, chunks: Iterable[Samples], tags: Iterable[Tag] = ()) -> None:
        """Add a chunk to each stream. A tag comes with its sample, or before it."""
        if tags:
            self._take_tags(tags)
        oldest = self.position if self.pin is None else min(self.pin, self.position)
        for lane, chunk in zip(self._lanes, chunks, strict=True):
            lane.buffer.append(chunk, oldest - self.history + lane.shift)
        self._update_reach()

    def ready(self) -> bool:
        """Whether a whole window starts at `position`, which this may move forward."""
        while True:
            if self.start_tag:
                self._seek_start()
            if not (self._has_events and self._obey_next_event()):
                break
        started = not self.start_tag or self._starter is not None
        return started and self.position + self.length <= self.reach

    def peek(self) -> Window:
        position, length = self.position, self.length
        offset = self._offset()
        samples = np.empty((len(self._lanes), length), np.complex64)
        shifts = []
        for row, lane in enumerate(self._lanes):
            first, buffer = position + lane.shift, lane.buffer
            absent = lane.stalled or first < lane.floor or first < buffer.start
            samples[row] = 0 if absent else buffer.view(first, first + length)
            shifts.append(first - offset)
        time = self._time() if self._clock else None
        return Window(samples, self.index, offset, shifts, time, self._frequency, self.alignment)

    def advance(self, windows: int = 1) -> None:
        self._last = (self.position, self._offset())
        self.index += windows
        if self.start_tag:
            self._last_starter = self._starter
            self._restart_at(self.position + 1)
        else:
            self._count += windows
            self.position = self._origin + int(self._count * self._hop + 1e-6)

    def skip(self, keep: int) -> None:
        """Pass over all but about the newest `keep` windows, without copying them."""
        while self.ready() and not self.start_tag:
            surplus = int((self.reach - self.length - self.position) / self._hop) + 1 - keep
            if surplus < 1:
                return
            self.advance(1 if self._has_events else surplus)

    def read(self, position: int, length: int) -> Samples:
        """Every stream from `position`; zeros where it has nothing, and past its next break."""
        samples = np.zeros((len(self._lanes), length), np.complex64)
        for row, lane in zip(samples, self._lanes, strict=True):
            wanted = position + lane.shift
            breaks = [event.offset for event in lane.events if event.breaks]
            first = max(wanted, lane.floor, lane.buffer.start)
            stop = min(wanted + length, lane.buffer.end, *breaks)
            if first < stop and not lane.stalled:
                row[first - wanted : stop - wanted] = lane.buffer.view(first, stop)
        return samples

    def realign(self, lags: Sequence[int]) -> None:
        """Line the streams up, given how many samples late each one is.

        Streams only skip forward, except that a start tag stays on its sample.
        """
        anchor = min(lags)
        starter = self._starter or self._last_starter
        if self.start_tag and starter:
            anchor = lags[self._lanes.index(starter)]
        for lane, lag in zip(self._lanes, lags, strict=True):
            lane.floor = max(lane.floor, self.position + lane.shift - self.history)
            lane.shift += lag - anchor
        self._disturb()

    @property
    def reaches(self) -> list[int]:
        """The position up to which each sensor has delivered."""
        return [lane.reach for lane in self._lanes]

    @property
    def shifts(self) -> list[int]:
        return [lane.shift for lane in self._lanes]

    def has_clock(self, sensor: int) -> bool:
        return self._lanes[sensor].stamp is not None and self._clock is not None

    def set_stalled(self, sensor: int, stalled: bool) -> None:
        """Stop waiting for a sensor, or wait for it again."""
        self._lanes[sensor].stalled = stalled
        self._disturb()

    def place(self, sensor: int, position: int) -> None:
        """Take a sensor's next sample to belong at `position`, whatever its count says."""
        lane = self._lanes[sensor]
        lane.floor = lane.buffer.end
        lane.shift = lane.buffer.end - position
        lane.events = deque(event._replace(lost=None) for event in lane.events)
        self._disturb()

    def _restart_at(self, position: int) -> None:
        self.position = self._origin = position
        self._count = 0
        self._starter = None

    def _disturb(self) -> None:
        self.alignment += 1
        self._update_reach()

    def _update_reach(self) -> None:
        reaches = [lane.buffer.end - lane.shift for lane in self._lanes if not lane.stalled]
        self.reach = min(reaches, default=self.reach)

    def _offset(self) -> int:
        offset = self.position + self._lanes[0].shift + self._carry
        last_position, last_offset = self._last
        if offset <= last_offset:  # sensor 0 was away, and its count has fallen behind
            wanted = last_offset + self.position - last_position
            self._carry += wanted - offset
            return wanted
        return offset

    def _time(self) -> float:
        assert self._clock and self._clock.stamp
        whole, fraction = self._clock.stamp[1]
        return whole + (fraction + self._clock.seconds_from_stamp(self.position))

    def _take_tags(self, tags: Iterable[Tag]) -> None:
        for tag in sorted(tags, key=lambda tag: (tag.offset, tag.key != RX_RATE)):
            lane = self._lanes[tag.sensor]
            if tag.key == self.start_tag:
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
        for lane in self._lanes:
            while lane.starts and self._is_spent(lane, lane.starts[0] - lane.shift):
                lane.starts.popleft()
            if lane.starts and lane.starts[0] - lane.shift < target and not lane.stalled:
                target, starter = lane.starts[0] - lane.shift, lane
        for lane in self._lanes:
            if lane.events and not lane.stalled and lane.events[0].offset - lane.shift < target:
                target, starter = lane.events[0].offset - lane.shift, None
        self._restart_at(max(target, self.position))
        self._starter = starter

    def _is_spent(self, lane: _Lane, position: int) -> bool:
        """A tag is behind us, or is another sensor's mark on the window just cut."""
        echo = self._last_starter not in (None, lane) and position < self._last[0] + self.length
        return echo or position < self.position

    def _obey_next_event(self) -> bool:
        waiting = [lane for lane in self._lanes if lane.events and not lane.stalled]
        if not waiting:
            self._has_events = any(lane.events for lane in self._lanes)
            return False
        lane = min(waiting, key=lambda lane: lane.events[0].offset - lane.shift)
        if lane.events[0].offset - lane.shift >= min(self.position + self.length, self.reach):
            return False
        self._obey(lane, lane.events.popleft())
        return True

    def _obey(self, lane: _Lane, event: Event) -> None:
        lost = self._samples_lost(lane, event) if event.time else 0
        if event.frequency is not None:
            self._frequency = event.frequency
        if not (event.breaks or lost):
            return
        lane.shift -= lost
        lane.floor = max(lane.floor, event.offset)
        if lost <= self._max_offset or self.index == 0:
            resume = event.offset - lane.shift
        else:  # a long gap: the other sensors go on meanwhile
            resume = min(other.floor - other.shift for other in self._lanes if not other.stalled)
        if resume > self.position:
            self._restart_at(resume)
        self._disturb()

    def _samples_lost(self, lane: _Lane, event: Event) -> int:
        """How far a time stamp moves its stream along the timeline."""
        assert event.time
        rate, clock = lane.reader.rate, self._clock
        if rate is None:
            self._report_once("rx_time tags cannot align sensors without sample_rate or rx_rate")
            return 0
        lost = 0
        if event.lost is not None and event.lost <= CLOCK_HORIZON:
            lost = event.lost
        elif clock and clock.stamp and clock is not lane:
            expected = clock.seconds_from_stamp(event.offset - lane.shift)
            lost = round((event.time.since(clock.stamp[1]) - expected) * rate)
        if abs(lost) > CLOCK_HORIZON:
            if lane.stamp is None:
                self._report_once(
                    f"sensor {self._lanes.index(lane)}: rx_time is {lost / rate:+.3f} s from the "
                    "others', too far for a shared clock; aligning by the signal instead"
                )
            lost = 0
        lane.stamp = (event.offset, event.time)
        self._clock = lane
        return lost

    def _report_once(self, text: str) -> None:
        if text not in self._reported:
            self._reported.add(text)
            self._report(text)
