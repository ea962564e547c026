"""`gemamc sweep`: accuracy over a grid of the user's own."""

from __future__ import annotations

import argparse
import itertools
import math
from typing import Any

from ..candidates import names_beyond_points, resolve_candidates
from ..checks import MAX_SENSORS, MAX_SYMBOLS, MIN_SYMBOLS, integer
from ..experiments.files import percent
from ..experiments.results import Results
from ..experiments.sweep import Grid, sweep
from ..experiments.systems import SYSTEM_NAMES, canonical_system
from ..experiments.trials import PAPER_CANDIDATES
from ._experiment import add_run_arguments, run_from, words

_MAX_RANGE = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    parser.epilog = (
        "A LIST has commas, and may hold ranges FIRST:LAST:STEP, as in -5:15:5,30. "
        f"Systems: {', '.join(SYSTEM_NAMES)}."
    )
    add(
        "--systems",
        type=words,
        metavar="A,B",
        help="names from below, or all (default: default,clairvoyant; or default_unaided "
        "for candidates beyond PSK and QAM)",
    )
    add(
        "--candidates",
        action="append",
        metavar="A,B",
        help=f"repeat it for several sets (default {','.join(PAPER_CANDIDATES)})",
    )
    for flag, default, meaning in (
        ("--sensors", "1,5", "numbers of sensors"),
        ("--snr", "0:15:5", "each sensor's mean Es/N0 in dB"),
        ("--symbols", "100", "symbols per window"),
    ):
        add(flag, type=_numbers, default=default, metavar="LIST", help=f"{meaning} ({default})")
    add(
        "--channel",
        type=_setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a keyword of the simulator, such as fading=false or cfo_spread=0.05; repeatable",
    )
    add_run_arguments(parser, "results/sweep")


def run(args: argparse.Namespace) -> int:
    sets = [tuple(resolve_candidates(text)) for text in args.candidates or [PAPER_CANDIDATES]]
    grid = Grid(
        systems=_systems(args.systems, [name for names in sets for name in names]),
        candidates=list(dict.fromkeys(sets)),
        num_sensors=[integer("--sensors", count, 1, MAX_SENSORS) for count in args.sensors],
        snr_db=args.snr,
        num_symbols=[integer("--symbols", n, MIN_SYMBOLS, MAX_SYMBOLS) for n in args.symbols],
        channel=dict(args.channel),
    )
    _print_table(grid, sweep(grid, run_from(args), draw=not args.no_plots))
    print(f"Results are in {args.output}")
    return 0


def _systems(given: list[str] | None, candidates: list[str]) -> list[str]:
    """The paper's systems and the bounds know only plain constellations."""
    beyond = next((name for name in candidates if name in names_beyond_points()), None)
    able = [name for name in SYSTEM_NAMES if not beyond or name.startswith("default")]
    if given is None:
        return ["default_unaided"] if beyond else ["default", "clairvoyant"]
    systems = able if given == ["all"] else [canonical_system(name) for name in given]
    for system in systems if beyond else ():
        if system not in able:
            raise ValueError(f"{system} cannot classify {beyond}; choose from {', '.join(able)}")
    return list(dict.fromkeys(systems))


def _numbers(text: str) -> list[float]:
    values: set[float] = set()
    for word in words(text):
        try:
            values.update(_expanded(*map(float, word.split(":"))))
        except (ValueError, TypeError, ArithmeticError):
            raise argparse.ArgumentTypeError(
                f"{word!r} is not a number, nor a rising range FIRST:LAST:STEP "
                f"of at most {_MAX_RANGE} values"
            ) from None
    return sorted(values)


def _expanded(first: float, last: float | None = None, step: float = 1) -> list[float]:
    last = first if last is None else last
    count = math.floor((last - first) / step + 1e-9) + 1
    if step < 0 or not 1 <= count <= _MAX_RANGE:
        raise ValueError
    return [round(first + index * step, 9) + 0.0 for index in range(count)]


def _setting(text: str) -> tuple[str, Any]:
    name, equals, word = (part.strip() for part in text.partition("="))
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    values = tuple(_value(item.strip()) for item in word.strip("[]").split(","))
    return name.replace("-", "_"), values[0] if len(values) == 1 else values


def _value(word: str) -> Any:
    try:
        return float(word)
    except ValueError:
        return {"true": True, "false": False, "none": None}.get(word.lower(), word)


def _print_table(grid: Grid, results: Results) -> None:
    width = max(len(name) for name in ("system", *grid.systems))

    def show(system: str, *columns: object) -> None:
        print(system.ljust(width), *(str(column).rjust(8) for column in columns))

    for candidates in grid.candidates:
        print(f"Share correct among {', '.join(candidates)}")
        show("system", "sensors", "symbols", *(f"{snr_db:g} dB" for snr_db in grid.snr_db))
        cells = [cell for cell in grid.cells() if cell.candidates == candidates]
        for size, group in itertools.groupby(cells, lambda c: (c.num_sensors, c.num_symbols)):
            line = list(group)
            for system in grid.systems:
                show(system, *size, *(percent(results[system, c].accuracy()) for c in line))
        print()
