"""A user's own grid of systems, candidates, sensors, SNR and window lengths."""

from __future__ import annotations

import itertools
from dataclasses import asdict, dataclass
from typing import Any

from . import plots
from .charts import Chart, ChartLine, Panel
from .files import write_results
from .results import Results
from .runner import Run, measure
from .trials import Cell

_UNITS = {"snr_db": "{:g} dB", "num_sensors": "L = {}", "num_symbols": "N = {}"}
_PANELS_A_PAGE = 12


@dataclass(frozen=True)
class Grid:
    systems: list[str]
    candidates: list[tuple[str, ...]]
    num_sensors: list[int]
    snr_db: list[float]
    num_symbols: list[int]
    channel: dict[str, Any]

    def cells(self) -> list[Cell]:
        channel = tuple(sorted(self.channel.items()))
        axes = (self.candidates, self.num_symbols, self.num_sensors, self.snr_db)
        return [
            Cell(sensors, snr_db, symbols, candidates, channel)
            for candidates, symbols, sensors, snr_db in itertools.product(*axes)
        ]


def sweep(grid: Grid, run: Run, draw: bool) -> Results:
    results = measure(((system, cell) for cell in grid.cells() for system in grid.systems), run)
    write_results(results, run, {"command": "sweep", **asdict(grid)})
    for number, candidates in enumerate(grid.candidates if draw else (), 1):
        suffix = f"-set{number}" if len(grid.candidates) > 1 else ""
        cells = [cell for cell in grid.cells() if cell.candidates == candidates]
        for chart in _charts(grid, cells, suffix):
            plots.draw_chart(chart, results, run)
        for cell in cells:
            name = f"confusion{suffix}-L{cell.num_sensors}-N{cell.num_symbols}-{cell.snr_db:g}dB"
            matrices = {system: results[system, cell] for system in grid.systems}
            plots.draw_confusions(name, _describe(cell), matrices, run)
    return results


def _describe(cell: Cell, but: str = "") -> str:
    return ", ".join(u.format(getattr(cell, name)) for name, u in _UNITS.items() if name != but)


def _charts(grid: Grid, cells: list[Cell], suffix: str) -> list[Chart]:
    """Curves run along the first of SNR, sensors and symbols that has several values."""
    across = next((name for name in _UNITS if len(getattr(grid, name)) > 1), "snr_db")
    lines: dict[str, list[Cell]] = {}
    for cell in cells:
        lines.setdefault(_describe(cell, but=across), []).append(cell)
    panels = [
        Panel(title, [ChartLine(system, system, tuple(line)) for system in grid.systems], across)
        for title, line in lines.items()
    ]
    return [
        Chart(
            f"curves{suffix}" + (f"-page{start // _PANELS_A_PAGE + 1}" if start else ""),
            ", ".join(cells[0].candidates),
            panels[start : start + _PANELS_A_PAGE],
        )
        for start in range(0, len(panels), _PANELS_A_PAGE)
    ]
