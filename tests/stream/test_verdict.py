"""The one rule that pools windows into a verdict."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gemamc.stream.verdict import Evidence

NAMES = ("BPSK", "QPSK", "8QAM", "32QAM")


def window(best, modulation=None, sure=1.0, rival="QPSK", snr_db=20.0):
    probabilities = {**dict.fromkeys(NAMES, 0.0), rival: 1 - sure, best: sure}
    reason = f"why {modulation}" if modulation else None
    return {
        "modulation": modulation or best,
        "probabilities": probabilities,
        "snr_db": snr_db,
        "reason": reason,
    }


UNKNOWN, NONE = window("8QAM", "unknown"), window("8QAM", "none", snr_db=-99.0)


def pooled(windows, **keywords):
    evidence = Evidence(**keywords)
    for offset, message in enumerate(windows):
        evidence.add({**message, "offset": offset})
    return evidence


def verdict(windows):
    return pooled(windows).verdict()


def shuffled(windows, seed):
    return [windows[index] for index in np.random.default_rng(seed).permutation(len(windows))]


@pytest.mark.parametrize("seed", range(5))
def test_a_few_clear_wrong_windows_do_not_beat_many_faint_right_ones(seed):
    faint = [window("BPSK", snr_db=4)] * 48 + [window("8QAM", snr_db=6)] * 6
    declined = [window("BPSK", "unknown", snr_db=4)]
    assert verdict(shuffled(faint + declined * 20, seed)).modulation == "BPSK"
    assert verdict(shuffled(faint + declined * 91, seed)).modulation in ("BPSK", "unknown")


@pytest.mark.parametrize("seed", range(5))
def test_four_named_windows_of_35_are_no_verdict(seed):
    found = verdict(shuffled([window("32QAM")] * 4 + [UNKNOWN] * 31, seed))
    assert (found.modulation, found.reason, len(found.parts)) == ("unknown", "why unknown", 1)
    assert found.probability > 0.99


def test_evidence_beats_a_vote():
    doubtful, sure = window("QPSK", sure=0.55, rival="BPSK"), window("BPSK", sure=0.95)
    assert verdict([doubtful, doubtful, sure] * 10).modulation == "BPSK"


def test_doubt_shrinks_with_more_windows_but_a_slight_lean_never_becomes_certain():
    sureness = [verdict([window("BPSK", sure=0.7)] * n).probability for n in (1, 5, 20)]
    assert sureness[0] < 0.7 < sureness[1] < 0.99 < sureness[2]
    assert 0.5 < verdict([window("BPSK", sure=0.505)] * 2000).probability < 0.8


def test_a_change_is_placed_and_the_longer_part_is_the_verdict():
    found = verdict([window("BPSK")] * 10 + [window("QPSK", rival="BPSK")] * 30 + [UNKNOWN] * 20)
    assert found.parts == [("BPSK", 0, 10), ("QPSK", 10, 30), ("unknown", 40, 20)]
    assert (found.modulation, found.reason) == ("QPSK", None) and found.probability > 0.99


def test_noise_hides_no_burst_and_a_false_alarm_in_it_is_no_signal():
    assert verdict([NONE] * 500 + [window("BPSK")] + [NONE] * 500).modulation == "BPSK"
    found = verdict([NONE] * 500 + [window("BPSK", snr_db=-3)] + [NONE] * 500)
    assert (found.modulation, found.reason) == ("none", "why none")


ANY_WINDOW = st.builds(
    window,
    st.sampled_from(["BPSK", "8QAM"]),
    st.sampled_from([None, "none", "unknown"]),
    st.floats(0.5, 1),
    snr_db=st.floats(-99, 90),
)


@given(st.lists(ANY_WINDOW, min_size=1, max_size=40))
def test_any_verdict_is_whole(windows):
    found = verdict(windows)
    assert 0 < found.probability <= 1 and sum(found.probabilities.values()) == pytest.approx(1)
    if found.modulation != "none":
        heard = sum(message["modulation"] != "none" for message in windows)
        assert sum(part.windows for part in found.parts) == heard
        assert found.modulation in [part.modulation for part in found.parts]


def test_accumulated_weak_evidence_adds_up_as_independent_evidence_should():
    found = pooled([window("BPSK", sure=0.6)] * 3, memory=1_000_000).latest()
    assert found["probabilities"]["BPSK"] == pytest.approx(0.6**3 / (0.6**3 + 0.4**3), rel=1e-4)


@pytest.mark.parametrize("odd", [window("8QAM"), NONE, UNKNOWN])
def test_one_odd_window_does_not_turn_the_accumulated_verdict(odd):
    assert pooled([window("BPSK")] * 10 + [odd], memory=50).latest()["modulation"] == "BPSK"


@pytest.mark.parametrize(("new", "count"), [(window("8QAM"), 3), (NONE, 7), (UNKNOWN, 6)])
def test_a_change_is_followed_soon_however_long_the_past(new, count):
    found = pooled([window("BPSK")] * 2000 + [new] * count, memory=1000).latest()
    assert found["modulation"] == new["modulation"]
