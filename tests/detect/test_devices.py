"""What cheap transmitters send and cheap receivers add: still one box for each signal."""

import numpy as np
import pytest

from bands import RATE, Air, boxes_in
from gemamc.detect import detect
from gemamc.detect.detection import Detector
from gemamc.simulator import front_end, transmitters
from gemamc.simulator.captures import random_capture

BURST = slice(20_000, 50_000)


def only(samples, rate=RATE):
    (box,) = boxes_in(samples, rate)
    return box


def placed(air, waveform, start):
    whole = np.zeros(air.length, complex)
    whole[start : start + len(waveform)] = waveform
    return whole


@pytest.mark.parametrize("pulling", [0, 0.02])
@pytest.mark.parametrize("gaps", [(1, 3), (8, 16), (15, 30)])
def test_the_pulses_of_a_frame_are_one_box_about_their_carrier(gaps, pulling):
    air = Air(1 << 17)
    chips = np.concatenate([[1] + [0] * air.rng.choice(gaps) for _ in range(24)] + [[1, 0]])
    frame = transmitters.ook(chips, 100, air.rng, restart=True, pulling=pulling)
    box = only(air.samples + 10 * front_end.tuned(placed(air, frame, 20_000), 0.2))
    assert box.time == pytest.approx((20_000, 20_000 + len(frame)), abs=1500)
    assert box.band.holds(0.2) and 0.005 < box.band.width < 0.08


@pytest.mark.parametrize("on", [slice(None), BURST], ids=["steady", "burst"])
@pytest.mark.parametrize("weaker_db", [0, 6, 12])
def test_two_tones_are_one_box_however_far_apart_or_unequal(weaker_db, on):
    air = Air(1 << 16)
    bits = air.keyed([0, 1], 100)
    tones = np.exp(2j * np.pi * np.cumsum(0.4 * bits)) * 10 ** (-weaker_db / 20 * bits)
    band = only(air.add(tones, -150e3, 35, 10e3, on).samples).band
    assert band == pytest.approx((-0.15, 0.25), abs=0.02)


def test_the_lines_of_a_preamble_belong_to_the_burst_that_they_switch_with():
    air = Air(1 << 16)
    tones = np.cos(2 * np.pi * 0.1 * np.arange(air.length))
    box = only(air.add(tones, 200e3, 30, 10e3, BURST).samples)
    assert box.band == pytest.approx((0.1, 0.3), abs=0.005)


def test_slow_signals_that_start_together_by_the_clock_stay_apart():
    air = Air(1 << 16, rate=12e3)
    for center in (1000, 2000):
        air.add(air.fsk(2, 100, 0.5), center, 25, 120, BURST)
    assert len(boxes_in(air.samples, air.rate)) == 2


@pytest.mark.parametrize("idle_first", [False, True])
def test_a_long_idle_tone_does_not_hide_the_message(idle_first):
    air = Air(1 << 17)
    levels = np.r_[air.rng.choice([-1, 1], 400), [-1] * 2000][:: -1 if idle_first else 1]
    packet = placed(air, transmitters.fsk(levels, 20, air.rng, index=1.3), 30_000)
    box = only(air.samples + 5 * front_end.tuned(packet, 0.2))
    assert box.time == pytest.approx((30_000, 78_000), abs=2000)
    assert box.band.holds(0.2 - 0.65 / 20) and box.band.holds(0.2 + 0.65 / 20)


@pytest.mark.parametrize("center", [0.11, -0.31])
@pytest.mark.parametrize("on", [slice(None), BURST], ids=["steady", "burst"])
@pytest.mark.parametrize("kind", ["carrier", "OOK", "FSK"])
def test_clipping_adds_no_signal_and_no_width(kind, on, center):
    air = Air(1 << 16)
    waveforms = np.ones(air.length), air.keyed([0, 1], 200), air.fsk(2, 200, 0.7)
    waveform = dict(zip(["carrier", "OOK", "FSK"], waveforms, strict=True))[kind]
    air.add(waveform, (center + 1e-4) * RATE, 28, RATE, on)
    box = only(front_end.quantised(air.samples, 8))
    assert box.band.holds(center + 1e-4) and box.band.width < 0.03


@pytest.mark.parametrize("mains", [50, 60])
def test_mains_hum_is_no_signal_but_a_tone_on_one_of_its_harmonics_is(mains):
    air = Air(1 << 16, rate=12e3)
    hum = front_end.with_hum(air.samples, mains * 1.001 / air.rate, 10, air.rng).real
    assert boxes_in(hum, air.rate) == []
    box = only(air.add(np.ones(air.length), 600, 10, air.rate).samples.real, air.rate)
    assert box.is_carrier and box.center * air.rate == pytest.approx(600, abs=2)


def test_a_comb_of_spurs_does_not_hide_a_burst_between_its_lines():
    air = Air(1 << 16, rate=250e3)
    for center in np.arange(-90e3, 100e3, 12e3):
        air.add(np.ones(air.length), center, 0, air.rate)
    air.add(air.psk(4, 100), 24e3, 25, 2.5e3, BURST)
    (burst,) = (box for box in boxes_in(air.samples, air.rate) if box.time.low > 0)
    assert burst.center * air.rate == pytest.approx(24e3, abs=300)


@pytest.mark.parametrize("center", [0.49, -0.495])
@pytest.mark.parametrize("on", [slice(None), BURST], ids=["steady", "burst"])
def test_a_signal_across_the_edge_of_the_band_is_one_box(on, center):
    air = Air(1 << 16)
    box = only(air.add(air.psk(4, 16), center * RATE, 20, RATE / 16, on).samples)
    assert (box.center, box.band.width) == pytest.approx((center, 0.072), abs=0.006)


@pytest.mark.parametrize("snr_db", [12, 30])
def test_a_deep_fade_does_not_end_a_signal_and_a_pause_does(snr_db):
    times = np.linspace(-1, 1, 1 << 16)
    for envelope, count in ((np.sin(2 * times), 1), (np.abs(times) > 0.1, 2)):
        air = Air(len(times))
        air.add(air.psk(4, 10) * envelope, 200e3, snr_db, 100e3)
        assert len(boxes_in(air.samples)) == count


def test_what_a_resampler_leaves_beyond_an_audio_passband_does_not_make_that_a_signal():
    air = Air(1 << 17, rate=48e3)
    air.add(air.psk(2, 160), 1500, 20, 300, BURST)
    air.filtered(lambda f: np.where(abs(f) < 0.06, 0, np.where(abs(f) > 0.44, -10, -60)))
    box = only(air.samples.real, air.rate)
    assert 10 * np.log10(box.snr) == pytest.approx(17, abs=2)  # the real part halves it


def test_the_search_stops_after_a_bounded_number_of_packets():
    air = Air(1 << 19)
    air.add(air.psk(4, 4) * (np.arange(air.length) % 2000 < 600), 0, 25, RATE / 4)
    detector = Detector.of(air.samples[None].astype(np.complex64), RATE)
    packets = [box for box in detector.boxes() if not box.is_doubtful]
    assert detector.is_exhausted and 20 < len(packets) < 100
    assert all(box.time.width < 1000 for box in packets)
    assert any(box.is_crowd for box in detect(air.samples))


def test_a_narrow_and_shallow_notch_does_not_split_a_signal():
    air = Air(1 << 17)
    noise = air.samples.copy()
    air.add(air.ofdm(1024, 200), 200e3, 20, 200e3)
    air.samples -= noise
    air.filtered(lambda f: -8 * (np.abs(f - 0.17) < 0.001))
    assert only(air.samples + noise).band.width == pytest.approx(0.2, abs=0.02)


def test_long_bursts_that_switch_together_but_vary_apart_are_two_signals():
    air = Air(1 << 16)
    for order, center in ((4, -100e3), (2, 200e3)):
        air.add(air.psk(order, 20), center, 25, 50e3, BURST)
    centers = [box.center for box in boxes_in(air.samples)]
    assert centers == pytest.approx([-0.1, 0.2], abs=0.005)


def test_the_inner_lobes_of_manchester_coded_fsk_belong_to_it():
    air = Air(1 << 17, seed=5)
    levels = 2 * transmitters.line_coded(air.rng.integers(2, size=1700), "manchester") - 1
    waveform = transmitters.fsk(levels, 40, air.rng, index=1.9, bt=1)[: air.length]
    box = only(air.add(waveform, 100e3, 23, 80e3).samples)
    assert box.band.middle == pytest.approx(0.1, abs=0.005)


def test_the_weak_sidelobes_of_long_packets_belong_to_them():
    capture = random_capture(1, "2fsk")
    boxes = boxes_in(capture.samples, capture.sample_rate)
    center = capture.center / capture.sample_rate
    bursts = [box for box in boxes if box.time.low > 0]  # the rest are spurs
    assert [box.band.holds(center) for box in bursts] == [True] * 3
