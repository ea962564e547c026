"""One system's outcomes in one cell, and their statistics."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .batches import Record
from .trials import Cell

Z_95 = 1.959964


class Estimate(NamedTuple):
    """A value with its 95% confidence interval."""

    value: float
    low: float
    high: float


def proportion(successes: int, count: int) -> Estimate:
    """With Wilson's interval, which keeps a width at 0 and at 1."""
    share, weight = successes / count, Z_95**2 / count
    centre = (share + weight / 2) / (1 + weight)
    half = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return Estimate(share, min(share, max(centre - half, 0.0)), max(share, min(centre + half, 1.0)))


def difference(first: Estimate, second: Estimate) -> Estimate:
    """Of two estimates from independent trials."""
    value = first.value - second.value
    half = math.hypot(first.high - first.low, second.high - second.low) / 2
    return Estimate(value, value - half, value + half)


def mean_of_cells(cells: Sequence[NDArray[np.float64]]) -> Estimate:
    """The mean of the cells' means, each cell being an array of independent trials."""
    value = float(np.mean([cell.mean() for cell in cells]))
    half = Z_95 * math.sqrt(sum(cell.var() / max(cell.size - 1, 1) for cell in cells)) / len(cells)
    return Estimate(value, value - half, value + half)


@dataclass(frozen=True)
class Measurement:
    """Arrays are indexed by trial and by true candidate, and NaN where a system says nothing."""

    cell: Cell
    chosen: NDArray[np.int64]
    declined: NDArray[np.bool_]
    confidence: NDArray[np.float64]
    squared_errors: NDArray[np.float64]
    cpu_seconds: NDArray[np.float64]
    """For one decision, batch by batch."""

    @classmethod
    def from_records(cls, cell: Cell, records: Sequence[Record]) -> Measurement:
        def gathered(field: str, absent: Any) -> NDArray:
            values = [
                absent if value is None else value
                for record in records
                for value in record.get(field, [None] * len(record["chosen"]))
            ]
            return np.reshape(values, (-1, len(cell.candidates), *np.shape(values[0])))

        chosen = gathered("chosen", -1)
        return cls(
            cell=cell,
            chosen=chosen,
            declined=gathered("declined", 0).astype(bool),
            confidence=gathered("confidence", math.nan),
            squared_errors=gathered("squared_errors", [math.nan] * 3),
            cpu_seconds=np.array([r["cpu_seconds"] / len(r["chosen"]) for r in records]),
        )

    def hits(self, modulation: str | None = None) -> NDArray[np.float64]:
        """1 or 0 for each trial of one true modulation, or of all."""
        right = (self.chosen == np.arange(self.chosen.shape[1])).astype(np.float64)
        if modulation is None:
            return right.ravel()
        return right[:, self.cell.candidates.index(modulation)]

    def accuracy(self, modulation: str | None = None) -> Estimate:
        hits = self.hits(modulation)
        return proportion(int(hits.sum()), hits.size)

    def confusion(self) -> NDArray[np.int64]:
        """Counts by true candidate (rows) and by choice; the last column is for no choice."""
        choices = len(self.cell.candidates) + 1
        return np.array([np.bincount(sent % choices, minlength=choices) for sent in self.chosen.T])


Results = dict[tuple[str, Cell], Measurement]


def accuracy_over(
    results: Results, system: str, cells: Sequence[Cell], modulation: str | None = None
) -> Estimate:
    hits = np.concatenate([results[system, cell].hits(modulation) for cell in cells])
    return proportion(int(hits.sum()), hits.size)


def advantage(
    results: Results, system: str, other: str, cells: Sequence[Cell], modulation: str | None = None
) -> Estimate:
    """How much more often `system` is right than `other`, compared trial by trial."""
    return mean_of_cells(
        [results[system, c].hits(modulation) - results[other, c].hits(modulation) for c in cells]
    )
