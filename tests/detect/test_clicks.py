"""The noise blanker takes clicks, and leaves pulses that carry data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bands import Air
from gemamc.detect.clicks import without_clicks

NOISE = Air(10_000).samples.astype(np.complex64)


@given(st.integers(0, 9960), st.integers(1, 40), st.sampled_from([10, 1e3, 1e20, np.nan, np.inf]))
def test_a_click_is_blanked_and_nothing_else(start, length, size):
    samples, expected = np.array([NOISE, NOISE]), np.array([NOISE, NOISE])
    samples[1, start : start + length], expected[1, start : start + length] = size, 0
    assert np.array_equal(without_clicks(samples), expected)
    assert samples.all()


@pytest.mark.parametrize(
    "pulses",
    [np.tile([1, 0], 60), np.tile(np.arange(600) < 20, 8), np.ones(80)],
    ids=["ADS-B", "pulse-position keying", "one OFDM symbol"],
)
@given(start=st.integers(0, 5000))
def test_short_pulses_and_packets_stay(pulses, start):
    samples = NOISE.copy()
    samples[start : start + len(pulses)] += 1000 * pulses
    assert np.array_equal(without_clicks(samples), samples)
