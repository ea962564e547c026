"""Runs what a journal lacks, and gathers the results."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from .batches import Batch, batches_of
from .results import Measurement, Results
from .store import Store
from .trials import Cell
from .workers import run_locally, run_on_dask

JOURNAL = "trials.jsonl"
Need = tuple[str, Cell]


@dataclass(frozen=True)
class Run:
    """How to run an experiment. Only `trials` and `seed` bear on its results."""

    output: Path
    trials: int
    """For each candidate in each cell."""
    seed: int = 0
    workers: int = 1
    scheduler: str | None = None
    redo: tuple[str, ...] = ()
    """Systems whose stored outcomes are to be made anew."""
    progress: bool = False


def measure(needs: Iterable[Need], run: Run) -> Results:
    """Every (system, cell) of `needs`, taking from the journal what an earlier run finished."""
    plan = _plan(needs, run)
    run.output.mkdir(parents=True, exist_ok=True)
    store = Store(run.output / JOURNAL)
    store.forget(run.redo)
    missing = [rest for batch in plan if (rest := _unfinished(batch, store)).systems]
    if missing:
        _fill(store, missing, sum(batch.decisions for batch in plan), run)
    records: dict[Need, list] = {}
    for batch in plan:
        for system in batch.systems:
            records.setdefault((system, batch.cell), []).append(store.get(batch.identity(system)))
    return {need: Measurement.from_records(need[1], parts) for need, parts in records.items()}


def _plan(needs: Iterable[Need], run: Run) -> list[Batch]:
    systems: dict[Cell, dict[str, None]] = {}
    for system, cell in needs:
        systems.setdefault(cell, {})[system] = None
    for cell in systems:  # refuse bad input before any work, and before any file is made
        _ = cell.scenario
    return [
        batch
        for cell, names in systems.items()
        for batch in batches_of(cell, tuple(names), run.trials, run.seed)
    ]


def _unfinished(batch: Batch, store: Store) -> Batch:
    systems = (system for system in batch.systems if store.get(batch.identity(system)) is None)
    return batch._replace(systems=tuple(systems))


def _fill(store: Store, missing: list[Batch], total: int, run: Run) -> None:
    # Cells differ much in cost. Taking them in turn keeps the time estimate true.
    missing = sorted(missing, key=lambda batch: batch.start)
    if run.scheduler is None:
        finished = run_locally(missing, run.workers)
    else:
        finished = run_on_dask(missing, run.scheduler)
    bar = tqdm(
        total=total,
        initial=total - sum(batch.decisions for batch in missing),
        unit=" decisions",
        unit_scale=True,
        smoothing=0,
        mininterval=0.5,
        disable=not run.progress,
    )
    with closing(finished), bar:
        for records in finished:
            store.add(records)
            bar.update(sum(len(record["chosen"]) for record in records))
