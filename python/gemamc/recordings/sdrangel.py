"""SDRangel's .sdriq, after FileRecord::Header in its sdrbase/dsp/filerecord.h."""

from __future__ import annotations

import struct
import zlib
from fractions import Fraction

from .encoding import Encoding
from .inputs import Input
from .interleaved import samples_in
from .source import Capture, ReadOptions, SampleFile

_HEADER = struct.Struct("<IQQI4xI")  # rate, frequency, start, bits per component, CRC-32
_ENCODINGS = {16: Encoding("i", 2, True), 24: Encoding("i", 4, True, spare_bits=8)}
_LATEST_SECONDS = 10**11  # Later versions count the start in milliseconds, which exceed this.


def is_sdriq(head: bytes) -> bool:
    if len(head) < _HEADER.size:
        return False
    return _HEADER.unpack_from(head)[-1] == zlib.crc32(head[: _HEADER.size - 4])


def open_sdriq(file: Input, options: ReadOptions) -> SampleFile:
    head = file.read(_HEADER.size)
    if len(head) < _HEADER.size:
        raise ValueError(f"{file.path}: truncated: the .sdriq header is incomplete")
    rate, frequency, start, bits, _ = _HEADER.unpack(head)
    encoding = _ENCODINGS.get(bits, options.encoding)
    if encoding is None or not (is_sdriq(head) or options.encoding):
        raise ValueError(
            f"{file.path}: its .sdriq header is damaged, or from before SDRangel 4.2; give "
            "--sample-rate, and --format cs16 (cs32 for 24-bit samples)"
        )
    left = None if file.size is None else file.size - file.position
    source = samples_in(file, encoding, 1, [left], options)
    if is_sdriq(head):
        time = Fraction(start, 1000 if start > _LATEST_SECONDS else 1) if start else None
        capture = Capture(0, float(frequency) or None, time)
        source.describe("from the .sdriq header", float(rate), [capture])
    return source
