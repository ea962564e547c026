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
        self._has_named = False

    def room(self, lead: int = 0) -> list[int]:
        with self._changed:
            return super().room((self._backlog + 2) * self._hop)

    def push(self, chunks: Sequence[Samples], tags: Iterable[Tag] = ()) -> None:
        with self._changed:
            self._receive(chunks, tags)
            windower = self.windower
            if self._stretches_waiting() > self._backlog:
                windower.skip(self._backlog)
                windower.pin = windower.position - self._margin
                self._warn_once("too slow for this sample rate; skipping some of the samples")

    def _stretches_waiting(self) -> int:
        return (self.windower.reach - self.windower.position - self._margin) // self._hop

    def _waiting(self) -> list[SignalTrack]:
        """In turn, or a strong emitter's bursts would keep a weak signal from its name for ever."""
        return sorted(super()._waiting(), key=lambda track: (track.is_examined, track.gathered_at))

    def _drop_stale_looks(self) -> None:
        patience = max(self._backlog * self._hop, _STALE * self.options.sample_rate)
        for rank, track in enumerate(self._waiting()):
            is_stale = track.has_ended and track.gathered_at < self.windower.position - patience
            if is_stale or rank >= self.options.max_signals:
                self._namings.pop(track, None)
                track.give_up("there was no time to examine it")

    def _take_step(self) -> bool:
        """Naming comes first, until the backlog is half full. Then the two take turns."""
        is_behind = 2 * self._stretches_waiting() >= self._backlog
        if is_behind and self._has_named and self._examine_next(at_end=False):
            self._has_named = False
            self._drop_stale_looks()
            self.results.extend(self._tracker.events(is_patient=False))
            has_worked = True
        else:
            self._has_named, has_worked = True, self.step(self._may_have_ended)
        self._hand_over(self.take_results())
        return has_worked
