"""The classifier's settings, checked once."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .checks import MAX_SENSORS, integer, real
from .constellations import Points, turns_of
from .dsp.pulse import default_span

INITS = ("sa", "sa_paper")
MAX_SPS = 4096


@dataclass(frozen=True, eq=False)
class Settings:
    """`Classifier`'s keywords, with `candidates` and `span` resolved."""

    sps: float
    candidates: dict[str, Points]
    rolloff: float
    span: int
    noise_power: tuple[float, ...] | None
    max_cfo: float
    max_lag: float
    init: str
    seed: int
    tolerance: float
    max_iterations: int
    sa_grid: tuple[int, int, int]
    sa_iterations: int | None
    sa_d: float

    @classmethod
    def checked(cls, **given: Any) -> Settings:
        """From `Classifier`'s keywords, of which `candidates` is already resolved."""
        sps = real("sps", given["sps"], 1, MAX_SPS)
        rolloff = real("rolloff", given["rolloff"], 0, 1)
        span = default_span(rolloff) if given["span"] is None else given["span"]
        steps = given["sa_iterations"]
        if not isinstance(given["init"], str) or given["init"] not in INITS:
            raise ValueError(f"init must be 'sa' or 'sa_paper', not {given['init']!r}")
        span = integer("span", span, 0 if sps == 1 else 2, 256)
        return cls(
            sps=sps,
            candidates=given["candidates"],
            rolloff=rolloff,
            span=0 if sps == 1 else span,
            noise_power=_noise_powers(given["noise_power"]),
            max_cfo=real("max_cfo", given["max_cfo"], 0, 0.5),
            max_lag=real("max_lag", given["max_lag"], 0, 1024),
            init=given["init"],
            seed=integer("seed", given["seed"], 0, 2**64 - 1),
            tolerance=real("tolerance", given["tolerance"], 0, 1e6),
            max_iterations=integer("max_iterations", given["max_iterations"], 1, 100_000),
            sa_grid=_grid_sizes(given["sa_grid"]),
            sa_iterations=None if steps is None else integer("sa_iterations", steps, 1, 100_000),
            sa_d=real("sa_d", given["sa_d"], 1e-9, 1e9),
        )

    @classmethod
    def usual(cls, sps: float, candidates: dict[str, Points], rolloff: float) -> Settings:
        """`Classifier`'s defaults, for the fits of acquisition."""
        span = 8 if sps > 1 else 0
        return cls(
            sps, candidates, rolloff, span, None, 0.1, 8, "sa", 0, 0.05, 50, (10, 10, 10), None, 1.6
        )

    @property
    def turns(self) -> dict[str, float]:
        """Cycles per symbol, for the candidates whose points turn from symbol to symbol."""
        return turns_of(self.candidates)

    def window_length(self, num_symbols: int) -> int:
        # The allowance keeps a product such as 110 * 3.7 from rounding up past 407.
        return math.ceil((num_symbols + self.span) * self.sps - 1e-6)

    def symbols_in(self, num_samples: int) -> int:
        """The inverse of `window_length`; a window rounded down by a sample counts as whole."""
        if self.sps == 1:
            return num_samples
        return math.floor((num_samples + 1 - 1e-6) / self.sps) - self.span


def _as_list(value: Any) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _noise_powers(noise_power: object) -> tuple[float, ...] | None:
    if noise_power is None:
        return None
    values = _as_list(noise_power)
    if not 1 <= len(values) <= MAX_SENSORS:
        raise ValueError(f"noise_power must be one value or one per sensor, not {len(values)}")
    return tuple(real("noise_power", value, 1e-300, 1e300) for value in values)


def _grid_sizes(sa_grid: object) -> tuple[int, int, int]:
    sizes = _as_list(sa_grid)
    if len(sizes) != 3:
        raise ValueError(f"sa_grid must be three sizes (gain, phase, delay), not {sa_grid!r}")
    gains, phases, delays = (integer("sa_grid", size, 1, 10_000) for size in sizes)
    return gains, phases, delays
