"""Every symbol once, with one phase, whatever the channel and the sensors do."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erfc

from demodulating import (
    ONE_LOCK,
    RADIOS,
    demodulate,
    errors,
    events,
    heard,
    new_demodulator,
    noise,
    random_symbols,
)
from gemamc import constellation
from gemamc.simulator import simulate


def test_four_weak_radios_come_near_ideal_combining():
    sent = random_symbols("QPSK", 40_000)
    result = demodulate(heard(sent, snr_db=2, **RADIOS))
    half_a_decibel_less = 4 * 10**0.15
    assert events(result) == ONE_LOCK
    assert errors(result.symbols, sent, "QPSK") < len(sent) * erfc((half_a_decibel_less / 2) ** 0.5)
    assert result.marks[-1].snr_db == pytest.approx(8, abs=0.5)
    assert result.windows < 10  # of 150


@pytest.mark.parametrize(
    ("name", "scenario"),
    [
        ("BPSK", {"snr_db": 12, "cfo": -0.08, "drift": 7e-5}),
        ("8PSK", {**RADIOS, "snr_db": 16, "phase_noise": 0.02}),
        ("16APSK", {"snr_db": 24, "rate_error": -3e-3, "sps": 2.7}),
        ("16QAM", {**RADIOS, "snr_db": 18, "dc": 0.3}),
        ("QPSK", {"snr_db": 22, "delay_spread": 0.5}),
        ("16QAM", {**RADIOS, "snr_db": 22, "delay_spread": 1}),
        ("QPSK", {"snr_db": 16, "pulse": "rectangular"}),
        ("QPSK", {"snr_db": 16, "sps": 1}),
    ],
    ids=["doppler", "phase noise", "clock", "dc", "echo", "echoes", "pulse", "bare symbols"],
)
def test_no_symbol_is_lost_or_wrong(name, scenario):
    sent = random_symbols(name, 4000)
    result = demodulate(heard(sent, **scenario), sps=scenario.get("sps", 4))
    assert result.events == [("start", name), ("loss", name)]
    assert errors(result.symbols, sent, name, 8 if name == "8PSK" else 4) == 0
    assert np.mean(np.abs(result.symbols) ** 2) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(
    "name", ["OQPSK", "pi/4-DQPSK", "pi/2-BPSK", "OOK", "MSK", "GMSK", "2FSK", "4FSK", "8FSK"]
)
def test_each_family_gives_its_symbols(name):
    scenario = {**RADIOS, "num_sensors": 2, "sps": 8, "snr_db": 14, "index": 0.7}
    window = simulate(name, num_symbols=1500, fading=False, **scenario)
    word = window.symbols[300:332] if name == "OQPSK" else None  # it has two pairings of I and Q
    result = demodulate(window.samples, sps=8, word=word)
    assert {mark.modulation for mark in result.marks} == {name}
    assert (
        errors(result.symbols, window.symbols, name, 1 if name.endswith(("FSK", "MSK")) else 4) == 0
    )
    assert result.symbols.imag.any() == constellation(name).imag.any()


@pytest.mark.parametrize("name", ["FM", "CW"])
def test_a_family_without_symbols_is_named_in_a_warning(name):
    result = demodulate(simulate(name, num_symbols=1000, snr_db=25, fading=False).samples)
    assert len(result.symbols) == 0
    assert result.warnings == [
        f"{name} is not a single-carrier digital modulation, so it has no symbols to give"
    ]


def test_bursts_come_out_whole_with_nothing_between_them():
    bursts = [random_symbols("QPSK", count, count) for count in (90, 1500, 400)]
    parts = [400, bursts[0], 300, bursts[1], 60, bursts[2], 400]
    result = demodulate(heard(*parts, snr_db=18, num_sensors=2, delays=[0, 0.4]))
    assert events(result) == ONE_LOCK * 3
    assert [mark.symbol for mark in result.marks] == [0, 89, 90, 1589, 1590, 1989]
    assert [mark.sample for mark in result.marks[::2]] == [4 * (n + 4) for n in (400, 790, 2350)]
    for sent, soft in zip(bursts, np.split(result.symbols, [90, 1590]), strict=True):
        assert errors(soft, sent, "QPSK") == 0


def test_noise_gives_nothing():
    assert len(demodulate(noise((2, 12_000)), modulation="QPSK").symbols) == 0


@pytest.mark.parametrize(("first", "second"), [("QPSK", "16QAM"), ("8PSK", "QPSK")])
def test_a_change_of_modulation_is_marked_where_it_happens(first, second):
    before, after = random_symbols(first, 3000), random_symbols(second, 3000, 1)
    result = demodulate(heard(before, after, snr_db=22))
    assert result.events[2] == ("change", second)
    assert len(result.marks) == 4
    assert abs(result.marks[2].symbol - 3000) < 12
    assert len(result.symbols) == 6000


def test_an_idle_pattern_does_not_end_the_lock():
    data = random_symbols("QPSK", 1500)
    sent = np.concatenate([data, np.full(1500, data[0]), data[::-1]])
    result = demodulate(heard(sent, snr_db=15, cfo=0.01))
    assert events(result) == ONE_LOCK
    assert errors(result.symbols, sent, "QPSK") == 0


@pytest.mark.parametrize("fate", ["zeros", "nan", "noise", "slip", "long slip", "joins"])
def test_the_other_sensors_carry_on_and_one_that_returns_is_used_again(fate):
    sent = random_symbols("16QAM", 16_000)
    streams, at = heard(sent, **{**RADIOS, "num_sensors": 3}, snr_db=17), 9001
    if fate == "joins":
        streams[0, :at] = noise((at,))
    elif "slip" in fate:
        streams[0, at:] = np.roll(streams[0], -1501 if "long" in fate else 9)[at:]
    else:
        streams[0, at:] = {"zeros": 0, "nan": np.nan, "noise": noise(streams[0, at:].shape)}[fate]
    result = demodulate(streams)
    assert events(result) == ONE_LOCK
    assert errors(result.symbols, sent, "16QAM") <= 2
    last = result.symbols[-3000:-1000, None] - constellation("16QAM")
    snr = -10 * np.log10(np.mean(np.abs(last).min(axis=1) ** 2))
    assert snr == pytest.approx(21.8 if fate in ("slip", "long slip", "joins") else 20, abs=0.5)


def test_sensors_that_fade_in_turn_leave_no_gap():
    sent = random_symbols("QPSK", 8000)
    clean = heard(sent, **{**RADIOS, "num_sensors": 2}, snr_db=16, noise_power=0)
    angles = 2 * np.pi * np.arange(clean.shape[1]) / 8000
    streams = clean * [np.cos(angles + 0.7), np.sin(angles + 0.7)] + noise(clean.shape)
    result = demodulate(streams.astype(np.complex64))
    assert events(result) == ONE_LOCK
    assert errors(result.symbols, sent, "QPSK") == 0


@pytest.mark.parametrize("seed", range(6))
def test_a_fade_of_the_only_sensor_keeps_the_count_and_the_phase(seed):
    sent = random_symbols("QPSK", 5000, seed)
    clean = heard(sent, snr_db=18, noise_power=0, cfo=0.02)
    depth = 1 - 0.95 * np.exp(-(((np.arange(clean.shape[1]) - 10_000) / 1200) ** 2))  # to -8 dB
    result = demodulate((clean * depth + noise(clean.shape, seed)).astype(np.complex64))
    assert events(result) == ONE_LOCK
    assert errors(result.symbols, sent, "QPSK") < 200


@pytest.mark.parametrize("phase", [0, 1.6, 3.1, 4.7])
def test_a_known_word_fixes_the_phase_from_the_first_symbol(phase):
    sent, bits = random_symbols("QPSK", 1500), f"{0x1ACFFC1D:032b}"
    sent[700:716] = np.array([2.0 * int(bit) - 1 for bit in bits]).view(complex) / 2**0.5
    result = demodulate(heard(sent, snr_db=18, phases=phase), word="0x1ACFFC1D")
    assert errors(result.symbols, sent, "QPSK", turns=1) == 0
    assert [mark.symbol for mark in result.marks if mark.event == "word"] == [700]


@pytest.fixture(scope="module")
def eventful():
    parts = 300, random_symbols("QPSK", 3000), 200, random_symbols("BPSK", 500), 100
    streams = heard(*parts, **{**RADIOS, "num_sensors": 2}, snr_db=12)
    streams[1] = np.roll(streams[1], 700)
    return streams, demodulate(streams, chunk=10**6, candidates="linear")


@settings(max_examples=4)
@given(chunk=st.integers(50, 9000))
def test_the_chunks_change_nothing(eventful, chunk):
    streams, whole = eventful
    result = demodulate(streams, chunk=chunk, candidates="linear")
    assert events(whole) == ONE_LOCK * 2
    assert result.marks == whole.marks
    assert np.array_equal(result.symbols, whole.symbols)


def test_latency_and_memory_are_bounded():
    streams = heard(random_symbols("QPSK", 60_000), snr_db=12)
    demodulator = new_demodulator(1, sample_rate=48_000)
    for first in range(0, streams.shape[1], 2000):
        demodulator.push(list(streams[:, first : first + 2000]))
        list(demodulator.drain())
        assert first / 4 - demodulator.output.count < 5000
    held = demodulator.windower.lanes[0].buffer
    assert held.end - held.start < 100_000


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"modulation": "OFDM"}, "OFDM is not a single-carrier digital modulation"),
        ({"modulation": "QPKS"}, "modulation: unknown modulation 'QPKS'"),
        ({"modulation": "all"}, "modulation must be one name"),
        ({"modulation": "QPSK", "candidates": "all"}, "either modulation or candidates"),
        ({"word": "hello"}, "sync_word must be bits"),
        ({"word": "0x1"}, "sync_word must be 8 to"),
        ({"word": "0x1ACF", "modulation": "16QAM"}, "needs its points"),
        ({"word": [1, 0.3j] * 8, "modulation": "QPSK"}, "not points of QPSK"),
    ],
)
def test_bad_settings_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        new_demodulator(1, **keywords)


def test_steps_of_the_frequency_keep_the_phase():
    """As when a ground station corrects Doppler now and then."""
    sent = random_symbols("BPSK", 4000)
    streams = heard(sent, snr_db=12)
    steps = 0.02 / 4 * (np.arange(streams.shape[1]) // 1777 % 2)
    result = demodulate((streams * np.exp(2j * np.pi * np.cumsum(steps))).astype(np.complex64))
    assert events(result) == ONE_LOCK
    assert errors(result.symbols, sent, "BPSK", turns=2) == 0


def test_a_preamble_does_not_name_the_burst():
    sent = np.append(np.resize([1, -1], 900), random_symbols("QPSK", 800) * np.exp(0.25j * np.pi))
    sent *= np.exp(0.25j * np.pi)
    result = demodulate(heard(300, sent, snr_db=18))
    assert result.events == [("start", "QPSK"), ("loss", "QPSK")]
    assert errors(result.symbols, sent, "QPSK") == 0


@pytest.mark.parametrize(("name", "snr_db", "factor"), [("16QAM", 26, 0.5), ("QPSK", 15, 0.25)])
def test_a_step_of_the_gain_keeps_the_count_and_the_phase(name, snr_db, factor):
    sent = random_symbols(name, 3000)
    streams = heard(sent, snr_db=snr_db, cfo=0.03)
    streams[:, 7000:] *= factor
    assert errors(demodulate(streams).symbols, sent, name) < 16


def test_fsk_follows_a_clock_that_is_off_and_sensors_that_come_and_go():
    scenario = {**RADIOS, "num_sensors": 3, "rate_error": 3e-3, "sps": 8, "snr_db": 14}
    window = simulate("2FSK", num_symbols=4000, fading=False, **scenario)
    streams = window.samples.copy()
    streams[0, :5000], streams[1:, 22_000:] = noise((5000,)), 0
    result = demodulate(streams, sps=8)
    assert events(result) == ["start"]
    assert errors(result.symbols, window.symbols, "2FSK", turns=1) == 0


def test_a_known_word_undoes_a_mirrored_spectrum():
    sent = random_symbols("8PSK", 1000)
    result = demodulate(heard(sent, snr_db=22).conj(), word=sent[500:520])
    assert errors(result.symbols, sent, "8PSK", turns=1) == 0


@pytest.mark.parametrize("name", ["GMSK", "2FSK"])
def test_fsk_is_read_through_an_echo(name):
    window = simulate(name, num_symbols=3000, sps=8, snr_db=13, fading=False, index=0.7)
    streams = window.samples.copy()
    streams[:, 12:] += 0.55j * window.samples[:, :-12]
    streams = (streams + 0.3 * noise(streams.shape)).astype(np.complex64)
    result = demodulate(streams, sps=8, modulation=name)
    assert errors(result.symbols, window.symbols, name, turns=1) <= 2


@pytest.mark.parametrize(("sensors", "slips"), [([0, 1], 1), ([1], 0)])
def test_samples_that_all_sensors_drop_are_marked(sensors, slips):
    streams = heard(random_symbols("QPSK", 4000), snr_db=14, num_sensors=2)
    streams[sensors, 8000:-5] = streams[sensors, 8005:]
    marks = demodulate(streams, modulation="QPSK").marks[1:-1]
    assert [(mark.event, round(mark.sample, -3)) for mark in marks] == [("slip", 8000)] * slips


def test_msk_in_audio_is_not_taken_for_symbols_at_0_hz():
    """As in ACARS, whose lower tone lies at half the symbol rate."""
    window = simulate("MSK", num_symbols=3000, sps=8, snr_db=25, fading=False)
    audio = (
        window.samples * np.exp(2j * np.pi * 0.75 / 8 * np.arange(window.samples.shape[1]))
    ).real
    result = demodulate(audio.astype(np.complex64), sps=8, center=None, rolloff=None)
    assert errors(result.symbols, window.symbols, "MSK", turns=1) <= 2


def test_an_fm_receivers_audio_of_fsk_gives_its_bits():
    window = simulate("GMSK", num_symbols=3000, sps=5, snr_db=25, fading=False, cfo=0.01)
    samples = np.hstack([noise((1, 6000)), window.samples, noise((1, 3000), 1)])
    audio = np.angle(samples[:, 1:] * samples[:, :-1].conj()).astype(np.complex64)
    result = demodulate(audio, sps=5, center=None, rolloff=None)
    assert errors(result.symbols, window.symbols, "BPSK", turns=2) <= 2
    assert len(result.symbols) < 3050
