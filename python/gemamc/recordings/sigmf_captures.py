"""What SigMF's metadata says of the samples: their encoding, rate, tunings, times and gaps."""

from __future__ import annotations

import re
from typing import Any

from .encoding import Encoding
from .metadata import LEGACY_ENCODING, Fields
from .source import Capture, ReadOptions, SampleFile
from .times import parse_datetime

_DATATYPE = re.compile(r"[cr](f32|f64|[iu](8|16|32))(_le|_be)?")
# It keeps a WAV file's tracks as real channels, calls its unsigned bytes signed, and gives the
# time at which the file was last changed.
_WAV_CONVERTER = "Official SigMF WAV converter"


def package() -> Any:
    try:
        from sigmf import sigmffile
    except ImportError:
        raise ValueError("reading SigMF needs the sigmf package: pip install sigmf") from None
    return sigmffile


def segments_of(fields: Fields) -> list[Fields]:
    return sorted(fields.sections("captures"), key=lambda item: item.count("core:sample_start"))


def first_index(fields: Fields) -> int:
    """The index that the metadata gives the data's first sample: core:offset, where it is used."""
    offset = fields.section("global").count("core:offset")
    starts = [item.count("core:sample_start") for item in fields.sections("captures")]
    return offset if min(starts, default=offset) >= offset else 0


def is_from_wav(fields: Fields) -> bool:
    return fields.section("global").get("core:recorder") == _WAV_CONVERTER


def stated_layout(fields: Fields) -> tuple[Encoding, int]:
    """The encoding and the number of channels, as they are written."""
    overall = fields.section("global")
    datatype, channels = overall.text("core:datatype"), overall.count("core:num_channels", 1)
    if datatype is None:
        raise ValueError(f"{fields.name}: core:datatype is missing")
    if not _DATATYPE.fullmatch(datatype.lower()):
        raise ValueError(
            f"{fields.name}: core:datatype {datatype!r:.40} is not one such as cf32_le or cu8"
        )
    if channels < 1:
        raise ValueError(f"{fields.name}: core:num_channels must be positive")
    info = package().dtype_info(datatype.lower())
    component = info["component_dtype"]
    kind = "u" if component.itemsize == 1 and is_from_wav(fields) else component.kind
    order = ">" if component.str[0] == ">" else "<"
    return Encoding(kind, component.itemsize, info["is_complex"], order), channels


def layout(fields: Fields, options: ReadOptions) -> tuple[Encoding, int]:
    """The encoding and the number of sensors, with real channels paired where they are I and Q."""
    encoding, channels = stated_layout(fields)
    paired, given = encoding._replace(is_complex=True), options.encoding
    may_pair = not encoding.is_complex and channels % 2 == 0
    if given and given.datatype != encoding.datatype:
        if may_pair and given.datatype == paired.datatype:
            return paired, channels // 2
        raise ValueError(
            f"{fields.name}: is metadata of {encoding.name} samples, not {given.name}; leave out "
            "--format, or name the data file"
        )
    if may_pair and not given and not options.real:
        if is_from_wav(fields):
            advice = "--real reads them apart"
            options.note(fields.name, f"its real channels, from a WAV file, are I and Q; {advice}")
            return paired, channels // 2
        options.note(
            fields.name,
            f"its {channels} real channels are read as sensors; if they are I and Q, give "
            f"--format {paired.name}",
        )
    return encoding, channels


def describe(source: SampleFile, fields: Fields, origin: str, options: ReadOptions) -> None:
    """A field holds for its own segment only, so none is carried over to the next."""
    rate = fields.section("global").number("core:sample_rate")
    if rate is not None and rate <= 0:
        raise ValueError(f"{fields.name}: core:sample_rate must be positive")
    if fields.is_legacy:
        options.note(fields.name, f"{LEGACY_ENCODING}; its accented text is left as it is")
    captures: list[Capture] = []
    first, has_clock, resolutions = first_index(fields), not is_from_wav(fields), []
    lead = 0  # of the radio's count of samples over the file's
    for segment in segments_of(fields):
        start, time, lost = segment.count("core:sample_start"), None, None
        if has_clock and (text := segment.get("core:datetime")):
            try:
                time, resolution = parse_datetime(str(text))
                resolutions.append(resolution)
            except ValueError:
                options.note(fields.name, "core:datetime is ignored where it is not ISO 8601")
        if segment.get("core:global_index") is not None:
            previous, lead = lead, segment.count("core:global_index") - start
            lost = lead - previous if captures else None
        captures.append(Capture(start - first, segment.number("core:frequency"), time, lost))
    source.time_resolution = min(resolutions, default=source.time_resolution)
    source.describe(origin, rate, captures)
