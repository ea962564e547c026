"""Print where Python packages belong under a prefix: a folder that Python searches, if any is."""

import site
import sys
from pathlib import Path


def python_dir(prefix: Path) -> Path:
    for folder in map(Path, [*site.getsitepackages(), site.getusersitepackages()]):
        # The second test keeps /usr/local/lib from counting as part of the prefix /usr.
        if folder.is_relative_to(prefix) and folder.relative_to(prefix).parts[0].startswith("lib"):
            return folder.relative_to(prefix)
    return Path("lib", "python{}.{}".format(*sys.version_info), "site-packages")


if __name__ == "__main__":
    print(python_dir(Path(sys.argv[1])).as_posix())
