"""The channel estimate, and the filters that are designed from it."""

import numpy as np
import pytest

from gemamc.demod.equaliser import Equaliser

REACH = 8


def channel(**taps):
    """`late3=0.5` is a path three values after the direct one."""
    response = np.eye(2 * REACH + 1, dtype=complex)[REACH]
    for name, size in taps.items():
        response[REACH + int(name.removeprefix("late"))] = size
    return response / np.linalg.norm(response)


def learn(equaliser, response, snr=100.0, seed=0, sent=None):
    rng = np.random.default_rng(seed)
    sent = np.exp(2j * np.pi * rng.random(1000)) if sent is None else sent
    noise = rng.standard_normal(2 * len(sent)).view(complex) / 2**0.5
    values = snr**0.5 * np.convolve(sent, response, "same") + noise
    equaliser.learn(values[None], np.full((1, len(sent)), snr**0.5), sent)


def trained(response, tolerance=0.01, blocks=3, **keywords):
    equaliser = Equaliser(1, REACH, np.ones(1), 1.0, tolerance)
    for seed in range(blocks):
        learn(equaliser, response, seed=seed, **keywords)
    return equaliser


def test_a_second_path_gets_just_enough_taps():
    equaliser = trained(channel(late3=0.5j))
    assert equaliser.reaches.tolist() == [3]
    assert equaliser.responses[0] == pytest.approx(channel(late3=0.5j), abs=0.01)


@pytest.mark.parametrize("snr", [1, 1000])
def test_noise_is_not_taken_for_multipath(snr):
    equaliser = trained(channel(), tolerance=0, snr=snr)
    assert equaliser.for_each().tolist() == [[1]]
    assert not equaliser.is_changing


@pytest.mark.parametrize(("tolerance", "reach"), [(0.01, 2), (0.1, 0)])
def test_a_harmless_path_gets_no_filter(tolerance, reach):
    assert trained(channel(late2=0.025), tolerance).reaches.tolist() == [reach]


def test_the_filter_for_a_waveform_inverts_the_channel():
    response = channel(late2=0.4j)
    both = np.convolve(trained(response, snr=1e4).for_each()[0, ::-1], response)
    assert np.abs(both) == pytest.approx(np.eye(len(both))[len(both) // 2], abs=0.02)


def test_a_new_channel_replaces_the_average_at_once():
    equaliser = trained(channel(late3=0.3))
    learn(equaliser, channel(late1=0.3j), seed=9)
    assert equaliser.is_changing
    assert equaliser.responses[0] == pytest.approx(channel(late1=0.3j), abs=0.03)


def test_an_idle_pattern_does_not_erase_the_channel():
    response = channel(late3=0.5j)
    equaliser = trained(response)
    learn(equaliser, response, sent=np.resize([1, -1], 1000))
    assert equaliser.responses[0] == pytest.approx(response, abs=0.02)
