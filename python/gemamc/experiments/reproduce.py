"""The paper's figures and table, the classifier's accuracy, and a report of them all."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

from ..atomic import replace_files
from . import accuracy, claims, estimation, plots, run_times
from .figures import FIGURES, LABELS, cells_of
from .files import Row, markdown_table, points, provenance, write_csv, write_results
from .results import Results, advantage
from .runner import Need, Run, measure

REPORT = "report.md"


class Part(NamedTuple):
    """What one section of the report needs, and what it gives."""

    title: str
    needs: Callable[[], Iterable[Need]]
    tables: Sequence[Callable[[Results], str]]
    picture: str | None = None
    draw: Callable[[Results, Run], None] | None = None
    rows: Callable[[Results], Iterable[Row]] | None = None


def _figure(name: str) -> Part:
    chart = FIGURES[name]
    tables = [partial(claims.table, name)]
    return Part(chart.title, chart.needs, tables, name, partial(plots.draw_chart, chart))


def _ranking_needs() -> list[Need]:
    return [(system, cell) for cell in cells_of(5) for system in LABELS]


def _ranking(results: Results) -> str:
    leads = {
        system: advantage(results, "default", system, cells_of(5))
        for system in LABELS
        if system != "default"
    }
    rows = (
        [f"`{system}`", points(leads[system])] for system in sorted(leads, key=leads.__getitem__)
    )
    return markdown_table(["System", "Lead of `default`, 5 sensors, -5 to 15 dB"], rows)


PARTS = {
    **{name: _figure(name) for name in list(FIGURES)[:3]},
    "table1": Part(
        "Table I. Run times",
        run_times.needs,
        [run_times.table, partial(claims.table, "table1")],
        rows=run_times.rows,
    ),
    **{name: _figure(name) for name in list(FIGURES)[3:]},
    "ranking": Part(
        "The classifier in the paper's model, against every system", _ranking_needs, [_ranking]
    ),
    "accuracy": Part(
        "Accuracy and calibration",
        accuracy.needs,
        [accuracy.table, accuracy.calibration_table],
        "reliability",
        accuracy.draw,
    ),
    "estimation": Part(
        "Channel estimates",
        estimation.needs,
        [estimation.table],
        "estimation",
        estimation.draw,
        estimation.rows,
    ),
}


def reproduce(names: Sequence[str], run: Run, draw: bool) -> dict[str, str]:
    """Measure and write the named parts, and return each one's tables in Markdown."""
    results = measure((need for name in names for need in PARTS[name].needs()), run)
    write_results(results, run, {"command": "reproduce", "parts": list(names)})
    tables = {}
    for name in names:
        part = PARTS[name]
        tables[name] = "\n\n".join(table(results) for table in part.tables)
        if part.rows is not None:
            rows = ({**row, **provenance(run)} for row in part.rows(results))
            write_csv(run.output / f"{name}.csv", rows)
        if draw and part.draw is not None:
            part.draw(results, run)
    replace_files({run.output / REPORT: _report(tables, run, draw).encode()})
    return tables


def _report(tables: dict[str, str], run: Run, with_pictures: bool) -> str:
    blocks = [
        "# The paper, reproduced",
        f"{run.trials} trials of each modulation at each point; "
        + ", ".join(f"{name} {value}" for name, value in provenance(run).items())
        + '. Differences are in percentage points with 95% intervals. "Loss" is to the Clairvoyant '
        "bound. Our classifier is scored by `best`, as the paper's never decline.",
    ]
    for name, table in tables.items():
        part = PARTS[name]
        picture = [f"![{part.title}]({part.picture}.png)"] if part.picture and with_pictures else []
        blocks += [f"## {part.title}", *picture, table]
    return "\n\n".join(blocks) + "\n"
