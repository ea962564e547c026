"""An experiment's text files: CSV, settings, and Markdown tables."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from ..atomic import replace_files
from .results import Estimate, Measurement, Results
from .runner import Run

FORMAT_VERSION = 1
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
Row = dict[str, Any]


def write_csv(path: Path, rows: Iterable[Row]) -> None:
    table = list(rows)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table[0])
    writer.writerows([_field(value) for value in row.values()] for row in table)
    replace_files({path: text.getvalue().encode()})


def _field(value: Any) -> Any:
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return "'" + value  # or a spreadsheet would run it
    return f"{value:.6g}" if isinstance(value, float) else value


def provenance(run: Run) -> Row:
    return {"seed": run.seed, "gemamc": __version__, "format_version": FORMAT_VERSION}


def write_results(results: Results, run: Run, settings: Row) -> None:
    """settings.json, accuracy.csv and confusion.csv. None holds a time, so reruns are equal."""
    described = {"format": "gemamc-experiment", **provenance(run), "trials": run.trials, **settings}
    text = json.dumps(described, indent=2) + "\n"
    replace_files({run.output / "settings.json": text.encode()})
    for name, rows_of in (("accuracy", _accuracy_rows), ("confusion", _confusion_rows)):
        rows = (
            {**_conditions(system, measurement), **row, **provenance(run)}
            for (system, _), measurement in results.items()
            for row in rows_of(measurement)
        )
        write_csv(run.output / f"{name}.csv", rows)


def _conditions(system: str, measurement: Measurement) -> Row:
    cell = measurement.cell
    return {
        "system": system,
        **cell.to_dict(),
        "candidates": " ".join(cell.candidates),
        "channel": json.dumps(dict(cell.channel)),
    }


def _accuracy_rows(measurement: Measurement) -> Iterator[Row]:
    declined = measurement.declined.sum(axis=0).tolist()
    names = (None, *measurement.cell.candidates)
    for modulation, refusals in zip(names, [sum(declined), *declined], strict=True):
        hits, accuracy = measurement.hits(modulation), measurement.accuracy(modulation)
        yield {
            "modulation": modulation or "all",
            "trials": hits.size,
            "correct": int(hits.sum()),
            "declined": refusals,
            "accuracy": accuracy.value,
            "low": accuracy.low,
            "high": accuracy.high,
        }


def _confusion_rows(measurement: Measurement) -> Iterator[Row]:
    names = measurement.cell.candidates
    for sent, counts in zip(names, measurement.confusion().tolist(), strict=True):
        for chosen, count in zip((*names, "none"), counts, strict=True):
            yield {"modulation": sent, "chosen": chosen, "count": count}


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def percent(estimate: Estimate) -> str:
    return f"{100 * estimate.value:.1f}%"


def points(estimate: Estimate) -> str:
    """A difference of shares in percentage points, with its interval."""
    return f"{round(100 * estimate.value, 1) + 0:.1f} ± {50 * (estimate.high - estimate.low):.1f}"
