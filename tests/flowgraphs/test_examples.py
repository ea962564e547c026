"""Every example compiles with grcc, and runs unless it needs a radio with no stand-in."""

import contextlib
import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import rtl_tcp_server as rtl_tcp
import yaml

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
EXAMPLES = sorted((ROOT / "examples").glob("*.grc"))
DEFINITIONS = sorted((ROOT / "grc").glob("*.block.yml"))
HAS_OSMOSDR = importlib.util.find_spec("osmosdr") is not None
needs_osmosdr = pytest.mark.skipif(not HAS_OSMOSDR, reason="gr-osmosdr is not installed")


def python(*arguments, folder):
    env = {**os.environ, "GRC_BLOCKS_PATH": str(ROOT / "grc"), "XDG_CONFIG_HOME": str(folder)}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=150)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout + done.stderr


def grcc(flowgraphs, folder):
    script = shutil.which("grcc", path=Path(sys.base_prefix, "bin")) or shutil.which("grcc")
    return python(script, "-o", folder, *flowgraphs, folder=folder)


def load(path):
    return yaml.safe_load(path.read_text(encoding="utf-8"))


def can_compile(example):
    return HAS_OSMOSDR or "rtlsdr_source" not in example.read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    log = grcc(filter(can_compile, EXAMPLES), folder)
    assert not re.search(r"gemamc_\w+\.block\.yml|Error|is deprecated", log), log
    return folder


def watch(folder, name, steps, *arguments):
    program = folder / f"example_{name}.py"
    return python(HERE / "watch_example.py", program, json.dumps(steps), *arguments, folder=folder)


def printed_verdicts(output):
    return re.findall(r"\(modulation \. (\w+)\)", output)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_it_compiles_to_valid_python_with_all_its_blocks(example, compiled):
    if not can_compile(example):
        pytest.skip("gr-osmosdr is not installed")
    flowgraph = load(example)
    program = (compiled / f"{flowgraph['options']['parameters']['id']}.py").read_text()
    compile(program, example.name, "exec")
    assert all(f"self.{source}," in program for source, *_ in flowgraph["connections"])


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_it_suits_every_release_of_3_10(example):
    """3.10.6 reserves the name, deprecates one throttle, and is the first to have the other."""
    blocks = load(example)["blocks"]
    assert "logger" not in {block["name"] for block in blocks}
    assert not {"blocks_throttle", "blocks_throttle2"} & {block["id"] for block in blocks}


def test_callbacks_survive_variables_named_like_parameters(tmp_path):
    """GRC puts `self.` before every word of a callback that names a variable, keywords too."""
    states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
    flowgraph = load(ROOT / "examples" / "simulated_emitter.grc")
    taken = {block["name"] for block in flowgraph["blocks"]}
    ours = [block for block in flowgraph["blocks"] if block["id"].startswith("gemamc_")]
    for block in ours:
        for parameter in load(ROOT / "grc" / f"{block['id']}.block.yml")["parameters"]:
            name, default = parameter["id"], parameter.get("default")
            if parameter["dtype"] in ("real", "int") and name not in block["parameters"]:
                block["parameters"][name] = name
                if name not in taken:
                    taken.add(name)
                    variable = {"name": name, "id": "variable", "parameters": {"value": default}}
                    flowgraph["blocks"].append({**variable, "states": states})
    (tmp_path / "named.grc").write_text(yaml.safe_dump(flowgraph))
    grcc([tmp_path / "named.grc"], tmp_path)
    program = (tmp_path / "example_simulated_emitter.py").read_text()
    assert "def set_max_cfo" in program
    compile(program, "named.grc", "exec")


@pytest.mark.parametrize("definition", DEFINITIONS, ids=lambda path: path.name)
def test_each_block_is_named_filed_and_documented_alike(definition):
    block = load(definition)
    assert definition.name == f"{block['id']}.block.yml"
    assert block["category"] == "[GEM AMC]"
    assert "Parameters" in block["documentation"]
    assert re.search("Input|Output", block["documentation"])


def test_source_to_sink(compiled):
    output = python("example_source_to_sink.py", "--windows", 12, folder=compiled)
    assert printed_verdicts(output) == ["QPSK"] * 4 + ["8PSK"] * 4 + ["16QAM"] * 4


def test_channel(compiled):
    verdicts = printed_verdicts(python("example_channel.py", "--windows", 12, folder=compiled))
    assert verdicts == ["8PSK"] * 12


def test_four_radios_give_the_text_that_one_garbles(compiled):
    line = r"GEM> +\d+ Four weak radios, each with its own clock, make one good one\."
    fused = python("example_diversity.py", folder=compiled)
    alone = python("example_diversity.py", "--radios", 1, folder=compiled)
    assert len(re.findall(line, fused)) == 20
    assert len(re.findall(line, alone)) < 10


def test_simulated_emitter_follows_its_controls(compiled):
    steps = ["16QAM", ["modulation", "8PSK"], "8PSK", ["snr_db", 30], r"8PSK.*N0 3\d"]
    watch(compiled, "simulated_emitter", [*steps, ["modulation", "noise"], "none"])


def test_playback(compiled):
    recording = ROOT / "examples" / "three_sensors.sigmf-meta"
    watch(compiled, "playback", ["16QAM.* from 3 of 3 sensors"], "--path", recording)


@needs_osmosdr
@pytest.mark.parametrize(("name", "sensors"), [("rtlsdr", 1), ("rtlsdr_array", 3)])
def test_rtlsdr_examples_through_the_real_rtl_tcp_client(compiled, name, sensors):
    air = rtl_tcp.on_air("8PSK", sensors, 250e3, 20e3, 250e3 / 4, seconds=4, apart=2500)
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(rtl_tcp.RtlTcpServer(data)) for data in air]
        device = " ".join(server.device for server in servers)
        arguments = ["--device", device, "--samp-rate", "250k", "--symbol-rate", "20k"]
        watch(compiled, name, [f"8PSK.* from {sensors} of {sensors} sensors"], *arguments)
    asked = {rtl_tcp.FREQUENCY: 433_937_500, rtl_tcp.SAMPLE_RATE: 250_000, rtl_tcp.GAIN: 297}
    for server in servers:
        assert server.commands.items() >= asked.items()


def test_scan_simulated(compiled):
    watch(
        compiled,
        "scan_simulated",
        ["16QAM at 433.854 MHz"],
        "--path",
        ROOT / "examples" / "band.sigmf-meta",
    )


@needs_osmosdr
def test_scan_rtlsdr_through_the_real_rtl_tcp_client(compiled):
    with rtl_tcp.RtlTcpServer(*rtl_tcp.on_air("8PSK", 1, 250e3, 20e3, 50e3, seconds=4)) as server:
        arguments = ["--device", server.device, "--samp-rate", "250k"]
        watch(compiled, "scan_rtlsdr", ["8PSK at 434.05 MHz"], *arguments)


def test_headless_script(tmp_path):
    output = python(ROOT / "examples" / "headless.py", folder=tmp_path)
    assert re.findall(r"window (\d): 16QAM", output) == list("0123456789")


def test_demo_prints_truth_beside_decision(tmp_path):
    output = python(ROOT / "examples" / "demo.py", folder=tmp_path)
    assert re.search(r"^16QAM +16QAM ", output, re.M)
    assert re.search(r"^noise +none ", output, re.M)
    assert "24 of 24 right" in output


def test_demo_owns_up_to_wrong_decisions(tmp_path):
    output = python(ROOT / "examples" / "demo.py", "--snr", -5, "--sensors", 1, folder=tmp_path)
    assert output.count("  wrong") >= 5
    assert f"{24 - output.count('  wrong')} of 24 right" in output
