"""Paints a `BandView`: the newest samples at the top, as in GNU Radio's own waterfall."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from PyQt5.QtCore import QLineF, QRectF, QSize, Qt, QTimer
from PyQt5.QtGui import QColor, QImage, QPainter
from PyQt5.QtWidgets import QSizePolicy, QSplitter, QTableWidget, QTableWidgetItem, QWidget

from gemamc.decision import UNKNOWN
from gemamc.report.band_table import HEADINGS
from gemamc.report.waterfall import NAMED_COLOUR, UNKNOWN_COLOUR, colour_limits
from gemamc.units import format_quantity

from ._band_view import BandView
from ._qt import enlarge_window

_VIRIDIS = np.array([(68, 1, 84), (59, 82, 139), (33, 145, 140), (94, 201, 98), (253, 231, 37)])
_PALETTE = [
    QColor(*(int(np.interp(level, np.linspace(0, 255, 5), part)) for part in _VIRIDIS.T)).rgb()
    for level in range(256)
]
_LABEL = QColor(0, 0, 0, 180)
_LEAST_BOX = 6.0  # pixels
_PLACES = 8  # that a label tries, down its box


class BandWidget(QSplitter):
    def __init__(self, title: str, view: BandView, parent: QWidget | None) -> None:
        super().__init__(Qt.Vertical, parent)
        self._view, self._picture = view, _WaterfallPanel(title, view)
        self.table = table = QTableWidget(0, len(HEADINGS))
        table.setHorizontalHeaderLabels(HEADINGS)
        table.setEditTriggers(QTableWidget.NoEditTriggers)
        table.setWordWrap(False)
        table.horizontalHeader().setStretchLastSection(True)
        table.verticalHeader().hide()
        table.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        self.addWidget(self._picture)
        self.addWidget(table)
        self.setMinimumSize(640, 480)
        self.setSizes([400, 260])
        self.setSizePolicy(QSizePolicy.Expanding, QSizePolicy.Expanding)

    def sizeHint(self) -> QSize:
        return QSize(960, 660)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        QTimer.singleShot(0, lambda: enlarge_window(self))

    def show_view(self) -> None:
        rows = self._view.table()
        self.table.setRowCount(len(rows))
        for row, cells in enumerate(rows):
            for column, text in enumerate(cells):
                self.table.setItem(row, column, QTableWidgetItem(text))
        for column in range(len(HEADINGS) - 1):
            self.table.resizeColumnToContents(column)
        self.setAccessibleDescription(", ".join(f"{cells[5]} at {cells[2]}" for cells in rows))
        self._picture.update()


class _WaterfallPanel(QWidget):
    def __init__(self, title: str, view: BandView) -> None:
        super().__init__()
        self._title, self._view = title, view
        self.setMinimumSize(320, 160)

    def paintEvent(self, event: Any) -> None:
        line, whole = self.fontMetrics().height(), QRectF(self.rect())
        area = whole.adjusted(3 * line, line * (1.4 if self._title else 0.5), -line, -1.6 * line)
        with QPainter(self) as painter:
            painter.drawText(whole, Qt.AlignHCenter | Qt.AlignTop, self._title)
            if not self._view.stretches:
                painter.drawText(area, Qt.AlignCenter, "waiting for the first samples")
                return
            painter.fillRect(area, Qt.black)
            self._draw_axes(painter, area)
            painter.setClipRect(area)
            self._draw_levels(painter, area)
            self._draw_boxes(painter, area)

    def _shown(self) -> tuple[float, float]:
        stretches = self._view.stretches
        return stretches[-1].band.low, max(rows.passband.high for rows in stretches)

    def _rectangle(
        self, area: QRectF, band: tuple[float, float], time: tuple[float, float]
    ) -> QRectF:
        (low, high), view = self._shown(), self._view
        left, right = (area.left() + (edge - low) / (high - low) * area.width() for edge in band)
        ages = (min((view.now - moment) / view.history, 1.1) for moment in time)
        bottom, top = (area.top() + age * area.height() for age in ages)
        return QRectF(left, top, right - left, bottom - top)

    def _draw_levels(self, painter: QPainter, area: QRectF) -> None:
        stretches = self._view.stretches
        newest = stretches[-1]
        shown = math.ceil(newest.levels.shape[1] * newest.passband.width / newest.band.width)
        low, high = colour_limits(newest.levels[:, :shown])
        painter.setRenderHint(QPainter.SmoothPixmapTransform)
        for rows in stretches:
            target = self._rectangle(area, rows.band, rows.time).adjusted(0, 0, 0, 1)
            count = min(len(rows.levels), max(1, round(target.height())))
            levels = np.maximum.reduceat(rows.levels, np.arange(count) * len(rows.levels) // count)
            pixels = np.clip((levels[::-1] - low) * (255 / (high - low)), 0, 255).astype(np.uint8)
            data, width = pixels.tobytes(), pixels.shape[1]
            image = QImage(data, width, count, width, QImage.Format_Indexed8)
            image.setColorTable(_PALETTE)
            painter.drawImage(target, image)

    def _draw_boxes(self, painter: QPainter, area: QRectF) -> None:
        metrics, taken = painter.fontMetrics(), list[QRectF]()
        for signal in sorted(self._view.signals(), key=lambda signal: -signal.duration):
            band = signal.center - signal.bandwidth / 2, signal.center + signal.bandwidth / 2
            box = self._rectangle(area, band, (signal.start, signal.end))
            spare = max(1.0, (_LEAST_BOX - box.width()) / 2)
            painter.setPen(QColor(UNKNOWN_COLOUR if signal.modulation == UNKNOWN else NAMED_COLOUR))
            painter.drawRect(box.adjusted(-spare, 0, spare, 0))
            width, height = metrics.horizontalAdvance(signal.modulation) + 4, metrics.height()
            left = min(max(box.center().x() - width / 2, area.left()), area.right() - width)
            top = max(box.top() - height, area.top())
            for step in range(min(_PLACES, 1 + int(box.height() / height))):
                label = QRectF(left, top + step * (height + 1), width, height)
                if not any(label.intersects(other) for other in taken):
                    taken.append(label)
                    painter.fillRect(label, _LABEL)
                    painter.drawText(label, Qt.AlignCenter, signal.modulation)
                    break

    def _draw_axes(self, painter: QPainter, area: QRectF) -> None:
        view, line = self._view, painter.fontMetrics().height()
        tuning = view.stretches[-1].tuning or 0.0
        low, high = (tuning + edge for edge in self._shown())
        for frequency in _ticks(low, high, area.width() / (8 * line)):
            x = area.left() + (frequency - low) / (high - low) * area.width()
            painter.drawLine(QLineF(x, area.bottom(), x, area.bottom() + 4))
            if x + 3 * line < self.width():
                place = QRectF(x - 5 * line, area.bottom() + 4, 10 * line, line)
                painter.drawText(place, Qt.AlignCenter, format_quantity(frequency, "Hz", 10))
        for age in _ticks(0, view.history, area.height() / (3 * line)):
            y = area.top() + age / view.history * area.height()
            place = QRectF(0, y - line / 2, area.left() - 4, line)
            painter.drawText(place, Qt.AlignRight, f"-{age:g} s" if age else "now")


def _ticks(low: float, high: float, most: float) -> list[float]:
    """Round values, no more than about `most` of them."""
    least = (high - low) / max(1.0, most)
    decade = 10 ** math.floor(math.log10(least))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
