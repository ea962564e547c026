"""What a search for the sensors' offsets looks at and returns."""

from __future__ import annotations

from typing import NamedTuple

SEGMENT_SYMBOLS = 1024  # of one stream, sought in the others


class Finding(NamedTuple):
    lags: list[int]
    """How many samples late each stream is; all equal when nothing should move."""
    confirmed: set[int]
    """Sensors that match another one once `lags` are applied."""
    pairs: int
    """Pairs of streams compared: the cost."""
