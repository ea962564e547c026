"""Takes the scanner's steps on a thread of its own, on the newest samples."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from ..stream.buffer import Samples
from ..stream.realtime.worker import Worker
from ..stream.receiver import Report
from ..stream.tags import Tag
from .found import SignalEvent
from .options import ScanOptions
from .scanner import Scanner
from .track import SignalTrack

_BACKLOG = 4.0  # seconds of samples that may wait, while a crowd of new signals is named
_STALE = 5.0  # seconds for which a burst that has ended may wait for its name
_LEAD = 1 << 21  # samples by which a stream may run ahead of a stalled one
_MOST_SAMPLES = 1 << 24  # that may wait, all sensors together


class RealTimeScanner(Worker, Scanner):
    """Any thread may call its methods. They never wait for the detector or the receiver."""

    def __init__(
        self,
        options: ScanOptions,
        warn: Report,
        publish: Callable[[list[SignalEvent]], None],
        on_error: Callable[[Exception], None],
    ) -> None:
        Scanner.__init__(self, options, warn)
        Worker.__init__(self, publish, on_error)
        waiting = min(_BACKLOG * options.sample_rate, _MOST_SAMPLES / options.num_sensors)
        self._backlog = max(4, int(waiting // self._hop))
        self._in_a_row = 0

    def room(self, lead: int = 0) -> list[int]:
        with self._changed:
            return super().room(_LEAD)

    def push(self, chunks: Sequence[Samples], tags: Iterable[Tag] = ()) -> None:
        """The backlog waits as stretches: to move it within one buffer would hold a radio up."""
        with self._changed:
            self._receive(chunks, tags)
            while stretch := self._read_next(at_end=False):
                self._pending.append(stretch)
                self._has_news = True
                self._changed.notify_all()
                if len(self._pending) > self._backlog:
                    self._pending.popleft()
                    self._warn_once("too slow for this sample rate; skipping some of the samples")

    def _waiting(self) -> list[SignalTrack]:
        """In turn, or a strong emitter's bursts would keep a weak signal from its name for ever."""
        return sorted(super()._waiting(), key=lambda track: (track.is_examined, track.gathered_at))

    def _drop_stale_looks(self) -> None:
        patience = self._backlog * self._hop + _STALE * self.options.sample_rate
        for rank, track in enumerate(self._waiting()):
            is_stale = track.has_ended and track.gathered_at < self.windower.position - patience
            if is_stale or rank >= self.options.max_signals:
                self._namings.pop(track, None)
                track.give_up("there was no time to examine it")

    def _take_step(self) -> bool:
        """Naming comes first, until the backlog is half full. A look can wait; samples cannot."""
        is_behind = 2 * len(self._pending) >= self._backlog
        if is_behind and 2 * self._in_a_row < self._backlog and self._examine_next(at_end=False):
            self._in_a_row += 1
            self._drop_stale_looks()
            self.results.extend(self._tracker.events(is_patient=False))
            has_worked = True
        else:
            self._in_a_row, has_worked = 0, self.step(self._may_have_ended)
        self._hand_over(self.take_results())
        return has_worked
