"""The classifier in the paper's setting: its loss to the bound, and its calibration."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from . import plots
from .figures import SENSOR_COUNTS
from .files import markdown_table, percent, points
from .results import Estimate, Results, accuracy_over, advantage, proportion
from .runner import Need, Run
from .trials import Cell

CELLS = [Cell(count, snr_db) for count in SENSOR_COUNTS for snr_db in (0, 5, 10, 15)]
_OURS = {
    "default": "known noise, max_cfo=0, max_lag=1",
    "default_estimated_noise": "the same with estimated noise",
    "default_unaided": "shipped defaults",
}
_BINS = 10
_FEWEST_TO_PLOT = 10


class Bin(NamedTuple):
    """Decisions of about the same stated probability."""

    trials: int
    confidence: float
    accuracy: Estimate


def needs() -> list[Need]:
    return [(system, cell) for cell in CELLS for system in ("clairvoyant", *_OURS, "gem_sa")]


def reliability(results: Results, system: str) -> list[Bin]:
    """The trials of all cells, in bins of equal width by the chosen candidate's probability."""
    confidence = np.concatenate([results[system, cell].confidence.ravel() for cell in CELLS])
    hits = np.concatenate([results[system, cell].hits() for cell in CELLS])
    places = np.minimum(np.floor(confidence * _BINS), _BINS - 1)
    members = (places == place for place in range(_BINS))
    return [
        Bin(int(m.sum()), float(confidence[m].mean()), proportion(int(hits[m].sum()), int(m.sum())))
        for m in members
        if m.any()
    ]


def calibration_error(bins: list[Bin]) -> float:
    """Expected calibration error: how far, on average, stated probability is from accuracy."""
    gaps = [abs(each.confidence - each.accuracy.value) for each in bins]
    return float(np.average(gaps, weights=[each.trials for each in bins]))


def table(results: Results) -> str:
    def row(cells: list[Cell]) -> list[str]:
        losses = (advantage(results, "clairvoyant", s, cells) for s in (*_OURS, "gem_sa"))
        return [percent(accuracy_over(results, "clairvoyant", cells)), *map(points, losses)]

    losses = [f"Loss: {label}" for label in (*_OURS.values(), "the paper's annealing")]
    header = ["Sensors", "Es/N0", "Bound", *losses]
    rows = [[str(cell.num_sensors), f"{cell.snr_db} dB", *row([cell])] for cell in CELLS]
    return markdown_table(header, [*rows, ["mean", "", *(f"**{text}**" for text in row(CELLS))]])


def calibration_table(results: Results) -> str:
    rows = [
        [
            label,
            f"{calibration_error(reliability(results, system)):.3f}",
            f"{np.mean([results[system, cell].declined for cell in CELLS]):.1%}",
        ]
        for system, label in _OURS.items()
    ]
    return markdown_table(["Settings", "Expected calibration error", "Declined"], rows)


def draw(results: Results, run: Run) -> None:
    figure, (diagram, shares) = plots.new_figure("Reliability of the probabilities", 2)
    diagram.plot([0.2, 1], [0.2, 1], "k--", linewidth=1)
    for index, (system, label) in enumerate(_OURS.items()):
        bins = reliability(results, system)
        total = sum(each.trials for each in bins)
        bins = [each for each in bins if each.trials >= _FEWEST_TO_PLOT]
        stated, look = [each.confidence for each in bins], plots.style(index)
        plots.draw_estimates(diagram, stated, [b.accuracy for b in bins], label=label, **look)
        plots.draw_estimates(shares, stated, [proportion(b.trials, total) for b in bins], **look)
    diagram.set(xlabel="stated probability", ylabel="share correct")
    diagram.legend(frameon=False)
    shares.set(xlabel="stated probability", ylabel="share of the decisions", ylim=(0, None))
    plots.save(figure, "reliability", run)
