"""A family that a user registers is classified, found blind, scanned and plotted like our own."""

import copy
import json
import pickle

import numpy as np
import pytest

import gemamc
from gemamc import Classifier, simulate
from gemamc.candidates import resolve_candidates
from gemamc.cli import main
from gemamc.families import Explanation, Family, Quantity, Timing, match, register
from gemamc.models.registry import FAMILIES
from gemamc.stream import Pipeline

RATE, SPS, CENTER = 1e6, 20, 0.11
SWEEP = 0.08  # cycles per sample, over the whole recording
LENGTH = 40_000


def half_sine(count):
    return np.sin(np.pi * (np.arange(count) + 0.5) / count)


class Chirp(Family):
    """The manual's."""

    names = ("chirp",)

    def explain(self, signal):
        times = Timing().grid(signal.num_symbols, 4)
        samples = signal.band(2).at(times)
        phase = np.polyfit(times.ravel(), np.unwrap(np.angle(samples.ravel())), 2)
        found = match(samples, np.exp(1j * np.polyval(phase, times)))
        if found.misfits:
            return None
        return Explanation(
            scores={"chirp": found.evidence(cost=9)},
            snr=found.snr,
            combined=samples.mean(axis=1),
            parameters={"slope": phase[0] / np.pi},
        )


class Ternary(Family):
    """Half-sine pulses of amplitude -1, 0 or 1."""

    names = ("ternary",)
    synonyms = {"PAM3": "ternary"}
    plots = {"ternary": "Pulse heights"}
    quantities = {"spacing": Quantity("pulse spacing", "s", "spacing_seconds")}

    def explain(self, signal):
        band, times = signal.band(2), Timing().grid(signal.num_symbols, 4)
        samples = band.at(times).ravel()
        clock = np.abs(samples) ** 2 @ np.exp(-2j * np.pi * times.ravel())
        delay = -np.angle(clock) / (2 * np.pi) % 1
        size = 16 * len(samples)
        cfo = np.fft.fftfreq(size, 1 / 4)[np.abs(np.fft.fft(samples**2, size)).argmax()] / 2
        samples = band.at(Timing(delay).grid(signal.num_symbols, 4), cfo)
        soft = samples @ half_sine(4)
        soft = (soft * np.exp(-0.5j * np.angle(soft @ soft))).real
        soft /= np.sqrt(1.5 * np.mean(soft**2))
        symbols = np.clip(np.round(soft), -1, 1)
        found = match(samples, np.outer(symbols, half_sine(4)) + 0j)
        if found.misfits:
            return None
        return Explanation(
            scores={"ternary": found.evidence(cost=len(symbols) * np.log(3) + 6)},
            snr=found.snr,
            combined=soft,
            symbols=symbols,
            parameters={"spacing": 1.0},
            objection=None,
            is_nameless=False,
            unexplained=found.unexplained,
            cfo=cfo,
            delay=delay,
            also=(),
            replaces={},
        )


@pytest.fixture
def registry():
    before = list(FAMILIES)
    yield
    FAMILIES[:] = before


@pytest.fixture
def registered(registry):
    register(Chirp())
    register(Ternary(), points=[-1, 0, 1])


def received(name, center=CENTER):
    rng, times = np.random.default_rng(1), np.arange(LENGTH)
    if name == "chirp":
        sent = np.exp(1j * np.pi * SWEEP / LENGTH * (times - LENGTH / 2) ** 2)
    else:
        sent = np.outer(rng.integers(-1, 2, LENGTH // SPS), half_sine(SPS)).ravel()
    noise = 0.1 * rng.standard_normal(2 * LENGTH).view(complex)
    return (sent * np.exp(2j * np.pi * center * times) + noise).astype(np.complex64)


def command(capsys, folder, name, *options):
    received(name).tofile(path := folder / "capture.cf32")
    arguments = [path, "--sample-rate", RATE, "--candidates", f"all,{name}", *options]
    assert main(["classify", *map(str, arguments)]) == 0
    return capsys.readouterr().out


def blind(samples, candidates):
    pipeline = Pipeline(
        Classifier(candidates=candidates), 1, 256, sps=None, center=None, rolloff=None
    )
    return [result.message for result in (*pipeline.push(samples), *pipeline.finish())]


each_family = pytest.mark.parametrize("name", ["chirp", "ternary"])


@each_family
def test_a_pipeline_finds_it_blind(registered, name):
    messages = blind(received(name), f"all,{name}")
    assert {message["modulation"] for message in messages} == {name}
    if name == "ternary":
        assert messages[0]["signal"]["sps"] == pytest.approx(SPS, rel=1e-3)
        assert messages[0]["signal"]["center"] == pytest.approx(CENTER, abs=1e-3)


@each_family
def test_the_command_finds_it_blind_and_plots_it(registered, capsys, tmp_path, name):
    matplotlib = pytest.importorskip("matplotlib")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        text = command(capsys, tmp_path, name, "--plot", tmp_path / "plot.svg")
    picture = (tmp_path / "plot.svg").read_text()
    assert f"Verdict: {name}" in text
    assert f"capture.cf32: {name}" in picture
    if name == "ternary":
        assert "Measured: pulse spacing 20 \N{MICRO SIGN}s" in text
        assert "Pulse heights" in picture and "pulse spacing 20 " in picture


def test_its_parameters_come_in_physical_units_too(registered, capsys, tmp_path):
    first = json.loads(command(capsys, tmp_path, "ternary", "--json").splitlines()[0])
    assert first["parameters"]["spacing_seconds"] == pytest.approx(SPS / RATE, rel=1e-3)


@pytest.mark.parametrize("name", ["ternary"])
def test_a_scan_names_it(registered, name):
    signals = gemamc.scan(received(name), RATE, candidates=f"all,{name}")
    assert {signal.modulation for signal in signals} == {name}


@each_family
def test_it_changes_no_decision_unless_it_is_a_candidate(registry, name):
    window = received(name, center=0)[LENGTH // 2 :][: 264 * SPS]
    before = Classifier(SPS, "all").classify(window)
    register(Chirp())
    register(Ternary(), points=[-1, 0, 1])
    assert Classifier(SPS, "all").classify(window).to_dict() == before.to_dict()
    assert Classifier(SPS, f"all,{name}").classify(window).modulation == name


@each_family
def test_it_changes_no_estimate_unless_it_is_a_candidate(registry, name):
    before = blind(received(name), "all")
    register(Chirp())
    register(Ternary(), points=[-1, 0, 1])
    assert blind(received(name), "all") == before


def test_it_has_spellings_and_points_but_joins_no_group(registered):
    assert list(resolve_candidates("Chirp,pam3")) == ["chirp", "ternary"]
    assert gemamc.constellation("ternary").tolist() == [-1, 0, 1]
    assert not resolve_candidates("all").keys() & {"chirp", "ternary"}
    with pytest.raises(ValueError, match="the simulator cannot send chirp"):
        simulate("chirp")


def unpickled(one):
    return pickle.loads(pickle.dumps(one))  # noqa: S301


@pytest.mark.parametrize("duplicate", [copy.deepcopy, unpickled])
def test_a_copy_of_a_classifier_keeps_it(registered, duplicate):
    window = received("ternary", center=0)[: 264 * SPS]
    classifier = duplicate(Classifier(SPS, "QPSK,chirp,ternary"))
    assert classifier.classify(window).modulation == "ternary"


@pytest.mark.parametrize("taken", ["qpsk", "GFSK", "all", "unknown", "a,b", " ", "New"])
def test_a_name_that_is_taken_registers_nothing(registry, taken):
    family = Chirp()
    family.names = ("new", taken)
    with pytest.raises(ValueError, match="cannot name a new family"):
        register(family)
    with pytest.raises(ValueError, match="unknown modulation"):
        resolve_candidates("new")
