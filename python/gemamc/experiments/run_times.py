"""The paper's Table I: what EM's two-dimensional search costs against GEM."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .files import Row, markdown_table
from .results import Estimate, Results, mean_of_cells
from .runner import Need
from .trials import Cell

_CELLS = [Cell(num_sensors, 0) for num_sensors in (1, 2, 5)]
# Keyed by what is compared with `gem_grid`, which shares all its code but the M-step with EM.
PAPER_RATIOS = {"em_grid_40": (1.31, 1.32, 1.36), "em_grid_60": (1.54, 1.50, 1.53)}
_COMPARED = (*PAPER_RATIOS, "gem_medium", "default")


def needs() -> list[Need]:
    return [(system, cell) for cell in _CELLS for system in ("gem_grid", *_COMPARED)]


def ratios(results: Results, system: str) -> list[Estimate]:
    """CPU time over `gem_grid`'s in each cell. One batch gives no interval, and then it is NaN."""
    batches = [results[system, c].cpu_seconds / results["gem_grid", c].cpu_seconds for c in _CELLS]
    return [
        mean_of_cells([each]) if each.size > 1 else Estimate(float(each[0]), math.nan, math.nan)
        for each in batches
    ]


def rows(results: Results) -> Iterator[Row]:
    for system in _COMPARED:
        published = PAPER_RATIOS.get(system, [""] * len(_CELLS))
        for cell, ratio, paper in zip(_CELLS, ratios(results, system), published, strict=True):
            yield {
                "system": system,
                "num_sensors": cell.num_sensors,
                "snr_db": cell.snr_db,
                "cpu_seconds": float(np.mean(results[system, cell].cpu_seconds)),
                "ratio": ratio.value,
                "low": "" if math.isnan(ratio.low) else ratio.low,
                "high": "" if math.isnan(ratio.high) else ratio.high,
                "paper": paper,
            }


def table(results: Results) -> str:
    lines = []
    for system in _COMPARED:
        lines.append([f"`{system}`", *(_text(ratio) for ratio in ratios(results, system))])
        if system in PAPER_RATIOS:
            lines.append(["the same in the paper", *(f"{r:.2f}" for r in PAPER_RATIOS[system])])
    header = ["CPU time over `gem_grid`'s, at 0 dB", *(f"L = {c.num_sensors}" for c in _CELLS)]
    return markdown_table(header, lines)


def _text(ratio: Estimate) -> str:
    spread = "" if math.isnan(ratio.low) else f" ± {ratio.high - ratio.value:.2f}"
    return f"{ratio.value:.2f}{spread}"
