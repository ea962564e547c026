"""The `gemamc` command.

Each subcommand is a module here with `add_arguments(parser)` and `run(args) -> int`. Only the
chosen one is imported, so `gemamc doctor` still runs where numba or GNU Radio is broken.
"""

from __future__ import annotations

import argparse
import importlib
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import blas
from ..text import printable

__all__ = ["main"]

_COMMANDS = {
    "classify": "say which modulation a recording holds",
    "demodulate": "turn a recording into soft symbols",
    "scan": "find and name every signal in a recording",
    "live": "classify what one or more radios hear",
    "reproduce": "draw the paper's figures and table",
    "sweep": "measure accuracy over a grid of your own",
    "grc": "open GNU Radio Companion with the blocks",
    "doctor": "check the installation and say how to fix it",
}

_BROKEN_INSTALL = 1
_BAD_INPUT = 2
# What a shell reports for a process ended by SIGINT and by SIGPIPE.
_INTERRUPTED = 130
_BROKEN_PIPE = 141


class _Parser(argparse.ArgumentParser):
    """Reports a usage error like any other bad input, and takes `-25k` as a value."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        # argparse takes only plain negative numbers as values: not -25k, -2.5e4 or -5,0,5.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        print("gemamc", importlib.import_module("gemamc").__version__)
        parser.exit()


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="gemamc",
        description="Name the modulation that one or several radios hear.",
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        if name == chosen:
            importlib.import_module(f"{__name__}.{name}").add_arguments(command)
    return parser


def _run(arguments: Sequence[str]) -> int:
    chosen = next((word for word in arguments if not word.startswith("-")), None)
    try:
        args = _parser(chosen).parse_args(arguments)
    except SystemExit as finished:  # --help and --version
        return int(finished.code or 0)
    return int(importlib.import_module(f"{__name__}.{args.command}").run(args))


def _one_line(error: Exception) -> str:
    text = str(error)
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return printable(" ".join(text.split()))


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 0, or 2 for bad input."""
    blas.set_default()
    try:
        status = _run(sys.argv[1:] if argv is None else list(argv))
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # Python flushes standard output again on exit, and would complain there.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except KeyboardInterrupt:
        print("gemamc: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except ImportError as error:
        print(f"gemamc: error: {_one_line(error)} (run gemamc doctor)", file=sys.stderr)
        return _BROKEN_INSTALL
    except (ValueError, OSError) as error:
        print(f"gemamc: error: {_one_line(error)}", file=sys.stderr)
        return _BAD_INPUT
