"""Where SigMF files lie: side by side in a folder, or in a tar or zip archive."""

from __future__ import annotations

import contextlib
import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from . import metadata


class Bytes(NamedTuple):
    """`size` bytes at `offset` of a stream that the receiver must close."""

    stream: IO[bytes]
    offset: int
    size: int


def sibling(path: Path, name: str) -> Path | None:
    """The file `name` in the folder of `path`, in any letter case."""
    wanted = path.parent / name
    if wanted.is_file():
        return wanted
    others = wanted.parent.iterdir() if wanted.parent.is_dir() else ()
    matches = [other for other in others if other.name.lower() == wanted.name.lower()]
    return matches[0] if len(matches) == 1 and matches[0].is_file() else None


def whole_file(path: Path) -> Bytes:
    return Bytes(path.open("rb"), 0, path.stat().st_size)


def read_metadata(path: Path) -> metadata.Fields:
    with path.open("rb") as stream:
        data = stream.read(min(path.stat().st_size, metadata.MAX_BYTES + 1))
    return metadata.Fields(path, metadata.parse(path, data))


class Archive:
    """A plain tar is read in place. A compressed member is unpacked into a nameless temporary
    file, so it takes no memory, and no name inside an archive ever becomes a path."""

    def __init__(self, path: Path, archive: tarfile.TarFile | zipfile.ZipFile) -> None:
        self.path, self._archive = path, archive
        if isinstance(archive, zipfile.ZipFile):
            names = [member.filename for member in archive.infolist() if not member.is_dir()]
        else:
            names = [member.name for member in archive if member.isfile()]
        # macOS adds a ._name beside each file.
        self.names = [name for name in names if not PurePosixPath(name).name.startswith("._")]

    def ending(self, suffix: str) -> list[str]:
        return sorted(name for name in self.names if name.lower().endswith(suffix))

    def metadata(self, name: str) -> metadata.Fields:
        label = f"{self.path} ({name})"
        with self._member(name) as stream:
            return metadata.Fields(
                label, metadata.parse(label, stream.read(metadata.MAX_BYTES + 1))
            )

    def data(self, name: str) -> Bytes:
        if isinstance(self._archive, tarfile.TarFile) and _is_plain_tar(self.path):
            member = self._archive.getmember(name)
            if not member.issparse():
                return Bytes(self.path.open("rb"), member.offset_data, member.size)
        with contextlib.ExitStack() as stack, self._member(name) as stream:
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(stream, copy)
            stack.pop_all()
            return Bytes(copy, 0, copy.tell())

    def _member(self, name: str) -> IO[bytes]:
        if isinstance(self._archive, zipfile.ZipFile):
            return self._archive.open(name)
        stream = self._archive.extractfile(name)
        assert stream is not None
        return stream


@contextlib.contextmanager
def open_archive(path: Path) -> Iterator[Archive]:
    with path.open("rb") as stream:
        is_zip = stream.read(2) == b"PK" and not _is_plain_tar(path)
    try:
        with zipfile.ZipFile(path) if is_zip else tarfile.open(path) as archive:
            yield Archive(path, archive)
    except (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError) as error:
        cause = str(error).splitlines()[0].rstrip(":")
        raise ValueError(f"{path}: truncated, or not a SigMF archive: {cause}") from None
    except RuntimeError as error:  # zipfile's word for a password or an unknown compression
        raise ValueError(f"{path}: {error}") from None


def _is_plain_tar(path: Path) -> bool:
    try:
        with tarfile.open(path, "r:"):
            return True
    except tarfile.ReadError:
        return False
