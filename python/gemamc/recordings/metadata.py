"""SigMF's JSON, as editors and other systems save it: any Unicode encoding, any letter case."""

from __future__ import annotations

import json
import math
import re
from pathlib import Path
from typing import Any

from ..units import parse_quantity

MAX_BYTES = 1 << 28
# Parsed, an empty object takes 25 times the memory of its text. These keep the whole under 1 GB.
MAX_OBJECTS, MAX_VALUES = 1_000_000, 10_000_000
LEGACY_ENCODING = "is in a legacy encoding, not the UTF-8 that SigMF requires"


def read_metadata(path: Path) -> Fields:
    with path.open("rb") as stream:
        return parse(path, stream.read(min(path.stat().st_size, MAX_BYTES + 1)))


def parse(name: object, data: bytes) -> Fields:
    """The document exactly as it is written."""
    objects = data.count(b"{") + data.count(b"[")
    if len(data) > MAX_BYTES or objects > MAX_OBJECTS or data.count(b",") > MAX_VALUES:
        raise ValueError(
            f"{name}: too large for SigMF metadata, whose limits are {MAX_BYTES >> 20} MiB, "
            f"{MAX_OBJECTS:,} objects and {MAX_VALUES:,} values; remove some annotations"
        )
    is_legacy = False
    try:
        # Bytes of a legacy code page can only be in free text; they pass through unread.
        text = data.decode(json.detect_encoding(data), "surrogateescape")
        is_legacy = re.search("[\udc80-\udcff]", text) is not None
        document = json.loads(text.strip("\ufeff\0\x1a \t\r\n"), strict=False)
    except (ValueError, RecursionError) as error:
        cause = (
            f"{error.msg} at line {error.lineno}"
            if isinstance(error, json.JSONDecodeError)
            else error
        )
        if is_legacy:  # In Shift JIS and Big5, half a letter can be a backslash.
            raise ValueError(f"{name}: {LEGACY_ENCODING} ({cause}); save it as UTF-8") from None
        raise ValueError(f"{name}: truncated, or not valid JSON: {cause}") from None
    if not isinstance(document, dict):
        raise ValueError(f"{name}: SigMF metadata must be a JSON object")
    return Fields(name, document, is_legacy)


def serialise(document: dict[str, Any]) -> bytes:
    try:
        text = json.dumps(document, indent=4, ensure_ascii=False) + "\n"
        return text.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        return (json.dumps(document, indent=4) + "\n").encode("ascii")


class Fields:
    """Typed, case-blind access to one JSON object, with errors that name the file and field."""

    def __init__(self, name: object, values: dict[str, Any], is_legacy: bool = False) -> None:
        self.name, self.values, self.is_legacy = name, values, is_legacy

    def key(self, wanted: str) -> str:
        """`wanted` as this object spells it."""
        keys = [key for key in self.values if key.strip().lower() == wanted]
        if any(self.values[key] != self.values[keys[0]] for key in keys[1:]):
            raise ValueError(f"{self.name}: {keys[0]!r} and {keys[1]!r} disagree")
        return keys[0] if keys else wanted

    def get(self, key: str) -> Any:
        value = self.values.get(self.key(key))
        return value.strip() or None if isinstance(value, str) else value

    def text(self, key: str) -> str | None:
        value = self.get(key)
        if value is None or isinstance(value, str):
            return value
        raise self._wrong(key, "text")

    def number(self, key: str) -> float | None:
        value = self.get(key)
        if value is None:
            return None
        try:
            return parse_quantity(str(value))
        except ValueError:
            raise self._wrong(key, "a number") from None

    def count(self, key: str, default: int = 0) -> int:
        value = self.get(key)
        number = value if type(value) is int else self.number(key)
        if number is None:
            return default
        if not 0 <= number < 2**63 or number != math.floor(number):
            raise self._wrong(key, "a whole number, 0 or more")
        return int(number)

    def section(self, key: str) -> Fields:
        if not isinstance(self.get(key), dict):
            raise ValueError(f"{self.name}: not SigMF metadata: it has no {key!r} object")
        return Fields(self.name, self.get(key))

    def items(self, key: str) -> list[Any]:
        value = self.get(key) or []
        if isinstance(value, dict):  # as MATLAB and PowerShell write a list of one
            return [value]
        if not isinstance(value, list):
            raise self._wrong(key, "a list")
        return value

    def sections(self, key: str) -> list[Fields]:
        if not all(isinstance(item, dict) for item in self.items(key)):
            raise self._wrong(key, "a list of objects")
        return [Fields(self.name, item) for item in self.items(key)]

    def _wrong(self, key: str, kind: str) -> ValueError:
        return ValueError(f"{self.name}: {key} must be {kind}, not {self.get(key)!r:.60}")
