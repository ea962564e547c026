"""The one scanner: a stretch at a time, detect, follow, channelise and name."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from ..stream.buffer import Samples
from ..stream.receiver import Report
from ..stream.tags import Tag
from ..stream.windower import Shape, Windower
from .channeliser import Channeliser
from .found import SignalEvent, WaterfallRows
from .naming import Name, Namer
from .options import ScanOptions
from .spectrogram import Range
from .stretch import ExaminedStretch, examine
from .track import SignalTrack
from .tracker import Tracker

_MARGIN = 16  # a stretch overlaps each neighbour by twice this part of itself
_WATERFALL_ROWS = {True: 512, False: 32}  # per stretch: for a file's plot, and for a display


class Scanner:
    """`push` samples, and call `step` while it returns True. Events gather in `results`.

    They do not depend on how the streams are cut into chunks, or on when `step` is called.

    Attributes:
        watch: If set, it is shown each stretch.
    """

    is_mid_window = False

    def __init__(self, options: ScanOptions, warn: Report) -> None:
        self.options, self._warn = options, warn
        self.results: deque[SignalEvent] = deque()
        self.watch: Callable[[WaterfallRows], None] | None = None
        self._margin = options.stretch // _MARGIN
        self._hop = options.stretch - 2 * self._margin
        shape = Shape(length=1, hop=self._hop, margin=self._margin)
        self.windower = Windower(options.num_sensors, shape, options.sample_rate, warn)
        self.windower.pin = 0
        self._tracker = Tracker(options.sample_rate, self._hop)
        self._namer = Namer(options.classifier, options.sample_rate)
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
        return bool(self._tracker.tracks) or self.windower.ready()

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

    def _computing(self) -> contextlib.AbstractContextManager[Any]:
        """Surrounds work that takes long and does not touch the windower."""
        return contextlib.nullcontext()

    def _waiting(self) -> list[SignalTrack]:
        """Those with a look for the receiver: the new ones first, and among them the strongest."""
        waiting = [track for track in self._tracker.tracks if track.look]
        return sorted(waiting, key=lambda track: (track.is_examined, -track.box.power))

    def _name_next(self) -> bool:
        for track in self._waiting()[:1]:
            look = track.look
            assert look
            if self._tracker.is_part_of_another(track):
                track.take(Name(reason="part of a wider signal"), look)
                return True
            self._tracker.recall(track)
            track.give_up("the receiver failed on it")  # or an exception would recur for ever
            with self._computing():
                name = self._namer.name(look, track.expected)
            track.take(name, look)
            return True
        return False

    def _examine_next(self, at_end: bool) -> bool:
        windower, length = self.windower, self.options.stretch
        if not (windower.ready() and (count := windower.extent(self._hop, at_end))):
            return False
        core = Range(windower.position, windower.position + count)
        # A short last stretch reaches further back, so that its spectrum is as good as the others'.
        start = windower.position + count + self._margin - length
        samples = windower.read(start, length)
        tuning = self.options.frequency if windower.frequency is None else windower.frequency
        windower.seek(windower.position + count)
        windower.pin = windower.position - length
        with self._computing():
            stretch = examine(samples, start, self.options.sample_rate)
            self._follow(stretch, samples, start, core, tuning)
        return True

    def _follow(
        self,
        stretch: ExaminedStretch | None,
        samples: Samples,
        start: int,
        core: Range,
        tuning: float | None,
    ) -> None:
        tracker = self._tracker
        if tuning != self._tuning:
            self._tuning = tuning
            tracker.close(math.inf)
        if stretch:
            boxes, is_crowded = stretch.boxes_in(core, self._margin, self.options.max_signals)
            if is_crowded:
                self._warn_once(
                    f"more than {self.options.max_signals} signals at once, or more bursts than "
                    "can be followed; taking the strongest"
                )
            tracker.follow(boxes, core.low, tuning)
            channeliser = Channeliser(samples, start, stretch.noise)
            # The transform wraps round, which spoils its two ends.
            usable = Range(start, start + samples.shape[1]).widened(-self._margin / 4)
            for track in tracker.lasting:
                track.gather(channeliser, usable)
        tracker.close(core.high)
        if stretch and self.watch:
            self.watch(stretch.waterfall(core, tuning, _WATERFALL_ROWS[self.options.is_file]))

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self._warn(text)
