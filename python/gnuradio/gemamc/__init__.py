"""GNU Radio blocks that name the PSK or QAM modulation heard by one or more radios."""

import importlib
import sys
import types
from typing import Any

__all__ = [
    "band_scanner",
    "decision_logger",
    "gem_amc_sink",
    "gem_demodulator",
    "multi_sensor_source",
    "recording_source",
    "rrc_asynchronous_channel",
]
# The displays are not in __all__, so that `import *` works without Qt.
_BLOCKS = (*__all__, "band_display", "decision_display")


class _Package(types.ModuleType):
    """Imports each block on first use, from the module of the same name."""

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing a submodule binds it here, where it would hide its class.
        if name in _BLOCKS and isinstance(value, types.ModuleType):
            value = getattr(value, name)
        super().__setattr__(name, value)


def __getattr__(name: str) -> Any:
    if name not in _BLOCKS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{name}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_BLOCKS})


sys.modules[__name__].__class__ = _Package
