"""Files of bare samples, as GNU Radio's file sink, rtl_sdr and hackrf_transfer write them."""

from __future__ import annotations

import re
from pathlib import PurePath

from .encoding import RAW_FORMATS
from .inputs import Input, sibling
from .interleaved import samples_in
from .names import read_name
from .plausibility import HEAD_BYTES, likelier_format
from .source import Capture, ReadOptions, SampleFile

_OTHER_FORMATS = re.compile(r"\.(mp3|ogg|flac|opus|m4a|w64|npz|mat|h5|hdf5|pkl|7z|rar|lz4)")


def open_raw(file: Input, options: ReadOptions) -> SampleFile:
    encoding = options.encoding or read_name(file.name, options.real).encoding
    if encoding is None:
        suffix = PurePath(file.name).suffix.lower()
        if _OTHER_FORMATS.fullmatch(suffix):
            raise ValueError(
                f"{file.path}: the {suffix} format is not supported; convert to WAV or .npy"
            )
        raise ValueError(
            f"{file.path}: the format is ambiguous, as neither a header nor the name says how "
            f"samples are stored; give --format ({', '.join(RAW_FORMATS)})"
        )
    if not (encoding.is_complex or options.encoding or options.real):
        paired = encoding._replace(is_complex=True).name
        options.note(
            file.path, f"read as real samples; if they are I and Q, give --format {paired}"
        )
    if likelier := likelier_format(encoding, file.peek(HEAD_BYTES)):
        options.note(
            file.path, f"read as {encoding.name}, but it looks like {likelier}; check --format"
        )
    source = samples_in(file, encoding, options.num_channels or 1, [file.size], options)
    source.describe("from the file name")
    _read_portapack_sidecar(source, PurePath(file.name))
    return source


def _read_portapack_sidecar(source: SampleFile, name: PurePath) -> None:
    """A PortaPack saves NAME.TXT beside NAME.C16 or NAME.C8."""
    if name.suffix.lower() in (".c16", ".c8") and (
        path := sibling(source.path, name.stem + ".txt")
    ):
        with path.open("rb") as stream:
            found = dict(re.findall(rb"(?m)^(\w+)=(\d{1,12})\s*$", stream.read(4096)))
        rate, frequency = (
            float(found.get(key, 0)) for key in (b"sample_rate", b"center_frequency")
        )
        source.describe(f"from {path.name}", rate, [Capture(0, frequency or None)])
