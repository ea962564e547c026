"""The flags of `gemamc classify`, some of which other commands take as well."""

from __future__ import annotations

import argparse

from ..units import quantity, seconds
from ._recording import add_plot_argument, add_progress_argument, add_recording_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_receiver_arguments(parser)
    _add_output_arguments(parser.add_argument_group("output"))


def add_receiver_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    add_signal_arguments(parser.add_argument_group("the signal"))
    _add_classifier_arguments(parser.add_argument_group("the classifier"))


def add_signal_arguments(group: argparse._ArgumentGroup) -> None:
    add, estimated = group.add_argument, "(default: estimated)"
    add("--symbol-rate", type=quantity, metavar="HZ", help="default: estimated")
    add("--center", type=quantity, metavar="HZ", help=f"offset from the tuning {estimated}")
    add("--rolloff", type=float, metavar="R", help=f"of the pulse, 0 to 1 {estimated}")


def add_candidates_argument(group: argparse._ArgumentGroup) -> None:
    examples = "such as QPSK,MSK or linear or all,256QAM (default: all)"
    group.add_argument("--candidates", default="all", metavar="A,B", help=examples)


def add_window_arguments(group: argparse._ArgumentGroup) -> None:
    add_candidates_argument(group)
    add = group.add_argument
    add("--symbols", type=int, default=256, metavar="N", help="per window (default: %(default)s)")
    add(
        "--max-cfo",
        type=float,
        default=0.1,
        metavar="C",
        help="largest carrier offset, in cycles per symbol (default: %(default)s)",
    )
    add(
        "--max-offset",
        type=seconds,
        metavar="S",
        help="how far apart the sensors may start (default: a few thousand symbols; 0: no search)",
    )


def _add_classifier_arguments(group: argparse._ArgumentGroup) -> None:
    add_window_arguments(group)
    add = group.add_argument
    add("--max-lag", type=float, metavar="SYMBOLS", help="largest delay left after alignment")
    add("--span", type=int, metavar="SYMBOLS", help="the pulse's length")
    add("--noise-power", type=_numbers, metavar="P,Q", help="noise variance per sample, if known")
    add("--init", choices=("sa", "sa_paper"), help="how the search starts (default: sa)")
    add("--seed", type=int, help="of the annealing (default: 0)")


def _add_output_arguments(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--json", action="store_true", help="print one JSON object per window, and nothing else")
    add(
        "--verdict",
        action="store_true",
        help="print only the verdict's name; with --json, one object",
    )
    add(
        "--every-window",
        action="store_true",
        help="cut windows back to back and print them all, even between bursts",
    )
    add("--annotate", action="store_true", help="add the decisions to the SigMF metadata")
    add_plot_argument(group, "the spectrum, constellations and decisions")
    add_progress_argument(group)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number or a list of them") from None
