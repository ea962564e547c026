import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gemamc import constellation
from gemamc.candidates import canonical_name, resolve_candidates
from gemamc.constellations import NAMES
from gemamc.dsp.pulse import default_span, rrc
from gemamc.models.linear.alphabet import Alphabet


@pytest.mark.parametrize(
    ("name", "size", "symmetry", "rows"),
    [
        ("BPSK", 2, 2, 1), ("QPSK", 4, 4, 2), ("8PSK", 8, 8, 0), ("16PSK", 16, 16, 0),
        ("32PSK", 32, 32, 0), ("4PAM", 4, 2, 1), ("8PAM", 8, 2, 1), ("8QAM", 8, 2, 2),
        ("8QAM-star", 8, 4, 0), ("16QAM", 16, 4, 4), ("32QAM", 32, 4, 0), ("64QAM", 64, 4, 8),
        ("128QAM", 128, 4, 0), ("256QAM", 256, 4, 16), ("16APSK", 16, 4, 0), ("32APSK", 32, 4, 0),
    ],
)  # fmt: skip
def test_geometry(name, size, symmetry, rows):
    points = constellation(name)
    alphabet = Alphabet.of(points)
    assert (alphabet.size, alphabet.symmetry, alphabet.rows) == (size, symmetry, rows)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    assert abs(points.mean()) < 1e-12


@pytest.mark.parametrize(
    ("name", "ratios", "counts"),
    [
        ("16APSK", [1, 2.85], [4, 12]),
        ("16APSK-2/3", [1, 3.15], [4, 12]),
        ("32APSK", [1, 2.84, 5.27], [4, 12, 16]),
        ("32APSK-9/10", [1, 2.53, 4.30], [4, 12, 16]),
    ],
)
def test_dvb_s2_rings(name, ratios, counts):
    radii, found = np.unique(np.abs(constellation(name)).round(9), return_counts=True)
    np.testing.assert_allclose(radii / radii[0], ratios)
    assert found.tolist() == counts


@pytest.mark.parametrize(("name", "energy"), [("32QAM", 20), ("128QAM", 82)])
def test_crosses(name, energy):
    assert np.abs(constellation(name).real).min() == pytest.approx(energy**-0.5)


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("qam16", "16QAM"), ("16-QAM", "16QAM"), (" QAM_256 ", "256QAM"), ("psk8", "8PSK"),
        ("4qam", "QPSK"), ("b-psk", "BPSK"), ("8qam star", "8QAM-star"),
        ("apsk32_9_10", "32APSK-9/10"),
    ],
)  # fmt: skip
def test_spellings(typed, name):
    assert canonical_name(typed) == name


def test_every_name_is_its_own_spelling():
    assert [canonical_name(name.lower()) for name in NAMES] == list(NAMES)


def test_rounded_points_keep_their_symmetry():
    points = resolve_candidates({"mine": constellation("8PSK").round(3)})["mine"]
    assert Alphabet.of(points).symmetry == 8


@pytest.mark.parametrize(
    ("candidates", "cause"),
    [
        (["17QAM"], "unknown modulation '17QAM'"),
        ([], "at least one"),
        (5, "names or a mapping"),
        ({"one": [1]}, "2 to 1,024"),
        ({"many": np.arange(1025)}, "2 to 1,024"),
        ({"twins": [1, 1]}, "all different"),
        ({"nan": [1, np.nan]}, "finite"),
        ({"text": ["a", "b"]}, "complex numbers"),
        ({"unknown": [1, -1]}, "cannot name"),
    ],
)
def test_bad_candidates(candidates, cause):
    with pytest.raises(ValueError, match=f"candidates.*{cause}"):
        resolve_candidates(candidates)


@given(st.floats(0.05, 1))
def test_the_pulse_has_unit_energy_and_no_interference(rolloff):
    pulse = rrc(np.arange(-800, 801) / 4, rolloff)
    response = np.correlate(pulse, pulse, "full")[pulse.size - 1 :: 4][:10] / 4
    np.testing.assert_allclose(response, np.eye(10)[0], atol=1e-4)


@pytest.mark.parametrize("rolloff", [0.25, 0.3, 0.5, 1])
def test_the_pulse_is_continuous_at_its_singular_points(rolloff):
    for t in (0, 1 / (4 * rolloff), -1 / (4 * rolloff)):
        assert rrc(t, rolloff) == pytest.approx(rrc(t + 1e-5, rolloff), abs=1e-4)


def test_small_rolloffs_get_long_pulses():
    assert [default_span(rolloff) for rolloff in (1, 0.3, 0.25, 0.1, 0)] == [8, 8, 8, 20, 64]
