"""Tar and zip archives. No name inside one ever becomes a path."""

from __future__ import annotations

import contextlib
import itertools
import os
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import IO, NamedTuple

from .compression import check_expansion, guarded
from .inputs import Input
from .source import ReadOptions

MAX_MEMBERS = 10_000


class Bytes(NamedTuple):
    """`size` bytes at `offset` of a stream that the receiver must close."""

    stream: IO[bytes]
    offset: int
    size: int


def is_archive(head: bytes) -> bool:
    return _is_zip(head) or head[257:262] == b"ustar"


def _is_zip(head: bytes) -> bool:
    return head.startswith(b"PK\3\4") and head[5:6] in (b"\0", b"\3")  # of a version below 25.6


class Archive:
    """A plain tar is read in place. Anything else is unpacked into nameless temporary files."""

    def __init__(self, file: Input, options: ReadOptions) -> None:
        self.path, self._file, self._options = file.path, file, options
        self._archive: tarfile.TarFile | zipfile.ZipFile
        is_zip = _is_zip(file.peek(8))
        if file.size is None:
            copy = self._spooled(file)
            file.close()
            self._file = Input(file.path, copy.stream, copy.size)
        self._file.seek(0)
        try:
            with self._errors_named():
                sizes = self._list_zip() if is_zip else self._list_tar()
            if len(sizes) > MAX_MEMBERS:
                raise ValueError(f"{self.path}: has over {MAX_MEMBERS:,} files; unpack it yourself")
            check_expansion(self.path, self._file.size or 0, sum(size for _, size in sizes))
        except BaseException:
            self.close()
            raise
        # macOS adds a ._name beside each file.
        self.names = [
            name for name, _ in sizes if name and not PurePosixPath(name).name.startswith("._")
        ]

    def ending(self, suffix: str) -> list[str]:
        return sorted({name for name in self.names if name.lower().endswith(suffix)})

    def read(self, name: str, most: int) -> bytes:
        with self._errors_named(), self._member(name) as stream:
            return b"".join(
                itertools.islice(iter(lambda: stream.read(1 << 20), b""), 1 + (most >> 20))
            )

    def data(self, name: str) -> Bytes:
        if isinstance(self._archive, tarfile.TarFile):
            member = self._archive.getmember(name)
            if not member.issparse():
                # Unbuffered, since all the members' streams share one position.
                stream = open(os.dup(self._file.stream.fileno()), "rb", buffering=0)  # noqa: SIM115
                return Bytes(stream, member.offset_data, member.size)
        with self._errors_named(), self._member(name) as packed:
            return self._spooled(packed)

    def stream(self, name: str) -> Input:
        """One member, to be read forwards. It then owns the archive."""
        with self._errors_named():
            member = guarded(self._file, self._member(name), self._options)
        return Input(self.path, member, None, PurePosixPath(name).name)

    def close(self) -> None:
        self._file.close()

    def _list_zip(self) -> list[tuple[str, int]]:
        self._archive = zipfile.ZipFile(self._file.stream)
        members = [member for member in self._archive.infolist() if not member.is_dir()]
        # Python unpacks the other methods without a limit on memory.
        if {member.compress_type for member in members} - {
            zipfile.ZIP_STORED,
            zipfile.ZIP_DEFLATED,
        }:
            raise RuntimeError("only deflate is supported in a zip file; unpack it yourself")
        return [(member.filename, member.file_size) for member in members]

    def _list_tar(self) -> list[tuple[str, int]]:
        # By its descriptor and unbuffered, as for `data`.
        stream = open(self._file.stream.fileno(), "rb", buffering=0, closefd=False)  # noqa: SIM115
        stream.seek(0)
        self._archive = tarfile.open(fileobj=stream, mode="r:")  # noqa: SIM115
        members = itertools.islice(self._archive, MAX_MEMBERS + 1)
        return [(member.name if member.isfile() else "", member.size) for member in members]

    def _member(self, name: str) -> IO[bytes]:
        if isinstance(self._archive, zipfile.ZipFile):
            return self._archive.open(name)
        stream = self._archive.extractfile(name)
        assert stream is not None
        return stream

    def _spooled(self, stream: Input | IO[bytes]) -> Bytes:
        with contextlib.ExitStack() as on_error:
            copy = on_error.enter_context(tempfile.TemporaryFile())
            try:
                while piece := stream.read(1 << 20):
                    copy.write(piece)
                copy.flush()
            except OSError as error:
                raise ValueError(
                    f"{self.path}: cannot unpack it into {tempfile.gettempdir()} "
                    f"({error.strerror}); set TMPDIR to a folder with more room"
                ) from None
            on_error.pop_all()
        return Bytes(copy, 0, copy.tell())

    @contextlib.contextmanager
    def _errors_named(self) -> Iterator[None]:
        try:
            yield
        except (tarfile.TarError, zipfile.BadZipFile, zlib.error, EOFError, MemoryError) as error:
            cause = str(error).partition("\n")[0].rstrip(":")
            raise ValueError(f"{self.path}: truncated, or not a tar or zip file: {cause}") from None
        except RuntimeError as error:  # zipfile's word for a password
            raise ValueError(f"{self.path}: {error}") from None
