import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gemamc import Tuner
from gemamc.units import format_quantity, parse_quantity, seconds
from recording_files import noise


def tuned(tuner, samples):
    return np.concatenate([tuner.process(samples), tuner.flush()], axis=1)


def tone(frequency, length=20_000):
    return np.exp(2j * np.pi * frequency * np.arange(length))


@settings(max_examples=40)
@given(
    sps=st.sampled_from([2, 5.5, 8, 37.3, 1500]),
    center=st.sampled_from([0, 0.0123, 0.31]),
    real=st.booleans(),
    cuts=st.lists(st.integers(0, 9000), max_size=8),
)
def test_the_output_does_not_depend_on_the_chunks(sps, center, real, cuts):
    samples = noise((2, 9000))
    tuner = Tuner(1, 1 / sps, center, real=real)
    whole = tuned(tuner, samples)
    pieces = [tuner.process(piece) for piece in np.split(samples, sorted(cuts), axis=1)]
    assert np.array_equal(np.concatenate([*pieces, tuner.flush()], axis=1), whole)
    assert whole.shape == (2, -(-9000 // tuner.decimation))


@pytest.mark.parametrize("offset", [0, 0.2, -0.39])
def test_the_passband_is_flat_and_has_no_delay(offset):
    tuner = Tuner(1e6, 10e3, -123e3)
    assert (tuner.decimation, tuner.sps) == (25, 4)
    output = tuned(tuner, tone(-0.123 + offset / 25))[0]
    assert np.allclose(output[20:-20], tone(offset, 800)[20:-20], atol=2e-3)


@pytest.mark.parametrize("offset", [0.63, -0.7, 5.0])
def test_what_would_fold_onto_the_passband_is_removed(offset):
    output = tuned(Tuner(100, 1, 10), tone(0.1 + offset / 25))[0]
    assert np.abs(output[20:-20]).max() < 10 ** (-65 / 20)


def test_white_noise_stays_white_to_the_band_edge():
    output = tuned(Tuner(16, 1, 3), noise((1, 400_000)))[0]
    spectrum = np.mean(np.abs(np.fft.fft(output.reshape(-1, 32))) ** 2, axis=0) / 32 * 4
    assert np.abs(10 * np.log10(spectrum)).max() < 0.6


@pytest.mark.parametrize(("symbol_rate", "center"), [(1200, 1100), (9600, 12300), (16000, 12000)])
def test_real_input_loses_its_mirror_image(symbol_rate, center):
    tuner = Tuner(48_000, symbol_rate, center, real=True)
    offset = -0.65 * symbol_rate / 48_000
    output = tuned(tuner, tone(center / 48_000 + offset).real)[0]
    assert 2.25 <= tuner.sps <= 4
    expected = tone(offset * tuner.decimation, len(output))
    assert np.allclose(output[100:-100], expected[100:-100], atol=0.02)


def test_a_nan_spoils_only_the_outputs_near_it():
    samples = noise((2, 4000))
    samples[0, 2000] = np.nan
    tuner = Tuner(16, 1, 2)
    spoiled = np.argwhere(~np.isfinite(tuned(tuner, samples)))
    assert set(spoiled[:, 0]) == {0}
    assert np.abs(spoiled[:, 1] * tuner.decimation - 2000).max() <= tuner.reach


@pytest.mark.parametrize(
    ("arguments", "name"),
    [((0, 1), "sample_rate"), ((10, 11), "symbol_rate"), ((10, 1, 5.1), "center")],
)
def test_bad_arguments_are_named(arguments, name):
    with pytest.raises(ValueError, match=name):
        Tuner(*arguments)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2.4M", 2.4e6),
        ("2.4e6", 2.4e6),
        ("31.25k", 31250),
        ("31.25 kBd", 31250),
        ("-12kHz", -12e3),
        ("2.048 MS/s", 2_048_000),
        ("1_000", 1000),
        ("1.1K", 1100),
    ],
)
def test_rates_are_read_as_people_type_them(text, value):
    assert parse_quantity(text) == value


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "2,4M", "1+1", "5x"])
def test_other_text_is_not_a_rate(text):
    with pytest.raises(ValueError, match="not a number"):
        parse_quantity(text)


def test_times_and_printing():
    assert [seconds(text) for text in ("1.5", "2s", "20ms")] == [1.5, 2, 0.02]
    assert format_quantity(-31250, "Hz") == "-31.25 kHz"
