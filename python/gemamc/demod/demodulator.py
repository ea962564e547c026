"""The one receiver with a track behind it. While that holds, it classifies only now and then."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..candidates import resolve_candidates
from ..decision import NONE, UNKNOWN
from ..stream import Result, Tag
from ..stream.buffer import Samples
from ..stream.options import Options
from ..stream.placement import Plateau
from ..stream.realtime.stalls import StallHandler
from ..stream.receiver import Receiver, Report
from ..stream.verdict import CLEAR_DB
from .energy_gate import EnergyGate
from .output import Output
from .selection import MOST_WINDOWS, Selector
from .streams import Streams, starts
from .sync_word import SyncWord
from .tracker import LONG_BLOCK, MARGIN, Segment, SymbolTracker
from .trackers import new_track, without_symbols

MOST_SPS = 16_384  # a block and the history behind it then take 1.3 GB per sensor
_HISTORY = 6144  # symbols by which a signal's start may precede the window that shows it
_LEAST_HISTORY = 1 << 17  # samples, until the symbol rate is known
_FIRST_CHECK, _LAST_CHECK = 2048, 524_288  # symbols between the windows that check a track
_MOST_PER_BLOCK = 16_384  # symbols of all sensors together, beyond which a block saves no time
_MOST_WAIT, _MOST_SAMPLES = 0.25, 1 << 18  # seconds and samples, that a longer block may take
_OFF_CENTRE = 0.025  # cycles per symbol, at which the classifier is retuned
_PROOF = 16.0  # nats, for a track whose window is in doubt; an FM receiver's noise can give 13
_CLEAR = 10 ** (CLEAR_DB / 10)
_FAINT = 0.005  # nats per symbol, below which a weak track may be following noise
_TOO_FINE = f"over {MOST_SPS:,} samples per symbol: decimate the streams first"
NO_SYMBOLS = "{} is not a single-carrier digital modulation, so it has no symbols to give"


def with_modulation(keywords: Mapping[str, Any], modulation: Any) -> dict[str, Any]:
    """`Classifier`'s keywords for a demodulator: all families, or only the given `modulation`."""
    if modulation is None:
        return {**keywords, "candidates": keywords.get("candidates") or "all"}
    if keywords.get("candidates") is not None:
        raise ValueError("give either modulation or candidates, not both")
    try:
        candidates = resolve_candidates(modulation)
    except ValueError as error:
        raise ValueError(str(error).replace("candidates", "modulation", 1)) from None
    if len(candidates) != 1:
        raise ValueError("modulation must be one name; give several as candidates")
    return {**keywords, "candidates": candidates}


class Demodulator(Receiver):
    """A `Receiver` whose steps also put symbols into `output`. `finish` gives the last of them.

    Args:
        word: Known symbols or bits, which resolve the phase ambiguity.

    Attributes:
        without_symbols: The candidates that can be named and not demodulated.
    """

    def __init__(self, options: Options, inform: Report, warn: Report, word: Any = None) -> None:
        super().__init__(options, inform, warn)
        candidates = options.classifier.settings.candidates
        self.without_symbols = without_symbols(candidates)
        if len(self.without_symbols) == len(candidates):
            raise ValueError(NO_SYMBOLS.format(next(iter(candidates))))
        if (options.sps or 0) > MOST_SPS:
            raise ValueError(_TOO_FINE)
        given = next(iter(candidates)) if len(candidates) == 1 else None
        known = None if word is None else SyncWord(word)
        if known and given:
            known.symbols_for(given, candidates[given])
        self.output = Output(known, self._warn_once)
        self._selector, self._streams = Selector(), Streams(self.windower)
        self._track: SymbolTracker | None = None
        self._latest: SymbolTracker | None = None
        self._taken = np.full(options.num_sensors, -math.inf)  # samples of the last symbol out
        self._gate, self._stalls = EnergyGate(self._streams), StallHandler(self.windower)
        self._is_burst_over = False
        self._checking = range(0)  # the positions at which windows are classified under a track
        self._check_end = self._unchecked = 0
        self._check_every, self._is_faint = _FIRST_CHECK, False
        self._warned: set[str] = set()

    def push(self, chunks: Sequence[Samples], tags: Iterable[Tag] = ()) -> None:
        super().push(chunks, tags)
        if tags:
            self._streams.note_breaks()

    def leave_out(self, stalled: set[int], now: float) -> None:
        """Go on without these sensors, and take the others back. `now` is in seconds."""
        before = [lane.shift for lane in self.windower.lanes]
        self._stalls.update(stalled, now, crowded=False, synchroniser=None)
        for row, lane in enumerate(self.windower.lanes):
            if lane.shift != before[row]:
                self._streams.start_again(row)
                if self._track:
                    self._track.let_go(row)

    def step(self, at_end: bool = False) -> bool:
        if not (self._track or self._cut) and self._is_time_to_start():
            self._start_track()
            return True
        if not super().step(at_end):
            return False
        self._forget_the_past()
        return True

    def _is_time_to_start(self) -> bool:
        self._selector.settle_for_idle(self._is_burst_over)
        return bool(self._selector.windows) and (self._is_burst_over or self._selector.is_settled)

    def _classify_next(self, at_end: bool) -> bool:
        if self._track and self.windower.position not in self._checking:
            return self._follow(self._track, at_end)
        return super()._classify_next(at_end)

    def _is_worth_classifying(self) -> bool:
        windower, shifts = self.windower, self._streams.shifts
        if self._track or self._retries or not self._tuning:
            return True
        self._streams.allow_up_to(windower.awaited + shifts)
        return self._gate.lets_through(self._tuning, windower.position + shifts, self._symbols)

    def _squelched(self, result: Result) -> list[Result]:
        self._is_burst_over = result.decision.modulation == NONE
        self._gate.note(self._is_burst_over and not self._track)
        return super()._squelched(result)

    def _move_on(self, resume: int | None, plateau: Plateau, windows: int = 1) -> None:
        if plateau.number != self._plateau.number:
            self._gate.note(is_empty=False)
            self._is_burst_over = True
        super()._move_on(resume, plateau, windows)

    def _finish(self) -> bool:
        if self._track:
            return self._follow(self._track, at_end=True)
        self._selector.settle_for_idle(is_over=True)
        if self._selector.windows:
            self._start_track()
            return True
        return super()._finish()

    def _publish(self, results: list[Result]) -> None:
        super()._publish(results)
        for result in (result for result in results if result.signal):
            window, name = result.window, result.decision.modulation
            self._streams.allow_up_to(starts(result) + window.length)
            self._selector.add(result)
            is_verdict = result.decision.is_named and name == self._selector.verdict
            if is_verdict and name in self.without_symbols and not self._track:
                self._warn_once(NO_SYMBOLS.format(name))
            if self._track:
                self._check(self._track, result)

    def _start_track(self) -> None:
        selector = self._selector
        name = selector.choice()
        windows = selector.fitted_as(name) if name and name not in self.without_symbols else []
        is_proven = len(windows) > 1 and windows[0].decision.is_named
        if windows and (track := self._track_from(windows[0], is_proven)):
            self._take_up(track)
            selector.drop_before(starts(windows[0]) + windows[0].window.length)
        else:
            selector.windows.clear()
            if self._is_burst_over:
                selector.begin_again()

    def _track_from(self, result: Result, is_proven: bool) -> SymbolTracker | None:
        assert result.signal
        if result.signal.sps > MOST_SPS:
            self._warn_once(_TOO_FINE)
            return None
        track = new_track(result, self._streams)
        if not np.isfinite(track.times).any():
            return None
        if not is_proven and track.evidence(len(result.decision.symbols)) < _PROOF:
            return None
        track.rewind(self._taken)
        return track

    def _take_up(self, track: SymbolTracker) -> None:
        if self._latest and self._latest.modulation == track.modulation:
            track.carry_on_from(self._latest)
        self._track = self._latest = track
        self._checking = range(0)
        self._check_every, self._unchecked = _FIRST_CHECK, 0
        self._acquisition.postpone()

    def _follow(self, track: SymbolTracker, at_end: bool) -> bool:
        """One block, once its samples are in."""
        windower = self.windower
        last = np.max(track.all_times - self._streams.shifts)
        needed = math.ceil(last + (1.02 * track.block + 2 * MARGIN) * track.period)
        if windower.reach < needed and not at_end:
            windower.awaited = needed
            return False
        self._streams.allow_up_to(needed + self._streams.shifts)
        segment = track.advance()
        self._give(track, segment)
        if self._track:
            self._plan_check(track, len(segment.symbols))
        return True

    def _give(self, track: SymbolTracker, segment: Segment) -> None:
        if len(segment.symbols):
            self._taken = segment.times[1]
            fit = segment.evidence / len(segment.symbols)
            self._is_faint = segment.snr < _CLEAR and fit < _FAINT
            self._selector.drop_before(self._taken)
            is_cut_off = segment.is_last and self._streams.end_near(self._taken, track.period)
            self.output.add(track, segment, is_cut_off)
            position = math.floor(np.min(self._taken - self._streams.shifts))
            if position > self.windower.position:
                self.windower.seek(position)
            self._acquisition.postpone()
            tuning = self._tuning
            if tuning and abs(track.frequency - tuning.center) * track.period > _OFF_CENTRE:
                tuning.center = track.frequency
        if segment.is_last:
            self._track, self._is_burst_over = None, False
            self._selector.begin_again()

    def _longest_block(self, track: SymbolTracker) -> int:
        """With few sensors a block's fixed cost matters, so a lock that has lasted takes more."""
        rate = self.windower.lanes[0].reader.rate or math.inf
        samples = min(_MOST_WAIT * rate, _MOST_SAMPLES)
        most = _MOST_PER_BLOCK / self.options.num_sensors, samples / track.period
        return max(LONG_BLOCK, int(min(*most, self._check_every / 2)))

    def _plan_check(self, track: SymbolTracker, symbols: int) -> None:
        windower, hop = self.windower, round(self.windower.shape.hop)
        self._unchecked += symbols
        track.longest = self._longest_block(track)
        # The synchroniser looks for a missing sensor, and needs windows to do so.
        is_missing = bool(np.isnan(track.times).any())
        if track.doubt is not None:
            doubt = round(track.position + track.doubt * track.period)
            windower.seek(max(doubt, windower.position))
        elif not (is_missing or self._is_faint or self._unchecked >= self._check_every):
            return
        position, length = windower.position, 1 if track.doubt is None else 3 * hop
        self._checking = range(position, position + length)
        self._check_end = position + MOST_WINDOWS * hop

    def _check(self, track: SymbolTracker, result: Result) -> None:
        """Hold a window against the track. Only the verdict of several can end or change it."""
        name = result.decision.modulation
        verdict, position = self._selector.verdict, self.windower.position
        self._acquisition.postpone()
        if self._unchecked >= self._check_every:
            self._check_every = min(8 * self._check_every, _LAST_CHECK)
        self._unchecked = 0
        if name == track.modulation and track.is_outdone_by(result):
            self._change(track, result)
        if name in (track.modulation, UNKNOWN):
            return
        self._checking = range(position, min(position + 1, self._check_end))
        self._check_every = _FIRST_CHECK
        if name != verdict:
            return
        if name == NONE:
            if self._is_faint:
                self._give(track, track.advance(stop=track.all_times))
            return
        if name not in self.without_symbols:
            self._change(track, result)

    def _change(self, old: SymbolTracker, result: Result) -> None:
        before, self._taken = self._taken, old.all_times + old.period / 4
        new, self._taken = self._track_from(result, is_proven=True), before
        if new is None:
            return
        # A denser constellation may fit the old symbols too, so the old track has them if it can.
        is_denser = len(new.points) > len(old.points)
        while self._track:
            self._give(old, old.advance(stop=starts(result) if is_denser else new.all_times))
        self._take_up(is_denser and self._track_from(result, is_proven=True) or new)

    def _forget_the_past(self) -> None:
        sps = self._tuning.signal.sps if self._tuning else self.options.sps
        history = _HISTORY * min(sps, MOST_SPS) if sps else _LEAST_HISTORY
        oldest = self.windower.position - history + self._streams.shifts
        if self._track:
            oldest = np.minimum(oldest, self._track.all_times - 4 * MARGIN * self._track.period)
        self._streams.keep_from(oldest)

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self._warn(text)
