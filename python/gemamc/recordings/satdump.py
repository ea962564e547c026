"""SatDump's .ziq, after its src-core/common/ziq.cpp: a header, then I and Q, often in Zstandard."""

from __future__ import annotations

import struct

from .compression import unpacked
from .encoding import Encoding
from .inputs import Input
from .interleaved import samples_in
from .source import ReadOptions, SampleFile

_HEADER = struct.Struct("<4s?BQQ")  # ZIQ_, compressed, bits per component, rate, bytes of text
_ENCODINGS = {8: Encoding("i", 1, True), 16: Encoding("i", 2, True), 32: Encoding("f", 4, True)}


def is_ziq(head: bytes) -> bool:
    return head.startswith((b"ZIQ_", b"ZIQ2"))


def open_ziq(file: Input, options: ReadOptions) -> SampleFile:
    head = file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
    magic, is_compressed, bits, rate, text_bytes = _HEADER.unpack(head)
    if magic != b"ZIQ_" or bits not in _ENCODINGS:
        raise ValueError(f"{file.path}: is ZIQ2 or damaged; have SatDump convert it to cs16")
    file.skip(text_bytes)
    if is_compressed:
        file = unpacked(file, "zstd", options)
    source = samples_in(file, _ENCODINGS[bits], 1, [None], options)
    source.describe("from the .ziq header", float(rate))
    return source
