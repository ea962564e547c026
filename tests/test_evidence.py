import numpy as np
import pytest

from gemamc.decision import Decision
from gemamc.stream.evidence import Evidence

EMPTY = np.zeros(0, np.complex64)


def window(qpsk, modulation=None):
    best = "QPSK" if qpsk >= 0.5 else "8PSK"
    probabilities = {"QPSK": qpsk, "8PSK": 1 - qpsk}
    return Decision(modulation or best, best, probabilities, {}, 0.0, (), EMPTY, EMPTY)


def verdicts(windows, memory=50):
    evidence = Evidence(memory)
    return [evidence.add(decision)["modulation"] for decision in windows]


def test_weak_evidence_adds_up_as_independent_evidence_should():
    evidence = Evidence(1_000_000)
    for _ in range(3):
        found = evidence.add(window(0.6))
    assert found["probabilities"]["QPSK"] == pytest.approx(0.6**3 / (0.6**3 + 0.4**3), rel=1e-4)


def test_one_sure_but_wrong_window_does_not_turn_the_verdict():
    odd = [window(0.0), window(1.0), window(0.0, "none"), window(0.0, "unknown"), window(1.0)]
    assert set(verdicts([window(1.0)] * 10 + odd)) == {"QPSK"}


def test_a_change_is_followed_in_three_windows_however_long_the_past():
    assert verdicts([window(1.0)] * 5000 + [window(0.0)] * 3, memory=1000)[-1] == "8PSK"


@pytest.mark.parametrize("refusal", ["none", "unknown"])
def test_lasting_refusals_are_followed(refusal):
    assert verdicts([window(1.0)] * 100 + [window(1.0, refusal)] * 5)[-1] == refusal


def test_a_retune_forgets():
    evidence = Evidence(50)
    for _ in range(10):
        evidence.add(window(1.0), 1e8)
    assert evidence.add(window(0.4), 2e8)["modulation"] == "8PSK"
