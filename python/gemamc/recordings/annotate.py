"""Adds annotations to SigMF metadata, atomically, keeping all that is there."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..atomic import replace_files
from . import metadata
from .inputs import sibling
from .interleaved import Interleaved
from .metadata import Fields, read_metadata
from .recording import Recording, sensors_of
from .sigmf_captures import first_index
from .sigmf_files import DATA, META, stream_file
from .source import SampleFile

_GENERATOR = "gemamc"
_SIGMF_VERSION = "1.2.0"


class Label(NamedTuple):
    """A stretch of a recording, with its name."""

    starts: Sequence[int]
    """The first sample in each sensor's file."""
    length: int
    low: float
    """The band's edges, in Hz from the recording's 0 Hz."""
    high: float
    text: str
    comment: str


class Annotator:
    """Made before the work starts, so that a file that cannot be annotated costs no wait."""

    def __init__(self, recording: Recording) -> None:
        self._sample_rate = recording.sample_rate
        self._rows: dict[SampleFile, int] = {}
        for row, sensor in enumerate(sensors_of(recording)):
            self._rows.setdefault(sensor.source, row)
        self._targets = {source: source.metadata or _sidecar(source) for source in self._rows}
        if len(set(self._targets.values())) < len(self._targets):
            raise ValueError("cannot annotate two files whose names differ only in extension")
        for source, target in self._targets.items():
            for path in filter(None, (target, source.collection)):
                _check_writable(path)

    def write(self, labels: Sequence[Label]) -> list[Path]:
        """Add the labels to each file's metadata, and return those files."""
        contents = {}
        for source, target in self._targets.items():
            fields = read_metadata(target) if target.exists() else self._new_metadata(source)
            _add(fields, source, self._rows[source], labels)
            contents[target] = metadata.serialise(fields.values)
        for collection in {source.collection for source in self._targets if source.collection}:
            contents[collection] = _rehashed(collection, contents)
        replace_files(contents)
        return list(self._targets.values())

    def _new_metadata(self, source: SampleFile) -> Fields:
        """Metadata that points at a raw or WAV file where it lies."""
        assert isinstance(source, Interleaved)
        run = source.extents[0]
        overall = {
            "core:version": _SIGMF_VERSION,
            "core:datatype": source.encoding.datatype,
            "core:sample_rate": self._sample_rate,
            "core:num_channels": source.channels,
            "core:dataset": source.path.name,
        }
        capture: dict[str, float] = {"core:sample_start": 0}
        if trailing := source.path.stat().st_size - run.offset - run.frames * source.frame_bytes:
            overall["core:trailing_bytes"] = trailing
        if run.offset:
            capture["core:header_bytes"] = run.offset
        if source.captures and source.captures[0].frequency is not None:
            capture["core:frequency"] = source.captures[0].frequency
        return Fields(source.path, {"global": overall, "captures": [capture], "annotations": []})


def _sidecar(source: SampleFile) -> Path:
    """Where the metadata goes of a file that has none."""
    path = source.path
    if source.member or path.name.lower().endswith(DATA):
        raise ValueError(f"{path}: --annotate needs a {META} file; unpack an archive first")
    if source.length is None:
        raise ValueError(f"{path}: cannot --annotate a pipe or a compressed file; unpack it first")
    if not _sigmf_can_describe(source):
        raise ValueError(f"{path}: cannot --annotate, as SigMF cannot describe this file's layout")
    target = path.with_suffix(META)
    if (
        target.exists()
        and read_metadata(target).section("global").text("core:dataset") != path.name
    ):
        raise ValueError(f"{path}: cannot --annotate, as {target} describes another file")
    return target


def _sigmf_can_describe(source: SampleFile) -> bool:
    """It has no 24-bit samples, and a dataset is one run of them."""
    if not isinstance(source, Interleaved):
        return False
    return source.encoding.size != 3 and source.extents[0].frames == source.length


def _check_writable(path: Path) -> None:
    path = path.resolve()
    for place in (path, path.parent):
        # The mode bits too: root may write anywhere, but a read-only file is meant to stay.
        if place.exists() and not (os.access(place, os.W_OK) and place.stat().st_mode & 0o222):
            raise ValueError(f"cannot --annotate: {place} is read-only")


def _add(fields: Fields, source: SampleFile, row: int, labels: Sequence[Label]) -> None:
    first = first_index(fields)
    present = fields.sections("annotations")
    ours = [item.values for item in present if item.get("core:generator") == _GENERATOR]
    known = {repr(annotation) for annotation in ours}
    for label in labels:
        annotation = _annotation(source, row, label, first)
        if annotation["core:sample_count"] > 0 and repr(annotation) not in known:
            present.append(Fields(source.path, annotation))
    present.sort(key=lambda item: item.count("core:sample_start"))  # as the standard requires
    fields.values[fields.key("annotations")] = [item.values for item in present]


def _annotation(source: SampleFile, row: int, label: Label, first: int) -> dict[str, Any]:
    start, end = max(0, label.starts[row]), label.starts[row] + label.length
    frequency = source.frequency_at(start) or 0.0
    return {
        "core:sample_start": first + start,
        "core:sample_count": min(end, source.length or end) - start,
        "core:freq_lower_edge": frequency + label.low,
        "core:freq_upper_edge": frequency + label.high,
        "core:label": label.text,
        "core:comment": label.comment,
        "core:generator": _GENERATOR,
    }


def _rehashed(collection: Path, contents: dict[Path, bytes]) -> bytes:
    """A collection holds the hash of each recording's metadata."""
    fields = read_metadata(collection)
    for entry in fields.section("collection").items("core:streams"):
        named = Fields(collection, entry) if isinstance(entry, dict) else None
        meta = sibling(collection, stream_file(named.get("name") if named else entry[0]))
        if meta is not None and meta in contents:
            digest = hashlib.sha512(contents[meta]).hexdigest()
            if named:
                entry[named.key("hash")] = digest
            else:
                entry[1:2] = [digest]
    return metadata.serialise(fields.values)
