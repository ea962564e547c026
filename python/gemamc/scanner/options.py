"""The scanner's settings, checked as a whole."""

from __future__ import annotations

import math
from typing import Any

from .. import checks
from ..stream.keys import RADIO_TAGS, RX_FREQ
from .naming import Namer

DEFAULT_MAX_SIGNALS = 64

_STRETCHES = (1 << 16, 1 << 20)  # samples: the shortest and the longest
_MOST_SAMPLES = 1 << 22  # in a stretch, all sensors together
_LIVE_SECONDS = 1.0  # that a stretch lasts at most, unless it is the shortest


class ScanOptions:
    """The arguments of `band_scanner`, by the same names.

    Args:
        is_file: Latency costs nothing, so the stretches are long even at a low sample rate.

    Attributes:
        stretch: The samples that are examined at a time, a power of two.
    """

    def __init__(
        self,
        num_sensors: int,
        sample_rate: float,
        *,
        frequency: float | None = None,
        candidates: Any = "all",
        max_signals: int = DEFAULT_MAX_SIGNALS,
        use_rx_time: bool = True,
        stall_timeout: float = 1.0,
        is_file: bool = False,
    ) -> None:
        self.num_sensors = checks.integer("num_sensors", num_sensors, 1, checks.MAX_SENSORS)
        self.sample_rate = checks.real("sample_rate", sample_rate, 1e-3, 1e12)
        self.frequency = None if frequency is None else checks.real("frequency", frequency, 0, 1e12)
        self.namer = Namer(candidates, self.sample_rate)
        self.max_signals = checks.integer("max_signals", max_signals, 1, 1024)
        self.tag_keys = set(RADIO_TAGS) if checks.flag("use_rx_time", use_rx_time) else {RX_FREQ}
        self.stall_timeout = checks.real("stall_timeout", stall_timeout, 0.01, 1e9)
        self.is_file = is_file
        most = min(_STRETCHES[1], _MOST_SAMPLES / self.num_sensors)
        if not is_file:
            most = min(most, self.sample_rate * _LIVE_SECONDS)
        self.stretch = max(_STRETCHES[0], 1 << max(0, math.floor(math.log2(most))))
