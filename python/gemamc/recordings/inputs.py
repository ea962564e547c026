"""The bytes of a file, a pipe or a compressed file, behind one interface."""

from __future__ import annotations

import os
import select
from pathlib import Path
from typing import IO

STANDARD_INPUT = Path("-")
_SKIP_BYTES = 1 << 20


class Input:
    """Owns `stream`. `size` is None, and `seek` is not allowed, if it goes only forwards.

    Attributes:
        name: The file's name, less any ending such as .gz.
    """

    def __init__(self, path: Path, stream: IO[bytes], size: int | None, name: str = "") -> None:
        self.path, self.stream, self.size, self.name = path, stream, size, name or path.name
        self.position = 0
        self._ahead = b""

    def peek(self, count: int) -> bytes:
        if len(self._ahead) < count:
            self._ahead += self.stream.read(count - len(self._ahead))
        return self._ahead[:count]

    def read(self, count: int) -> bytes:
        """`count` bytes, or fewer at the end."""
        data = self.peek(count)
        self._ahead = self._ahead[count:]
        self.position += len(data)
        return data

    def skip(self, count: int) -> None:
        if self.size is not None:
            self.seek(self.position + count)
            return
        while count > 0 and (data := self.read(min(count, _SKIP_BYTES))):
            count -= len(data)

    def seek(self, position: int) -> None:
        assert self.size is not None
        self.position, self._ahead = self.stream.seek(min(position, self.size)), b""

    def size_for(self, what: str) -> int:
        """The size, for a format that cannot be read forwards."""
        if self.size is None:
            raise ValueError(f"{self.path}: {what} cannot be read as a stream; unpack it to a file")
        return self.size

    def close(self) -> None:
        self.stream.close()


def open_input(path: Path) -> Input:
    """Does not wait for a FIFO's writer, which may be about to open another of the sensors."""
    if path == STANDARD_INPUT:
        if os.isatty(0):
            raise ValueError("-: standard input is a terminal; pipe samples into it")
        return Input(path, open(0, "rb", closefd=False), None)
    if path.is_dir():
        raise ValueError(f"{path}: is a folder, not a file")
    if path.is_fifo():
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        os.set_blocking(descriptor, True)
        return Input(path, open(descriptor, "rb"), None)
    return Input(path, path.open("rb"), path.stat().st_size if path.is_file() else None)


def await_samples(file: Input) -> None:
    if file.path.is_fifo():  # Until its writer comes, a read would find it ended.
        select.select([file.stream], [], [])
    if not file.peek(1):
        what = "it ended before sending a sample" if file.size is None else "the file is empty"
        raise ValueError(f"{file.path}: {what}")


def sibling(path: Path, name: str) -> Path | None:
    """The file `name` in the folder of `path`, in any letter case."""
    wanted = path.parent / name
    if os.path.isfile(wanted):
        return wanted
    try:
        matches = [other for other in wanted.parent.iterdir() if _same(other.name, wanted.name)]
    except OSError:
        return None
    return matches[0] if len(matches) == 1 and matches[0].is_file() else None


def _same(name: str, other: str) -> bool:
    return name.lower() == other.lower()
