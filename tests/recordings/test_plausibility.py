"""A raw file in another format than it claims is not misread in silence."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gemamc import open_recording
from gemamc.recordings.encoding import encoding_named
from gemamc.recordings.plausibility import likelier_format
from recording_files import clean, noisy, refusal

SIGNAL = noisy(clean("16QAM", 500))[0].view(np.float32)


def stored(name, level):
    """With the peak at this share of full scale."""
    encoding, values = encoding_named(name), level * SIGNAL.astype(float) / abs(SIGNAL).max()
    if encoding.kind != "f":
        half = 2 ** (8 * encoding.size - 1)
        values = np.round(values * (half - 1)) + half * (encoding.kind == "u")
    return values.astype(f"{encoding.order}{encoding.kind}{encoding.size}").tobytes()


@given(st.sampled_from(["cf32", "cf64", "cs32", "cs16", "cs16_be", "cs8", "cu8"]), st.floats(-4, 0))
def test_the_right_format_draws_no_note_at_any_level(name, exponent):
    assert likelier_format(encoding_named(name), stored(name, 10**exponent)[:4096]) is None


@pytest.mark.parametrize("level", [0.05, 0.4])
@pytest.mark.parametrize(
    ("truth", "claimed", "hint"),
    [
        ("cu8", "cs8", "cu8"), ("cs8", "cu8", "cs8"), ("cf32", "cs16", "cf32"),
        ("cf32", "cu8", "cf32"), ("cs16", "cf32", "integers"), ("cu8", "cf32", "integers"),
    ],
)  # fmt: skip
def test_the_wrong_format_does(tmp_path, truth, claimed, hint, level):
    (tmp_path / f"a.{claimed}").write_bytes(stored(truth, level))
    with open_recording(tmp_path / f"a.{claimed}") as recording:
        (note,) = recording.notes
    assert f"looks like {hint}" in note


@pytest.mark.filterwarnings("error")
def test_a_refusal_names_the_format_as_a_cause(capsys, tmp_path):
    (tmp_path / "a.cf32").write_bytes(stored("cs16", 0.9))
    assert "check --format" in refusal(capsys, "classify", tmp_path / "a.cf32", "--sample-rate=1M")
