"""Print the required packages that this Python lacks, after fetching them if asked to."""

import argparse
import importlib.util
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import numpy

PYPROJECT = Path(__file__).resolve().parent.parent / "pyproject.toml"


def missing(folder: Path) -> dict[str, str]:
    """Requirements by module name. Python 3.10 has no TOML reader, hence the pattern."""
    listed = re.findall(r"^dependencies = \[(.*?)\]", PYPROJECT.read_text(), re.M | re.S)[0]
    return {
        name: requirement
        for requirement, name in re.findall(r'"((\w+)[^"]*)"', listed)
        if not importlib.util.find_spec(name) and not _is_in(folder, name)
    }


def _is_in(folder: Path, module: str) -> bool:
    return (folder / module).is_dir() or (folder / f"{module}.py").is_file()


def fetch(requirements: list[str], folder: Path) -> None:
    """Install into a scratch venv that sees this Python's packages, so only the gap lands."""
    print("-- Fetching with pip:", *requirements, file=sys.stderr)
    with tempfile.TemporaryDirectory() as scratch:
        venv.create(scratch, system_site_packages=True, symlinks=True)
        pip = [f"{scratch}/bin/python", "-m", "pip", "install", "--quiet", "--no-compile"]
        same_numpy = f"numpy=={numpy.__version__}"
        if subprocess.run([*pip, *requirements, same_numpy], stdout=sys.stderr).returncode == 0:
            packages = next(Path(scratch).glob("lib/python*/site-packages"))
            shutil.copytree(packages, folder, dirs_exist_ok=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where fetched packages are kept")
    parser.add_argument("--fetch", action="store_true")
    args = parser.parse_args()
    if args.fetch and (wanted := missing(args.folder)):
        fetch(list(wanted.values()), args.folder)
    print(*missing(args.folder))


if __name__ == "__main__":
    main()
