"""MIDAS BLUE (X-Midas, NeXtMidas, REDHAWK) of types 1000 and 2000, attached or detached.

The sigmf package's converter reads the header in the data's byte order, and no detached file.
"""

from __future__ import annotations

import contextlib
import math
import struct
from fractions import Fraction

from .encoding import Encoding
from .inputs import Input, open_input, sibling
from .interleaved import samples_in
from .source import Capture, ReadOptions, SampleFile

_BLOCK = 512
_ORDERS = {b"EEEI": "<", b"IEEE": ">"}
_TYPES = {
    "B": ("i", 1), "I": ("i", 2), "L": ("i", 4), "X": ("i", 8), "F": ("f", 4), "D": ("f", 8),
    "O": ("u", 1), "U": ("u", 2), "V": ("u", 4),
}  # fmt: skip
_NUMBERS = {"I": "h", "L": "i", "X": "q", "F": "f", "D": "d"}
_SECONDS, _HERTZ = 1, 3  # codes of an axis's unit
_EPOCH = -631_152_000  # 1950, in Unix time
_MOST_KEYWORD_BYTES = 1 << 22


def is_blue(head: bytes) -> bool:
    return head[:4] == b"BLUE" and head[4:8] in (*_ORDERS, b"VAX ", b"CRAY")


def open_blue(file: Input, options: ReadOptions) -> SampleFile:
    file.size_for("a BLUE file")
    head = file.read(_BLOCK)
    if len(head) < _BLOCK or head[:4] != b"BLUE":
        raise ValueError(f"{file.path}: truncated, or not a BLUE file: it has no BLUE header")
    if head[4:8] not in _ORDERS or head[8:12] not in _ORDERS:
        raise ValueError(f"{file.path}: its numbers are not IEEE ones; convert it with X-Midas")
    order = _ORDERS[head[4:8]]
    detached, extended, extended_bytes, start, size, kind, code, timecode = struct.unpack_from(
        order + "i8xiiddi2s2xd", head, 12
    )
    if not (0 <= start < 2**63 and 0 <= size < 2**63) or min(extended, extended_bytes) < 0:
        raise ValueError(f"{file.path}: its BLUE header is damaged: a size is negative")
    encoding = _encoding(file, code.decode("ascii", "replace"), _ORDERS[head[8:12]])
    channels, first, step = _axes(file, kind, head, order, options)
    file.seek(extended * _BLOCK)
    keywords = _keywords(head, file.read(min(extended_bytes, _MOST_KEYWORD_BYTES)), order)

    data = _detached_data(file) if detached else file
    with contextlib.ExitStack() as on_error:
        on_error.callback(data.close)
        assert data.size is not None
        is_followed = not detached and extended_bytes and extended * _BLOCK > start
        room = (extended * _BLOCK if is_followed else data.size) - int(start)
        is_stale = room - size >= _BLOCK  # Less is the padding to a whole block.
        if is_stale and not size:
            options.note(data.path, "its header counts no samples; all that follow are read")
            size = room - room % (encoding.sample_bytes * channels)
        elif is_stale:
            options.note(data.path, f"{room - int(size):,} bytes after its samples are ignored")
        data.seek(int(start))
        source = samples_in(data, encoding, channels, [int(size)], options)
        on_error.pop_all()

    parts = (timecode, first, keywords.get("TC_PREC", 0.0))
    is_timed = timecode and all(abs(part) < 1e11 for part in parts)
    time = sum(map(Fraction, parts), Fraction(_EPOCH)) if is_timed else None
    frequency = keywords.get("RF_FREQ", keywords.get("COL_RF"))
    # A step of 1 is the default of a file that has no time axis.
    rate = float(f"{1 / step:.14g}") if step > 0 and step != 1 else None
    source.describe("from the BLUE header", rate, [Capture(0, frequency, time)])
    return source


def _detached_data(header: Input) -> Input:
    path = sibling(header.path, header.path.stem + ".det")
    if path is None:
        raise ValueError(f"{header.path}: its data file {header.path.stem}.det is missing")
    header.close()
    return open_input(path)


def _encoding(file: Input, code: str, order: str) -> Encoding:
    if code[0] not in "SC" or code[1] not in _TYPES:
        raise ValueError(
            f"{file.path}: BLUE format {code!r} is not supported; convert it to CF, CI or SF"
        )
    return Encoding(*_TYPES[code[1]], code[0] == "C", order)


def _axes(
    file: Input, kind: int, head: bytes, order: str, options: ReadOptions
) -> tuple[int, float, float]:
    """The channels, and the first sample's time and the sample period, in seconds."""
    x_start, x_step, x_unit, frame, y_start, y_step = struct.unpack_from(
        order + "ddiidd", head, 256
    )
    if kind // 1000 not in (1, 2) or x_unit == _HERTZ:
        what = "spectra" if x_unit == _HERTZ else f"records of type {kind}"
        raise ValueError(f"{file.path}: this BLUE file holds {what}, not samples in time")
    if kind // 1000 == 1:
        return 1, x_start, x_step
    if frame < 1:
        raise ValueError(f"{file.path}: its BLUE header is damaged: a frame has no samples")
    if x_unit != _SECONDS or frame == 1:  # A frame is one moment of several channels.
        return frame, y_start, y_step
    if not math.isclose(y_step, frame * x_step, rel_tol=1e-6):
        options.note(file.path, f"its frames of {frame} samples are read as if without gaps")
    return 1, x_start + y_start, x_step


def _keywords(head: bytes, extended: bytes, order: str) -> dict[str, float]:
    """The finite numbers among the main header's KEY=VALUE strings and the extended header's."""
    values: dict[bytes, bytes | float] = {}
    for entry in head[164:256].split(b"\0"):
        name, _, text = entry.partition(b"=")
        values[name] = text
    at = 0
    while at + 8 <= len(extended):
        length, overhead, name_bytes, code = struct.unpack_from(order + "ihBc", extended, at)
        if not 8 <= overhead <= length:
            break
        end = at + 8 + length - overhead
        value, name = extended[at + 8 : end], extended[end : end + name_bytes]
        number = _NUMBERS.get(code.decode("ascii", "replace"))
        is_number = number and len(value) == struct.calcsize(order + number)
        values[name] = (
            struct.unpack(f"{order}{number}", value)[0] if is_number else value.strip(b"\0")
        )
        at += length
    numbers = {}
    for name, found in values.items():
        with contextlib.suppress(ValueError):
            if math.isfinite(float(found)):
                numbers[name.decode("ascii", "replace").upper()] = float(found)
    return numbers
