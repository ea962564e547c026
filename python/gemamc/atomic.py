"""Replaces files so that a kill or a full disk leaves either the old content or the new."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path


def replace_files(contents: Mapping[Path, bytes]) -> None:
    """Write every file aside before renaming any, so that a failed write changes nothing."""
    with contextlib.ExitStack() as cleanup:
        renames = []
        for path, data in contents.items():
            target = path.resolve()  # through a link, not over it
            aside = target.with_name(f".gemamc-{uuid.uuid4().hex}.tmp")
            cleanup.callback(aside.unlink, missing_ok=True)
            with aside.open("xb") as stream:
                if target.exists():
                    shutil.copymode(target, aside)
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            renames.append((aside, target))
        for aside, target in renames:
            os.replace(aside, target)
