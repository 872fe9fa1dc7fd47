"""The split view's divider: a line over the canvas that can be dragged, with a label on each side."""

from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt, Signal
from qtpy.QtGui import QColor, QMouseEvent, QPainter
from qtpy.QtWidgets import QLabel, QWidget

_WIDTH, _GRIP_HEIGHT, _LABEL_GAP = 14, 40, 8  # in screen pixels
_NEAREST_EDGE = 0.02  # of the canvas, so that the line can always be caught again
_LABEL_STYLE = "background: rgba(0, 0, 0, 170); color: white; border-radius: 3px; padding: 2px 6px;"


class Divider(QWidget):
    moved = Signal(float)
    """The share of the canvas that is left of the line."""

    def __init__(self, canvas: Any, share: float) -> None:
        super().__init__(canvas)
        self._canvas, self._share = canvas, share
        self.labels = QLabel("original", canvas), QLabel("denoised", canvas)
        for label in self.labels:
            label.setStyleSheet(_LABEL_STYLE)
            label.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
            label.show()
        self.setCursor(Qt.CursorShape.SplitHCursor)
        canvas.installEventFilter(self)
        self._place()
        self.show()

    def remove(self) -> None:
        self._canvas.removeEventFilter(self)
        for widget in (*self.labels, self):
            widget.hide()
            widget.deleteLater()

    def eventFilter(self, _: QObject | None, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.Resize:
            self._place()
        return False

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        """Taking the press keeps it from the canvas, which would pan."""

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        pass

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event is not None and event.buttons():
            share = (self.x() + event.pos().x()) / self._canvas.width()
            self._share = min(max(share, _NEAREST_EDGE), 1 - _NEAREST_EDGE)
            self._place()
            self.moved.emit(self._share)

    def paintEvent(self, _: object) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(_WIDTH // 2 - 1, 0, 2, self.height(), QColor("white"))
        painter.setBrush(QColor("white"))
        painter.setPen(QColor("black"))
        painter.drawRoundedRect(1, (self.height() - _GRIP_HEIGHT) // 2, _WIDTH - 2, _GRIP_HEIGHT, 4, 4)

    def _place(self) -> None:
        at, (left, right) = round(self._share * self._canvas.width()), self.labels
        self.setGeometry(at - _WIDTH // 2, 0, _WIDTH, self._canvas.height())
        left.move(at - _LABEL_GAP - left.width(), _LABEL_GAP)
        right.move(at + _LABEL_GAP, _LABEL_GAP)
