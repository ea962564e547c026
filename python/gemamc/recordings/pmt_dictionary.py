"""Reads GNU Radio's serialised PMTs (pmt_serial_tags.h), without needing GNU Radio."""

from __future__ import annotations

import io
import struct
from typing import Any

_TRUE, _FALSE, _SYMBOL, _NIL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 0, 1, 2, 6, 7, 8, 9, 10, 12
_CONSTANTS = {_TRUE: True, _FALSE: False, _NIL: None}
_NUMBERS = {3: ">i", 4: ">d", 5: ">2d", 11: ">Q", 13: ">q"}
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def read_dictionary(data: bytes) -> dict[Any, Any]:
    """The entries of the dictionary at the start of `data`, as far as they can be read.

    Symbols become bytes, and pairs, vectors and tuples become tuples.
    """
    stream, entries = io.BytesIO(data), {}
    try:
        while _unpack(stream, "B")[0] in (_PAIR, _DICT):  # a list of pairs, before GNU Radio 3.9
            key, value = _value(stream)
            entries[key] = value
    except (struct.error, ValueError, TypeError, IndexError, RecursionError):
        pass
    return entries


def _unpack(stream: io.BytesIO, layout: str) -> tuple[Any, ...]:
    return struct.unpack(layout, stream.read(struct.calcsize(layout)))


def _value(stream: io.BytesIO) -> Any:
    (tag,) = _unpack(stream, "B")
    if tag in _CONSTANTS:
        return _CONSTANTS[tag]
    if tag in _NUMBERS:
        parts = _unpack(stream, _NUMBERS[tag])
        return parts[0] if len(parts) == 1 else complex(*parts)
    if tag == _SYMBOL:
        return stream.read(*_unpack(stream, ">H"))
    if tag in (_PAIR, _DICT):
        return _value(stream), _value(stream)
    if tag in (_VECTOR, _TUPLE):
        return tuple(_value(stream) for _ in range(*_unpack(stream, ">I")))
    if tag == _UNIFORM:
        kind, count, padding = _unpack(stream, ">BIB")
        return stream.read(padding + count * _UNIFORM_ITEM_BYTES[kind & 0x7F])[padding:]
    raise ValueError(f"{tag} is no PMT's tag")
