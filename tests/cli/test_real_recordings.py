"""The verdicts on captures that other people made. benchmarks/recordings.py runs them all."""

import json

import pytest

from recording_files import classify, names

TOLD = ("symbol-rate", "center", "rolloff")


def entries(folder, *chosen):
    """Those of these groups or with these ids, each with its files' paths."""
    manifest = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))
    found = [entry for entry in manifest if {entry["group"], entry.get("id")} & {*chosen}]
    assert found
    return [([folder / name for name in e.get("files") or [e["file"]]], e) for e in found]


def verdict(capsys, *arguments):
    (whole,) = classify(capsys, *arguments, "--verdict")
    return whole["modulation"]


def misses(capsys, chosen, without=()):
    wrong = {}
    for paths, entry in chosen:
        options = {name: v for name, v in entry["options"].items() if name not in without}
        flags = [f"--{name}" + f"={value}" * (value is not True) for name, value in options.items()]
        if (name := verdict(capsys, *paths, *flags)) not in entry["expect"]:
            wrong[paths[0].name] = name
    return wrong


@pytest.mark.parametrize("group", ["multi", "satellite", "hard", "symbols", "negative"])
def test_with_the_listed_options(capsys, recordings, group):
    assert misses(capsys, entries(recordings, group)) == {}


def test_a_few_outliers_cost_qam_no_window(capsys, recordings):
    rates = "--sample-rate=1", "--symbol-rate=1"
    assert names(classify(capsys, recordings / "lab_16qam_2.npy", *rates)) == ["16QAM"] * 7


def test_blind(capsys, recordings):
    assert misses(capsys, entries(recordings, "multi", "satellite"), TOLD) == {}


@pytest.mark.parametrize("name", ["shaonian_xing.wav", "gr01.wav"])
def test_the_burst_is_found_with_no_options_at_all(capsys, recordings, name):
    assert verdict(capsys, recordings / name) == "BPSK"


@pytest.mark.parametrize("without", [(), TOLD], ids=["as listed", "blind"])
@pytest.mark.parametrize(
    "name", ["aero_10k5", "acars_msk", "dmr_tier3", "enocean", "vor_subcarrier", "wifi_11n"]
)
def test_one_of_each_family(capsys, recordings, name, without):
    assert misses(capsys, entries(recordings / "on_air", name), without) == {}
