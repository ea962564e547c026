"""The one scanner: a stretch at a time, detect, follow, channelise and name."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from .. import blas
from ..detect.channeliser import Channeliser
from ..detect.clicks import without_clicks
from ..detect.spectrogram import Range
from ..stream.buffer import Samples
from ..stream.receiver import Report
from ..stream.tags import Tag
from ..stream.windower import Shape, Windower
from .found import SignalEvent, WaterfallRows
from .jobs import Helper, PureCall, outcome
from .naming import Name
from .options import ScanOptions
from .stretch import Findings, examine
from .track import SignalTrack
from .tracker import PART, Tracker

_MARGIN = 16  # a stretch overlaps each neighbour by twice this part of itself
_READ_AHEAD = 4  # stretches, for a helper to work on
_WATERFALL_ROWS = {True: 512, False: 32}  # per stretch: for a file's plot, and for a display


class _Pending(NamedTuple):
    """A stretch that has been read. It answers for `core`, and sees a little to each side."""

    samples: Samples
    start: int
    core: Range
    tuning: float | None
    job: PureCall[Findings | None]


class Scanner:
    """`push` samples, and call `step` while it returns True. Events gather in `results`.

    They do not depend on how the streams are cut into chunks, or on when `step` is called.

    Args:
        helper: A second process. Events then come a few stretches later, and are the same.

    Attributes:
        watch: If set, it is shown each stretch.
    """

    is_mid_window = False

    def __init__(self, options: ScanOptions, warn: Report, helper: Helper | None = None) -> None:
        self.options, self._warn = options, warn
        self.results: deque[SignalEvent] = deque()
        self.watch: Callable[[WaterfallRows], None] | None = None
        self._margin = options.stretch // _MARGIN
        self._hop = options.stretch - 2 * self._margin
        shape = Shape(length=1, hop=self._hop, margin=self._margin)
        self.windower = Windower(options.num_sensors, shape, options.sample_rate, warn)
        self.windower.pin = 0
        self._tracker = Tracker(options.sample_rate, self._hop)
        self._helper, self._pending = helper, deque[_Pending]()
        self._namings: dict[SignalTrack, PureCall[Name]] = {}
        self._tuning: float | None = None
        self._warned: set[str] = set()

    def reconfigure(self, options: ScanOptions) -> None:
        """Only the frequency may differ. It holds from the next stretch on."""
        self.options = options

    def push(self, chunks: Sequence[Samples], tags: Iterable[Tag] = ()) -> None:
        self.windower.push(chunks, tags)

    def room(self, lead: int = 1 << 16) -> list[int]:
        """How many more samples each stream may push now, if memory is to stay bounded."""
        return self.windower.room(self.windower.position + self._hop + self._margin + lead)

    @property
    def is_holding_back(self) -> bool:
        """Whether the end of the streams would bring more events."""
        return bool(self._tracker.tracks or self._pending) or self.windower.ready()

    @blas.one_thread
    def step(self, at_end: bool = False) -> bool:
        """Do the next piece of work, and say whether there was one.

        `at_end` means that the streams may have ended, so that nothing is worth waiting for.
        """
        if not (self._name_next() or self._examine_next(at_end)):
            if not (at_end and self._tracker.tracks):
                return False
            self._tracker.close(math.inf)
        self.results.extend(self._tracker.events(is_patient=True))
        return True

    def take_results(self) -> list[SignalEvent]:
        return [self.results.popleft() for _ in range(len(self.results))]

    def drain(self, at_end: bool = False) -> Iterator[SignalEvent]:
        while self.results or self.step(at_end):
            yield from self.take_results()

    def finish(self) -> Iterator[SignalEvent]:
        return self.drain(at_end=True)

    def _computing(self) -> contextlib.AbstractContextManager[Any]:
        """Surrounds work that takes long and does not touch the windower."""
        return contextlib.nullcontext()

    def _waiting(self) -> list[SignalTrack]:
        """Those with a look for the receiver: the new ones first, and among them the strongest."""
        waiting = [track for track in self._tracker.tracks if track.look]
        return sorted(waiting, key=lambda track: (track.is_examined, -track.box.power))

    def _name_next(self) -> bool:
        if not (waiting := self._waiting()):
            return False
        track, look = waiting[0], waiting[0].look
        assert look
        if self._tracker.is_part_of_another(track):
            name = PART
        else:
            job, *later = map(self._naming, waiting if self._helper else waiting[:1])
            track.give_up("the receiver failed on it")  # or an exception would recur for ever
            ahead: list[PureCall[Any]] = [*later, *(one.job for one in self._pending)]
            with self._computing():
                name = outcome(job, self._helper, ahead)
        self._namings.pop(track, None)
        track.take(name, look)
        return True

    def _naming(self, track: SignalTrack) -> PureCall[Name]:
        """One made ahead of its turn stands, unless a name found since is now expected."""
        expected, job = self._tracker.expected_of(track), self._namings.get(track)
        if not (job and job.arguments[0] is track.look and job.arguments[1] == expected):
            job = self._namings[track] = PureCall(self.options.namer.name, track.look, expected)
        return job

    def _examine_next(self, at_end: bool) -> bool:
        depth = _READ_AHEAD if self._helper else 1
        self._read_ahead(depth, at_end)
        if len(self._pending) < (1 if at_end else depth):
            return False
        stretch = self._pending.popleft()
        later = [one.job for one in self._pending]
        with self._computing():
            self._follow(stretch, outcome(stretch.job, self._helper, later))
        return True

    def _read_ahead(self, depth: int, at_end: bool) -> None:
        while len(self._pending) < depth and (stretch := self._read_next(at_end)):
            self._pending.append(stretch)

    def _read_next(self, at_end: bool) -> _Pending | None:
        windower, options = self.windower, self.options
        if not (windower.ready() and (count := windower.extent(self._hop, at_end))):
            return None
        core = Range(windower.position, windower.position + count)
        # A short last stretch reaches further back, so that its spectrum is as good as the others'.
        start = windower.position + count + self._margin - options.stretch
        samples = without_clicks(windower.read(start, options.stretch))
        tuning = options.frequency if windower.frequency is None else windower.frequency
        windower.seek(windower.position + count)
        windower.pin = windower.position - options.stretch
        shown = (core, _WATERFALL_ROWS[options.is_file]) if self.watch else None
        job = PureCall(examine, samples, start, options.sample_rate, shown)
        return _Pending(samples, start, core, tuning, job)

    def _follow(self, stretch: _Pending, findings: Findings | None) -> None:
        tracker, most, core = self._tracker, self.options.max_signals, stretch.core
        if stretch.tuning != self._tuning:
            self._tuning = stretch.tuning
            tracker.close(math.inf)
        if findings:
            boxes, is_crowded = findings.boxes_in(core, self._margin, most)
            if is_crowded:
                self._warn_once(f"more than {most} signals are on at once; taking the strongest")
            if findings.is_exhausted:
                self._warn_once("more bursts come than can be followed; taking the strongest")
            tracker.follow(boxes, core.low, stretch.tuning)
            channeliser = Channeliser(stretch.samples, stretch.start, findings.noise)
            for track in tracker.lasting:
                track.gather(channeliser)
            if findings.rows and self.watch:
                self.watch(findings.rows._replace(tuning=stretch.tuning))
        tracker.close(core.high)

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self._warn(text)
