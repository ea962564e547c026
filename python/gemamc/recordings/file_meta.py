"""What GNU Radio's File Meta Sink writes, after gr-blocks/lib/file_meta_sink_impl.cc.

Each segment has a header: before its samples, or, detached, in NAME.hdr. Any stream tag starts a
segment, and so does every millionth sample.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from .encoding import Encoding
from .inputs import Input, open_input, sibling
from .interleaved import samples_in
from .pmt_dictionary import read_dictionary
from .source import Capture, ReadOptions, SampleFile

DETACHED = ".hdr"
HEADER_BYTES = 149  # without the dictionary of extras that follows
_MOST_EXTRA_BYTES = 1 << 20
_DEFAULT_SEGMENT_ITEMS = 1_000_000
# gr_file_types: byte, short, int, long, long long, float, double
_COMPONENTS = dict(
    enumerate([("i", 1), ("i", 2), ("i", 4), ("i", 4), ("i", 8), ("f", 4), ("f", 8)])
)


class _Segment(NamedTuple):
    encoding: Encoding
    item_bytes: int
    offset: int
    """Just past its header."""
    size: int
    rate: float
    time: Fraction
    frequency: float | None


def is_file_meta(head: bytes) -> bool:
    return {b"strt", b"bytes", b"rx_rate"} <= read_dictionary(head).keys()


def has_detached_header(file: Input) -> bool:
    path = sibling(file.path, file.name + DETACHED)
    if path is None:
        return False
    with path.open("rb") as stream:
        return is_file_meta(stream.read(HEADER_BYTES))


def open_file_meta(file: Input, options: ReadOptions) -> SampleFile:
    """`file` is the samples, or their detached header."""
    with contextlib.ExitStack() as on_error:
        headers = data = file
        if not is_file_meta(file.peek(HEADER_BYTES)):
            headers = open_input(sibling(file.path, file.name + DETACHED) or file.path)
        elif file.name.lower().endswith(DETACHED):
            data = open_input(file.path.with_name(file.name[: -len(DETACHED)]))
        on_error.callback(headers.close)
        on_error.callback(data.close)
        headers.size_for("a File Meta Sink's file")
        source = _source(headers, data, options)
        on_error.pop_all()
    if headers is not data:
        headers.close()
    return source


def _source(headers: Input, data: Input, options: ReadOptions) -> SampleFile:
    segments = list(_segments(headers, headers is data, options))
    if not segments:
        raise ValueError(f"{headers.path}: truncated, or not from a File Meta Sink: bad header")
    encoding, channels = segments[0].encoding, options.num_channels or 1
    if (per_item := segments[0].item_bytes // encoding.sample_bytes) > 1 and channels == 1:
        advice = f"if they are channels, give --num-channels {per_item}"
        options.note(data.path, f"its vectors are read as one stream; {advice}")

    def sizes() -> Iterator[int | None]:
        for segment in segments:
            if headers is data:
                data.seek(segment.offset)
            yield segment.size
        # The sink writes a size when the segment ends, so a killed one leaves the last at 0.
        if (headers is not data or not segments[-1].size) and data.peek(1):
            options.note(data.path, "its last samples are in no header, and are read too")
            yield None

    source = samples_in(data, encoding, channels, sizes(), options)
    segments = [segment for segment in segments[:-1] if segment.size] + segments[-1:]
    captures, rate = _captures(segments, source.frame_bytes, _clock_factor(segments))
    for segment, start in zip(segments, _starts(segments, source.frame_bytes), strict=False):
        if segment.size and segment.rate != segments[0].rate:
            change = (
                f"its rate changes from {rate:.10g} to {segment.rate:.10g} Hz at sample {start:,}"
            )
            if options.sample_rate is None:
                raise ValueError(
                    f"{data.path}: {change}; give --sample-rate, and --start or --duration"
                )
            options.note(data.path, change)
            break
    source.describe("from the File Meta Sink's header", rate, captures)
    return source


def _segments(headers: Input, is_attached: bool, options: ReadOptions) -> Iterator[_Segment]:
    while head := headers.peek(HEADER_BYTES):
        try:
            segment = _segment(headers, read_dictionary(head))
        except (KeyError, TypeError, ValueError, OverflowError):
            if headers.position:
                options.damaged(headers.path, f"truncated or damaged at byte {headers.position:,}")
            return
        yield segment
        if is_attached:
            headers.skip(segment.size)
            if not segment.size and not is_file_meta(headers.peek(HEADER_BYTES)):
                return


def _segment(headers: Input, fields: dict[Any, Any]) -> _Segment:
    extra_bytes, size = int(fields[b"strt"]) - HEADER_BYTES, int(fields[b"bytes"])
    rate, item_bytes = float(fields[b"rx_rate"]), int(fields[b"size"])
    if not (0 <= extra_bytes <= _MOST_EXTRA_BYTES and size >= 0 and item_bytes > 0):
        raise ValueError
    time = sum(map(Fraction, fields[b"rx_time"]), Fraction(0))
    encoding = Encoding(*_COMPONENTS[fields[b"type"]], bool(fields[b"cplx"]))
    extras = read_dictionary(headers.read(HEADER_BYTES + extra_bytes)[HEADER_BYTES:])
    tuning = extras.get(b"rx_freq")
    frequency = (
        float(tuning) if isinstance(tuning, (int, float)) and math.isfinite(tuning) else None
    )
    return _Segment(encoding, item_bytes, headers.position, size, rate, time, frequency)


def _starts(segments: list[_Segment], frame_bytes: int) -> Iterator[int]:
    offsets = itertools.accumulate((segment.size for segment in segments), initial=0)
    return (offset // frame_bytes for offset in offsets)


def _clock_factor(segments: list[_Segment]) -> float:
    """The sink's Relative Rate Change, which it applies to its clock but not to a typed-in rate."""
    steps = [
        (before.size // before.item_bytes, float(after.time - before.time) * before.rate)
        for before, after in itertools.pairwise(segments)
        if after.time != before.time
    ]
    if segments[0].time or not steps or not steps[0][1] > 0:
        return 1.0
    items, ticks = steps[0]
    is_regular = all(count == items and math.isclose(step, ticks) for count, step in steps)
    is_the_sinks = is_regular and (len(steps) > 1 or items == _DEFAULT_SEGMENT_ITEMS)
    return float(f"{items / ticks:.9g}") if is_the_sinks and items else 1.0


def _captures(
    segments: list[_Segment], frame_bytes: int, factor: float
) -> tuple[list[Capture], float]:
    """Only a radio's own stamps are kept. After another tag the sink repeats the last time, and
    after a full segment it counts on from it, at a rate that may be from before a decimator."""
    first = segments[0]
    captures = [Capture(0, first.frequency, first.time)]
    starts = itertools.islice(_starts(segments, frame_bytes), 1, None)
    for (before, after), start in zip(itertools.pairwise(segments), starts, strict=False):
        ticks = float(after.time - before.time) * before.rate * factor
        is_stamped = ticks and abs(ticks - before.size // before.item_bytes) > 0.5
        if is_stamped or after.frequency != before.frequency:
            captures.append(Capture(start, after.frequency, after.time if is_stamped else None))
    return captures, first.rate * factor
