"""What to draw of a decision's `combined` values, which suits each family. For plot and display."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..units import format_quantity

_BINS = 60
_HISTOGRAMS = {
    **dict.fromkeys(("MSK", "GMSK", "2FSK", "4FSK", "8FSK"), "Frequency histogram"),
    "OOK": "Amplitude histogram",
}
_TRACES = {
    "AM": "Envelope over time",
    "FM": "Frequency over time",
    "OFDM": "Prefix correlation",
}
_LABELS = (
    ("index", "index", "", ""),
    ("deviation", "deviation", "deviation_hz", "Hz"),
    ("bt", "BT", "", ""),
    ("depth", "depth", "", ""),
    ("duty_cycle", "duty cycle", "", ""),
    ("subcarrier_spacing", "subcarrier spacing", "subcarrier_spacing_hz", "Hz"),
    ("prefix_length", "prefix", "prefix_seconds", "s"),
)


class Curve(NamedTuple):
    """A line in the unit square."""

    title: str
    x: NDArray[Any]
    y: NDArray[Any]
    marks: NDArray[Any]
    """The places along x where the symbols should lie."""


def curve_for(modulation: str | None, combined: NDArray[Any], points: NDArray[Any]) -> Curve | None:
    """None where a constellation is the picture."""
    values = combined.real.astype(np.float64)
    if modulation in _HISTOGRAMS and values.size and points.size:
        low, high = points.real.min() - 0.7, points.real.max() + 0.7
        counts, _ = np.histogram(values, _BINS, (low, high))
        edges = np.repeat(np.linspace(0, 1, _BINS + 1), 2)
        heights = np.pad(np.repeat(counts, 2), 1) / (1.1 * counts.max() + 1e-9)
        return Curve(_HISTOGRAMS[modulation], edges, heights, (points.real - low) / (high - low))
    if modulation in _TRACES and values.size:
        low, high = min(0.0, values.min()), max(0.0, values.max())
        heights = 0.05 + 0.9 * (values - low) / (high - low + 1e-30)
        return Curve(_TRACES[modulation], np.linspace(0, 1, values.size), heights, np.zeros(0))
    return None


def parameters_in_words(parameters: dict[str, float] | None) -> str:
    """Such as "index 0.5, deviation 2.4 kHz, BT 0.3"; empty where there are none."""
    given, parts = parameters or {}, []
    for key, label, physical, unit in _LABELS:
        if unit == "s" and physical in given:
            parts.append(f"{label} {given[physical] * 1e6:,.4g} \N{MICRO SIGN}s")
        elif physical in given:
            parts.append(f"{label} {format_quantity(given[physical], unit, 3)}")
        elif key in given:
            parts.append(f"{label} {given[key]:.3g}")
    return ", ".join(parts)
