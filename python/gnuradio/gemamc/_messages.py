"""Builds and reads the blocks' messages quickly.

`pmt.to_pmt` crosses into C++ several times for every value, which costs more than classifying the
window. Packing PMT's serial form, and having it read in one call, gives the same message.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pmt

from gemamc.stream import Result, keys

_NIL = b"\x06"
_ENTRY = b"\x09\x07"  # a dictionary's link, and the pair that it holds
_IN_PLACE = {float: (b"\x04", "d"), int: (b"\x0d", "q"), bool: (b"", "?")}
_VECTOR = struct.Struct(">BI")
_LONG = struct.Struct(">Bq")
_FIXED = {
    mark: struct.Struct(">" + code) for mark, code in {3: "i", 4: "d", 11: "Q", 13: "q"}.items()
}
_CONSTANTS = {0: True, 1: False, 6: None}


@lru_cache(maxsize=1024)
def _symbol(text: str) -> bytes:
    encoded = text.encode()
    return struct.pack(">BH", 2, len(encoded)) + encoded


@lru_cache(maxsize=256)
def _packer(names: tuple[str, ...], kinds: tuple[type, ...]) -> Callable[[Any], bytes]:
    """Packs the values of dictionaries of one shape."""
    # A PMT dictionary lists its newest entry first.
    names, kinds = names[::-1], kinds[::-1]
    layout, template = ">", []
    for name, kind in zip(names, kinds, strict=True):
        mark, code = _IN_PLACE.get(kind, (b"", "{}s"))
        head = _ENTRY + _symbol(name) + mark
        layout += f"{len(head)}s{code}"
        template += [head, b""]
    layout += "c"
    template.append(_NIL)
    flags = [2 * place + 1 for place, kind in enumerate(kinds) if kind is bool]
    nested = [2 * place + 1 for place, kind in enumerate(kinds) if kind not in _IN_PLACE]

    def pack(values: Any) -> bytes:
        filled: list[Any] = template.copy()
        filled[1::2] = reversed(values)
        for place in flags:
            filled[place] = not filled[place]  # PMT writes true as 0
        if not nested:
            return struct.pack(layout, *filled)
        for place in nested:
            filled[place] = _serial(filled[place])
        return struct.pack(layout.format(*[len(filled[place]) for place in nested]), *filled)

    return pack


def _serial(value: Any) -> bytes:
    kind = type(value)
    if kind is dict:
        values = value.values()
        return _packer(tuple(value), tuple(map(type, values)))(values)
    if kind is str:
        return _symbol(value)
    if kind is list:
        return _VECTOR.pack(8, len(value)) + b"".join(map(_serial, value))
    if kind is int:
        return _LONG.pack(13, value)
    if value is None:
        return _NIL
    plain = value.item() if isinstance(value, np.generic) else value
    return bytes(pmt.serialize_str(pmt.to_pmt(plain)))


def _packed(value: Any) -> Any:
    return pmt.deserialize_str(_serial(value))


def _is_packing_understood() -> bool:
    """The serial form belongs to GNU Radio, which may change it."""
    probe = {"a": [1, 2**40, {"b": True}], "c": -0.5, "d": None, "e": "f", "g": 3}
    try:
        return bool(pmt.serialize_str(_packed(probe)) == pmt.serialize_str(pmt.to_pmt(probe)))
    except (RuntimeError, ValueError):
        return False


to_pmt: Callable[[Any], Any] = _packed if _is_packing_understood() else pmt.to_pmt

_COMBINED = pmt.intern("combined")
_POINTS = pmt.intern("points")


def symbols_pdu(result: Result, points: Any) -> Any:
    """The MAP symbols, with the soft symbols and the constellation in the metadata."""
    names = (keys.WINDOW, keys.OFFSET, "modulation", "best")
    metadata = to_pmt({name: result.message[name] for name in names})
    metadata = pmt.dict_add(metadata, _COMBINED, _complex_vector(result.decision.combined))
    metadata = pmt.dict_add(metadata, _POINTS, _complex_vector(points))
    return pmt.cons(metadata, _complex_vector(result.decision.symbols))


def _complex_vector(values: Any) -> Any:
    return pmt.init_c32vector(len(values), np.asarray(values).tolist())


def settings_in(message: Any) -> dict[str, Any]:
    """Read a `config` message: a dictionary, or the pair (key . value) that stock blocks send."""
    try:
        if pmt.is_pair(message) and pmt.is_symbol(pmt.car(message)):
            changes = {pmt.symbol_to_string(pmt.car(message)): pmt.to_python(pmt.cdr(message))}
        else:
            changes = pmt.to_python(message)
    except (RuntimeError, ValueError, TypeError):
        changes = None
    if not isinstance(changes, dict) or not all(isinstance(key, str) for key in changes):
        raise ValueError("it must be a dictionary of settings, or a pair (name . value)")
    return {name: _unlinked(value) for name, value in changes.items()}


def _unlinked(value: Any) -> Any:
    """`pmt.to_python` reads a PMT list as nested pairs: (a, (b, None))."""
    items, rest = [], value
    while isinstance(rest, tuple) and len(rest) == 2:
        item, rest = rest
        items.append(item)
    return items if items and rest is None else value


def radio_value(key: str, value: Any) -> Any:
    """A radio tag's value in Python; None for other tags, and where it cannot be read."""
    try:
        return pmt.to_python(value) if key in keys.RADIO_TAGS else None
    except (RuntimeError, ValueError, TypeError):
        return None


def dictionary_in(message: Any) -> dict[str, Any]:
    """Read a decision, with its keys in the order in which they were added."""
    value = _from_serial(pmt.serialize_str(message), 0)[0]
    if not isinstance(value, dict):
        raise ValueError("it is not a dictionary")
    return value


def _from_serial(data: bytes, at: int) -> tuple[Any, int]:
    """The value at `at`, and where the next one starts. `pmt.to_python` takes milliseconds."""
    mark = data[at]
    if mark in _FIXED:
        layout = _FIXED[mark]
        return layout.unpack_from(data, at + 1)[0], at + 1 + layout.size
    if mark == 2:
        end = at + 3 + (data[at + 1] << 8 | data[at + 2])
        return data[at + 3 : end].decode(), end
    if mark in _CONSTANTS:
        return _CONSTANTS[mark], at + 1
    items = []
    if mark in (8, 12):  # a vector, a tuple
        count, at = _VECTOR.unpack_from(data, at)[1], at + _VECTOR.size
        for _ in range(count):
            item, at = _from_serial(data, at)
            items.append(item)
        return items, at
    while data[at] in (7, 9) and data[at + 1] == 7:  # the links of a dictionary
        key, at = _from_serial(data, at + 2)
        value, at = _from_serial(data, at)
        items.append((key, value))
    if not items or data[at] != _NIL[0]:
        raise ValueError("it holds something that JSON cannot")
    return dict(reversed(items)), at + 1
