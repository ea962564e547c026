"""Watches the arrival of live streams, by the wall clock."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from .engine import Engine

_LONGEST_STEP = 0.25  # seconds; for longer than this it was we who stood still, not the sensor
_CROWDED_TIMEOUT = 0.3  # seconds of silence that count as a stall once the others' room runs out
_CATCH_UP = 0.5  # seconds that a returning sensor has to make up its lag
_ASTRAY = 3.0  # seconds for which an unmatched sensor may arrive out of the search's range


class StallWatch:
    """Names the sensors that deliver nothing."""

    def __init__(self, num_sensors: int, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._last_call: float | None = None
        self._watched = 0.0  # seconds
        self._heard = [0.0] * num_sensors
        self._outrun: list[float | None] = [None] * num_sensors
        self._had_room = [True] * num_sensors  # whether the others had, early in this silence
        self._named: set[int] = set()
        self.stalled: set[int] = set()
        """Silent while others delivered."""

    def update(self, active: Sequence[bool], now: float, timeout: float, crowded: bool) -> None:
        """`active` tells which sensors have samples on offer."""
        if self._last_call is not None:
            self._watched += min(now - self._last_call, _LONGEST_STEP)
        self._last_call, now = now, self._watched
        anyone = any(active)
        for sensor, is_active in enumerate(active):
            heard, outrun = self._heard[sensor], self._outrun[sensor]
            if is_active or now - heard <= _CROWDED_TIMEOUT:
                self._had_room[sensor] = not crowded
            if is_active:
                self._heard[sensor], self._outrun[sensor] = now, None
                self.stalled.discard(sensor)
                if sensor in self._named:
                    self._named.discard(sensor)
                    self._warn(f"sensor {sensor} is delivering samples again")
                continue
            # Sources with no clock fill their room at once. They can wait, and a radio cannot.
            is_urgent = crowded and self._had_room[sensor]
            patience = min(timeout, _CROWDED_TIMEOUT) if is_urgent else timeout
            if outrun is None and anyone:
                self._outrun[sensor] = now
            elif outrun is not None and anyone and now - outrun > patience:
                self.stalled.add(sensor)
            if sensor not in self._named and (sensor in self.stalled or now - heard > timeout):
                self._named.add(sensor)
                self._warn(f"sensor {sensor} has stalled: no samples for {now - heard:.1f} s")


class Roster:
    """Lets an engine go on without its stalled sensors, and takes them back."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.absent: set[int] = set()
        self._returned: dict[int, float] = {}
        self._astray: dict[int, float] = {}

    def update(self, stalled: set[int], now: float, crowded: bool) -> None:
        windower = self._engine.windower
        for sensor in stalled - self.absent:
            is_spent = windower.reaches[sensor] < windower.position + windower.length
            if is_spent and len(self.absent) + 1 < len(windower.shifts):
                self.absent.add(sensor)
                windower.set_stalled(sensor, True)
        for sensor in stalled:
            self._returned.pop(sensor, None)
        for sensor in self.absent - stalled:
            self._take_back(sensor, now)
        if crowded:  # sources with no clock of their own arrive at any pace
            self._astray.clear()
        else:
            self._fetch_strays(now)

    def _take_back(self, sensor: int, now: float) -> None:
        """A sensor that catches up was only held up. One that does not has lost its place."""
        windower = self._engine.windower
        if windower.reaches[sensor] < windower.position:
            if now - self._returned.setdefault(sensor, now) < _CATCH_UP:
                return
            windower.place(sensor, windower.reach)
        self.absent.discard(sensor)
        self._returned.pop(sensor, None)
        windower.set_stalled(sensor, False)

    def _fetch_strays(self, now: float) -> None:
        """Losses and clock error carry a sensor away while it hears nothing to align by."""
        windower, synchroniser = self._engine.windower, self._engine.synchroniser
        reaches = windower.reaches
        present = [sensor for sensor in range(len(reaches)) if sensor not in self.absent]
        lost = [s for s in present if synchroniser.is_lost(s) and not windower.has_clock(s)]
        limit = self._engine.plan.max_offset
        if not (lost and limit):
            self._astray.clear()
            return
        middle = min((reaches[s] for s in present if s not in lost), default=reaches[lost[0]])
        strays = [sensor for sensor in lost if abs(reaches[sensor] - middle) > limit]
        self._astray = {sensor: self._astray.get(sensor, now) for sensor in strays}
        for sensor, since in self._astray.items():
            if now - since > _ASTRAY:
                windower.place(sensor, middle)
