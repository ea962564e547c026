"""What the Qt displays share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from PyQt5.QtCore import QThread, QTimer
from PyQt5.QtWidgets import QApplication, QScrollArea, QWidget


def refreshed(
    block: str, make: Callable[[], Any], refresh: Callable[[], bool], seconds: float
) -> Any:
    """A widget that calls `refresh` every so often, and its `show_view` if that returns true."""
    application = QApplication.instance()
    if application is None or application.thread() is not QThread.currentThread():
        raise RuntimeError(
            f"{block} must be made on the thread of a QApplication; "
            "in GRC, set Generate Options to QT GUI"
        )
    widget = make()
    timer = QTimer(widget)
    timer.timeout.connect(lambda: widget.show_view() if refresh() else None)
    timer.start(round(1000 * seconds))
    return widget


def enlarge_window(widget: QWidget) -> None:
    """GRC puts its widgets in a scroll area, and opens the window too small to show them."""
    window = widget.window()
    area = window.findChild(QScrollArea)
    if area is None or area.widget() is None:
        return
    needed, shown = area.widget().size(), area.maximumViewportSize()
    if needed.expandedTo(shown) != shown:
        wanted = window.size() + area.widget().sizeHint().expandedTo(shown) - shown
        window.resize(wanted.boundedTo(QApplication.desktop().availableGeometry(widget).size()))
