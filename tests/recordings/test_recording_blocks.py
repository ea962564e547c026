"""A recording as a stream: its samples, and the tags that a radio would have sent."""

import math

import numpy as np
import pytest

from opening import play
from recording_files import noise, write_sigmf

NEW_YEAR = 1_704_067_200


def captured(base, *captures, length=2000):
    """A SigMF file at 1 kS/s; each capture is its start and its other core: fields."""
    segments = [
        {f"core:{key}": value for key, value in {"sample_start": start, **fields}.items()}
        for start, fields in captures
    ]
    return write_sigmf(base, noise((1, length)), captures=segments, sample_rate=1000)


def at(seconds):
    return {"datetime": f"2024-01-01T00:00:{seconds}Z"}


def test_a_longer_file_goes_on_after_a_shorter(tmp_path):
    samples = noise((2, 200_000))
    paths = [write_sigmf(tmp_path / "a", samples[:1, :900]), write_sigmf(tmp_path / "b", samples)]
    _, rows, tags = play(paths, 100)
    assert np.array_equal(rows[0], samples[0, 100:900]) and tags == []
    assert np.array_equal(rows[1:], samples[:, 100:])


def test_a_frequency_holds_for_its_own_capture_only(tmp_path):
    tunings = [(0, {"frequency": 1e8}), (500, {"frequency": 1e8}), (600, {"frequency": 2e8})]
    meta = captured(tmp_path / "a", *tunings, (900, {}))
    *known, unknown = play(meta, 100).tags
    assert known == [(0, 0, "rx_freq", 1e8), (0, 500, "rx_freq", 2e8)]
    assert unknown[:3] == (0, 800, "rx_freq") and math.isnan(unknown[3])
    assert play(meta, 1000).tags == []


@pytest.mark.parametrize(
    "second", ["2024-01-01T00:00:01.25Z", "2024-01-01 02:00:01,250000000+02:00"]
)
def test_start_times_become_time_tags(tmp_path, second):
    paths = [
        captured(tmp_path / "a", (0, at("00"))),
        captured(tmp_path / "b", (0, {"datetime": second})),
        captured(tmp_path / "untimed", (0, {})),
    ]
    times = [tag[3] for tag in play(paths, 250).tags]
    assert times == [(NEW_YEAR, 0.25), (NEW_YEAR + 1, 0.5), (NEW_YEAR, 0.25)]


def test_clocks_that_share_no_moment_do_not_shift_the_files(tmp_path):
    paths = [captured(tmp_path / name, (0, at(name))) for name in ("00", "30")]
    recording, _, tags = play(paths)
    assert tags[0][3] == tags[1][3] and "30 s apart" in recording.notes[0]


@pytest.mark.parametrize(
    ("first", "second", "times"),
    [
        ({}, {"global_index": 750}, [(0, 0.0), (0, 0.75)]),
        ({"global_index": 9000}, {"global_index": 9500}, []),
        (at("00.0"), at("01.5"), [(NEW_YEAR, 0.0), (NEW_YEAR + 1, 0.5)]),
        (at("00"), at("01"), [(NEW_YEAR, 0.0)]),  # rounding explains it
        (at("00"), at("09") | {"global_index": 750}, [(NEW_YEAR, 0.0), (NEW_YEAR, 0.75)]),
        ({}, at("01"), [(NEW_YEAR, 0.5)]),
    ],
)
def test_a_gap_is_a_jump_in_time(tmp_path, first, second, times):
    tags = play(captured(tmp_path / "a", (0, first), (500, second))).tags
    assert [(tag[1], tag[3]) for tag in tags] == list(zip((0, 500), times, strict=False))


def test_a_time_that_cannot_be_read_draws_a_note(tmp_path):
    recording, _, tags = play(captured(tmp_path / "a", (0, {"datetime": "last Tuesday"})))
    assert tags == [] and "core:datetime is ignored" in recording.notes[0]
