"""Opens files, and checks that they can be the sensors of one recording."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from .. import checks
from ..units import format_quantity, parse_quantity
from .detection import HEADED_FORMATS, open_sources
from .encoding import RAW_FORMATS, encoding_named
from .inputs import STANDARD_INPUT, await_samples, open_input, sibling
from .recording import FileChannel, Recording
from .sigmf_files import META
from .source import Capture, ReadOptions, SampleFile

FORMATS = (*RAW_FORMATS, *HEADED_FORMATS, "sigmf")

PathName = str | os.PathLike[str]


def open_recording(
    paths: PathName | Iterable[PathName],
    *,
    sample_rate: float | str | None = None,
    frequency: float | str | None = None,
    format: str | None = None,
    num_channels: int | None = None,
    real: bool = False,
    sensors: Sequence[int] | None = None,
    allow_truncated: bool = False,
) -> Recording:
    """Open one file or several; their channels, in order, are the sensors.

    Args:
        paths: Files in any of `FORMATS`, which may be compressed; FIFOs; "-" for standard input.
        sample_rate: In Hz, or text such as "2.4M". It overrides what the files say.
        frequency: The tuning, likewise.
        format: One of `FORMATS`, where neither a header nor the name tells; "auto" is None.
        num_channels: The channels interleaved in each raw file.
        real: Take each channel of a WAV or .npy file as a real signal, not pairs as I and Q.
        sensors: Keep only these channels, counted from 0 across the files.
        allow_truncated: Read what is left of a truncated or altered file.

    Raises:
        ValueError: With one line that names the file and what is wrong with it.
        OSError: A file cannot be read.
    """
    names = [paths] if isinstance(paths, (str, os.PathLike)) else list(paths)
    if not names or not all(isinstance(name, (str, os.PathLike)) and name for name in names):
        raise ValueError(f"paths must name at least one file, not {paths!r}")
    if isinstance(sample_rate, str):
        sample_rate = parse_quantity(sample_rate)
    if sample_rate is not None:
        sample_rate = checks.real("sample_rate", sample_rate, 1e-6, 1e12)
    if isinstance(frequency, str):
        frequency = parse_quantity(frequency)
    if frequency is not None:
        frequency = checks.real("frequency", frequency, -1e12, 1e12)
    if num_channels is not None:
        num_channels = checks.integer("num_channels", num_channels, 1, 1024)
    kind = None if format in (None, "auto") else str(format).strip().lower()
    options = ReadOptions(
        sample_rate, encoding_named(kind or ""), num_channels, real, allow_truncated
    )
    if kind is not None and kind not in FORMATS and options.encoding is None:
        raise ValueError(f"format must be one of {', '.join(FORMATS)}, not {format!r}")
    with contextlib.ExitStack() as on_error:
        files, sources = [], []
        for path in dict.fromkeys(map(_path, names)):
            files.append(open_input(path))
            on_error.callback(files[-1].close)
        if len(files) < len(names):
            options.notes.append("a file is named more than once, and read once")
        for file in files:
            await_samples(file)
            for source in open_sources(file, kind, options):
                on_error.callback(source.close)
                sources.append(source)
                if frequency is not None:
                    _retune(source, frequency)
        sources = _without_repeats(sources, options)
        _check_channels(sources, num_channels)
        chosen = _chosen(sources, sensors)
        used = [source for source in sources if any(sensor.source is source for sensor in chosen)]
        _check_alike(used, options)
        recording = Recording(chosen, sample_rate or _common_rate(used), options.notes)
        given = {"sample_rate": sample_rate, "frequency": frequency, "format": kind}
        recording.origins |= {key: "given" for key, value in given.items() if value is not None}
        on_error.pop_all()
    for source in set(sources) - set(used):
        source.close()
    return recording


def _path(name: PathName) -> Path:
    path = Path(name).expanduser()
    if path == STANDARD_INPUT or os.path.exists(path):
        return path
    return sibling(path, path.name + META) or path  # SigMF is often named without an extension


def _without_repeats(sources: list[SampleFile], options: ReadOptions) -> list[SampleFile]:
    """`capture.*` names the samples and their sidecar, which are one sensor and not two."""
    kept: dict[object, SampleFile] = {}
    for source in sources:
        if kept.setdefault((source.path.resolve(), source.member), source) is not source:
            options.note(source.path, "named more than once, and read once")
            source.close()
    return list(kept.values())


def _retune(source: SampleFile, frequency: float) -> None:
    """Begin at `frequency`. Any retunes keep their steps."""
    first = source.frequency_at(0)
    source.captures = [
        item._replace(
            frequency=frequency + (item.frequency - first if item.frequency and first else 0)
        )
        for item in source.captures or [Capture(0)]
    ]


def _check_channels(sources: list[SampleFile], num_channels: int | None) -> None:
    """Only a raw file takes the number from the user; any other would silently ignore it."""
    if (num_channels or 1) > 1 and all(source.channels != num_channels for source in sources):
        raise ValueError(
            f"{sources[0].path}: its header gives {sources[0].channels} channels, not "
            f"{num_channels}; --num-channels is for raw files, and --sensors chooses channels"
        )


def _chosen(sources: list[SampleFile], wanted: Sequence[int] | None) -> list[FileChannel]:
    for source in sources:
        if source.length == 0:
            raise ValueError(f"{source.path}: holds no samples")
    total = sum(source.distinct_channels for source in sources)
    if (total if wanted is None else len(wanted)) > checks.MAX_SENSORS:
        raise ValueError(
            f"{total} channels are more than the {checks.MAX_SENSORS} sensors allowed; "
            "choose some with --sensors"
        )
    sensors = [
        FileChannel(source, k) for source in sources for k in range(source.distinct_channels)
    ]
    if wanted is None:
        return sensors
    if len(wanted) == 0 or len(set(wanted)) < len(wanted):
        raise ValueError(f"sensors must list one or more different channels, not {wanted!r}")
    return [sensors[checks.integer("each of sensors", index, 0, total - 1)] for index in wanted]


def _common_rate(sources: list[SampleFile]) -> float | None:
    rates = [(source.sample_rate, source.path) for source in sources if source.sample_rate]
    for rate, path in rates[1:]:
        if not math.isclose(rate, rates[0][0], rel_tol=1e-7):
            raise ValueError(
                f"the sample rates differ: {rates[0][1]} has {rates[0][0]:.10g} Hz and {path} "
                f"{rate:.10g} Hz; resample one, or give --sample-rate if a header is wrong"
            )
    return rates[0][0] if rates else None


def _check_alike(sources: list[SampleFile], options: ReadOptions) -> None:
    for source in sources[1:]:
        if source.is_complex != sources[0].is_complex:
            raise ValueError(
                f"{sources[0].path} and {source.path} cannot be sensors of one recording: "
                "one is real and the other complex"
            )
    first = [source.captures[0] for source in sources if source.captures]
    frequencies = {capture.frequency for capture in first if capture.frequency is not None}
    if len(frequencies) > 1:
        listed = ", ".join(format_quantity(value, "Hz", 10) for value in sorted(frequencies))
        options.notes.append(
            f"the files were tuned differently ({listed}); the signal must lie at the same "
            "offset in each"
        )
