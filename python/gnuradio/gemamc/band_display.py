"""A Qt waterfall and table of the band scanner's signals."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any

import pmt

from gemamc.checks import real
from gemamc.scanner.found import ScannedSignal, WaterfallRows

from . import _messages
from ._band_view import BandView
from ._block import Block

_MOST_WAITING = {"signal": 4096, "waterfall": 64}  # messages; older ones are dropped undecoded


class band_display(Block):
    """Shows a waterfall with a labelled box on each signal, and a table of them.

    Connect `band_scanner`'s `signal` and `waterfall` ports to those of the same names, and put
    `qwidget()` in a layout. Construct it on the GUI thread, after the QApplication.

    Args:
        name: A title above the waterfall.
        history: The seconds that the waterfall and the table cover.
        update_time: Seconds between redraws.
        parent: The widget's Qt parent.
    """

    def __init__(
        self, name: str = "", history: float = 10.0, update_time: float = 0.1, parent: Any = None
    ) -> None:
        self._view = BandView(real("history", history, 0.1, 600))
        update_time = real("update_time", update_time, 0.02, 3600)
        from ._band_widget import BandWidget  # Only a flowgraph with a display loads Qt.
        from ._qt import refreshed

        super().__init__(name="band_display", in_sig=None, out_sig=None)
        self._warned: set[str] = set()
        self._waiting = {port: deque[Any](maxlen=most) for port, most in _MOST_WAITING.items()}
        for port, handler in (("signal", self._on_signal), ("waterfall", self._on_waterfall)):
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), handler)
        self._widget = refreshed(
            "band_display",
            lambda: BandWidget(str(name), self._view, parent),
            self._refresh,
            update_time,
        )

    def qwidget(self) -> Any:
        """The PyQt5 widget."""
        return self._widget

    def _on_signal(self, message: Any) -> None:
        self._waiting["signal"].append(message)

    def _on_waterfall(self, message: Any) -> None:
        self._waiting["waterfall"].append(message)

    def _refresh(self) -> bool:
        """On the GUI thread: bring the view up to date, and say whether it changed."""
        return any(
            [self._take("waterfall", self._take_rows), self._take("signal", self._take_event)]
        )

    def _take(self, port: str, take: Callable[[Any], None]) -> bool:
        count = len(self._waiting[port])
        for _ in range(count):
            try:
                take(self._waiting[port].popleft())
            except Exception as error:  # PyQt aborts the process on an exception in a slot.
                if port not in self._warned:
                    self._warned.add(port)
                    self.log(
                        "warn", f"ignoring a {port} message not from band_scanner: {error!r:.200}"
                    )
        return count > 0

    def _take_rows(self, message: Any) -> None:
        header, levels = _messages.dictionary_in(pmt.car(message)), pmt.cdr(message)
        self._view.add_rows(WaterfallRows.from_header(header, pmt.f32vector_elements(levels)))

    def _take_event(self, message: Any) -> None:
        fields = _messages.dictionary_in(message)
        self._view.add_event(fields.pop("event"), ScannedSignal(**fields))
