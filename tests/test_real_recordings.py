"""The verdicts on captures that other people made."""

import json

import pytest

from recording_files import classify, most_frequent


def entries(recordings, *groups):
    manifest = json.loads((recordings / "manifest.json").read_text(encoding="utf-8"))
    chosen = [entry for entry in manifest if entry["group"] in groups]
    assert chosen
    return chosen


def misses(capsys, recordings, chosen, flags=None):
    wrong = {}
    for entry in chosen:
        options = [f"--{k}={v}" for k, v in entry["options"].items() if not flags or k in flags]
        verdict = most_frequent(classify(capsys, recordings / entry["file"], *options))
        if verdict not in entry["expect"]:
            wrong[entry["file"]] = verdict
    return wrong


@pytest.mark.parametrize("group", ["multi", "satellite", "hard", "symbols", "negative"])
def test_with_the_listed_options(capsys, recordings, group):
    assert misses(capsys, recordings, entries(recordings, group)) == {}


def test_blind(capsys, recordings):
    chosen = entries(recordings, "multi", "satellite")
    assert len(misses(capsys, recordings, chosen, ("start", "duration"))) <= 2


@pytest.mark.parametrize("name", ["shaonian_xing.wav", "gr01.wav"])
def test_the_burst_is_found_with_no_options_at_all(capsys, recordings, name):
    assert most_frequent(classify(capsys, recordings / name)) == "BPSK"
