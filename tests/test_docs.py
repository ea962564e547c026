"""The manual's Python runs, its links lead somewhere, and its commands parse."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from conftest import GNURADIO_MISSING
from gemamc import cli

ROOT = Path(__file__).resolve().parent.parent
PAGES = sorted([*ROOT.glob("README.md"), *ROOT.glob("docs/*.md")])
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^ *```", re.M | re.S)

# A page runs in a process of its own, so that a flowgraph left running cannot reach other tests.
RUNNER = """
import json, sys
namespace = {"__name__": "__main__"}
for code in json.load(sys.stdin):
    exec(compile(code, sys.argv[1], "exec"), namespace)
"""


def fenced(text, languages):
    """Each block's code, after enough blank lines that a traceback gives the page's line."""
    return [
        "\n" * text.count("\n", 0, match.start(3)) + re.sub(f"(?m)^{match[1]}", "", match[3])
        for match in FENCE.finditer(text)
        if match[2] in languages
    ]


def run_snippets(snippets, name, folder):
    return subprocess.run(
        [sys.executable, "-c", RUNNER, name],
        input=json.dumps(snippets),
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=150,
    )


def each_page(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def read(page):
    return page.read_text(encoding="utf-8")


@each_page([page for page in PAGES if fenced(read(page), {"python"})])
def test_python_snippets_run(page, tmp_path):
    snippets = fenced(read(page), {"python"})
    if GNURADIO_MISSING and re.search(r"(?m)^(from|import) (gnuradio|pmt)", "\n".join(snippets)):
        pytest.skip(f"{page.name} needs GNU Radio")
    done = run_snippets(snippets, str(page), tmp_path)
    assert done.returncode == 0, done.stderr


def test_a_broken_snippet_fails_at_its_line(tmp_path):
    text = "# Page\n```python\nx = 0\n```\n- item\n  ```python\n  1 / x\n  ```\n"
    done = run_snippets(fenced(text, {"python"}), "page.md", tmp_path)
    assert done.returncode == 1
    assert '"page.md", line 7' in done.stderr
    assert "ZeroDivisionError" in done.stderr


def anchors(page):
    headings = re.findall(r"(?m)^#+ +(.*)", FENCE.sub("", read(page)))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page(PAGES)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", read(page)))
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_readmes_figures_are_those_of_the_pages_that_measure_them():
    section = read(ROOT / "README.md").split("## How well it works")[1].split("\n## ")[0]
    rows = re.findall(r"(?m)^\| \[.*?\]\(([\w/.]+).*?\|(.*)\|$", section)
    assert len(rows) >= 5
    number = re.compile(r"\d+(?:\.\d+)?")
    for page, result in rows:
        assert set(number.findall(result)) <= set(number.findall(read(ROOT / page))), page


def commands(page):
    """The `gemamc` commands in a page's shell blocks, less synopses with [optional] parts."""
    text = "\n".join(fenced(read(page), {"sh", "bash", "console"})).replace("\\\n", " ")
    lines = re.findall(r"(?m)^(?:\$ )?(?:\./run )?gemamc ([^|>&#\n]*)", text)
    return [shlex.split(line) for line in lines if "[" not in line and "--help" not in line]


@each_page([page for page in PAGES if commands(page)])
def test_commands_parse(page):
    for words in commands(page):
        assert cli._parser(words[0]).parse_args(words).command == words[0]
