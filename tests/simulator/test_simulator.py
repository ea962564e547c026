import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gemamc.candidates import constellation
from gemamc.dsp.pulse import rrc
from gemamc.simulator import OTHER_SIGNALS, Channel, Source, simulate

EVERY_CHANNEL_FAULT = {
    "cfo_spread": 0.05, "drift": 1e-5, "phase_noise": 0.02, "rate_error": 0.004, "lag_spread": 3,
    "dc": 0.3, "iq_gain_db": 1, "iq_phase": 0.05, "clip": 2, "outlier_rate": 0.01, "echo": 0.2,
    "delay_spread": 0.7, "interferer_db": -3,
    "gain_spread_db": 10, "noise_spread_db": 3, "noise_colour": 0.6, "neighbour_db": 0,
}  # fmt: skip
STEADY = {"fading": False, "gains": 1, "phases": 0, "delays": 0, "noise_power": 0}


def equation_one(truth, symbols, count, sps, span=8, rate_error=0.0):
    """A block's noiseless samples; `symbols` starts with the block's first."""
    k = np.arange(count)
    t = k / sps * (1 + rate_error) - span / 2 - truth.delays[:, None]
    lag = t[..., None] - np.arange(len(symbols))
    shaped = (rrc(lag, 0.3) * (np.abs(lag) <= span / 2 + 1e-9)) @ symbols / np.sqrt(sps)
    phases = truth.phases[:, None] + 2 * np.pi * truth.cfos[:, None] * k / sps
    return truth.gains[:, None] * np.exp(1j * phases) * shaped


def qpsk(count):
    return np.random.default_rng(1).choice(constellation("QPSK"), count)


def long_run(modulation="QPSK", **keywords):
    return simulate(modulation, **{"num_symbols": 8000, **STEADY, **keywords})


def power(samples):
    return np.mean(np.abs(samples) ** 2, axis=-1)


@pytest.mark.parametrize(("sps", "span", "rate_error"), [(4, 8, 0), (3.7, 8, 0.005), (2, 7, -0.01)])
@pytest.mark.parametrize("fading", [True, False])
def test_every_window_of_a_stream_is_equation_one(sps, span, rate_error, fading):
    source = Source(
        "16QAM,8PSK", num_sensors=3, sps=sps, span=span, rate_error=rate_error, fading=fading,
        noise_power=0, cfo_spread=0.05, lag_spread=2,
    )  # fmt: skip
    inner = slice(int(13 * sps), int(97 * sps))  # the tails hold neighbouring symbols too
    for _ in range(4):
        window = source.next_window()
        count = window.samples.shape[1]
        expected = equation_one(window, window.symbols, count, sps, span, rate_error)
        np.testing.assert_allclose(window.samples[:, inner], expected[:, inner], atol=1e-4)
        assert np.isin(window.symbols, constellation(window.modulation)).all()


def test_a_steady_channel_is_equation_one_across_its_blocks():
    channel = Channel(
        num_sensors=2, sps=3.7, num_symbols=20, fading=False, gains=[1, 2], phases=[0.5, -2],
        delays=[0.25, 2.5], cfo=[0.01, -0.03], noise_power=0,
    )  # fmt: skip
    channel.write(qpsk(200))
    samples, truths = channel.read()
    assert samples.shape == (2, 740) and len(truths) == 8
    np.testing.assert_allclose(samples, equation_one(truths[0], qpsk(200), 740, 3.7), atol=1e-4)


def test_neighbouring_symbols_fill_the_tails():
    edges = [simulate(gains=1, noise_power=0, seed=s).samples[0, [0, -1]] for s in range(200)]
    np.testing.assert_allclose(power(np.transpose(edges)), 1 / 4, rtol=0.15)


def test_one_sample_a_symbol_is_the_bare_symbols():
    window = simulate("8PSK", sps=1, num_sensors=2, noise_power=0, delays=[0, 2])
    rotated = window.samples / (window.gains * np.exp(1j * window.phases))[:, None]
    np.testing.assert_allclose(rotated[0], window.symbols, atol=1e-6)
    np.testing.assert_allclose(rotated[1, 2:], window.symbols[:-2], atol=1e-6)


def test_fading_is_rayleigh_with_the_mean_snr():
    source = Source(num_sensors=50, snr_db=7, noise_power=0.01, num_symbols=1)
    windows = [source.next_window() for _ in range(200)]
    snr = np.array([w.gains**2 / w.noise_powers for w in windows]) / 10**0.7
    assert snr.mean() == pytest.approx(1, abs=0.04)
    assert np.mean(snr < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.01)
    assert abs(np.mean([np.exp(1j * w.phases) for w in windows])) < 0.03
    delays = np.array([w.delays for w in windows])
    assert 0 <= delays.min() < 0.01 and 0.99 < delays.max() < 1


@pytest.mark.parametrize("modulation", ["16QAM", "tone", "FM", "FSK", "OFDM"])
def test_the_truth_accounts_for_the_power(modulation):
    window = simulate(
        modulation, num_sensors=4, num_symbols=8000, gain_spread_db=20, noise_spread_db=6
    )
    expected = window.gains**2 / 4 + window.noise_powers
    np.testing.assert_allclose(power(window.samples), expected, rtol=0.04)
    assert np.ptp(10 * np.log10(window.noise_powers)) > 6


def test_other_signals_have_their_own_look():
    envelope = {name: np.abs(long_run(name).samples[0]) * 2 for name in OTHER_SIGNALS}
    assert not envelope["noise"].any()
    assert all(envelope[name].std() < 0.01 for name in ("tone", "FM", "FSK"))
    assert np.mean(envelope["OFDM"] ** 4) == pytest.approx(2, abs=0.1)
    assert long_run("ofdm").symbols.size == 0


@settings(max_examples=15)
@given(st.lists(st.integers(0, 300), max_size=8), st.booleans())
def test_a_source_does_not_depend_on_how_it_is_read(sizes, fading):
    keywords = {"num_sensors": 2, "sps": 3.7, "num_symbols": 30, "fading": fading}
    whole, cut = (
        Source("QPSK,FM,16QAM,OFDM", dwell=2, preamble=0.2, **keywords, **EVERY_CHANNEL_FAULT)
        for _ in range(2)
    )
    expected, truths = whole.read(2500)
    pieces = [cut.read(size) for size in [*sizes, 2500 - sum(sizes)]]
    np.testing.assert_allclose(np.hstack([piece[0] for piece in pieces]), expected, rtol=1e-6)
    assert [t.for_sensor(1) for _, ts in pieces for t in ts] == [t.for_sensor(1) for t in truths]


@settings(max_examples=15)
@given(st.lists(st.integers(0, 400), max_size=8), st.integers(1, 200), st.booleans())
def test_a_channel_does_not_depend_on_how_it_is_fed(cuts, limit, fading):
    keywords = {"num_sensors": 3, "sps": 2.3, "num_symbols": 30, "fading": fading}
    whole, cut = (Channel(**keywords, **EVERY_CHANNEL_FAULT) for _ in range(2))
    whole.write(qpsk(400))
    pieces = []
    for symbols in np.split(qpsk(400), sorted(cuts)):
        cut.write(symbols)
        pieces.append(cut.read(limit)[0])
    np.testing.assert_allclose(np.hstack([*pieces, cut.read()[0]]), whole.read()[0], rtol=1e-6)


def test_a_long_stream_keeps_few_symbols():
    source, channel = Source(neighbour_db=0), Channel()
    for _ in range(20):
        source.read(4000)
        channel.write(qpsk(1000))
        channel.read()
    for track in (
        source._transmission.items,
        source._receivers._neighbour_paths[0],
        channel._track,
    ):
        assert track.end > 19_000 and track.end - track.first < 3000


def test_an_impairment_changes_no_other_draw():
    plain, offset = simulate(num_sensors=2), simulate(num_sensors=2, dc=0.5)
    added = offset.samples - plain.samples
    rms = np.sqrt(plain.gains**2 / 4 + 1)
    np.testing.assert_allclose(np.abs(added.mean(axis=1)), 0.5 * rms, rtol=1e-5)
    assert added.std(axis=1).max() < 1e-5


def test_drift_and_phase_noise_run_on_across_blocks():
    def phase(**fault):
        keywords = {**STEADY, "sps": 1, "num_symbols": 50}
        samples, clean = (Source(**keywords, **f).read(4000)[0][0] for f in (fault, {}))
        return np.unwrap(np.angle(samples / clean))

    np.testing.assert_allclose(phase(drift=1e-5), np.pi * 1e-5 * np.arange(4000) ** 2, atol=1e-3)
    steps = np.diff(phase(phase_noise=0.03))
    assert steps.std() == pytest.approx(0.03, rel=0.05) and np.abs(steps).max() < 0.15


def test_front_end_faults_have_their_stated_size():
    clean = long_run().samples[0]
    skewed = long_run(iq_gain_db=2, iq_phase=0.1).samples[0]
    quadrature = 10**0.1 * (clean.imag * np.cos(0.1) + clean.real * np.sin(0.1))
    np.testing.assert_allclose(skewed, clean.real + 1j * quadrature, atol=1e-6)

    clipped, whole = long_run(num_sensors=2, clip=[0.8, 0]).samples
    assert np.abs(clipped.view(np.float32)).max() == pytest.approx(0.4)
    np.testing.assert_array_equal(whole, clean)

    impulses = np.abs(long_run(outlier_rate=0.02, outlier_db=20).samples[0] - clean)
    assert np.mean(impulses > 1e-3) == pytest.approx(0.02, rel=0.15)
    assert impulses.max() == pytest.approx(5, rel=1e-3)


def test_coloured_noise_keeps_its_power():
    noise = long_run("noise", noise_power=2, noise_colour=0.7).samples[0]
    assert power(noise) == pytest.approx(2, rel=0.05)
    assert np.mean(noise[1:] * noise[:-1].conj()) == pytest.approx(1.4, abs=0.1)


def test_the_neighbour_lies_in_the_next_channel():
    samples = long_run("noise", sps=8, neighbour_db=10, neighbour_offset=-2).samples[0]
    spectrum = np.abs(np.fft.fft(samples)) ** 2
    inside = np.abs(np.fft.fftfreq(samples.size, 1 / 8) + 2) < 0.66
    assert spectrum[inside].sum() > 0.999 * spectrum.sum()
    assert power(samples) == pytest.approx(10 / 8, rel=0.02)


@pytest.mark.parametrize(
    "fault",
    [{"pulse": "raised_cosine"}, {"pulse": "gaussian"}, {"pulse": "rectangular"}, {"echo": 0.3}],
)
def test_other_pulses_differ_in_shape_but_not_in_energy(fault):
    samples, clean = (long_run(delays=0.1, **f).samples[0] for f in (fault, {}))
    assert power(samples) == pytest.approx(1 / 4, rel=0.03)
    assert 0.003 < power(samples - clean) * 4 < 0.3


def test_symbols_need_not_be_equally_likely():
    _, counts = np.unique(long_run(symbol_skew=0.75).symbols, return_counts=True)
    assert counts.min() / counts.max() == pytest.approx(0.25, rel=0.15)
    symbols = simulate("16QAM", preamble=0.5).symbols
    assert np.count_nonzero(np.isclose(symbols[1:], -symbols[:-1])) in range(48, 60)


def test_changes_start_with_the_next_block_and_bad_ones_change_nothing():
    source = Source("BPSK,QPSK", dwell=2, fading=False, snr_db=0)
    assert [t.modulation for t in source.read(432 * 4 + 9)[1]] == [
        "BPSK", "BPSK", "QPSK", "QPSK", "BPSK",
    ]  # fmt: skip
    source.update("qam16", snr_db=20, delays=500)
    for bad in ({"modulation": "8PSK", "snr_db": "loud"}, {"sps": 8}, {"modulation": "?"}):
        with pytest.raises(ValueError):
            source.update(**bad)
    window = source.next_window()
    assert (window.block, window.modulation, window.snr_db) == (5, "16QAM", pytest.approx(20))
    assert power(window.samples[0]) == pytest.approx(26, rel=0.2)


def test_the_users_own_points_are_sent_with_unit_energy():
    window = simulate({"three": [2, 2j, -2]})
    assert window.modulation == "three" and set(window.symbols) == {1, 1j, -1}


@pytest.mark.parametrize(
    "keywords",
    [
        {"num_sensors": 65}, {"sps": 0.5}, {"delay_spread": 17}, {"delay_spread": 1, "sps": 1},
        {"snr_db": float("nan")}, {"snr_db": None},
        {"gains": [1, 2]}, {"seed": -1}, {"pulse": "square"}, {"fading": "no"}, {"cfo_sprad": 1},
        {"delays": 0.5, "sps": 1}, {"rate_error": 0.01, "sps": 1}, {"modulation": "17QAM"},
        {"modulation": []}, {"modulation": {"x": [1]}}, {"dwell": 0}, {"span": 1},
        {"num_symbols": 65_536, "num_sensors": 64, "sps": 8},
    ],
)  # fmt: skip
def test_a_bad_argument_is_named(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        simulate(**keywords)
