"""The journal of finished batches, from which an interrupted run resumes."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path

from .batches import Record

FORMAT = "gemamc-trials"
FORMAT_VERSION = 1


def _key(identity: Record) -> str:
    return json.dumps(identity, sort_keys=True)


class Store:
    """JSON lines, only ever appended to: a header, then a line for each system and batch.

    A line that a kill or a full disk cut short is passed over, and its batch is run again.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._records: dict[str, Record] = {}
        header = {"format": FORMAT, "format_version": FORMAT_VERSION}
        content = path.read_bytes() if path.exists() else b""
        if json.dumps(header).encode().startswith(content):  # nothing yet, or a torn header
            path.write_text(json.dumps(header) + "\n", encoding="utf-8")
            return
        first, *lines = content.splitlines()
        self._check_header(_parsed(first))
        for line in lines:
            self._apply(_parsed(line))
        if not content.endswith(b"\n"):
            self._write("\n")

    def get(self, identity: Record) -> Record | None:
        return self._records.get(_key(identity))

    def add(self, entries: Iterable[Record]) -> None:
        for entry in entries:
            self._write(json.dumps(entry, separators=(",", ":"), allow_nan=False) + "\n")
            self._apply(entry)

    def forget(self, systems: Iterable[str]) -> None:
        """Disown what these systems have done so far."""
        self.add({"forget": system} for system in systems)

    def _write(self, text: str) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(text)

    def _check_header(self, header: Record) -> None:
        if header.get("format") != FORMAT:
            raise ValueError(f"{self._path} is not a gemamc journal; choose another --output")
        if header.get("format_version") != FORMAT_VERSION:
            raise ValueError(
                f"{self._path} has format version {header.get('format_version')}, and this gemamc "
                f"reads {FORMAT_VERSION}; upgrade it or choose another --output"
            )

    def _apply(self, entry: Record) -> None:
        if "forget" in entry:
            self._records = {
                key: record
                for key, record in self._records.items()
                if record["of"]["system"] != entry["forget"]
            }
        elif _is_whole(entry):
            self._records[_key(entry["of"])] = entry


def _parsed(line: bytes) -> Record:
    try:
        entry = json.loads(line)
    except ValueError:
        return {}
    return entry if isinstance(entry, dict) else {}


def _is_whole(entry: Record) -> bool:
    try:
        start, stop = entry["of"]["trials"]
        expected = (stop - start) * len(entry["of"]["cell"]["candidates"])
        return len(entry["chosen"]) == expected and "system" in entry["of"]
    except (KeyError, TypeError, ValueError):
        return False
