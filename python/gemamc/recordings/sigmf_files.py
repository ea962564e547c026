"""SigMF recordings, archives and collections.

The `sigmf` package interprets datatypes and collections. The bytes are read here: its reader
loads a compressed archive into memory, and takes only metadata in clean UTF-8.
"""

from __future__ import annotations

import contextlib
import hashlib
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from . import compression, metadata
from .archives import Archive, Bytes
from .inputs import open_input, sibling
from .interleaved import Extent, Interleaved, Streamed, samples_in, unpair_mono
from .metadata import LEGACY_ENCODING, Fields, read_metadata
from .names import read_name
from .sigmf_captures import describe, first_index, is_from_wav, layout, package, segments_of
from .source import ReadOptions, SampleFile

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"

_ORIGIN = "from the SigMF metadata"
_MOST_HASHED = 1 << 28  # bytes; checking more would hold up a look at one second of a long file


def dataset_name(fields: Fields, meta_name: str) -> str:
    named = fields.section("global").text("core:dataset")
    # The standard keeps the dataset in the metadata's folder; a path must not lead elsewhere.
    return re.split(r"[/\\]", named)[-1] if named else meta_name[: -len(META)] + DATA


def data_file(meta: Path, fields: Fields) -> Path | None:
    name = dataset_name(fields, meta.name)
    names = [name + suffix for suffix in ("", *compression.SUFFIXES)]
    return next(filter(None, (sibling(meta, name) for name in names)), None)


def open_pair(meta: Path, options: ReadOptions, data: Path | None = None) -> SampleFile:
    fields = read_metadata(meta)
    data = data or data_file(meta, fields)
    if data is None:
        raise _missing(meta, fields, f"data file {dataset_name(fields, meta.name)}")
    with contextlib.ExitStack() as on_error:
        file = open_input(data)
        on_error.callback(file.close)
        source: Interleaved | Streamed
        if data.suffix.lower() in compression.SUFFIXES and (codec := compression.codec_of(file)):
            if any(item.count("core:header_bytes") for item in segments_of(fields)):
                raise ValueError(f"{data}: has headers among its samples; unpack it first")
            file = compression.unpacked(file, codec, options)
            source = samples_in(file, *layout(fields, options), [None], options)
            describe(source, fields, _ORIGIN, options)
        else:
            source = _source(data, fields, Bytes(file.stream, 0, file.size or 0), options)
        on_error.pop_all()
    named = read_name(file.name).encoding
    if named and named.datatype == source.encoding.datatype:
        source.encoding = named  # SigMF cannot say that an RTL-SDR's zero is 127.5.
    source.metadata = meta
    return source


def _missing(owner: object, fields: Fields, what: str) -> ValueError:
    if fields.is_legacy and not what.isascii():
        return ValueError(
            f"{owner}: {LEGACY_ENCODING}, so its {what} is not found; save it as UTF-8"
        )
    return ValueError(f"{owner}: its {what} is missing")


def open_collection(path: Path, options: ReadOptions) -> Iterator[SampleFile]:
    fields = read_metadata(path)
    for name in _stream_names(fields):
        meta = sibling(path, name)
        if meta is None:
            raise _missing(path, fields, f"recording {name}")
        source = open_pair(meta, options)
        source.collection = path
        yield source


def stream_file(name: str) -> str:
    """The metadata file that a collection means by a stream's name."""
    return name if name.lower().endswith(META) else name + META


def _stream_names(fields: Fields) -> list[str]:
    names = []
    for entry in fields.section("collection").items("core:streams"):
        if isinstance(entry, list) and entry:  # the older form, [name, hash]
            entry = {"name": entry[0]}
        names.append(Fields(fields.name, entry).text("name") if isinstance(entry, dict) else None)
    if not names or None in names:
        raise ValueError(f"{fields.name}: core:streams must list recordings, each with a name")
    # The hashes are of the metadata's bytes, which a change of line endings already breaks.
    streams = [{"name": name} for name in dict.fromkeys(names)]
    collection = package().SigMFCollection(
        metadata={"collection": {"core:streams": streams}}, skip_checksums=True
    )
    return [stream_file(name) for name in collection.get_stream_names()]


def open_archived(archive: Archive, options: ReadOptions) -> Iterator[SampleFile]:
    """The recordings, in the order of the archive's collection if it has one."""
    members = archive.ending(META)
    for collection in archive.ending(COLLECTION)[:1]:
        by_name = {PurePosixPath(member).name.lower(): member for member in members}
        names = _stream_names(_archived_metadata(archive, collection))
        try:
            members = [by_name[PurePosixPath(name).name.lower()] for name in names]
        except KeyError as missing:
            raise ValueError(f"{archive.path}: its recording {missing} is missing") from None
    by_path = {str(PurePosixPath(name)).lower(): name for name in archive.names}
    unpacked = set()
    for member in members:
        fields, meta = _archived_metadata(archive, member), PurePosixPath(member)
        wanted = str(meta.parent / dataset_name(fields, meta.name))
        if (name := by_path.get(wanted.lower())) is None:
            raise _missing(archive.path, fields, f"data file {wanted}")
        if name not in unpacked:
            unpacked.add(name)
            source = _source(archive.path, fields, archive.data(name), options)
            source.member = name
            yield source


def _archived_metadata(archive: Archive, member: str) -> Fields:
    return metadata.parse(f"{archive.path} ({member})", archive.read(member, metadata.MAX_BYTES))


def _source(path: Path, fields: Fields, data: Bytes, options: ReadOptions) -> Interleaved:
    with contextlib.ExitStack() as on_error:
        on_error.enter_context(data.stream)
        encoding, channels = layout(fields, options)
        extents = _extents(path, fields, data, encoding.sample_bytes * channels, options)
        source = Interleaved(path, data.stream, encoding, channels, extents)
        if is_from_wav(fields):
            unpair_mono(source, options)
        describe(source, fields, _ORIGIN, options)
        _check_complete(source, fields, data, options)
        on_error.pop_all()
    return source


def _extents(
    path: Path, fields: Fields, data: Bytes, frame: int, options: ReadOptions
) -> list[Extent]:
    """The samples' places, around the header that each capture may have."""
    extents, position, index = [], 0, first_index(fields)
    end = data.size - fields.section("global").count("core:trailing_bytes")
    for capture in segments_of(fields):
        if header := capture.count("core:header_bytes"):
            frames = capture.count("core:sample_start") - index
            if position + frames * frame + header > end:
                options.damaged(path, "truncated: it ends before its last capture begins")
                break
            extents.append(Extent(data.offset + position, frames))
            position, index = position + frames * frame + header, index + frames
    frames = options.whole_frames(path, max(0, end - position), frame)
    return [
        extent for extent in [*extents, Extent(data.offset + position, frames)] if extent.frames
    ]


def _check_complete(source: Interleaved, fields: Fields, data: Bytes, options: ReadOptions) -> None:
    expected = fields.section("global").text("core:sha512")
    if expected and data.size <= _MOST_HASHED:
        digest = hashlib.sha512()
        data.stream.seek(data.offset)
        for done in range(0, data.size, 1 << 18):
            digest.update(data.stream.read(min(1 << 18, data.size - done)))
        if digest.hexdigest() != expected.lower():
            options.damaged(source.path, "truncated or altered: it does not match core:sha512")
        return
    items = fields.sections("annotations") + fields.sections("captures")
    ends = (item.count("core:sample_start") + item.count("core:sample_count") for item in items)
    if (described := max(ends, default=0) - first_index(fields)) > source.length:
        options.note(
            source.path,
            f"may be truncated: the metadata describes {described:,} samples, and "
            f"{source.length:,} are there",
        )
