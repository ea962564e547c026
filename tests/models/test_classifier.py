"""The classifier's contract: arguments, results, and what must not change them."""

import gc
import json
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gemamc import Classifier, constellation, simulate
from gemamc.constellations import DEFAULT_CANDIDATES, NAMES
from gemamc.models.linear.alphabet import Alphabet

PAPER = {"noise_power": 1.0, "max_cfo": 0, "max_lag": 1}
MODES = {"paper": Classifier(**PAPER), "no offsets": Classifier(max_cfo=0), "default": Classifier()}
every_mode = pytest.mark.parametrize("classifier", MODES.values(), ids=MODES)


@every_mode
@pytest.mark.parametrize("name", DEFAULT_CANDIDATES)
def test_each_default_candidate(classifier, name):
    decision = classifier.classify(simulate(name, num_sensors=3, snr_db=18, fading=False).samples)
    assert decision.modulation == decision.best == name
    assert decision.probabilities[name] > 0.99


@pytest.mark.parametrize("name", [name for name in NAMES[:16] if name not in DEFAULT_CANDIDATES])
def test_each_further_candidate(name):
    window = simulate(name, num_symbols=400, snr_db=32, fading=False, cfo=0.02)
    assert Classifier(candidates=NAMES[:16]).classify(window.samples).modulation == name


@pytest.mark.parametrize("keywords", [PAPER, {}])
@pytest.mark.parametrize("points", [[0, 3], [2, 2j, -1 - 1j], [1, -1, 3j, -3j]])
def test_the_users_own_points(points, keywords):
    window = simulate({"mine": points}, num_sensors=2, snr_db=20, fading=False)
    classifier = Classifier(candidates={"mine": points, "theirs": "QPSK"}, **keywords)
    assert classifier.classify(window.samples).modulation == "mine"


@pytest.mark.parametrize(
    ("keywords", "channel"),
    [
        (PAPER, {"delays": [0.2, 0.5, 0.7]}),
        ({**PAPER, "max_lag": 8}, {"delays": [0.5, -4.2, 6.1]}),
        ({**PAPER, "init": "sa_paper", "sa_iterations": 2000}, {"delays": [0.2, 0.5, 0.7]}),
        ({"sps": 3.7}, {"sps": 3.7, "delays": [0.5, -2.3, 3.9], "cfo": [0.06, -0.08, 0.01]}),
        ({"sps": 2}, {"sps": 2, "delays": [0.5, 0.4, 2.2], "cfo": -0.03}),
        ({"sps": 1}, {"sps": 1, "delays": [0, 0, 0], "cfo": [0.01, 0.02, -0.03]}),
    ],
)
def test_estimates_and_symbols(keywords, channel):
    window = simulate("16QAM", num_sensors=3, gains=[16, 9, 6], seed=3, **channel)
    decision = Classifier(**keywords).classify(window.samples)
    gains, phases, delays, cfos, snrs, used = np.array(decision.sensors).T
    assert decision.modulation == "16QAM"
    assert used.all()
    np.testing.assert_allclose(gains, window.gains, rtol=0.05)
    np.testing.assert_allclose(delays, window.delays, atol=0.04)
    np.testing.assert_allclose(cfos, window.cfos, atol=2e-4)
    np.testing.assert_allclose(snrs, 20 * np.log10(window.gains), atol=1.5)
    assert decision.snr_db == pytest.approx(window.snr_db, abs=1.5)
    # One quarter turn, the same for all sensors and for the symbols, is all that may differ.
    turn = 1j ** round((phases[0] - window.phases[0]) / (np.pi / 2))
    np.testing.assert_allclose(np.exp(1j * (phases - window.phases)), turn, atol=0.1)
    np.testing.assert_allclose(decision.symbols * turn, window.symbols, atol=1e-5)
    assert np.abs(decision.combined - decision.symbols).max() < 0.25


@every_mode
def test_sensors_that_straddle_a_symbol_boundary_stay_paired(classifier):
    window = simulate("8PSK", num_sensors=2, gains=6, delays=[0.97, 1.04])
    first, second = classifier.classify(window.samples).sensors
    assert second.delay - first.delay == pytest.approx(0.07, abs=0.04)


def test_sa_paper_works_with_every_default():
    window = simulate("QPSK", num_sensors=2, gains=8, delays=[0.5, 3.5], cfo=[0.03, -0.02])
    decision = Classifier(init="sa_paper").classify(window.samples)
    assert decision.modulation == "QPSK"
    assert decision.sensors[1].delay - decision.sensors[0].delay == pytest.approx(3, abs=0.05)


def same_verdict(first, second):
    assert second.modulation == first.modulation
    assert second.probabilities == pytest.approx(first.probabilities, abs=0.05)
    assert second.snr_db == pytest.approx(first.snr_db, abs=0.1)


windows = st.builds(
    simulate,
    st.sampled_from(DEFAULT_CANDIDATES),
    num_sensors=st.just(4),
    snr_db=st.floats(10, 25),
    seed=st.integers(0, 2**32),
)


@every_mode
@settings(max_examples=40)
@given(window=windows, decades=st.floats(-60, 60), angle=st.floats(-4, 4))
def test_a_common_scale_and_rotation_change_nothing(classifier, window, decades, angle):
    scale, noise = 10**decades, classifier.settings.noise_power
    scaled = classifier.replace(noise_power=scale**2) if noise else classifier
    first = classifier.classify(window.samples)
    second = scaled.classify(window.samples.astype(complex) * scale * np.exp(1j * angle))
    same_verdict(first, second)
    for before, after in zip(first.sensors, second.sensors, strict=True):
        assert after.gain / scale == pytest.approx(before.gain, rel=0.01)


@every_mode
@settings(max_examples=40)
@given(window=windows, order=st.permutations(range(4)))
def test_the_order_of_the_sensors_changes_nothing(classifier, window, order):
    first, second = classifier.classify(window.samples), classifier.classify(window.samples[order])
    same_verdict(first, second)
    delays = [first.sensors[sensor].delay for sensor in order]
    assert [sensor.delay for sensor in second.sensors] == pytest.approx(delays, abs=0.01)


@pytest.mark.parametrize("init", ["sa", "sa_paper"])
def test_the_same_samples_give_the_same_decision_on_any_thread(init):
    samples = [simulate("8PSK", num_sensors=2, snr_db=3, seed=seed).samples for seed in range(6)]
    untouched = np.copy(samples)
    expected = [Classifier(init=init).classify(window).to_dict() for window in samples]
    with ThreadPoolExecutor(3) as pool:
        decisions = pool.map(Classifier(init=init).classify, samples * 3)
    assert [decision.to_dict() for decision in decisions] == expected * 3
    np.testing.assert_array_equal(samples, untouched)


def test_any_array_layout_is_taken():
    samples = simulate("QPSK", snr_db=20, fading=False).samples
    frozen = np.frombuffer(samples.tobytes(), samples.dtype)
    forms = [samples, samples[0], samples[0].tolist(), frozen, np.repeat(samples, 2, 1)[:, ::2]]
    results = [MODES["default"].classify(form).to_dict() for form in forms]
    assert all(result == results[0] for result in results)


def leaves(value):
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [leaf for item in items for leaf in leaves(item)]
    return [value]


ROWS = {
    "signal": lambda x: x,
    "zeros": np.zeros_like,
    "constant": np.ones_like,
    "nan": lambda x: np.append(x[1:], np.nan),
    "inf": lambda x: np.append(x[1:], np.inf),
    "impulse": lambda x: np.eye(1, len(x), len(x) // 2)[0],
    "real": np.real,
    "dies": lambda x: x * (np.arange(len(x)) < len(x) / 2),
}


@settings(max_examples=200)
@given(
    sps=st.sampled_from([1, 2, 3.7, 16]),
    keywords=st.fixed_dictionaries(
        {
            "rolloff": st.sampled_from([0, 0.3, 1]),
            "max_cfo": st.sampled_from([0, 0.1, 0.5]),
            "max_lag": st.sampled_from([0, 8, 1024]),
            "noise_power": st.sampled_from([None, 1, 1e-30, 1e30]),
            "init": st.sampled_from(["sa", "sa_paper"]),
        }
    ),
    count=st.integers(8, 70),
    rows=st.lists(st.sampled_from(list(ROWS)), min_size=1, max_size=4),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_whatever_comes_in_a_plain_finite_decision_comes_out(sps, keywords, count, rows):
    classifier = Classifier(sps, "BPSK,8PSK,16QAM", **keywords)
    signal = simulate("8PSK", num_sensors=len(rows), num_symbols=150, sps=sps, snr_db=30).samples
    signal = signal[:, : classifier.window_length(count)]
    decision = classifier.classify([ROWS[row](x) for row, x in zip(rows, signal, strict=True)])
    message = decision.to_dict()
    assert json.loads(json.dumps(message, allow_nan=False)) == message
    assert {type(leaf) for leaf in leaves(message)} <= {str, float, bool, type(None)}
    assert sum(decision.probabilities.values()) == pytest.approx(1)
    assert np.isfinite(decision.combined).all()
    if decision.best is not None:
        assert decision.probabilities[decision.best] == max(decision.probabilities.values())
        assert len(decision.symbols) == len(decision.combined) == count
        points = constellation(decision.best)
        assert np.abs(decision.symbols[:, None] - points).min(axis=1).max() < 1e-6


@every_mode
@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_no_usable_sensor(classifier, value):
    decision = classifier.classify(np.full((2, 432), value, np.complex64))
    assert (decision.modulation, decision.best, len(decision.symbols)) == ("none", None, 0)
    assert [sensor.used for sensor in decision.sensors] == [False, False]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("sps", 0.5), ("sps", "4"), ("sps", np.nan), ("rolloff", 1.1), ("span", 2.5), ("span", 0),
        ("noise_power", 0), ("noise_power", [1, -1]), ("noise_power", []), ("max_cfo", -0.1),
        ("max_lag", None), ("init", "best"), ("seed", -1), ("tolerance", -1),
        ("max_iterations", 0), ("sa_grid", (10, 10)), ("sa_iterations", True), ("sa_d", 0),
        ("candidates", ["FSK"]),
    ],
)  # fmt: skip
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        Classifier(**{name: value})


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ((65, 432), "1 to 64 sensors"),
        ((432, 2), "one per row"),
        ((2, 40), "8 to 65,536 symbols"),
        ((1, 4 * 65_545), "8 to 65,536 symbols"),
        ((64, 4 * 65_544), "at most 16,777,216"),
        ((2, 2, 432), r"\(sensors, samples\)"),
    ],
)
def test_limits(shape, cause):
    with pytest.raises(ValueError, match=f"samples.*{cause}"):
        MODES["default"].classify(np.broadcast_to(np.complex64(1), shape))


def test_samples_that_are_no_matrix_of_numbers():
    with pytest.raises(ValueError, match="samples must be numbers"):
        MODES["default"].classify("signal.wav")
    with pytest.raises(ValueError, match="samples must have the same length"):
        MODES["default"].classify([np.ones(432), np.ones(400)])


def test_noise_power_must_match_the_sensors():
    with pytest.raises(ValueError, match="noise_power has 2 values, but samples has 3"):
        Classifier(noise_power=[1, 2]).classify(np.ones((3, 432)))


def test_replace():
    first = Classifier(3.7, "qpsk,8psk")
    second = first.replace(rolloff=0.1)
    assert (second.settings.sps, second.settings.span) == (3.7, 20)
    assert list(second.settings.candidates) == ["QPSK", "8PSK"]
    assert Alphabet.of(second.settings.candidates["QPSK"]).rows == 2
    assert (first.window_length(102), second.window_length(100)) == (407, 444)
    with pytest.raises(ValueError, match="unknown setting 'roll_off'"):
        first.replace(roll_off=0.1)


@every_mode
def test_classifying_leaks_nothing(classifier):
    samples = simulate("16QAM", num_sensors=2, fading=False).samples

    def bytes_held_after(count):
        for _ in range(count):
            classifier.classify(samples)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before = bytes_held_after(20)
        assert bytes_held_after(100) - before < 30_000
    finally:
        tracemalloc.stop()


def test_a_short_window_of_a_keyed_carrier_has_finite_scores():
    """Its likelihood is flat in the clock, where an unbounded step runs away."""
    rng, classifier = np.random.default_rng(29), Classifier()
    times = np.arange(classifier.window_length(int(rng.integers(30, 60))))
    carrier = np.exp(2j * np.pi * rng.uniform(-0.02, 0.02, (3, 1)) * times)
    keyed = carrier * np.where(times > rng.integers(len(times)), 0.15, 1)
    noise = 10 ** rng.uniform(-3, -1) * rng.standard_normal((3, 2 * len(times))).view(complex)
    assert np.isfinite(list(classifier.classify(keyed + noise).probabilities.values())).all()
