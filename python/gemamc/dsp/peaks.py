"""Where a sampled peak really lies."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray


def vertex(values: NDArray[Any], peak: int) -> float:
    """Bins from `peak` to the top of the parabola through it and its neighbours; 0 at an end."""
    return (
        parabola_top(*values[peak - 1 : peak + 2].tolist()) if 0 < peak < len(values) - 1 else 0.0
    )


def parabola_top(before: float, top: float, after: float) -> float:
    """It is (a - c) / (2 (a - 2 b + c)) for the values a, b, c, within +-0.5; 0 in a dip."""
    curvature = before - 2 * top + after
    return min(0.5, max(-0.5, (before - after) / (2 * curvature))) if curvature < 0 else 0.0
