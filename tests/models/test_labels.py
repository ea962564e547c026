"""What a user calls a constellation changes nothing but the name in the answer."""

import numpy as np
import pytest

from gemamc import Classifier, constellation, simulate

NAMES = ("BPSK", "QPSK", "8PSK", "16QAM")
LABELS = {
    "own": tuple(f"my{name}" for name in NAMES),
    "swapped": NAMES[::-1],
    "of other families": ("MSK", "pi/4-DQPSK", "pi/2-BPSK", "64QAM"),
}


def windows():
    """Those that the models treat specially: rectangular or echoed bits, and near relatives."""
    rng = np.random.default_rng(0)
    for _ in range(2):
        bits = np.repeat(rng.choice([-1, 1], 264), 8)
        yield bits + 0.15 * rng.standard_normal(2 * len(bits)).view(complex)
    for name in ("BPSK", "pi/4-DQPSK", "pi/2-BPSK", "MSK", "64QAM"):
        samples = simulate(name, sps=8, num_symbols=256, snr_db=22, seed=1).samples
        yield samples
        yield samples + 0.7j * np.roll(samples, 8)


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_a_label_changes_no_decision(labels):
    ours = Classifier(8, NAMES)
    theirs = Classifier(8, dict(zip(labels, map(constellation, NAMES), strict=True)))
    called = dict(zip(NAMES, labels, strict=True))
    for window in windows():
        expected, decision = ours.classify(window), theirs.classify(window)
        assert decision.modulation == called.get(expected.modulation, expected.modulation)
        scores = {called[name]: score for name, score in expected.log_likelihoods.items()}
        assert decision.log_likelihoods == pytest.approx(scores, abs=0.01)


@pytest.mark.parametrize("label", ["BPSK", "QPSK", "OOK", "pi/2-BPSK", "64QAM"])
def test_other_points_under_one_of_our_names_are_not_taken_for_ours(label):
    points = [1, -1, 3j, -3j]
    mine, theirs = Classifier(8, {"mine": points}), Classifier(8, {label: points})
    for window in (simulate({"mine": points}, sps=8, snr_db=20, seed=1).samples, *windows()):
        expected, decision = mine.classify(window), theirs.classify(window)
        assert decision.modulation == expected.modulation.replace("mine", label)
        assert decision.log_likelihoods == {label: expected.log_likelihoods["mine"]}


def test_the_same_points_may_have_two_labels():
    classifier = Classifier(candidates={"mine": constellation("QPSK"), "QPSK": "QPSK", "b": "BPSK"})
    decision = classifier.classify(simulate("QPSK", snr_db=15, seed=1).samples)
    assert decision.probabilities == pytest.approx({"mine": 0.5, "QPSK": 0.5, "b": 0}, abs=0.05)
