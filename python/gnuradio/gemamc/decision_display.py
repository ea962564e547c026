"""A Qt view of the sink's decisions."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from typing import Any

import pmt

from gemamc.checks import integer, real

from ._block import Block
from ._display_view import DecisionView

# Gaps shorter than this are ordinary at low symbol rates.
_SILENCE_SECONDS = 3


class decision_display(Block):
    """Shows the decision, probabilities, constellation, sensors' SNR and recent history.

    Connect `gem_amc_sink`'s `decision` and `symbols` ports to those of the same names, and put
    `qwidget()` in a layout. Construct it on the GUI thread, after the QApplication.

    Args:
        name: a title above the decision.
        update_time: seconds between redraws.
        history: how many of the latest decisions are shown.
        parent: the widget's Qt parent.
    """

    def __init__(
        self, name: str = "", update_time: float = 0.1, history: int = 200, parent: Any = None
    ) -> None:
        update_time = real("update_time", update_time, 0.02, 3600)
        history = integer("history", history, 1, 10_000)
        from ._display_widget import open_widget  # Only a flowgraph with a display loads Qt.

        super().__init__(name="decision_display", in_sig=None, out_sig=None)
        self._view = DecisionView(deque(maxlen=history))
        self._last_arrival = time.monotonic()
        self._warned: set[str] = set()
        # The handlers only queue. What the GUI has no time for falls off the end, undecoded.
        self._decisions: deque[Any] = deque(maxlen=history)
        self._symbols: deque[Any] = deque(maxlen=1)
        for port, handler in (("decision", self._on_decision), ("symbols", self._on_symbols)):
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), handler)
        self._widget = open_widget(str(name), self._view, self._refresh, update_time, parent)

    def qwidget(self) -> Any:
        """The PyQt5 widget."""
        return self._widget

    def _on_decision(self, message: Any) -> None:
        self._decisions.append(message)

    def _on_symbols(self, message: Any) -> None:
        self._symbols.append(message)

    def _refresh(self) -> bool:
        """On the GUI thread: bring the view up to date, and say whether it changed."""
        view, silent_before = self._view, self._view.silent_seconds
        decisions, symbols = _drain(self._decisions), _drain(self._symbols)
        taken = [m for m in decisions if self._take("decision", view.add_to_history, m)]
        if taken:
            self._take("decision", view.take_decision, taken[-1])
            self._last_arrival = time.monotonic()
        if symbols:
            self._take("symbols", view.take_symbols, symbols[-1])
        silence = int(time.monotonic() - self._last_arrival)
        view.silent_seconds = silence if silence >= _SILENCE_SECONDS else 0
        return bool(taken or symbols) or view.silent_seconds != silent_before

    def _take(self, port: str, take: Callable[[Any], None], message: Any) -> bool:
        try:
            take(message)
        except Exception as error:  # PyQt aborts the process on an exception in a slot.
            if port not in self._warned:
                self._warned.add(port)
                self.log("warn", f"ignoring a {port} message not from gem_amc_sink: {error!r:.200}")
            return False
        return True


def _drain(queue: deque[Any]) -> list[Any]:
    return [queue.popleft() for _ in range(len(queue))]
