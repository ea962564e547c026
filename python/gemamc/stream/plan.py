"""How streams are cut and classified, checked once."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from ..checks import MAX_SAMPLES, MAX_SYMBOLS, MIN_SYMBOLS, integer, real
from ..decision import Decision
from ..settings import Settings
from .buffer import Samples

if TYPE_CHECKING:
    from ..classifier import Classifier

DEFAULT_MAX_OFFSET = 32_768
LARGEST_MAX_OFFSET = 1 << 22


class Plan(NamedTuple):
    classify: Callable[[Samples], Decision]
    settings: Settings
    length: int
    hop: float
    start_tag: str | None
    max_offset: int
    accumulate: int

    @classmethod
    def checked(
        cls,
        classifier: Classifier,
        num_sensors: int,
        num_symbols: int,
        start_tag: str | None,
        max_offset: int,
        accumulate: int,
    ) -> Plan:
        settings = classifier.settings
        num_symbols = integer("num_symbols", num_symbols, MIN_SYMBOLS, MAX_SYMBOLS)
        length = settings.window_length(num_symbols)
        if length * num_sensors > MAX_SAMPLES:
            raise ValueError(
                f"num_symbols is too large: {num_sensors} sensors of {length:,} samples exceed "
                f"the {MAX_SAMPLES:,} that a window may hold"
            )
        if settings.noise_power and len(settings.noise_power) not in (1, num_sensors):
            raise ValueError(
                f"noise_power must be one value or {num_sensors}, not {len(settings.noise_power)}"
            )
        if not isinstance(start_tag, (str, type(None))):
            raise ValueError(f"start_tag must be a tag's key or None, not {start_tag!r}")
        return cls(
            classifier.classify,
            settings,
            length,
            (num_symbols + settings.span) * settings.sps,
            start_tag or None,
            integer("max_offset", max_offset, 0, LARGEST_MAX_OFFSET),
            integer("accumulate", accumulate, 0, 1_000_000),
        )

    def effect(self) -> tuple[Any, ...]:
        """The plan in plain values, which can be compared."""
        candidates = [(name, points.tobytes()) for name, points in self.settings.candidates.items()]
        settings = {**vars(self.settings), "candidates": candidates}
        return settings, self.length, self.hop, self.start_tag, self.max_offset, self.accumulate


def checked_sample_rate(sample_rate: object) -> float | None:
    return None if sample_rate is None else real("sample_rate", sample_rate, 1e-6, 1e12)
