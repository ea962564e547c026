"""What a recording's windows add up to."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..decision import NONE, UNKNOWN
from .run import Row

_LEAST_SHARE = 0.02  # of the windows; fewer may be noise's false alarms


@dataclass
class Stretch:
    """Windows in a row with the same decision."""

    modulation: str
    best: str | None
    starts: list[int]
    length: int
    used: int
    windows: int = 0
    _probability: float = 0.0
    _snr_db: float = 0.0

    @classmethod
    def of(cls, row: Row) -> Stretch:
        decision = row.decision
        stretch = cls(decision.modulation, decision.best, row.starts, 0, len(row.starts))
        stretch.extend(row)
        return stretch

    def goes_on_with(self, row: Row) -> bool:
        # Aligning moves windows a little; a gap between bursts moves them more.
        adjacent = abs(row.starts[0] - self.starts[0] - self.length) <= 0.05 * row.length
        return adjacent and row.decision.modulation == self.modulation

    def extend(self, row: Row) -> None:
        decision = row.decision
        self.length = row.starts[0] + row.length - self.starts[0]
        self.windows += 1
        self.used = min(self.used, sum(sensor.used for sensor in decision.sensors))
        self._probability += decision.probabilities.get(self.best or "", 0.0)
        self._snr_db += decision.snr_db

    @property
    def probability(self) -> float:
        """The mean probability of `best`."""
        return self._probability / self.windows

    @property
    def snr_db(self) -> float:
        return self._snr_db / self.windows


class Summary:
    """Counts and means over the windows, in constant memory.

    Attributes:
        counts: Windows by modulation.
        used: For each sensor, the windows with a signal in which it was used.
        shifts: Each sensor's first sample less sensor 0's, in the last such window.
    """

    def __init__(self, num_sensors: int) -> None:
        self.counts: Counter[str] = Counter()
        self.used = np.zeros(num_sensors, int)
        self.shifts = [0] * num_sensors
        self._sums = np.zeros((num_sensors, 2))
        self._snr_db: dict[str, float] = {}

    def add(self, row: Row) -> None:
        decision = row.decision
        self.counts[decision.modulation] += 1
        self._snr_db[decision.modulation] = (
            self._snr_db.get(decision.modulation, 0) + decision.snr_db
        )
        if decision.modulation == NONE:
            return
        self.shifts = [start - row.starts[0] for start in row.starts]
        for index, sensor in enumerate(decision.sensors):
            if sensor.used:
                self.used[index] += 1
                self._sums[index] += (sensor.snr_db, sensor.cfo)

    @property
    def windows(self) -> int:
        return sum(self.counts.values())

    @property
    def verdict(self) -> str:
        """The most frequent decision among the windows that hold a signal."""
        heard = [name for name in self.counts if name != NONE]
        if not heard:
            return NONE
        # Of two that are as frequent, the clearer signal is the more reliable.
        top = max(heard, key=lambda name: (self.counts[name], name != UNKNOWN, self.snr_db(name)))
        count = self.counts[top]
        is_real = count >= min(self.counts[NONE], max(2, _LEAST_SHARE * self.windows))
        return top if is_real else NONE

    def snr_db(self, modulation: str) -> float:
        return self._snr_db[modulation] / self.counts[modulation]

    def sensor_means(self, sensor: int) -> tuple[float, float]:
        """The SNR in dB and the carrier offset, over the windows in which it was used."""
        snr_db, cfo = self._sums[sensor] / max(1, self.used[sensor])
        return float(snr_db), float(cfo)
