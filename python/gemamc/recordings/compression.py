"""Compressed files, unpacked as they are read, with a limit on how far they may expand."""

from __future__ import annotations

import importlib
import io
from collections.abc import Callable
from pathlib import Path, PurePath
from typing import IO, Any

from .inputs import Input
from .source import ReadOptions

# A radio's noise leaves samples about half compressible, and at best 30 times: one noisy bit in a
# float32. Only a file of little but zeros goes further, and such a file may be this large.
MAX_RATIO = 200
ALWAYS_ALLOWED_BYTES = 128 << 20

_MAGIC = {
    b"\x1f\x8b\x08": "gzip",
    b"\xfd7zXZ\0": "lzma",
    b"\x28\xb5\x2f\xfd": "zstd",
    **{b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)},
}
SUFFIXES = (".gz", ".xz", ".zst", ".zstd", ".bz2")
_REHEARSED_BYTES = 4 << 20
_PIECE_BYTES = 1 << 18


def check_expansion(path: Path, packed: int, unpacked: int) -> None:
    if unpacked > max(ALWAYS_ALLOWED_BYTES, MAX_RATIO * packed):
        raise ValueError(
            f"{path}: expands to over {ALWAYS_ALLOWED_BYTES >> 20} MiB and over {MAX_RATIO} times "
            "its size, which no radio's samples do; unpack it yourself if you trust it"
        )


def codec_of(file: Input) -> str | None:
    """The module that unpacks it. Samples may begin as gzip does, so its flags must fit too."""
    head = file.peek(10)
    codec = next((codec for magic, codec in _MAGIC.items() if head.startswith(magic)), None)
    may_be_raw = codec == "gzip" and (head[3:4] > b"\x1f" or head[8:9] not in b"\0\2\4")
    return None if may_be_raw else codec


def unpacked(file: Input, codec: str, options: ReadOptions) -> Input:
    """The rest of `file`, which this then owns.

    The first megabytes are unpacked once in advance, to refuse a bad file before any work.
    """
    module = _module(file.path, codec)
    if file.size is not None:
        start = file.position
        rehearsal = _Unpacker(file, module.open(_Counted(file)), options, lambda: None)
        while file.position - start < _REHEARSED_BYTES and rehearsal.read(_PIECE_BYTES):
            pass
        file.seek(start)
    stream = io.BufferedReader(_Unpacker(file, module.open(_Counted(file)), options, file.close))
    name = PurePath(file.name)
    return Input(
        file.path, stream, None, name.stem if name.suffix.lower() in SUFFIXES else file.name
    )


def guarded(file: Input, member: IO[bytes], options: ReadOptions) -> IO[bytes]:
    """A member of the zip `file`, whose faults become one-line errors. This then owns `file`."""
    return io.BufferedReader(_Unpacker(file, member, options, file.close, is_checked=True))


def _module(path: Path, codec: str) -> Any:
    for name in ("compression.zstd", "backports.zstd") if codec == "zstd" else (codec,):
        try:
            return importlib.import_module(name)
        except ImportError:
            continue
    raise ValueError(f"{path}: reading Zstandard needs a package: pip install backports.zstd")


class _Counted(io.RawIOBase):
    """Reads through an `Input`, so that its position tells how much has been unpacked."""

    def __init__(self, file: Input) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        return self._file.read(size)


class _Unpacker(io.RawIOBase):
    def __init__(
        self,
        file: Input,
        stream: Any,
        options: ReadOptions,
        close: Callable[[], None],
        is_checked: bool = False,
    ) -> None:
        self._file, self._stream, self._options, self._close = file, stream, options, close
        self._is_checked, self._total, self._has_failed = is_checked, 0, False

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = b"" if self._has_failed else self._stream.read1(min(len(buffer), _PIECE_BYTES))
        except MemoryError:
            raise ValueError(f"{self._file.path}: needs too much memory to unpack") from None
        except Exception as error:  # Each codec has error classes of its own.
            self._has_failed, data = True, b""
            self._options.damaged(self._file.path, f"truncated or damaged ({error})")
        self._total += len(data)
        if not self._is_checked:
            check_expansion(self._file.path, self._file.position, self._total)
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._close()
        super().close()
