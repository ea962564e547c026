"""The flags of `gemamc classify`."""

from __future__ import annotations

import argparse

from ..recordings.opening import FORMATS
from ..units import quantity, seconds

DEFAULT_SYMBOLS = 256


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Rates and frequencies may be typed as 2400000, 2.4e6, 2.4M or 31.25k."
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a recording, or - for standard input; each file or channel is a sensor",
    )
    _add_recording_arguments(parser.add_argument_group("the recording"))
    _add_signal_arguments(parser.add_argument_group("the signal"))
    _add_classifier_arguments(parser.add_argument_group("the classifier"))
    _add_output_arguments(parser.add_argument_group("output"))


def _add_recording_arguments(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--sample-rate", type=quantity, metavar="HZ", help="default: what the file says")
    add("--frequency", type=quantity, metavar="HZ", help="tuned to (default: what the file says)")
    add("--start", type=seconds, default=0.0, metavar="S", help="seconds to skip")
    add("--duration", type=seconds, metavar="S", help="seconds to read (default: to the end)")
    add("--format", help=f"{', '.join(FORMATS)} (default: by the extension)")
    add("--num-channels", type=int, metavar="L", help="channels interleaved in a raw file")
    add("--real", action="store_true", help="WAV or .npy channels are real signals, not I and Q")
    add("--sensors", type=_indices, metavar="I,J", help="use only these channels, counted from 0")
    add("--allow-truncated", action="store_true", help="read what is left of a damaged file")


def _add_signal_arguments(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--symbol-rate", type=quantity, metavar="HZ", help="default: estimated")
    add(
        "--center",
        type=quantity,
        metavar="HZ",
        help="the signal's rough offset within the recording (default: estimated)",
    )
    add("--rolloff", type=float, metavar="R", help="of the pulse, 0 to 1 (default: estimated)")


def _add_classifier_arguments(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--candidates", metavar="A,B", help="such as QPSK,8PSK,16QAM (default: ten common ones)")
    add(
        "--symbols",
        type=int,
        default=DEFAULT_SYMBOLS,
        metavar="N",
        help="symbols per window (default: %(default)s); a shorter burst is one window",
    )
    add("--max-cfo", type=float, metavar="C", help="largest carrier offset, in cycles per symbol")
    add("--max-lag", type=float, metavar="SYMBOLS", help="largest delay left after alignment")
    add(
        "--max-offset",
        type=seconds,
        metavar="S",
        help="how far apart the sensors may start (default: a few thousand symbols; 0: no search)",
    )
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
    add(
        "--plot",
        nargs="?",
        const="",
        metavar="IMAGE",
        help="draw the spectrum, constellations and decisions (default: FILE's name with .png)",
    )
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar even if standard error is not a terminal, or never",
    )


def _indices(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 0,2,3") from None


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number or a list of them") from None
