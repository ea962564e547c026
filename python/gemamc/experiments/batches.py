"""The unit of work, and of storage: a few trials of one cell, shown to several systems."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from .. import __version__
from .systems import system_named
from .trials import Cell, Outcome, Trial

Record = dict[str, Any]
_BATCH_TRIALS = 25


class Batch(NamedTuple):
    """Trials `start` to `stop` of each of the cell's candidates."""

    cell: Cell
    seed: int
    start: int
    stop: int
    systems: tuple[str, ...]
    version: str = __version__

    @property
    def decisions(self) -> int:
        return (self.stop - self.start) * len(self.cell.candidates) * len(self.systems)

    def identity(self, system: str) -> Record:
        """All that one system's outcomes depend on."""
        return {
            "gemamc": self.version,
            "seed": self.seed,
            "cell": self.cell.to_dict(),
            "system": system,
            "trials": [self.start, self.stop],
        }


def batches_of(cell: Cell, systems: tuple[str, ...], trials: int, seed: int) -> Iterator[Batch]:
    for start in range(0, trials, _BATCH_TRIALS):
        yield Batch(cell, seed, start, min(start + _BATCH_TRIALS, trials), systems)


def run_batch(batch: Batch) -> list[Record]:
    """One record a system. Its lists run through the candidates, trial after trial."""
    if batch.version != __version__:
        raise ValueError(f"a worker has gemamc {__version__}, and the command {batch.version}")
    trials = [
        Trial(batch.cell, batch.seed, modulation, index)
        for index in range(batch.start, batch.stop)
        for modulation in batch.cell.candidates
    ]
    for trial in trials:
        _ = trial.window  # simulating is no part of a system's time
    return [{"of": batch.identity(name), **_timed_outcomes(name, trials)} for name in batch.systems]


def _timed_outcomes(name: str, trials: list[Trial]) -> Record:
    system = system_named(name)
    system(trials[0])  # nor is loading its kernels
    started = time.thread_time()
    outcomes = [system(trial) for trial in trials]
    record: Record = {"cpu_seconds": round(time.thread_time() - started, 6)}
    for field, values in zip(Outcome._fields, zip(*outcomes, strict=True), strict=True):
        if any(value is not None for value in values):
            record[field] = [_compact(value) for value in values]
    return record


def _compact(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_compact(part) for part in value]
    if isinstance(value, float):
        return float(f"{value:.5g}")
    return None if value is None else int(value)
