"""The default's gain, phase and delay errors against their modified Cramér-Rao bounds."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from . import plots
from .files import Row, markdown_table
from .results import Estimate, Results, mean_of_cells
from .runner import Need, Run
from .trials import Cell

_SNRS_DB = (0, 5, 10, 15, 20, 25)
_QUANTITIES = {"gain": "share of the gain", "phase": "radians", "delay": "symbols"}
# No fading, over which the bounds have no finite mean; one candidate, so that phase has a meaning.
_LINES = {
    f"{sent}, L = {count}": [
        Cell(count, snr_db, candidates=(sent,), channel=(("fading", False),)) for snr_db in _SNRS_DB
    ]
    for sent, count in itertools.product(("QPSK", "16QAM"), (1, 5))
}


def needs() -> list[Need]:
    return [("default", cell) for cells in _LINES.values() for cell in cells]


def modified_bounds(cell: Cell) -> tuple[float, float, float]:
    """The least RMS error of relative gain, phase and delay, were the symbols known.

    With rho = Es/N0, the variances are 1 / (2 N rho) twice and 1 / (8 pi^2 xi N rho), where xi is
    the pulse's mean square bandwidth in symbol rates.
    """
    variance = 1 / (2 * cell.num_symbols * 10 ** (cell.snr_db / 10))
    xi = 1 / 12 + cell.scenario.rolloff**2 * (1 / 4 - 2 / math.pi**2)
    return math.sqrt(variance), math.sqrt(variance), math.sqrt(variance / (4 * math.pi**2 * xi))


def _rms_error(results: Results, cell: Cell, quantity: int) -> Estimate:
    squares = results["default", cell].squared_errors[..., quantity]
    squares = squares[np.isfinite(squares)]
    if not squares.size:
        return Estimate(math.nan, math.nan, math.nan)
    return Estimate(*(math.sqrt(max(bound, 0)) for bound in mean_of_cells([squares])))


def rows(results: Results) -> Iterator[Row]:
    for (_, cell), (index, quantity) in itertools.product(needs(), enumerate(_QUANTITIES)):
        error = _rms_error(results, cell, index)
        yield {
            "modulation": cell.candidates[0],
            "num_sensors": cell.num_sensors,
            "snr_db": cell.snr_db,
            "quantity": quantity,
            "trials": int(np.isfinite(results["default", cell].squared_errors[..., index]).sum()),
            "rms_error": error.value,
            "low": error.low,
            "high": error.high,
            "bound": modified_bounds(cell)[index],
        }


def table(results: Results) -> str:
    def ratios(cell: Cell) -> str:
        bounds = enumerate(modified_bounds(cell))
        return ", ".join(f"{_rms_error(results, cell, i).value / bound:.2f}" for i, bound in bounds)

    header = ["Error over bound: gain, phase, delay", *(f"{snr} dB" for snr in _SNRS_DB[1::2])]
    lines = ([label, *map(ratios, cells[1::2])] for label, cells in _LINES.items())
    return markdown_table(header, lines)


def draw(results: Results, run: Run) -> None:
    figure, all_axes = plots.new_figure("The default's channel estimates", 3, (3.6, 3.3))
    handles = {}
    for index, (axes, name) in enumerate(zip(all_axes, _QUANTITIES, strict=True)):
        for number, (label, cells) in enumerate(_LINES.items()):
            errors = [_rms_error(results, cell, index) for cell in cells]
            handles[label] = plots.draw_estimates(axes, _SNRS_DB, errors, **plots.style(number))
        bounds = [modified_bounds(cell)[index] for cell in cells]
        (handles["modified CRB"],) = axes.semilogy(_SNRS_DB, bounds, "k--")
        axes.set(xlabel="Es/N0 of a sensor (dB)", ylabel=f"RMS error ({_QUANTITIES[name]})")
        axes.set_title(name, fontsize=10)
    plots.legend_below(figure, handles)
    plots.save(figure, "estimation", run)
