"""What to draw of a decision's `combined` values, which suits each family. For plot and display."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..models.registry import family_of, quantities
from ..units import format_quantity

_BINS = 60


class Curve(NamedTuple):
    """A line in the unit square."""

    title: str
    x: NDArray[Any]
    y: NDArray[Any]
    marks: NDArray[Any]
    """The places along x where the symbols should lie."""


def curve_for(modulation: str | None, combined: NDArray[Any], points: NDArray[Any]) -> Curve | None:
    """None where a constellation is the picture."""
    family, values = family_of(modulation), combined.real.astype(np.float64)
    if not (modulation and modulation in family.plots and values.size):
        return None
    title, levels = family.plots[modulation], family.points.get(modulation, ())
    if len(levels) != points.size:  # they are a user's own, or have not arrived yet
        return None
    if points.size:
        low, high = points.real.min() - 0.7, points.real.max() + 0.7
        counts, _ = np.histogram(values, _BINS, (low, high))
        edges = np.repeat(np.linspace(0, 1, _BINS + 1), 2)
        heights = np.pad(np.repeat(counts, 2), 1) / (1.1 * counts.max() + 1e-9)
        return Curve(title, edges, heights, (points.real - low) / (high - low))
    low, high = min(0.0, values.min()), max(0.0, values.max())
    heights = 0.05 + 0.9 * (values - low) / (high - low + 1e-30)
    return Curve(title, np.linspace(0, 1, values.size), heights, np.zeros(0))


def parameters_in_words(parameters: dict[str, float] | None) -> str:
    """Such as "index 0.5, deviation 2.4 kHz, BT 0.3"; empty where there are none."""
    given, parts = parameters or {}, []
    for key, (label, unit, physical) in quantities().items():
        if unit == "s" and physical in given:
            parts.append(f"{label} {_duration(given[physical])}")
        elif physical in given:
            parts.append(f"{label} {format_quantity(given[physical], unit, 3)}")
        elif key in given:
            parts.append(f"{label} {given[key]:.3g}")
    return ", ".join(parts)


def _duration(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{seconds * 1e6:.4g} \N{MICRO SIGN}s"
    return f"{seconds * 1e3:.4g} ms" if seconds < 1 else f"{seconds:.4g} s"
