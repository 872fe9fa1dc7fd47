"""The Check a result widget."""

from typing import Any

from magicgui.widgets import PushButton

from ..layers import regions
from ..layers.meaning import about, image_of
from ..layers.recipes import carried
from ..trust.verdict import Pair, VerdictView
from .controls import guarded, main_button, row
from .result_panel import ResultPanel


class CheckPanel(ResultPanel):
    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.verdict = VerdictView(viewer)
        self.run_button = main_button("Check", "Test what the result removed against the noise alone.", self.run)
        self.close_button = PushButton(text="Close", tooltip="Stop, and remove the marks.")
        self.close_button.native.setStyleSheet("min-height: 28px;")
        self.close_button.clicked.connect(guarded(self.verdict.clear))
        self.add(row(self.run_button, self.close_button), self.status, self.verdict, self.notes)
        self.column.addStretch()
        self.begin()

    def run(self) -> None:
        (result, region), layer = self.chosen_result(), self.chosen()
        part = None if region == regions.whole(layer) else region
        self.verdict.start([Pair(layer, self.source(), image_of(result).data, carried(about(result)), part)], mark=True)

    def pair_changed(self) -> None:
        self.verdict.withdraw()
        self.run_button.enabled = self.layer is not None

    @property
    def busy(self) -> bool:
        return super().busy or self.verdict.worker.busy

    def stop(self) -> None:
        super().stop()
        self.verdict.worker.cancel()
