"""Detection alone: one box for each signal, and none for what the receiver adds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bands import RATE, Air, boxes_in
from gemamc.detect import detect
from gemamc.detect.box import Box
from gemamc.detect.channeliser import Channeliser, SignalChannel
from gemamc.detect.spectrogram import Range


def centers(boxes, rate=RATE):
    return [box.band.middle * rate for box in boxes]


def near(*frequencies, within=2e3):
    return pytest.approx(frequencies, abs=within)


FLOORS = {
    "white": lambda f: 0 * f,
    "sloping": lambda f: 25 * f,
    "dome": lambda f: -8 * (2 * f) ** 2,
    "filter edges": lambda f: -50 * np.clip((np.abs(f) - 0.3) / 0.02, 0, 1),
}


@pytest.mark.parametrize("floor", FLOORS)
def test_the_floor_and_a_dc_spike_are_no_signals_and_hide_none(floor):
    air = Air().filtered(FLOORS[floor])
    assert boxes_in(air.samples + 3) == []
    air = Air()
    air.add(air.psk(4, 50), -200e3, 6, 20e3).filtered(FLOORS[floor])
    assert centers(boxes_in(air.samples + 3)) == near(-200e3)


@pytest.mark.parametrize("on", [slice(None), slice(50_000, 130_000)], ids=["steady", "burst"])
@pytest.mark.parametrize(
    "waveform",
    [
        lambda air: air.fsk(2, 100, 8),
        lambda air: air.fsk(4, 100, 1),
        lambda air: air.fsk(8, 100, 2),
        lambda air: air.keyed([0, 1], 100),
        lambda air: air.keyed([-1, 1], 100),
        lambda air: 1 + 0.3 * air.audio(2e3, 10e3),
        lambda air: np.exp(4j * np.sin(np.arange(air.length) * 2 * np.pi * 4e-3)),
    ],
    ids=["wide 2FSK", "4FSK", "8FSK", "OOK", "unfiltered BPSK", "AM", "FM of a tone"],
)
def test_tones_sidelobes_sidebands_and_gaps_are_one_signal(waveform, on):
    air = Air()
    (box,) = boxes_in(air.add(waveform(air), 150e3, 32, 10e3, on).samples)
    assert box.band.middle * RATE == pytest.approx(150e3, abs=3e3)
    assert box.time == pytest.approx(on.indices(air.length)[:2], abs=3000)


@pytest.mark.parametrize("levels", [(25, 25, 25), (15, 35, 15), (18, 58, 18)])
def test_neighbours_that_touch_are_told_apart(levels):
    air = Air()
    for center, snr_db in zip((74e3, 100e3, 126e3), levels, strict=True):
        air.add(air.psk(4, 50), center, snr_db, 20e3)
    assert centers(boxes_in(air.samples)) == near(74e3, 100e3, 126e3)


def test_a_carrier_40_db_below_its_neighbour_is_a_signal():
    air = Air()
    air.add(air.psk(4, 50), 100e3, 55, 20e3).add(np.ones(air.length), 117e3, 13, 20e3)
    assert centers(boxes_in(air.samples)) == near(100e3, 117e3)


def test_a_sidelobe_is_no_signal_when_a_neighbour_hides_its_twin():
    air = Air()
    air.add(air.keyed([0, 1], 50), 100e3, 30, 20e3).add(air.psk(4, 50), 66e3, 30, 20e3)
    assert centers(boxes_in(air.samples)) == near(66e3, 100e3)


def test_weak_signals_stand_out_of_a_narrow_passband():
    air = Air()
    air.add(air.psk(4, 200), -60e3, 10, 5e3).add(air.psk(4, 200), 20e3, 15, 5e3)
    air.filtered(lambda f: -50 * np.clip((np.abs(f) - 0.1) / 0.02, 0, 1))
    assert centers(boxes_in(air.samples)) == near(-60e3, 20e3)


def test_an_iq_image_is_dropped_and_a_signal_in_its_place_is_not():
    air = Air()
    air.add(air.psk(4, 50), 200e3, 45, 20e3)
    assert centers(boxes_in(air.samples + 0.05 * air.samples.conj())) == near(200e3)
    assert centers(boxes_in(air.add(air.psk(4, 50), -200e3, 19, 20e3).samples)) == near(-2e5, 2e5)


def test_each_hop_has_its_box():
    air, hops = Air(), [-300e3, 100e3, -100e3, 300e3, 100e3, -200e3, 400e3, -300e3, 200e3]
    waveform = air.fsk(2, 25, 0.5)
    for k, center in enumerate(hops):
        air.add(waveform, center, 20, 40e3, slice(20_000 * (k + 1), 20_000 * (k + 2)))
    boxes = sorted(boxes_in(air.samples), key=lambda box: box.time)
    assert centers(boxes) == near(*hops, within=6e3)
    assert [box.time.width for box in boxes] == pytest.approx([20_000] * len(hops), rel=0.05)


def test_clicks_and_a_change_of_gain_are_no_signals():
    air = Air()
    air.add(air.psk(4, 50), 200e3, 15, 20e3)
    air.samples[90_000:170_000] *= 2.5
    air.samples[[20_000, 200_000]] += 300
    (box,) = boxes_in(air.samples)
    assert box.time == (0, air.length)


def test_signals_50_hz_wide_in_filtered_audio():
    air = Air(1 << 17, rate=12e3)
    air.add(air.fsk(8, 1920, 1), 1000, 20, 50).add(air.fsk(8, 1920, 1), 1070, 30, 50)
    air.filtered(lambda f: -60 * np.clip((np.abs(f) * air.rate - 2900) / 200, 0, 1))
    assert centers(boxes_in(air.samples.real, air.rate), air.rate) == near(1000, 1070, within=8)


def test_powers_do_not_depend_on_what_an_audio_filter_leaves_in_its_stopband():
    powers = []
    for stopband_db in (-30, -70):
        air = Air(1 << 16, rate=12e3)
        air.add(air.fsk(2, 120, 0.5), 1000, 20, 100)
        air.filtered(lambda f, db=stopband_db: db * np.clip((np.abs(f) * 12e3 - 2900) / 200, 0, 1))
        powers += [box.power for box in boxes_in(air.samples.real, air.rate)]
    assert powers[1] == pytest.approx(powers[0], rel=0.2)


def test_sensors_together_find_what_none_finds_alone_whatever_their_gains():
    air = Air()
    noise = air.samples.copy()
    clean = air.add(air.psk(4, 20), 200e3, -1.7, 50e3).samples - noise
    sensors = [gain * (clean + air.noise()) for gain in (1, 1e3, 1e-3, 5)]
    assert [boxes_in(row) for row in sensors] == [[]] * 4
    assert centers(boxes_in([*sensors, 0 * clean])) == near(200e3, within=5e3)


@settings(max_examples=10)
@given(
    st.floats(-0.45, 0.45), st.sampled_from([1, 4, 16]), st.integers(-9999, 9999), st.integers(1, 9)
)
def test_a_channel_runs_on_without_a_seam(center, decimation, start, tenths):
    """Wherever the stretch begins, and whether the whole or a part of it is transformed."""
    length, offset = 1 << 16, 0.11 / decimation
    tone = np.exp(2j * np.pi * (center + offset) * np.arange(start, start + length))
    band = Range(center + offset, center + offset).widened(0.1 / decimation)
    box = Box(Range(0, 1), Range(0, 0), band, 1.0, 0.0, 1.0, [])
    first = (start + 9000) // decimation
    stop = first + tenths * 5000 // decimation
    channeliser = Channeliser(tone[None].astype(np.complex64), start, np.ones(1))
    cut = channeliser.cut(SignalChannel(center, decimation), box, first, stop)
    expected = np.exp(2j * np.pi * offset * decimation * np.arange(first, stop))
    assert np.abs(cut[0] - expected).max() < 0.01


def test_times_and_powers_are_those_of_the_samples_whatever_is_missing():
    air = Air(1 << 16)
    air.add(air.psk(4, 50), 200e3, 20, 20e3, slice(20_000, 50_000))
    samples = 1e-3 * np.array([air.samples, 0 * air.samples])
    samples[:, :5000], samples[0, 9000:9100], samples[0, 30_000:30_020] = 0, np.nan, 1
    (box,) = detect(samples)
    assert box.time == pytest.approx((20_000, 50_000), abs=300)
    assert (box.power, box.noise) == pytest.approx((2e-6, 1e-6), rel=0.15)


@pytest.mark.parametrize("samples", [[], np.ones((2, 0)), [1j] * 9, [np.nan] * 999, [1] * 999])
def test_nothing_to_see_gives_no_boxes(samples):
    assert detect(samples) == []


def test_500_samples_are_enough():
    air = Air(500)
    (box,) = detect(air.add(air.psk(4, 8), 200e3, 25, 125e3).samples)
    assert box.center == pytest.approx(0.2, abs=0.02)
