"""The base of the module's blocks."""

from __future__ import annotations

import inspect
from typing import Any

from gnuradio import gr

WORK_DONE = -1
_unowned: set[Any] = set()


class Kept:
    """Makes a Python block live as long as the flowgraph that it is connected in.

    GNU Radio holds no reference to a Python block, and crashes once one is collected. `connect`
    asks each block for `to_basic_block`, which is the only sign that a block gets of it.
    """

    def _note_owner(self) -> None:
        owner = _connecting_flowgraph()
        if isinstance(owner, gr.top_block):
            vars(owner).setdefault("_gemamc_blocks", set()).add(self)
            self._is_owned = True
        elif isinstance(owner, HierBlock):
            self._is_owned = True  # it holds its own parts
        elif owner is not None or "_is_owned" not in vars(self):
            _unowned.add(self)  # a hierarchical block's own Python object may be collected too


class HierBlock(Kept, gr.hier_block2):
    def to_basic_block(self) -> Any:
        self._note_owner()
        return self._impl.to_basic_block()


class Block(Kept, gr.basic_block):
    def to_basic_block(self) -> Any:
        self._note_owner()
        return super().to_basic_block()

    def log(self, level: str, text: str) -> None:
        """Write to GNU Radio's log at the level "info", "warn" or "error"."""
        getattr(gr.logger(self.alias()), level)(text)


class Configurable(Block):
    def configure(self, **changes: Any) -> None:
        raise NotImplementedError

    def configure_or_log(self, **changes: Any) -> None:
        """`configure` for GRC's callbacks, where an exception would abort the application."""
        try:
            self.configure(**changes)
        except ValueError as error:
            self.log("warn", f"change ignored: {error}")


def _connecting_flowgraph() -> Any:
    frame = inspect.currentframe()
    while frame:
        if (
            frame.f_globals.get("__name__") == gr.hier_block2.__module__
            and "self" in frame.f_locals
        ):
            return frame.f_locals["self"]
        frame = frame.f_back
    return None
