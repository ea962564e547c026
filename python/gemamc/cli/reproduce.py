"""`gemamc reproduce`: the paper's figures and table, with its claims beside the measurements."""

from __future__ import annotations

import argparse
import sys

from ..experiments.reproduce import PARTS, REPORT, reproduce
from ..text import encodable
from ._experiment import PAPER_TRIALS, add_run_arguments, run_from, words

_QUICK_TRIALS = 75


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--quick", action="store_true", help=f"{_QUICK_TRIALS} trials: about a minute on two cores"
    )
    parser.add_argument(
        "--only", type=words, metavar="A,B", help=f"some of: {', '.join(PARTS)} (default all)"
    )
    add_run_arguments(parser, "results/reproduce")


def run(args: argparse.Namespace) -> int:
    wanted = [name.lower() for name in args.only or PARTS]
    for name in wanted:
        if name not in PARTS:
            raise ValueError(f"--only: there is no {name!r}; choose from {', '.join(PARTS)}")
    settings = run_from(args, _QUICK_TRIALS if args.quick else PAPER_TRIALS)
    tables = reproduce([name for name in PARTS if name in wanted], settings, not args.no_plots)
    text = "".join(f"## {PARTS[name].title}\n\n{table}\n\n" for name, table in tables.items())
    print(encodable(text, sys.stdout), end="")
    print(f"The report is {args.output / REPORT}")
    return 0
