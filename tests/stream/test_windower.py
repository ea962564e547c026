"""Cutting streams into windows. Each sample holds its own number, so a window shows its place."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gemamc.stream import Tag
from gemamc.stream.buffer import SampleBuffer
from gemamc.stream.windower import Shape, Windower


def counting(length, first=0):
    return (np.arange(first, first + length) + 1j).astype(np.complex64)


def drain(windower):
    windows = []
    while windower.ready():
        windows.append(windower.peek(windower.shape.length))
        windower.advance()
    return windows


def cut(
    streams, tags=(), sizes=None, length=100, hop=100, start_tag=None, max_offset=0, **keywords
):
    """Push the streams in chunks whose sizes cycle through `sizes`, each with its own tags."""
    windower = Windower(len(streams), Shape(length, hop, 0, start_tag, max_offset), **keywords)
    sizes = sizes or [max(map(len, streams))]
    fed, windows, turn = [0] * len(streams), [], 0
    while any(count < len(stream) for count, stream in zip(fed, streams, strict=True)):
        ends = [count + sizes[(turn + row) % len(sizes)] for row, count in enumerate(fed)]
        chunks = [stream[a:b] for stream, a, b in zip(streams, fed, ends, strict=True)]
        windower.push(chunks, [t for t in tags if fed[t.sensor] <= t.offset < ends[t.sensor]])
        windows += drain(windower)
        fed, turn = ends, turn + 1
    return windows


def firsts(windows):
    """Each window's first sample on each sensor; None for a sensor that was left out."""
    return [[int(x.real) if x.imag else None for x in w.samples[:, 0]] for w in windows]


def offsets(windows):
    return [window.offset for window in windows]


@pytest.mark.parametrize(("total", "count"), [(99, 0), (100, 1), (1099, 10), (1100, 11)])
def test_a_finite_stream_gives_every_whole_window(total, count):
    windows = cut([counting(total)] * 2)
    assert offsets(windows) == list(range(0, 100 * count, 100))
    assert [window.index for window in windows] == list(range(count))
    for window in windows:
        np.testing.assert_array_equal(window.samples[1], counting(100, window.offset))


def test_a_fractional_hop_does_not_drift():
    windows = cut([counting(1_000_000)], sizes=[8191], length=400, hop=108 * 3.7)
    assert offsets(windows) == [k * 3996 // 10 for k in range(2502)]


def test_windows_start_at_tags_and_may_overlap():
    tags = [Tag(0, offset, "burst") for offset in (7, 60, 500, 950)] + [Tag(0, 300, "other")]
    assert offsets(cut([counting(1000)], tags, start_tag="burst")) == [7, 60, 500]


def test_one_burst_tagged_on_several_sensors_is_one_window():
    tags = [Tag(row, start + late, "b") for start in (10, 400) for row, late in ((0, 5), (1, 0))]
    assert offsets(cut([counting(1000)] * 2, tags, start_tag="b")) == [10, 400]


def test_a_retune_starts_a_new_window_and_a_repeated_frequency_does_not():
    tags = [Tag(1, at, "rx_freq", hertz) for at, hertz in ((0, 1e8), (150, 1e8), (250, 2e8))]
    windows = cut([counting(460)] * 2, tags)
    assert [(w.offset, w.rx_freq) for w in windows] == [
        (0, 1e8),
        (100, 1e8),
        (250, 2e8),
        (350, 2e8),
    ]


def test_rx_time_aligns_radios_to_the_sample_in_unix_time():
    rate = 20e6
    starts = [0, 70_001, 333]
    tags = [Tag(row, 0, "rx_time", (1_800_000_000, s / rate)) for row, s in enumerate(starts)]
    tags += [Tag(row, 0, "rx_rate", rate) for row in range(3)]
    windows = cut([counting(70_201 - start, start) for start in starts], tags)
    assert firsts(windows) == [[70_001] * 3, [70_101] * 3]
    assert windows[0].shifts == [0, -70_001, -333]
    assert windows[0].rx_time == pytest.approx(1_800_000_000 + 70_001 / rate, abs=1e-6)


def with_gap(sensor, start, stop, total=1000):
    stream = np.delete(counting(total), np.s_[start:stop])
    return stream, [Tag(sensor, 0, "rx_time", 5.0), Tag(sensor, start, "rx_time", 5 + stop / 1e3)]


def test_a_short_gap_starts_a_new_window_where_it_ends():
    stream, tags = with_gap(1, 250, 630)
    windows = cut([counting(1000), stream], tags, sample_rate=1e3, max_offset=500)
    assert firsts(windows) == [[first] * 2 for first in (0, 100, 630, 730, 830)]


def test_the_others_go_on_through_a_long_gap_and_offset_keeps_rising():
    stream, tags = with_gap(0, 250, 630)
    windows = cut([stream, counting(1000)], tags, sample_rate=1e3, max_offset=50)
    assert firsts(windows) == [[None if 200 <= k < 630 else k, k] for k in range(0, 1000, 100)]
    assert offsets(windows) == list(range(0, 1000, 100))
    assert windows[-1].offset + windows[-1].shifts[0] == 900 - 380


def test_a_gap_in_all_streams_keeps_them_aligned():
    (first, early), (second, late) = with_gap(0, 250, 630), with_gap(1, 250, 630)
    windows = cut([first, second], early + late, sample_rate=1e3, max_offset=50)
    assert firsts(windows) == [[first] * 2 for first in (0, 100, 630, 730, 830)]
    assert offsets(windows) == [0, 100, 250, 350, 450]


def test_regular_time_stamps_break_nothing():
    tags = [Tag(0, at, "rx_time", at / 1e3) for at in range(0, 1000, 37)]
    assert offsets(cut([counting(1000)], tags, sample_rate=1e3)) == list(range(0, 1000, 100))


def test_without_a_rate_a_new_time_stamp_still_starts_a_window():
    notes = []
    stream, tags = with_gap(0, 250, 630)
    assert offsets(cut([stream], tags, report=notes.append)) == [0, 100, 250, 350, 450]
    assert len(notes) == 1 and "sample_rate" in notes[0]


def test_unrelated_clocks_and_bad_tags_are_reported_and_ignored():
    notes = []
    tags = [Tag(0, 0, "rx_time", 0.0), Tag(1, 0, "rx_time", 1.8e9)]
    tags += [Tag(1, 50, "rx_freq", "high"), Tag(1, 60, "rx_time", (1, math.nan))]
    windows = cut([counting(200)] * 2, tags, sample_rate=1e3, report=notes.append)
    assert firsts(windows) == [[0, 0], [100, 100]]
    assert len(notes) == 3 and all(note.startswith("sensor 1") for note in notes)


def test_realigning_only_skips_forward():
    windower = Windower(3, Shape(100, 100))
    windower.push([counting(1000)] * 3)
    windower.realign([0, -300, 40])
    assert firsts(drain(windower))[0] == [300, 0, 340]


def test_skipping_keeps_the_newest_windows_and_their_numbers():
    windower = Windower(1, Shape(100, 100))
    windower.push([counting(1050)])
    windower.skip(keep=2)
    assert [(w.index, w.offset) for w in drain(windower)] == [(8, 800), (9, 900)]


TAGS = st.lists(
    st.tuples(
        st.integers(0, 2),
        st.integers(0, 1999),
        st.sampled_from(["start", "rx_freq", "rx_time"]),
        st.integers(0, 400),
    ),
    max_size=12,
    unique_by=lambda tag: tag[:3],
)


@given(TAGS, st.lists(st.integers(5, 900), min_size=1, max_size=5), st.booleans())
def test_windows_never_depend_on_the_chunks(drawn, sizes, tagged):
    tags = [Tag(row, at, key, (at + lost) / 1e3) for row, at, key, lost in drawn]
    keywords = {"start_tag": "start" if tagged else None, "sample_rate": 1e3, "max_offset": 150}
    whole, chunked = (
        cut([counting(2000)] * 3, tags, chunking, hop=99.6, **keywords)
        for chunking in (None, sizes)
    )
    assert [w[1:] for w in whole] == [w[1:] for w in chunked]
    assert all(np.array_equal(a.samples, b.samples) for a, b in zip(whole, chunked, strict=True))
    assert offsets(whole) == sorted(set(offsets(whole)))


@given(st.lists(st.tuples(st.integers(0, 40_000), st.integers(0, 50_000)), max_size=12))
def test_a_buffer_keeps_what_is_asked(steps):
    buffer, keep = SampleBuffer(), 0
    for size, advance in steps:
        keep += advance
        buffer.append(counting(size, buffer.end), keep)
        first = min(keep, buffer.end)
        np.testing.assert_array_equal(
            buffer.view(first, buffer.end), counting(buffer.end - first, first)
        )
