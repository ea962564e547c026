"""Drawing: the only module here that uses matplotlib."""

from __future__ import annotations

import io
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..atomic import replace_files
from .charts import Chart, ChartLine
from .files import provenance
from .results import Estimate, Measurement, Results
from .runner import Run

_AXIS_LABELS = {
    "snr_db": "mean Es/N0 of a sensor (dB)",
    "num_sensors": "sensors",
    "num_symbols": "symbols",
}
# Okabe and Ito's colours, told apart with any colour vision; markers repeat the distinction.
_COLOURS = ("#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#7F7F7F", "#8C564B")
_MARKERS = "s^vDPX<>"
_FIXED_STYLES = {
    "default": {"color": "#D55E00", "marker": "o", "linewidth": 2.2, "zorder": 3},
    "clairvoyant": {"color": "black", "linestyle": "--", "zorder": 4},
}


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ValueError(
            'plots need the plot extra: pip install ".[plot]", or pass --no-plots'
        ) from None


def new_figure(
    title: str, count: int, size: tuple[float, float] = (4.2, 3.3), **shared: Any
) -> tuple[Any, list[Any]]:
    """A figure with `count` panels of `size` inches, in rows of at most three."""
    from matplotlib.figure import Figure

    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure((max(size[0] * columns, 6.4), size[1] * rows + 0.9), constrained_layout=True)
    figure.suptitle(title)
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def save(figure: Any, name: str, run: Run) -> None:
    image = io.BytesIO()
    settings = json.dumps({**provenance(run), "trials": run.trials})
    figure.savefig(image, format="png", dpi=90, metadata={"Description": settings})
    replace_files({run.output / f"{name}.png": image.getvalue()})


def style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def draw_estimates(
    axes: Any, across: Sequence[float], estimates: Sequence[Estimate], **look: Any
) -> Any:
    value, low, high = np.reshape(estimates, (-1, 3)).T
    axes.grid(True, alpha=0.3)
    look = {"markersize": 4, "linewidth": 1.3, "elinewidth": 0.8, "capsize": 2, **look}
    return axes.errorbar(across, value, [value - low, high - value], **look)


def legend_below(figure: Any, handles: dict[str, Any]) -> None:
    width, height = figure.get_size_inches()
    columns = max(1, min(len(handles), int(width / (0.8 + 0.075 * max(map(len, handles))))))
    room = 0.23 * math.ceil(len(handles) / columns) + 0.15
    figure.supxlabel(" ", fontsize=72 * room)  # the one way to reserve room in matplotlib 3.5
    figure.set_size_inches(width, height + room - 0.4)
    figure.legend(
        handles.values(), handles, loc="lower center", ncol=columns, frameon=False, fontsize=9
    )


def draw_chart(chart: Chart, results: Results, run: Run) -> None:
    figure, all_axes = new_figure(chart.title, len(chart.panels))
    styles = _styles([curve for panel in chart.panels for curve in panel.curves])
    handles = {}
    for axes, panel in zip(all_axes, chart.panels, strict=True):
        for curve in panel.curves:
            across = [getattr(cell, panel.across) for cell in curve.cells]
            accuracy = [results[curve.system, c].accuracy(curve.modulation) for c in curve.cells]
            handles[curve.label] = draw_estimates(axes, across, accuracy, **styles[curve.label])
        axes.set(xlabel=_AXIS_LABELS[panel.across], ylabel="share correct", ylim=(-0.02, 1.02))
        axes.set_title(panel.title, fontsize=10)
        if len(across) <= 10:
            axes.set_xticks(across)
    legend_below(figure, handles)
    save(figure, chart.name, run)


def _styles(curves: list[ChartLine]) -> dict[str, dict[str, Any]]:
    others = dict.fromkeys(c.label for c in curves if c.system not in _FIXED_STYLES)
    return {
        **{label: style(index) for index, label in enumerate(others)},
        **{c.label: _FIXED_STYLES[c.system] for c in curves if c.system in _FIXED_STYLES},
    }


def draw_confusions(name: str, title: str, matrices: dict[str, Measurement], run: Run) -> None:
    """One matrix a system, in percent of each true modulation's trials."""
    names = next(iter(matrices.values())).cell.candidates
    side = 1.6 + 0.36 * max(len(names), 4)
    figure, all_axes = new_figure(title, len(matrices), (side, side))
    for axes, (system, measurement) in zip(all_axes, matrices.items(), strict=True):
        shares = 100 * measurement.confusion()[:, :-1] / len(measurement.chosen)
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=100)
        for row, column in np.argwhere(shares):
            share = shares[row, column]
            text = f"{share:.0f}" if share >= 1 else "<1"
            colour = "white" if share > 55 else "black"
            axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)
        axes.set_xticks(range(len(names)), names, rotation=45, ha="right", fontsize=8)
        axes.set_yticks(range(len(names)), names, fontsize=8)
        axes.set(xlabel="chosen (%)", ylabel="sent")
        axes.set_title(system, fontsize=10)
    save(figure, name, run)
