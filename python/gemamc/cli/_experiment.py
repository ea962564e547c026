"""The options that `reproduce` and `sweep` share."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..checks import integer
from ..experiments import plots
from ..experiments.runner import Run
from ..experiments.systems import canonical_system
from ..processes import available_cores

PAPER_TRIALS = 500


def words(text: str) -> list[str]:
    """The distinct items of a list with commas."""
    items = list(dict.fromkeys(word.strip() for word in text.split(",") if word.strip()))
    if not items:
        raise argparse.ArgumentTypeError("the list is empty")
    return items


def add_run_arguments(parser: argparse.ArgumentParser, output: str) -> None:
    add = parser.add_argument
    add(
        "--trials",
        type=int,
        metavar="COUNT",
        help=f"trials of each modulation at each point (default {PAPER_TRIALS})",
    )
    add("--seed", type=int, default=0, help="the results depend on this alone (default 0)")
    add(
        "--output",
        "-o",
        type=Path,
        default=Path(output),
        metavar="FOLDER",
        help=f"where results go, and from where a run resumes (default {output})",
    )
    add(
        "--redo",
        type=words,
        default=[],
        metavar="A,B",
        help="run these systems again, even where the folder has their results",
    )
    add("--no-plots", action="store_true", help="write text files only")
    add("--quiet", "-q", action="store_true", help="show no progress bar")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="COUNT", help="default: one per core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def run_from(args: argparse.Namespace, default_trials: int = PAPER_TRIALS) -> Run:
    if not args.no_plots:
        plots.require_matplotlib()
    if args.scheduler is not None and not args.scheduler.strip():
        raise ValueError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    trials = default_trials if args.trials is None else args.trials
    workers = available_cores() if args.workers is None else args.workers
    return Run(
        output=args.output,
        trials=integer("--trials", trials, 1, 1_000_000),
        seed=integer("--seed", args.seed, 0, 2**64 - 1),
        workers=integer("--workers", workers, 1, 4096),
        scheduler=args.scheduler,
        redo=tuple(canonical_system(name) for name in args.redo),
        progress=not args.quiet,
    )
