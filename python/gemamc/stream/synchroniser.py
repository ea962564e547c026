"""Decides when to search for the sensors' bulk offsets, and follows them as they drift.

The classifier already tells which sensors agree, so aligned streams cost no correlation at all.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..decision import NONE, Decision
from ..sync import correlate
from ..sync.correlate import Offsets
from .buffer import Samples, zeroed_where_not_finite
from .options import LARGEST_MAX_OFFSET
from .result import Result
from .tuning import Tuning
from .windower import Windower

_LEAST_SNR_DB = -6.0  # a sensor that fits the others' symbols this well is aligned
_PROOF = 20.0  # or one whose SNR times the symbols is this; chance gives a search about 10
_STRONG_DB = 6.0
_RETRIES = (3, 16, 64)  # misses at which a sensor is sought again
_LONGEST_PAUSE = 256  # windows between searches for a sensor that stays lost
_SYMBOLS_PER_PAIR = 40_000  # classifying these earns one fruitless comparison of two streams
_FOLLOW_EVERY = 4  # windows
_DRIFT_STEP = 0.35  # symbols; a larger change of delay is a new channel, not a clock
_DRIFT = 2.0  # symbols


@dataclass
class _Sensor:
    misses: int = 0
    """Windows with a signal since it last agreed with the others."""
    eager: bool = True
    """Search at its first miss, not its third."""
    power: float = math.inf
    delay: float = math.inf
    drift: float = 0.0


@dataclass
class _OffsetSearch:
    position: int
    alignment: int
    trusted: list[int]
    suspects: list[int]
    history: int
    depths: list[int]
    """Samples to look ahead, at each attempt that is left."""


class Synchroniser:
    """Show it each decision with `observe`; while `searching`, run `job()` and `conclude`."""

    def __init__(self, windower: Windower, tuning: Tuning, report: Callable[[str], None]) -> None:
        self._windower, self._tuning, self._report = windower, tuning, report
        self._sps, shape = tuning.signal.sps, windower.shape
        self._sensors = [_Sensor() for _ in windower.lanes]
        self._enabled = shape.max_offset > 0 and len(self._sensors) > 1
        self._segment = math.ceil(correlate.SEGMENT_SYMBOLS * self._sps)
        # Credit, in pairs of streams, bounds what searching in vain can cost.
        self._credit = self._most_credit = 8.0 + 4 * len(self._sensors)
        self._income = shape.hop / self._sps / _SYMBOLS_PER_PAIR
        self._alignment = windower.alignment
        self._search: _OffsetSearch | None = None
        self._previous: Result | None = None
        self._silence = 0
        self._windows = 0
        self._leader = -1
        windower.pin = None

    @property
    def lookahead(self) -> int:
        """The samples beyond a window's start that a search may need."""
        doubt = min(self._windower.doubt, LARGEST_MAX_OFFSET)
        return self._windower.shape.max_offset + doubt + self._segment if self._enabled else 0

    @property
    def searching(self) -> bool:
        return self._search is not None

    def is_lost(self, sensor: int) -> bool:
        return self._sensors[sensor].misses > 0 or self._sensors[sensor].eager

    def observe(self, result: Result, position: int) -> None:
        """Take note of a decision. A search, if one is due, starts at `position`."""
        window, decision = result.window, result.decision
        if not self._enabled and decision.modulation != NONE:
            self._windower.doubt = 0
        if not self._enabled or window.alignment != self._windower.alignment:
            return
        if window.alignment != self._alignment:
            self._alignment, self._leader = window.alignment, -1
            for sensor in self._sensors:
                sensor.misses, sensor.eager = 0, True
        self._credit = min(self._credit + self._income, self._most_credit)
        if decision.modulation == NONE:
            self._observe_silence(result, position)
            return
        self._silence = 0
        trusted, due = [], False
        least_db = min(_LEAST_SNR_DB, 10 * math.log10(_PROOF / max(1, len(decision.symbols))))
        for row, estimate in enumerate(decision.sensors):
            sensor = self._sensors[row]
            if estimate.used and estimate.snr_db > least_db:
                sensor.misses, sensor.eager = 0, False
                trusted.append(row)
            else:
                power = _power(result, row)
                sensor.eager |= not sensor.misses and self._has_slipped(row, power)
                due |= self._note_miss(sensor, power)
        if len(trusted) == len(self._sensors):
            self._windower.doubt = 0
        self._previous = result
        self._windows += 1
        if due and not self._search:
            trusted.sort(key=lambda row: -decision.sensors[row].snr_db)
            self._begin(result, position, trusted)
        elif self._windows % _FOLLOW_EVERY == 0 and len(trusted) > 1 and not self._search:
            self._follow(decision, trusted)

    def job(self, at_end: bool) -> Callable[[], Offsets] | None:
        """The next attempt, once its samples are in or the streams have ended."""
        search, windower = self._search, self._windower
        if search is None:
            return None
        if search.alignment != windower.alignment:
            self._end()
            return None
        depth = search.depths[0]
        if windower.reach < search.position + depth:
            if not at_end:
                return None
            depth = min(depth, max(lane.reach for lane in windower.lanes) - search.position)
        samples = windower.read(search.position - search.history, search.history + depth)
        return partial(self._find, samples, search)

    def conclude(self, offsets: Offsets) -> None:
        search, windower, lags = self._search, self._windower, offsets.lags
        assert search
        search.depths.pop(0)
        if search.alignment != windower.alignment:
            self._end()
        elif len(set(lags)) > 1:
            self._end()
            # A wrong sample rate puts a stream off by much of what its stamps had moved it.
            if 0 < windower.doubt < 4 * (max(lags) - min(lags)):
                windower.clock.overrule()
            windower.realign(lags)
            moves = ", ".join(f"{(lag - lags[0]) / self._sps:+.0f}" for lag in lags)
            self._report(f"aligned the sensors by their signal, moving them {moves} symbols")
        elif not search.depths or offsets.confirmed.issuperset(search.suspects):
            self._end()
            self._credit -= (
                offsets.pairs * self.lookahead / (windower.shape.max_offset + self._segment)
            )

    def _find(self, samples: Samples, search: _OffsetSearch) -> Offsets:
        baseband = self._tuning.baseband(zeroed_where_not_finite(samples), 0)
        origin = search.history // baseband.decimation
        least = correlate.SIGNIFICANT if len(search.depths) == 1 else correlate.CERTAIN
        offsets = correlate.find_offsets(
            baseband.samples, origin, baseband.settings, search.trusted, search.suspects, least
        )
        return offsets._replace(lags=[lag * baseband.decimation for lag in offsets.lags])

    def _has_slipped(self, row: int, power: float) -> bool:
        """A strong sensor that stops agreeing has faded, unless it is as loud as before."""
        previous = self._previous
        if previous is None:
            return False
        was_strong = previous.decision.sensors[row].snr_db > _STRONG_DB
        return was_strong and power > 0.8 * _power(previous, row)

    def _note_miss(self, sensor: _Sensor, power: float) -> bool:
        """Count a window in which the sensor did not agree; say whether to search for it."""
        if not 0 < power < math.inf:
            sensor.misses, sensor.eager = 0, True
            return False
        if sensor.misses > 2 and power > 2 * sensor.power:  # it may hear something at last
            sensor.misses = 0
        sensor.power = 0.75 * sensor.power + 0.25 * power if sensor.misses else power
        sensor.misses += 1
        eager, sensor.eager = sensor.eager, False
        if eager:
            return self._credit > 0
        # A sensor that has long been lost leaves credit for one that slips.
        reserve = 0 if sensor.misses <= 16 else self._most_credit / 2
        is_turn = sensor.misses in _RETRIES or sensor.misses % _LONGEST_PAUSE == 0
        return is_turn and self._credit > reserve

    def _observe_silence(self, result: Result, position: int) -> None:
        """Sensors too weak to show a signal one by one may do so once they are aligned."""
        self._silence += 1
        unproven = any(self.is_lost(row) for row in range(len(self._sensors)))
        due = _is_turn(self._silence) and (self._silence >= 16 or self._silence == 1 and unproven)
        if due and self._credit > self._most_credit / 2 and not self._search:
            self._begin(result, position, [])

    def _begin(self, result: Result, position: int, trusted: list[int]) -> None:
        rows = [row for row in range(len(self._sensors)) if row not in trusted]
        suspects = [row for row in rows if 0 < _power(result, row) < math.inf]
        if not suspects or len(trusted) + len(suspects) < 2:
            return
        # Taking turns as the reference gets past any number of deaf sensors.
        turn = result.window.index % len(suspects)
        suspects = suspects[turn:] + suspects[:turn]
        first, last = 2 * self._segment, self.lookahead
        depths = [first, last] if 2 * first < last else [last]
        history = min(self._windower.history, LARGEST_MAX_OFFSET)
        self._search = _OffsetSearch(
            position, result.window.alignment, trusted, suspects, history, depths
        )
        self._windower.pin = position

    def _end(self) -> None:
        self._search = self._windower.pin = None

    def _follow(self, decision: Decision, trusted: list[int]) -> None:
        """Recentre a sensor whose clock is carrying it, step by step, towards max_lag."""
        leader = self._leader if self._leader in trusted else trusted[0]
        lags = [0] * len(self._sensors)
        for row in trusted:
            sensor = self._sensors[row]
            delay = decision.sensors[row].delay - decision.sensors[leader].delay
            step, sensor.delay = delay - sensor.delay, delay
            steady = leader == self._leader and abs(step) < _DRIFT_STEP
            sensor.drift = sensor.drift + step if steady else 0.0
            if abs(sensor.drift) > _DRIFT and abs(delay) > self._tuning.settings.max_lag / 2:
                lags[row] = round(delay * self._sps)
        self._leader = leader
        if any(lags):
            self._windower.realign(lags)


def _is_turn(count: int) -> bool:
    """True at 1, 2, 4, 8 and so on, and then at a fixed interval."""
    return count & (count - 1) == 0 or count % _LONGEST_PAUSE == 0


def _power(result: Result, row: int) -> float:
    samples = result.baseband.samples[row].astype(np.complex128)
    return float(np.vdot(samples, samples).real) / len(samples)
