"""Watches the arrival of live streams, by the wall clock."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ..synchroniser import Synchroniser
from ..windower import Windower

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
        if self._last_call is None and not any(active):
            return  # sources take their time to start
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


class StallHandler:
    """Lets a windower go on without its stalled sensors, and takes them back."""

    def __init__(self, windower: Windower) -> None:
        self._windower = windower
        self._returned: dict[int, float] = {}
        self._astray: dict[int, float] = {}

    def update(
        self, stalled: set[int], now: float, crowded: bool, synchroniser: Synchroniser | None
    ) -> None:
        windower, lanes = self._windower, self._windower.lanes
        for sensor, lane in enumerate(lanes):
            if sensor in stalled:
                self._returned.pop(sensor, None)
                has_others = sum(not other.stalled for other in lanes) > 1
                if not lane.stalled and lane.reach < windower.awaited and has_others:
                    windower.set_stalled(sensor, True)
            elif lane.stalled:
                self._take_back(sensor, now)
        if crowded or not synchroniser:  # sources with no clock of their own arrive at any pace
            self._astray.clear()
        else:
            self._fetch_strays(now, synchroniser)

    def _take_back(self, sensor: int, now: float) -> None:
        """A sensor that catches up was only held up. One that does not has lost its place."""
        windower = self._windower
        if windower.lanes[sensor].reach < windower.position:
            if now - self._returned.setdefault(sensor, now) < _CATCH_UP:
                return
            windower.place(sensor, windower.reach)
        self._returned.pop(sensor, None)
        windower.set_stalled(sensor, False)

    def _fetch_strays(self, now: float, synchroniser: Synchroniser) -> None:
        """Losses and clock error carry a sensor away while it hears nothing to align by."""
        windower, lanes = self._windower, self._windower.lanes
        present = [sensor for sensor, lane in enumerate(lanes) if not lane.stalled]
        lost = [
            sensor for sensor in present if synchroniser.is_lost(sensor) and not lanes[sensor].stamp
        ]
        limit = windower.shape.max_offset
        if not (lost and limit):
            self._astray.clear()
            return
        found = (lanes[sensor].reach for sensor in present if sensor not in lost)
        middle = min(found, default=lanes[lost[0]].reach)
        strays = [sensor for sensor in lost if abs(lanes[sensor].reach - middle) > limit]
        self._astray = {sensor: self._astray.get(sensor, now) for sensor in strays}
        for sensor, since in self._astray.items():
            if now - since > _ASTRAY:
                windower.place(sensor, middle)
