"""The simulator's waveforms, held to their definitions."""

import numpy as np
import pytest

from gemamc import constellation, simulate
from gemamc.candidates import GROUPS, family_names, resolve_candidates
from gemamc.simulator import Source

SPS = 16


def sent(name, **settings):
    """The symbols, and the waveform at unit power from the first symbol's centre on."""
    quiet = {"noise_power": 0, "gains": SPS**0.5, "phases": 0, "delays": 0}
    window = simulate(name, sps=SPS, num_symbols=300, **quiet, **settings)
    return window.symbols, window.samples[0, 4 * SPS :]


@pytest.mark.parametrize(
    ("name", "index"), [("MSK", 0.5), ("2FSK", 2), ("4FSK", 0.25), ("8FSK", 1)]
)
def test_fsk_tones_lie_an_index_apart(name, index):
    symbols, x = sent(name, index=index)
    frequency = np.angle(x[1:] / x[:-1])[::SPS][:300] * SPS / (2 * np.pi)
    levels = symbols.real / np.abs(constellation(name)).min()
    np.testing.assert_allclose(frequency, levels * index / 2, atol=0.01)


def test_oqpsk_sends_q_half_a_symbol_late():
    symbols, x = sent("OQPSK", pulse="raised_cosine")
    read = x[::SPS][:300].real + 1j * x[SPS // 2 :: SPS][:300].imag
    np.testing.assert_allclose(read / np.abs(read).mean(), symbols, atol=0.02)


@pytest.mark.parametrize(
    ("name", "turn"), [("pi/4-DQPSK", 1 / 8), ("pi/2-BPSK", 1 / 4), ("OOK", 0)]
)
def test_symbols_turn_as_named(name, turn):
    symbols, x = sent(name, pulse="rectangular")
    read = x[::SPS][:300] * np.exp(-2j * np.pi * turn * np.arange(300))
    assert abs(np.vdot(symbols, read)) == pytest.approx(np.vdot(read, read).real, rel=0.01)


def test_am_has_its_depth():
    envelope = np.abs(sent("AM", depth=0.3)[1])
    assert 2**0.5 * envelope.std() / envelope.mean() == pytest.approx(0.3, rel=0.15)


def test_every_candidate_streams_however_it_is_read():
    whole, _ = Source("all", num_symbols=20).read(2600)
    source = Source("all", num_symbols=20)
    pieces, truths = zip(*(source.read(130) for _ in range(20)), strict=True)
    np.testing.assert_array_equal(np.hstack(pieces), whole)
    assert tuple(truth.modulation for some in truths for truth in some)[:23] == GROUPS["all"]


def test_groups_mix_with_names_in_the_usual_spellings():
    names = list(resolve_candidates("Linear, fsk-4,\N{GREEK SMALL LETTER PI}/4 QPSK,o-qpsk"))
    assert names == [*GROUPS["linear"], "4FSK", "pi/4-DQPSK", "OQPSK"]


def test_own_points_stay_a_constellation_whatever_their_name():
    assert not family_names(resolve_candidates({"OOK": [0, 1]}))
    assert family_names(resolve_candidates({"OOK": "ook"})) == {"OOK"}
