"""Paints a `DecisionView`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from PyQt5.QtCore import QLineF, QPointF, QRectF, QSize, Qt, QTimer
from PyQt5.QtGui import QColor, QFont, QPainter, QPen, QPolygonF
from PyQt5.QtWidgets import QSizePolicy, QWidget

from gemamc.decision import NONE, UNKNOWN
from gemamc.report.views import Curve

from ._display_view import DecisionView
from ._qt import enlarge_window, refreshed

# Okabe and Ito's colours, which stay apart under colour blindness.
_DECIDED, _DECLINED, _SENSOR = QColor("#0072b2"), QColor("#d55e00"), QColor("#009e73")
_FAINT = QColor(128, 128, 128, 45)
_MUTED = QColor(128, 128, 128)
_GAP = 12
_LEGIBLE = 11  # pixels that a line of text needs
_MOST_BARS = 12
_LOWEST_SNR_DB = -10


class _Bar(NamedTuple):
    label: str
    share: float
    value: str
    colour: QColor


def _colour(modulation: str | None) -> QColor:
    return {None: _MUTED, NONE: _MUTED, UNKNOWN: _DECLINED}.get(modulation, _DECIDED)


def _summary(view: DecisionView) -> str:
    if view.modulation is None:
        return "waiting for the first decision"
    parts = []
    if view.modulation == NONE:
        parts.append("no signal")
    else:
        sure = f"probability {view.probabilities.get(view.modulation, 0):.1%}"
        parts.append(f"nearest is {view.best}" if view.modulation == UNKNOWN else sure)
        used = sum(snr is not None for snr in view.sensor_snrs)
        parts.append(f"Es/N0 {view.snr_db:.1f} dB from {used} of {len(view.sensor_snrs)} sensors")
    if view.accumulated:
        parts.insert(0, f"accumulated: {view.accumulated}")
    if view.silent_seconds:
        parts.insert(0, f"no decision for {view.silent_seconds} s")
    return "  ·  ".join(parts)


def _probability_bars(view: DecisionView) -> list[_Bar]:
    """Of many candidates, the likeliest, in their usual order."""
    shown = sorted(view.probabilities, key=lambda name: -view.probabilities[name])[:_MOST_BARS]
    return [
        _Bar(name, p, f"{p:.0%}", _DECIDED if name == view.modulation else _MUTED)
        for name, p in view.probabilities.items()
        if name in shown
    ]


def _sensor_bars(view: DecisionView) -> list[_Bar]:
    highest = max([30.0, *(snr for snr in view.sensor_snrs if snr is not None)])
    scale = 10 * math.ceil(highest / 10) - _LOWEST_SNR_DB
    return [
        _Bar(str(index), 0, "left out", _MUTED)
        if snr is None
        else _Bar(str(index), (snr - _LOWEST_SNR_DB) / scale, f"{snr:.1f} dB", _SENSOR)
        for index, snr in enumerate(view.sensor_snrs)
    ]


class _Picture:
    """One repaint."""

    def __init__(self, painter: QPainter, view: DecisionView, ink: QColor) -> None:
        self.painter, self.view, self.ink = painter, view, ink
        self.font = painter.font()
        self.metrics = painter.fontMetrics()
        self.line = self.metrics.height() + 2

    def draw(self, area: QRectF, title: str) -> None:
        if title:
            area = self.caption(area, title)
        banner = QRectF(area.left(), area.top(), area.width(), 4.4 * self.line)
        self.banner(banner)
        top, height = banner.bottom() + _GAP, area.bottom() - banner.bottom() - 2 * _GAP
        lanes = len(set(self.view.history))
        upper = min(0.68 * height, max(0.5 * height, height - self.line - lanes * _LEGIBLE))
        side = min(upper - self.line, 0.42 * area.width())
        column = (area.width() - side) / 2 - 2 * _GAP
        left = QRectF(area.left(), top, side, side + self.line)
        middle = QRectF(left.right() + 2 * _GAP, top, column, upper)
        right = middle.translated(column + 2 * _GAP, 0)
        below = QRectF(area.left(), top + upper + _GAP, area.width(), height - upper)
        if curve := self.view.curve():
            self.curve(self.caption(left, curve.title), curve)
        else:
            self.constellation(self.caption(left, "Combined symbols"))
        self.bars(self.caption(middle, "Probability"), _probability_bars(self.view), "100%")
        self.bars(self.caption(right, "Es/N0 by sensor"), _sensor_bars(self.view), "-10.0 dB")
        self.history(self.caption(below, f"Last {self.view.history.maxlen} decisions"))

    def text(self, area: QRectF, text: str, align: int, colour: QColor | None = None) -> None:
        """Writes one line, shrunk to the area's height; nothing if that would be illegible."""
        if area.height() < _LEGIBLE - 1:
            return
        font = QFont(self.font)
        if area.height() < self.line - 2:
            font.setPixelSize(int(0.85 * area.height()))
        self.painter.setFont(font)
        self.painter.setPen(colour or self.ink)
        fitted = self.painter.fontMetrics().elidedText(text, Qt.ElideRight, int(area.width()) + 1)
        self.painter.drawText(area, align | Qt.AlignVCenter, fitted)

    def caption(self, area: QRectF, text: str) -> QRectF:
        """Heads an area, and returns the rest of it."""
        self.text(QRectF(area.left(), area.top(), area.width(), self.line), text, Qt.AlignLeft)
        return area.adjusted(0, self.line, 0, 0)

    def label_width(self, labels: Sequence[str], area: QRectF) -> float:
        widest = max(map(self.metrics.horizontalAdvance, labels), default=0)
        return min(widest + 2, area.width() / 2.5)

    def banner(self, area: QRectF) -> None:
        white, view = QColor(Qt.white), self.view
        self.painter.fillRect(area, _MUTED if view.silent_seconds else _colour(view.modulation))
        large = QFont(self.font)
        large.setPixelSize(int(1.7 * self.line))
        large.setBold(True)
        self.painter.setFont(large)
        self.painter.setPen(white)
        upper = area.adjusted(0, 0, 0, -2.2 * self.line)
        self.painter.drawText(upper, Qt.AlignCenter, view.modulation or "…")
        lower = QRectF(area.left(), upper.bottom(), area.width(), self.line)
        self.text(lower, _summary(view), Qt.AlignHCenter, white)
        self.text(
            lower.translated(0, self.line), view.reason or view.parameters, Qt.AlignHCenter, white
        )

    def constellation(self, area: QRectF) -> None:
        painter, view, centre = self.painter, self.view, area.center()
        painter.fillRect(area, _FAINT)
        painter.setPen(_FAINT)
        painter.drawLine(QLineF(area.left(), centre.y(), area.right(), centre.y()))
        painter.drawLine(QLineF(centre.x(), area.top(), centre.x(), area.bottom()))
        # Points have unit mean energy, so one scale suits most and the plot keeps still.
        scale = area.width() / 2 / max(1.7, 1.15 * float(np.abs(view.ideal).max(initial=0)))

        def place(points: Any) -> list[QPointF]:
            pixels = complex(centre.x(), centre.y()) + scale * points.conj()
            return [QPointF(z.real, z.imag) for z in pixels.tolist()]

        painter.save()
        painter.setClipRect(area)
        painter.setRenderHint(QPainter.Antialiasing)
        if view.modulation != NONE:
            arm = 4 if view.ideal.size <= 64 else 2
            arms = QPointF(arm, 0), QPointF(0, arm)
            painter.setPen(QPen(self.ink, 1.2))
            for point in place(view.ideal):
                painter.drawLines([QLineF(point - a, point + a) for a in arms])
        dots = QColor(_colour(view.modulation))
        dots.setAlpha(170)
        painter.setPen(QPen(dots, 4, Qt.SolidLine, Qt.RoundCap))
        painter.drawPoints(QPolygonF(place(view.combined)))
        painter.restore()

    def curve(self, area: QRectF, curve: Curve) -> None:
        painter = self.painter
        painter.fillRect(area, _FAINT)
        painter.setPen(QPen(self.ink, 1, Qt.DashLine))
        for x in (area.left() + area.width() * curve.marks).tolist():
            painter.drawLine(QLineF(x, area.top(), x, area.bottom()))
        xs, ys = area.left() + area.width() * curve.x, area.bottom() - area.height() * curve.y
        painter.setPen(QPen(_DECIDED, 2 if curve.marks.size else 1))
        painter.drawPolyline(QPolygonF(list(map(QPointF, xs.tolist(), ys.tolist()))))

    def bars(self, area: QRectF, bars: Sequence[_Bar], widest_value: str) -> None:
        height = min(1.5 * self.line, area.height() / max(len(bars), 1))
        labels = self.label_width([bar.label for bar in bars], area)
        values = self.label_width([widest_value], area)
        length = area.width() - labels - values - _GAP
        for row, bar in enumerate(bars):
            top = area.top() + row * height
            track = QRectF(
                area.left() + labels + _GAP / 2, top + 0.15 * height, length, 0.7 * height
            )
            self.painter.fillRect(track, _FAINT)
            track.setWidth(length * min(max(bar.share, 0), 1))
            self.painter.fillRect(track, bar.colour)
            self.text(QRectF(area.left(), top, labels, height), bar.label, Qt.AlignRight)
            self.text(QRectF(area.right() - values, top, values, height), bar.value, Qt.AlignRight)

    def history(self, area: QRectF) -> None:
        """A lane for each name seen, newest at the right."""
        history = self.view.history
        seen = set(history)
        names = [name for name in self.view.probabilities if name in seen]
        names += sorted(seen.difference(names))
        height = min(1.5 * self.line, area.height() / max(len(names), 1))
        labels = self.label_width([UNKNOWN, *names], area)
        width = area.width() - labels - _GAP / 2
        tops = {name: area.top() + row * height for row, name in enumerate(names)}
        for name, top in tops.items():
            self.text(QRectF(area.left(), top, labels, height), name, Qt.AlignRight)
            self.painter.fillRect(QRectF(area.right() - width, top + 1, width, height - 2), _FAINT)
        step = width / (history.maxlen or 1)
        left = area.right() - len(history) * step
        for name, run in groupby(history):
            length = step * sum(1 for _ in run)
            mark = QRectF(left, tops[name] + 1, max(length, 1), height - 2)
            self.painter.fillRect(mark, _colour(name))
            left += length


class _Widget(QWidget):
    def __init__(self, title: str, view: DecisionView, parent: QWidget | None) -> None:
        super().__init__(parent)
        self._title, self._view = title, view
        self.setAccessibleName(title or "Modulation")
        self.setSizePolicy(QSizePolicy.Expanding, QSizePolicy.Expanding)
        self.setMinimumSize(640, 440)
        self._has_been_shown = False

    def sizeHint(self) -> QSize:
        return QSize(860, 560)

    def showEvent(self, event: Any) -> None:
        if not self._has_been_shown:
            self._has_been_shown = True
            QTimer.singleShot(0, lambda: enlarge_window(self))

    def show_view(self) -> None:
        view = self._view
        self.setAccessibleDescription(
            f"{view.modulation or ''} {_summary(view)} {view.reason or view.parameters}".strip()
        )
        self.setToolTip(view.reason)
        self.update()

    def paintEvent(self, event: Any) -> None:
        area = QRectF(self.rect()).adjusted(_GAP, _GAP, -_GAP, -_GAP)
        with QPainter(self) as painter:
            _Picture(painter, self._view, self.palette().windowText().color()).draw(
                area, self._title
            )


def open_widget(
    title: str,
    view: DecisionView,
    refresh: Callable[[], bool],
    seconds: float,
    parent: QWidget | None,
) -> QWidget:
    return refreshed("decision_display", lambda: _Widget(title, view, parent), refresh, seconds)
