"""Run `gemamc reproduce`, and put the parts that docs/paper.md marks into it.

Takes that command's options. After a change to the classifier, use an empty `--output` folder.
"""

import argparse
import re
import sys
from pathlib import Path

from PIL import Image

from gemamc.cli import main as gemamc
from gemamc.experiments.reproduce import PARTS, REPORT

DOCS = Path(__file__).resolve().parent.parent / "docs"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", "-o", type=Path, default=Path("results/reproduce"))
    args, others = parser.parse_known_args()
    page = (DOCS / "paper.md").read_text(encoding="utf-8")
    marked = [name for name in PARTS if f"<!-- {name} -->" in page]
    command = ["reproduce", "--only", ",".join(marked), "--output", str(args.output)]
    if status := gemamc([*command, *others]):
        return status
    report = (args.output / REPORT).read_text(encoding="utf-8")
    sections = dict(re.findall(r"^## ([^\n]+)\n\n(.*?)\n*(?=^## |\Z)", report, re.M | re.S))
    for name in marked:
        part = PARTS[name]
        picture = f"{part.picture}.png"
        section = sections[part.title].replace(f"({picture})", f"(images/paper-{picture})")
        start, end = f"<!-- {name} -->\n", f"\n\n<!-- /{name} -->"
        page = page[: page.index(start)] + start + "\n" + section + page[page.index(end) :]
        if part.picture:
            image = Image.open(args.output / picture).convert("RGB")
            small = image.quantize(256, method=Image.MAXCOVERAGE)
            small.save(DOCS / "images" / f"paper-{picture}", optimize=True)
    (DOCS / "paper.md").write_text(page, encoding="utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(main())
