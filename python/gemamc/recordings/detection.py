"""Tells a file's format: by its content, then by the files beside it, then by its name."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath
from typing import NamedTuple

from . import blue, compression, file_meta, npy, satdump, sdrangel, sigmf_files, wav
from .archives import Archive, is_archive
from .inputs import Input, sibling
from .metadata import read_metadata
from .names import read_name
from .raw import open_raw
from .sigmf_captures import describe, stated_layout
from .sigmf_files import COLLECTION, DATA, META
from .source import Capture, ReadOptions, SampleFile


class Format(NamedTuple):
    """A format with a header."""

    open: Callable[[Input, ReadOptions], SampleFile]
    """The source then owns the input."""
    matches: Callable[[bytes], bool]
    """Whether a file's first bytes are this format's."""
    suffixes: tuple[str, ...] = ()
    """Files that get this reader's word on what is wrong, if they do not match."""


HEADED_FORMATS = {
    "wav": Format(wav.open_wav, wav.is_wav, (".wav", ".wave", ".rf64")),
    "npy": Format(npy.NpyFile, npy.is_npy, (".npy",)),
    "sdriq": Format(sdrangel.open_sdriq, sdrangel.is_sdriq, (".sdriq",)),
    "blue": Format(blue.open_blue, blue.is_blue, (".blue", ".cdif")),
    "ziq": Format(satdump.open_ziq, satdump.is_ziq, (".ziq",)),
    "file-meta": Format(file_meta.open_file_meta, file_meta.is_file_meta),
}
_HEAD_BYTES = 512


def open_sources(file: Input, format: str | None, options: ReadOptions) -> Iterator[SampleFile]:
    """The sources in `file`, which they then own. `format` is a headed one's name, or "sigmf"."""
    for source in _open(file, format, options):
        named = read_name(PurePath(source.member).name or _plain_name(source.path))
        tuning = [Capture(0, named.frequency)] if named.frequency and source.is_complex else []
        source.describe("from the file name", named.sample_rate, tuning)
        yield source


def _plain_name(path: Path) -> str:
    return path.stem if path.suffix.lower() in compression.SUFFIXES else path.name


def _open(file: Input, format: str | None, options: ReadOptions) -> Iterator[SampleFile]:
    name = file.name.lower()
    if name.endswith((META, COLLECTION)):
        file.size_for("SigMF metadata")
        file.close()
        if name.endswith(META):
            yield sigmf_files.open_pair(file.path, options)
        else:
            yield from sigmf_files.open_collection(file.path, options)
        return
    if codec := compression.codec_of(file):
        file = compression.unpacked(file, codec, options)
    if is_archive(file.peek(_HEAD_BYTES)) or file.name.lower().endswith((".sigmf", ".zip", ".tar")):
        yield from _open_archive(Archive(file, options), format, options)
    else:
        yield _open_one(file, format, options)


def _open_archive(
    archive: Archive, format: str | None, options: ReadOptions
) -> Iterator[SampleFile]:
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(archive.close)
        if archive.ending(META):
            yield from sigmf_files.open_archived(archive, options)
            return
        if len(archive.names) != 1 or archive.ending(DATA):
            raise ValueError(
                f"{archive.path}: truncated, or not a SigMF archive: it has no {META}; unpack it"
            )
        source = _open_one(archive.stream(archive.names[0]), format, options)
        source.member = archive.names[0]
        cleanup.pop_all()
    yield source


def _open_one(file: Input, format: str | None, options: ReadOptions) -> SampleFile:
    headed = HEADED_FORMATS.get(format or "") or _headed_format(file, options)
    meta = _sigmf_sidecar(file, options)
    is_overridden = options.encoding or (options.num_channels or 1) > 1
    if not headed and meta and not (is_overridden and _is_contradicted(meta, options)):
        file.close()
        return sigmf_files.open_pair(meta, options, file.path)
    if format == "sigmf" and not meta or file.name.lower().endswith(DATA) and not options.encoding:
        missing = PurePath(file.name).stem + META
        raise ValueError(
            f"{file.path}: its metadata {missing} is missing; give --format and --sample-rate to "
            "read it as raw samples"
        )
    source = headed.open(file, options) if headed else open_raw(file, options)
    if meta:
        fields, source.metadata = read_metadata(meta), meta
        rate = fields.section("global").number("core:sample_rate")
        if rate and source.sample_rate and not math.isclose(rate, source.sample_rate):
            options.note(meta, f"its rate, {rate:.10g} Hz, is not the header's, and is ignored")
        describe(source, fields, f"from {meta.name}", options)
    return source


def _headed_format(file: Input, options: ReadOptions) -> Format | None:
    head, suffix = file.peek(_HEAD_BYTES), PurePath(file.name).suffix.lower()
    for format in HEADED_FORMATS.values():
        if format.matches(head):
            return format
    if file_meta.has_detached_header(file):
        return HEADED_FORMATS["file-meta"]
    if options.encoding and suffix != ".sdriq":
        return None
    return next((format for format in HEADED_FORMATS.values() if suffix in format.suffixes), None)


def _sigmf_sidecar(file: Input, options: ReadOptions) -> Path | None:
    if not file.path.is_file():
        return None
    for name in dict.fromkeys([PurePath(file.name).stem + META, file.name + META]):
        meta = sibling(file.path, name)
        if meta and file.name.lower().endswith(DATA) and not options.encoding:
            return meta
        try:
            if meta and _describes(meta, file):
                return meta
        except ValueError as error:
            options.notes.append(f"{error}; this sidecar is ignored")
    return None


def _describes(meta: Path, file: Input) -> bool:
    """The metadata names the file as its dataset, or has no other and fits the file's name."""
    fields, named = read_metadata(meta), read_name(file.name).encoding
    stated, _ = stated_layout(fields)
    if data := sigmf_files.data_file(meta, fields):
        return data.samefile(file.path)
    is_unnamed = fields.section("global").get("core:dataset") is None
    return is_unnamed and (named is None or (named.kind, named.size) == (stated.kind, stated.size))


def _is_contradicted(meta: Path, options: ReadOptions) -> bool:
    encoding, channels = stated_layout(read_metadata(meta))
    datatype = (options.encoding or encoding).datatype
    return datatype != encoding.datatype or (options.num_channels or 1) not in (1, channels)
