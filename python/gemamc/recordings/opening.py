"""Tells each file's format, and checks that the files can be sensors of one recording."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from .. import checks
from ..units import format_quantity, parse_quantity
from . import npy, raw, sigmf_files, wav
from .containers import sibling
from .pipes import STANDARD_INPUT
from .recording import Recording, Sensor
from .source import Options, Source

FORMATS = (*raw.MAIN_FORMATS, "wav", "npy", "sigmf")

PathName = str | os.PathLike[str]


def open_recording(
    paths: PathName | Iterable[PathName],
    *,
    sample_rate: float | str | None = None,
    format: str | None = None,
    num_channels: int | None = None,
    real: bool = False,
    sensors: Sequence[int] | None = None,
    allow_truncated: bool = False,
) -> Recording:
    """Open one file or several; their channels, in order, are the sensors.

    Args:
        paths: SigMF (either file, an archive or a collection), WAV, .npy or raw files.
        sample_rate: In Hz, or text such as "2.4M". It overrides what the files say.
        format: One of `FORMATS`, where the extension does not tell.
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
    if num_channels is not None:
        num_channels = checks.integer("num_channels", num_channels, 1, 1024)
    options = Options(num_channels, real, allow_truncated)
    with contextlib.ExitStack() as on_error:
        sources = []
        for path in names:
            for source in _open(Path(path).expanduser(), format, options):
                on_error.callback(source.close)
                sources.append(source)
        sources = _without_repeats(sources, options)
        _check_channels(sources, num_channels)
        chosen = _chosen(sources, sensors)
        used = [source for source in sources if any(sensor.source is source for sensor in chosen)]
        _check_alike(used, options)
        recording = Recording(chosen, sample_rate or _common_rate(used), options.notes)
        given = {"sample_rate": sample_rate, "format": format}
        recording.origins |= {key: "given" for key, value in given.items() if value}
        on_error.pop_all()
    for source in set(sources) - set(used):
        source.close()
    return recording


def _open(path: Path, format: str | None, options: Options) -> Iterator[Source]:
    if path != STANDARD_INPUT:
        if not path.exists():  # a SigMF recording is often named without its extension
            path = sibling(path, path.name + sigmf_files.META) or path
        if path.is_dir():
            raise ValueError(f"{path}: is a folder, not a file")
        if path.stat().st_size == 0 and path.is_file():
            raise ValueError(f"{path}: the file is empty")
    kind = _detected(path) if format is None else str(format).strip().lower()
    if kind == "sigmf":
        yield from sigmf_files.open_sigmf(path, options)
    elif kind == "wav":
        yield wav.open_wav(path, options)
    elif kind == "npy":
        yield npy.NpyFile(path, options)
    elif encoding := raw.encoding_of(path) if kind is None else raw.encoding_named(kind):
        if path.suffix.lower() == sigmf_files.META:
            raise ValueError(f"{path}: is metadata, not {kind} samples; leave out --format")
        yield raw.open_raw(path, encoding, options)
    elif kind is not None:
        raise ValueError(f"format must be one of {', '.join(FORMATS)}, not {format!r}")
    else:
        raise ValueError(
            f"{path}: the format is ambiguous, as the name does not say how samples are stored; "
            f"give --format ({', '.join(raw.MAIN_FORMATS)})"
        )


def _detected(path: Path) -> str | None:
    """The kind of file, or None for bare samples."""
    if path == STANDARD_INPUT or not path.is_file():
        return None
    if sigmf_files.is_sigmf(path):
        return "sigmf"
    with path.open("rb") as stream:
        head = stream.read(12)
    suffix = path.suffix.lower()
    if wav.is_wav(head):
        return "wav"
    if npy.is_npy(head) or suffix == ".npy":
        return "npy"
    if suffix in (".wav", ".wave", ".rf64"):
        return "wav"
    if suffix in (".mp3", ".ogg", ".flac", ".opus", ".m4a", ".npz", ".mat", ".h5", ".hdf5", ".pkl"):
        raise ValueError(f"{path}: the {suffix} format is not supported; convert to WAV or .npy")
    return None


def _without_repeats(sources: list[Source], options: Options) -> list[Source]:
    """`capture.*` names both files of a SigMF pair, which are one sensor and not two."""
    kept: dict[object, Source] = {}
    for source in sources:
        identity = source.metadata.resolve() if source.metadata else source
        if kept.setdefault(identity, source) is not source:
            options.notes.append(f"{source.metadata}: named more than once, and read once")
            source.close()
    return list(kept.values())


def _check_channels(sources: list[Source], num_channels: int | None) -> None:
    """Only a raw file takes the number from the user; any other would silently ignore it."""
    if (num_channels or 1) > 1 and all(source.channels != num_channels for source in sources):
        raise ValueError(
            f"{sources[0].path}: its header gives {sources[0].channels} channels, not "
            f"{num_channels}; --num-channels is for raw files, and --sensors chooses channels"
        )


def _chosen(sources: list[Source], wanted: Sequence[int] | None) -> list[Sensor]:
    for source in sources:
        if source.length == 0:
            raise ValueError(f"{source.path}: holds no samples")
    total = sum(source.distinct_channels for source in sources)
    if (total if wanted is None else len(wanted)) > checks.MAX_SENSORS:
        raise ValueError(
            f"{total} channels are more than the {checks.MAX_SENSORS} sensors allowed; "
            "choose some with --sensors"
        )
    sensors = [Sensor(source, k) for source in sources for k in range(source.distinct_channels)]
    if wanted is None:
        return sensors
    if len(wanted) == 0 or len(set(wanted)) < len(wanted):
        raise ValueError(f"sensors must list one or more different channels, not {wanted!r}")
    return [sensors[checks.integer("each of sensors", index, 0, total - 1)] for index in wanted]


def _common_rate(sources: list[Source]) -> float | None:
    rates = [(source.sample_rate, source.path) for source in sources if source.sample_rate]
    for rate, path in rates[1:]:
        if not math.isclose(rate, rates[0][0], rel_tol=1e-7):
            raise ValueError(
                f"the sample rates differ: {rates[0][1]} has {rates[0][0]:.10g} Hz and {path} "
                f"{rate:.10g} Hz; resample one, or give --sample-rate if a header is wrong"
            )
    return rates[0][0] if rates else None


def _check_alike(sources: list[Source], options: Options) -> None:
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
