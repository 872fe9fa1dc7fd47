"""The Check a result widget."""

from typing import Any

from magicgui.widgets import PushButton

from .controls import guarded, main_button, row
from .result_panel import ResultPanel
from .verdict import Pair, VerdictView


class CheckPanel(ResultPanel):
    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.verdict = VerdictView(viewer)
        self.verdict.checked.connect(lambda: self.warn(self.source().known_noise()))
        self.run_button = main_button("Check", "Test what the result removed against the noise alone.", self.run)
        self.close_button = PushButton(text="Close", tooltip="Stop, and remove the marks.")
        self.close_button.native.setStyleSheet("min-height: 28px;")
        self.close_button.clicked.connect(guarded(self.verdict.clear))
        self.add(row(self.run_button, self.close_button), self.status, self.verdict, self.notes)
        self.column.addStretch()
        self.begin()

    def run(self) -> None:
        self.verdict.start([Pair(self.chosen(), *self.chosen_result())], mark=True)

    def pair_changed(self) -> None:
        self.verdict.withdraw()
        self.run_button.enabled = self.layer is not None

    @property
    def busy(self) -> bool:
        return super().busy or self.verdict.worker.busy

    def stop(self) -> None:
        super().stop()
        self.verdict.stop()
