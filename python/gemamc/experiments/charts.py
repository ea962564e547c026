"""Accuracy charts as data: a chart says which measurements it needs, before any is made."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from .runner import Need
from .trials import Cell


class ChartLine(NamedTuple):
    label: str
    system: str
    cells: tuple[Cell, ...]
    modulation: str | None = None
    """The true modulation; None is the mean over all."""


class Panel(NamedTuple):
    title: str
    curves: list[ChartLine]
    across: str = "snr_db"
    """The field of `Cell` along the horizontal axis."""


class Chart(NamedTuple):
    name: str
    title: str
    panels: list[Panel]

    def needs(self) -> Iterator[Need]:
        for panel in self.panels:
            for curve in panel.curves:
                yield from ((curve.system, cell) for cell in curve.cells)
