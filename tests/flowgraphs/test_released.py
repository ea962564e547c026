"""What users wrote or stored with a released version works unchanged."""

import ast
import importlib
import inspect
import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
import yaml
from gnuradio import gr
from test_examples import ROOT, can_compile, grcc, load, printed_verdicts, python, watch

from gemamc import cli
from gemamc.decision_log import read_log
from gemamc.experiments.store import Store

RELEASE = Path(__file__).resolve().parents[1] / "released" / "b0dac7b"
SURFACE = json.loads((RELEASE / "surface.json").read_text())

RUN_PAGES = """
import pathlib, sys
for page in sys.argv[1:]:
    exec(compile(pathlib.Path(page).read_text(), page, "exec"), {"__name__": "__main__"})
"""


@pytest.mark.parametrize("name", SURFACE["calls"])
def test_arguments_keep_their_names_order_and_defaults(name):
    module, attribute = name.split(":")
    now = inspect.signature(getattr(importlib.import_module(module), attribute))
    then = ast.parse(f"def f{SURFACE['calls'][name]}: ...").body[0].args
    positional = [argument.arg for argument in then.args]
    assert list(now.parameters)[: len(positional)] == positional
    now.bind(*positional[: len(positional) - len(then.defaults)])
    now.bind(*positional, **{argument.arg: None for argument in then.kwonlyargs})
    defaults = [
        *zip(then.args[::-1], then.defaults[::-1], strict=False),
        *zip(then.kwonlyargs, then.kw_defaults, strict=True),
    ]
    for argument, default in defaults:
        if argument.arg in now.parameters:
            assert now.parameters[argument.arg].default == ast.literal_eval(default), argument.arg


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_flags_remain(command, capsys):
    with pytest.raises(SystemExit):
        cli._parser(command).parse_args([command, "--help"])
    offered = set(re.findall(r"-[\w-]+", capsys.readouterr().out))
    assert offered >= set(SURFACE["flags"][command].split())


def test_documented_commands_parse():
    for words in map(shlex.split, SURFACE["commands"]):
        assert cli._parser(words[0]).parse_args(words).command == words[0]


def test_the_manuals_snippets_run_and_log_every_key_that_they_did(tmp_path):
    printed = python("-c", RUN_PAGES, *sorted(RELEASE.glob("snippets/*.txt")), folder=tmp_path)
    assert "9 3888 16QAM" in printed
    assert "8PSK [0, -" in printed
    then, now = (next(iter(read_log(at / "decisions.jsonl"))) for at in (RELEASE, tmp_path))
    assert now.keys() >= then.keys() - {"accumulated"}
    assert now["sensors"][0].keys() >= then["sensors"][0].keys()


@pytest.mark.parametrize("block", SURFACE["grc"])
def test_grc_parameters_remain(block):
    parameters = load(ROOT / "grc" / f"{block}.block.yml")["parameters"]
    assert {parameter["id"] for parameter in parameters} >= SURFACE["grc"][block].keys()


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """The flowgraphs as GRC saves them: with every parameter, at that release's default."""
    folder = tmp_path_factory.mktemp("released")
    for path in filter(can_compile, RELEASE.glob("flowgraphs/*.grc")):
        flowgraph = load(path)
        for block in flowgraph["blocks"]:
            block["parameters"] = {**SURFACE["grc"].get(block["id"], {}), **block["parameters"]}
        # GNU Radio itself reserves this name from 3.10.6.
        is_refused = any(block["name"] == "logger" for block in flowgraph["blocks"])
        if not (is_refused and int(gr.minor_version()) >= 6):
            (folder / path.name).write_text(yaml.safe_dump(flowgraph))
    grcc(folder.glob("*.grc"), folder)
    return folder


def test_flowgraphs_compile_with_all_their_blocks(compiled):
    paths = list(compiled.glob("*.grc"))
    assert len(paths) >= 7
    for flowgraph in map(load, paths):
        program = (compiled / f"{flowgraph['options']['parameters']['id']}.py").read_text()
        assert all(f"self.{source}," in program for source, *_ in flowgraph["connections"])


def test_flowgraphs_decide_as_they_did(compiled):
    output = python("example_source_to_sink.py", "--windows", 12, folder=compiled)
    assert printed_verdicts(output) == ["QPSK"] * 4 + ["8PSK"] * 4 + ["16QAM"] * 4
    assert "2FSK" not in output  # blank candidates are still the ten constellations
    output = python("example_channel.py", "--windows", 4, folder=compiled)
    assert printed_verdicts(output) == ["8PSK"] * 4
    recording = ROOT / "examples" / "three_sensors.sigmf-meta"
    watch(compiled, "playback", ["16QAM.* from 3 of 3 sensors"], "--path", recording)


def test_a_decision_log_reads_whole():
    lines = (RELEASE / "decisions.jsonl").read_text().splitlines()
    assert list(read_log(RELEASE / "decisions.jsonl")) == [json.loads(line) for line in lines]


def test_results_open_whole_and_a_new_run_keeps_them(tmp_path):
    folder = shutil.copytree(RELEASE / "results", tmp_path / "results")
    journal = (folder / "trials.jsonl").read_text()
    grid = "--systems default,cumulants --candidates QPSK,8PSK --sensors 1 --snr 10 --trials 5"
    flags = ["--workers", "1", "--no-plots", "--quiet", "--output", str(folder)]
    assert cli.main(["sweep", *grid.split(), *flags]) == 0
    assert (folder / "trials.jsonl").read_text().startswith(journal)
    store = Store(folder / "trials.jsonl")
    for record in map(json.loads, journal.splitlines()[1:]):
        assert store.get(record["of"]) == record
    for name in ("accuracy.csv", "confusion.csv"):
        then, now = ((at / name).read_text().split("\n")[0] for at in (RELEASE / "results", folder))
        assert now.startswith(then)
