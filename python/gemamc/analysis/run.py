"""Feeds a tuned span through the stream pipeline, and places each decision in the recording."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from ..blind import CenterFollower
from ..blind.follower import slope_peaks, with_cfo_added
from ..blind.spectrum import wrapped
from ..decision import NONE, UNKNOWN, Decision
from ..recordings.recording import sensors_of
from ..recordings.source import Samples
from ..stream import Pipeline, Result, Tag, keys
from .schedule import Schedule, Start
from .span import Progress, TunedSpan

if TYPE_CHECKING:
    from ..classifier import Classifier

CLEAR_DB = 5.0  # an Es/N0 that noise does not reach, whatever its colour

_START = "start"
_RETUNE_AT = 0.4  # cycles a symbol; further out, the signal nears the edge of the tuner's band

_Leg = tuple[TunedSpan, int]  # a tuning, and the position from which it holds


class Row(NamedTuple):
    """One window's decision."""

    decision: Decision
    """Each `cfo` counts from the centre that the survey found."""
    starts: list[int]
    """The window's first sample in each sensor's file."""
    length: int
    """In the recording's samples."""
    in_gap: bool
    """It lies between the bursts of a bursty recording."""
    extras: dict[str, Any]
    """The message's other fields, such as `rx_freq`."""
    samples: Samples
    """The tuned window, from which `cfo_origin` has been taken out already."""
    cfo_origin: float


class Run:
    """Classifies a tuned span: window after window, or by a schedule of bursts.

    Args:
        max_offset: How far apart the sensors may be, in tuned samples.
    """

    def __init__(
        self,
        tuned: TunedSpan,
        classifier: Classifier,
        num_symbols: int,
        schedule: Schedule | None,
        max_offset: int,
        progress: Progress,
    ) -> None:
        self._tuned, self._classifier, self._schedule = tuned, classifier, schedule
        self._max_offset, self._progress = max_offset, progress
        self.num_symbols = schedule.num_symbols if schedule else num_symbols

    def rows(self, signal_is_sure: bool) -> Iterator[tuple[int, Row]]:
        """The windows that count, each with its index among all that were classified.

        Where some burst surely holds a signal, one that holds none does not count: it is noise
        that a receiver's AGC turned up.
        """
        anything, withheld = False, None
        for index, row in enumerate(self._all_legs()):
            if self._schedule and signal_is_sure and _is_empty(row.decision):
                withheld = withheld if row.in_gap and withheld else (index, row)
            elif not row.in_gap or self._is_weaker_signal(row):
                anything = True
                yield index, row
        if withheld and not anything:
            yield withheld

    def _is_weaker_signal(self, row: Row) -> bool:
        """Gaps can be a thousand times longer than bursts, so that even rare false names would
        outvote them. A window there counts only if it also shows a symbol clock."""
        if row.decision.modulation in (NONE, UNKNOWN):
            return False
        sps, rolloff = self._tuned.sps, self._tuned.signal.rolloff
        return sps == 1 or bool(slope_peaks(row.samples, sps, rolloff))

    def _all_legs(self) -> Iterator[Row]:
        leg: _Leg | None = (self._tuned, 0)
        while leg:
            leg = yield from self._leg(*leg)

    def _leg(self, tuned: TunedSpan, first: int) -> Generator[Row, None, _Leg | None]:
        """Classify from `first` on. If Doppler calls for a retune, return the next leg."""
        signal, follower = tuned.signal, None
        if self._classifier.settings.max_cfo > 0 and tuned.sps >= 2:
            dc = -signal.center / signal.symbol_rate
            follower = CenterFollower(tuned.sps, signal.rolloff, dc)
        pending: deque[Start] = deque()
        for result in self._results(follower, tuned, first, pending):
            row = self._row(result, tuned, first, pending)
            self._progress("classifying", (first + result.window.offset) / tuned.length)
            yield row
            if follower and abs(follower.shift) > _RETUNE_AT and _can_retune(tuned):
                behind = result.window.offset + min(result.window.shifts)
                return _retuned(tuned, follower.shift), first + behind + row.samples.shape[1]
        return None

    def _results(
        self, follower: CenterFollower | None, tuned: TunedSpan, first: int, pending: deque[Start]
    ) -> Iterator[Result]:
        """Positions in the pipeline count from `first`; `pending` gets each scheduled start."""
        schedule = self._schedule
        pipeline = Pipeline(
            self._classifier,
            len(tuned.lengths),
            self.num_symbols,
            start_tag=_START if schedule else None,
            max_offset=self._max_offset,
            classify=partial(follower.classify, self._classifier) if follower else None,
        )
        planned = schedule.starts() if schedule else ()
        starts = (start for start in planned if start.position >= first)
        upcoming, done = next(starts, None), first
        # Beyond this, a longer file cannot overlap the shortest.
        end = min(max(tuned.lengths), tuned.length + self._max_offset)
        for chunk in tuned.chunks(first, end):
            stop = done + chunk.shape[1]
            tags = _retunes(tuned, done, stop, first)
            while schedule and upcoming and upcoming.position < stop:
                tags.append(Tag(schedule.sensor, upcoming.position - first, _START))
                pending.append(upcoming)
                upcoming = next(starts, None)
            rows = [row[: max(0, n - done)] for row, n in zip(chunk, tuned.lengths, strict=True)]
            yield from pipeline.push(rows, tags)
            done = stop
        yield from pipeline.finish(short=first == 0)

    def _row(self, result: Result, tuned: TunedSpan, first: int, pending: deque[Start]) -> Row:
        window = result.window
        positions = [first + window.offset + shift for shift in window.shifts]
        in_gap = False
        if self._schedule:
            while len(pending) > 1 and pending[1].position <= positions[self._schedule.sensor]:
                pending.popleft()
            in_gap = not pending[0].in_burst
        signal = self._tuned.signal
        origin = (tuned.signal.center - signal.center) / signal.symbol_rate
        decision = with_cfo_added(result.decision, origin)
        extras = {key: result.message[key] for key in (keys.RX_FREQ,) if key in result.message}
        starts = [tuned.span.first + position * tuned.decimation for position in positions]
        length = window.samples.shape[1] * tuned.decimation
        return Row(decision, starts, length, in_gap, extras, window.samples, origin)


def _is_empty(decision: Decision) -> bool:
    """Coloured noise can pass for a faint unknown signal."""
    faint = decision.modulation == UNKNOWN and decision.snr_db < CLEAR_DB
    return faint or decision.modulation == NONE


def _can_retune(tuned: TunedSpan) -> bool:
    return not tuned.is_audio  # audio cannot drift far, and its decimation depends on the centre


def _retuned(tuned: TunedSpan, shift: float) -> TunedSpan:
    signal, rate = tuned.signal, tuned.span.sample_rate
    center = wrapped((signal.center + shift * signal.symbol_rate) / rate) * rate
    return TunedSpan(tuned.span, signal._replace(center=center))


def _retunes(tuned: TunedSpan, start: int, stop: int, first: int) -> list[Tag]:
    """Tags for the frequencies that the files record, between two tuned positions."""
    origin, step = tuned.span.first, tuned.decimation
    return [
        Tag(row, -((origin - at) // step) - first, keys.RX_FREQ, frequency)
        for row, sensor in enumerate(sensors_of(tuned.span.recording))
        for at, frequency in sensor.source.tunings(origin + start * step, origin + stop * step)
    ]
