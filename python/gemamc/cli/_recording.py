"""The flags that say which recording to read, for every command that reads one."""

from __future__ import annotations

import argparse

from ..recordings import Recording, open_recording
from ..recordings.opening import FORMATS
from ..recordings.recording import span_of
from ..report.span import Span
from ..units import quantity, seconds


def add_recording_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Rates and frequencies may be typed as 2400000, 2.4e6, 2.4M or 31.25k."
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a recording, or - for standard input; each file or channel is a sensor",
    )
    add = parser.add_argument_group("the recording").add_argument
    add("--sample-rate", type=quantity, metavar="HZ", help="default: what the file says")
    add("--frequency", type=quantity, metavar="HZ", help="tuned to (default: what the file says)")
    add("--start", type=seconds, default=0.0, metavar="S", help="seconds to skip")
    add("--duration", type=seconds, metavar="S", help="seconds to read (default: to the end)")
    add("--format", help=f"{', '.join(FORMATS)} (default: by the extension)")
    add("--num-channels", type=int, metavar="L", help="channels interleaved in a raw file")
    add("--real", action="store_true", help="WAV or .npy channels are real signals, not I and Q")
    add("--sensors", type=_indices, metavar="I,J", help="use only these channels, counted from 0")
    add("--allow-truncated", action="store_true", help="read what is left of a damaged file")


def add_progress_argument(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar even if standard error is not a terminal, or never",
    )


def add_plot_argument(group: argparse._ArgumentGroup, subject: str) -> None:
    text = f"draw {subject} (default: FILE's name with .png)"
    group.add_argument("--plot", nargs="?", const="", metavar="IMAGE", help=text)


def opened(args: argparse.Namespace) -> Recording:
    names = ("sample_rate", "format", "num_channels", "real", "sensors", "allow_truncated")
    return open_recording(
        args.files, frequency=args.frequency, **{name: getattr(args, name) for name in names}
    )


def chosen_span(recording: Recording, args: argparse.Namespace, to_longest: bool = False) -> Span:
    """The stretch that `--start` and `--duration` ask for, with nothing said of its signal."""
    if recording.sample_rate is None:
        raise ValueError(f"{args.files[0]}: the file gives no sample rate; add --sample-rate")
    first, stop = span_of(recording, args.start, args.duration, to_longest)
    return Span(recording, recording.sample_rate, first, stop, None, None, None)


def _indices(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 0,2,3") from None
