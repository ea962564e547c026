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
from typing import Any

from .containers import Archive, Bytes, open_archive, read_metadata, sibling, whole_file
from .metadata import Fields
from .source import Capture, Encoding, Interleaved, Options, Run, Source
from .times import parse_datetime

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".sigmf.tar", ".sigmf.tar.gz")

_DATATYPE = re.compile(r"[cr](f32|f64|[iu](8|16|32))(_le|_be)?")
_MOST_HASHED = 1 << 28  # bytes; checking more would hold up a look at one second of a long file


def is_sigmf(path: Path) -> bool:
    return path.name.lower().endswith((META, DATA, COLLECTION, *ARCHIVES))


def open_sigmf(path: Path, options: Options) -> Iterator[Source]:
    name = path.name.lower()
    if name.endswith(META):
        yield _open_pair(path, options)
    elif name.endswith(DATA):
        meta = sibling(path, path.stem + META)
        if meta is None:
            raise ValueError(
                f"{path}: its metadata {path.stem + META} is missing; give --format and "
                "--sample-rate to read it as raw samples"
            )
        yield _open_pair(meta, options)
    elif name.endswith(COLLECTION):
        yield from _open_collection(path, options)
    else:
        with open_archive(path) as archive:
            for member in _archived_recordings(archive):
                yield _open_archived(archive, member, options)


def _package() -> Any:
    try:
        from sigmf import sigmffile
    except ImportError:
        raise ValueError("reading SigMF needs the sigmf package: pip install sigmf") from None
    return sigmffile


def _dataset_name(fields: Fields, meta_name: str) -> str:
    named = fields.section("global").text("core:dataset")
    # The standard keeps the dataset in the metadata's folder; a path must not lead elsewhere.
    return re.split(r"[/\\]", named)[-1] if named else meta_name[: -len(META)] + DATA


def _open_pair(meta: Path, options: Options) -> Source:
    fields = read_metadata(meta)
    name = _dataset_name(fields, meta.name)
    data = sibling(meta, name)
    if data is None:
        raise ValueError(f"{meta}: its data file {name} is missing")
    source = _source(meta, data, fields, whole_file(data), options)
    source.metadata = meta
    return source


def _open_collection(path: Path, options: Options) -> Iterator[Source]:
    for name in _stream_names(path, read_metadata(path)):
        meta = sibling(path, name)
        if meta is None:
            raise ValueError(f"{path}: its recording {name} is missing")
        source = _open_pair(meta, options)
        source.collection = path
        yield source


def stream_file(name: str) -> str:
    """The metadata file that a collection means by a stream's name."""
    return name if name.lower().endswith(META) else name + META


def _stream_names(path: Path, fields: Fields) -> list[str]:
    streams = []
    for entry in fields.section("collection").items("core:streams"):
        if isinstance(entry, list) and entry:  # the older form, [name, hash]
            entry = {"name": entry[0]}
        name = Fields(path, entry).text("name") if isinstance(entry, dict) else None
        if name is None:
            raise ValueError(f"{path}: each of core:streams must have a name")
        streams.append({"name": name})
    if not streams:
        raise ValueError(f"{path}: the collection lists no recordings in core:streams")
    # The hashes are of the metadata's bytes, which a change of line endings already breaks.
    collection = _package().SigMFCollection(
        metadata={"collection": {"core:streams": streams}}, skip_checksums=True
    )
    return [stream_file(name) for name in collection.get_stream_names()]


def _archived_recordings(archive: Archive) -> list[str]:
    """The metadata members, in the order of the archive's collection if it has one."""
    members = archive.ending(META)
    if not members:
        raise ValueError(f"{archive.path}: truncated, or not a SigMF archive: it has no {META}")
    for collection in archive.ending(COLLECTION)[:1]:
        by_name = {PurePosixPath(member).name.lower(): member for member in members}
        names = _stream_names(archive.path, archive.metadata(collection))
        try:
            return [by_name[PurePosixPath(name).name.lower()] for name in names]
        except KeyError as missing:
            raise ValueError(f"{archive.path}: its recording {missing} is missing") from None
    return members


def _open_archived(archive: Archive, member: str, options: Options) -> Source:
    fields, meta = archive.metadata(member), PurePosixPath(member)
    wanted = str(meta.parent / _dataset_name(fields, meta.name))
    for name in archive.names:
        if str(PurePosixPath(name)).lower() == wanted.lower():
            return _source(archive.path, archive.path, fields, archive.data(name), options)
    raise ValueError(f"{archive.path}: truncated: its data file {wanted} is missing")


def _source(meta: Path, path: Path, fields: Fields, data: Bytes, options: Options) -> Source:
    with contextlib.ExitStack() as on_error:
        on_error.enter_context(data.stream)
        overall, captures = fields.section("global"), fields.sections("captures")
        captures.sort(key=lambda capture: capture.count("core:sample_start"))
        encoding = _encoding(meta, overall.text("core:datatype"))
        channels, rate = overall.count("core:num_channels", 1), overall.number("core:sample_rate")
        if channels < 1 or (rate is not None and rate <= 0):
            raise ValueError(f"{meta}: core:num_channels and core:sample_rate must be positive")
        first = first_index(overall, captures)
        runs = _runs(path, overall, captures, data, encoding.sample_bytes * channels, options)
        source = Interleaved(path, data.stream, encoding, channels, runs)
        source.describe(
            "from the SigMF metadata", rate, _captures(source, captures, first, options)
        )
        _check_complete(source, fields, data, first, options)
        on_error.pop_all()
    return source


def _captures(
    source: Source, segments: list[Fields], first: int, options: Options
) -> list[Capture]:
    """A field holds for its own segment only, so none is carried over to the next."""
    captures: list[Capture] = []
    lead, resolutions = 0, []  # of the radio's count of samples over the file's
    for segment in segments:
        start, time, lost = segment.count("core:sample_start"), None, None
        if text := segment.get("core:datetime"):
            try:
                time, resolution = parse_datetime(str(text))
                resolutions.append(resolution)
            except ValueError:
                note = f"{source.path}: core:datetime is ignored where it is not an ISO 8601 time"
                options.notes += [] if note in options.notes else [note]
        if segment.get("core:global_index") is not None:
            previous, lead = lead, segment.count("core:global_index") - start
            lost = lead - previous if captures else None
        captures.append(Capture(start - first, segment.number("core:frequency"), time, lost))
    source.time_resolution = min(resolutions, default=source.time_resolution)
    return captures


def first_index(overall: Fields, captures: list[Fields]) -> int:
    """The index that the metadata gives the data's first sample: core:offset, where it is used."""
    offset = overall.count("core:offset")
    counted = all(capture.count("core:sample_start") >= offset for capture in captures)
    return offset if counted else 0


def _encoding(meta: Path, datatype: str | None) -> Encoding:
    if datatype is None:
        raise ValueError(f"{meta}: core:datatype is missing")
    if not _DATATYPE.fullmatch(datatype.lower()):
        raise ValueError(
            f"{meta}: core:datatype {datatype!r:.40} is not one such as cf32_le or cu8"
        )
    info = _package().dtype_info(datatype.lower())
    component = info["component_dtype"]
    order = ">" if component.str[0] == ">" else "<"
    return Encoding(component.kind, component.itemsize, info["is_complex"], order)


def _runs(
    path: Path, overall: Fields, captures: list[Fields], data: Bytes, frame: int, options: Options
) -> list[Run]:
    """The samples' places, around the header that each capture may have."""
    runs, position, index = [], 0, first_index(overall, captures)
    end = data.size - overall.count("core:trailing_bytes")
    for capture in captures:
        if header := capture.count("core:header_bytes"):
            frames = capture.count("core:sample_start") - index
            if position + frames * frame + header > end:
                options.damaged(path, "truncated: it ends before its last capture begins")
                break
            runs.append(Run(data.offset + position, frames))
            position, index = position + frames * frame + header, index + frames
    frames = options.whole_frames(path, max(0, end - position), frame)
    return [run for run in [*runs, Run(data.offset + position, frames)] if run.frames]


def _check_complete(
    source: Interleaved, fields: Fields, data: Bytes, first: int, options: Options
) -> None:
    expected = fields.section("global").text("core:sha512")
    if expected and data.size <= _MOST_HASHED:
        digest = hashlib.sha512()
        data.stream.seek(data.offset)
        for done in range(0, data.size, 1 << 18):
            digest.update(data.stream.read(min(1 << 18, data.size - done)))
        if digest.hexdigest() != expected.lower():
            options.damaged(source.path, "truncated or altered: it does not match core:sha512")
        return
    described = max(
        (
            item.count("core:sample_start") + item.count("core:sample_count") - first
            for item in fields.sections("annotations") + fields.sections("captures")
        ),
        default=0,
    )
    if described > source.length:
        options.notes.append(
            f"{source.path}: may be truncated: the metadata describes {described:,} samples, "
            f"and {source.length:,} are there"
        )
