"""What a recording's windows add up to."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..decision import NONE, UNKNOWN
from .run import CLEAR_DB, Row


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


class Stretches:
    """Every stretch that holds a signal, in `all`."""

    def __init__(self) -> None:
        self.all: list[Stretch] = []

    def add(self, row: Row) -> None:
        if self.all and self.all[-1].goes_on_with(row):
            self.all[-1].extend(row)
        elif row.decision.modulation != NONE:
            self.all.append(Stretch.of(row))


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
        """The most frequent decision. Windows of noise do not outvote a clear signal."""
        clear = [name for name in self.counts if name != NONE and self.snr_db(name) >= CLEAR_DB]
        # Of two that are as frequent, the clearer signal is the more reliable.
        top = max(self.counts, key=lambda name: (self.counts[name], self.snr_db(name)))
        if clear and top in (NONE, UNKNOWN):
            return max(clear, key=lambda name: (self.counts[name], self.snr_db(name)))
        return top

    def snr_db(self, modulation: str) -> float:
        return self._snr_db[modulation] / self.counts[modulation]

    def sensor_means(self, sensor: int) -> tuple[float, float]:
        """The SNR in dB and the carrier offset, over the windows in which it was used."""
        snr_db, cfo = self._sums[sensor] / max(1, self.used[sensor])
        return float(snr_db), float(cfo)
