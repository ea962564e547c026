"""The decision log: one JSON object per line, with `version`, `time` and a message's fields."""

from __future__ import annotations

import contextlib
import json
import os
import stat
import warnings
from collections.abc import Iterator, Mapping
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

__all__ = ["read_log"]

FORMAT_VERSION = 1


class LogWriter:
    """Appends each line with one unbuffered write, so a kill costs at most that line."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, (str, os.PathLike)) or not os.fspath(path):
            raise ValueError(f"path must name a file, not {path!r}")
        self.path = Path(path).expanduser().absolute()
        self._descriptor: int | None = None
        self._is_mid_line = False

    def open(self) -> int:
        if self._descriptor is None:
            self._descriptor = os.open(self.path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
            self._is_mid_line = _ends_mid_line(self.path)
        return self._descriptor

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)

    def write(self, message: Mapping[str, Any]) -> None:
        """Raises ValueError if `message` is no JSON, and OSError if the line could not be kept."""
        time = datetime.now(timezone.utc).isoformat(timespec="microseconds")
        stamp = {"version": FORMAT_VERSION, "time": time.replace("+00:00", "Z")}
        try:
            line = json.dumps({**stamp, **message, **stamp}, allow_nan=False) + "\n"
        except TypeError as error:
            raise ValueError(str(error)) from None
        descriptor = self.open()
        data = b"\n" * self._is_mid_line + line.encode()
        written = 0
        try:
            while written < len(data):
                written += os.write(descriptor, data[written:])
        except OSError:
            with contextlib.suppress(OSError):  # take the part back; failing that, `open` ends it
                if written:
                    os.ftruncate(descriptor, os.fstat(descriptor).st_size - written)
            with contextlib.suppress(OSError):
                self.close()
            raise
        self._is_mid_line = False


def read_log(path: str | os.PathLike[str]) -> Iterator[dict[str, Any]]:
    """Yield a log's records in order. A line that a kill cut short is skipped with a warning.

    Raises:
        ValueError: The file is no decision log, or comes from a newer version.
    """
    with open(path, "rb") as file:
        mark = file.read(2)
    encoding = "utf-16" if mark in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    with open(path, encoding=encoding, errors="replace") as lines:
        for number, line in enumerate(lines, 1):
            if record := _record(line.strip(" \t\r\n\0"), f"{os.fspath(path)}, line {number}"):
                yield record


def _record(line: str, place: str) -> dict[str, Any] | None:
    if not line:
        return None
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        if line.startswith("{"):
            warnings.warn(f"{place}: skipped, as it is cut short", stacklevel=3)
            return None
        record = None
    if not isinstance(record, dict) or not isinstance(record.get("version"), int):
        raise ValueError(f"{place}: this is not a record of a decision log")
    if record["version"] > FORMAT_VERSION:
        raise ValueError(f"{place}: format version {record['version']} needs a newer gemamc")
    return record


def _ends_mid_line(path: Path) -> bool:
    with contextlib.suppress(OSError):
        status = path.stat()
        if stat.S_ISREG(status.st_mode) and status.st_size:
            with path.open("rb") as file:
                file.seek(-1, os.SEEK_END)
                return file.read(1) != b"\n"
    return False
