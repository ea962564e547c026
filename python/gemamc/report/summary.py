"""What the messages of many windows add up to, in constant memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..decision import NONE, UNKNOWN
from ..stream.verdict import Evidence

Message = Mapping[str, Any]


class Stretch:
    """Windows in a row with the same decision.

    Attributes:
        first: The first one's message.
        length: Samples from its start to the last one's end.
        used: The fewest sensors that any of them used.
    """

    def __init__(self, first: Message) -> None:
        self.first, self.modulation = first, first["modulation"]
        self.length = self.windows = 0
        self.used = len(first["sensors"])
        self._probability = self._snr_db = 0.0
        self._reasons: Counter[str | None] = Counter()
        self.extend(first)

    def goes_on_with(self, message: Message) -> bool:
        # Aligning moves windows a little; a gap between bursts moves them more.
        gap = message["offset"] - self.first["offset"] - self.length
        is_adjacent = abs(gap) <= 0.05 * message["length"]
        return is_adjacent and all(
            message[key] == self.first[key] for key in ("modulation", "signal")
        )

    def extend(self, message: Message) -> None:
        self.length = message["offset"] + message["length"] - self.first["offset"]
        self.windows += 1
        self.used = min(self.used, sum(sensor["used"] for sensor in message["sensors"]))
        self._probability += message["probabilities"].get(self.modulation, 0.0)
        self._snr_db += message["snr_db"]
        self._reasons[message["reason"]] += 1

    @property
    def probability(self) -> float | None:
        """The windows' mean; None if they have no name."""
        return None if self.modulation in (NONE, UNKNOWN) else self._probability / self.windows

    @property
    def snr_db(self) -> float:
        return self._snr_db / self.windows

    @property
    def reason(self) -> str | None:
        return self._reasons.most_common(1)[0][0]


class Summary:
    """The evidence for a verdict, and the counts and means that go with it.

    Attributes:
        counts: Windows by modulation.
        clearest: By modulation, the message with the highest SNR.
        used: For each sensor, the windows with a signal in which it was used.
        shifts: Those of the last such window.
    """

    def __init__(self, num_sensors: int) -> None:
        self.evidence = Evidence()
        self.counts: Counter[str] = Counter()
        self.clearest: dict[str, Message] = {}
        self.used = np.zeros(num_sensors, int)
        self.shifts = [0] * num_sensors
        self.skipped = 0
        self._sums = np.zeros((num_sensors, 2))
        self._snr_db: dict[str, float] = {}

    def add(self, message: Message) -> None:
        modulation, snr_db = message["modulation"], message["snr_db"]
        self.evidence.add(message)
        self.counts[modulation] += 1
        self.skipped += message["skipped"]
        if snr_db >= self.clearest.get(modulation, message)["snr_db"]:
            self.clearest[modulation] = message
        if modulation == NONE:
            return
        self._snr_db[modulation] = self._snr_db.get(modulation, 0) + snr_db
        self.shifts = message["shifts"]
        signal = message.get("signal", {})
        symbol_rate = signal.get("symbol_rate") or signal.get("nominal_rate", 0.0)
        for index, sensor in enumerate(message["sensors"]):
            if sensor["used"]:
                self.used[index] += 1
                self._sums[index] += (sensor["snr_db"], sensor["cfo"] * symbol_rate)

    @property
    def windows(self) -> int:
        return sum(self.counts.values())

    def snr_db(self, modulation: str) -> float | None:
        """The mean over that modulation's windows, or else over all that hold a signal."""
        if modulation == NONE:
            return None
        names = [modulation] if modulation in self._snr_db else list(self._snr_db)
        return sum(self._snr_db[name] for name in names) / sum(self.counts[name] for name in names)

    def sensor_means(self, sensor: int) -> tuple[float, float]:
        """The SNR in dB and the carrier offset in Hz, over the windows in which it was used."""
        snr_db, offset = self._sums[sensor] / max(1, self.used[sensor])
        return float(snr_db), float(offset)
