"""Telling the Denoise widget about the camera: by its numbers, from a saved model, or from dark and flat layers."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FloatSpinBox, PushButton, SpinBox
from qtpy.QtWidgets import QDialog, QGroupBox, QVBoxLayout

from ...io.frames import frames_of
from ...noise.model import NoiseModel
from ..layers.meaning import image_of, is_input
from ..text import report
from ..worker import Worker
from . import controls
from .controls import Form, Note, guarded, row

_LARGEST = 1 << 20  # counts or pixels; beyond any camera


class CameraDialog(QDialog):
    """Whatever is set here goes to the panel's chosen channel at once."""

    def __init__(self, panel: Any) -> None:
        super().__init__(panel.native)
        self.setWindowTitle("Camera")
        self._panel, self.worker = panel, Worker()
        self.model: NoiseModel | None = None
        self.status = Note()
        column = QVBoxLayout(self)
        for box in (self._numbers(), self._frames(), self._place()):
            column.addWidget(box)
        self.load_button = _button(
            "Load model…", "Use a saved noise model, such as `msdenoise calibrate` writes.", self.load
        )
        self.save_button = _button("Save model…", "Keep this model, for other days and for the command.", self.save)
        self.forget_button = _button("Measure instead", "Go back to measuring the noise on each image.", self.forget)
        column.addWidget(row(self.load_button, self.save_button, self.forget_button))
        column.addWidget(self.status)
        self.finished.connect(lambda _: self.worker.cancel())

    def _numbers(self) -> QGroupBox:
        self.gain = FloatSpinBox(value=1, min=0, max=_LARGEST, step=0.001)
        self.offset = FloatSpinBox(value=0, min=-_LARGEST, max=_LARGEST, step=0.01)
        self.read_noise = FloatSpinBox(value=0, min=0, max=_LARGEST, step=0.01)
        self.numbers_button = _button("Use these numbers", "They hold for every pixel alike.", self.use_numbers)
        form = Form()
        form.add("Gain", self.gain, "Counts per electron. A data sheet often gives the inverse, electrons per count.")
        form.add("Offset", self.offset, "The counts without any light.")
        form.add("Read noise", self.read_noise, "Its sigma, in counts: electrons times the gain.")
        return _box("From its numbers", form, self.numbers_button)

    def _frames(self) -> QGroupBox:
        self.dark, self.flat = ComboBox(), ComboBox()
        self.calibrate_button = _button(
            "Calibrate", "Measure each pixel's offset, read noise and gain.", self.calibrate
        )
        form = Form()
        form.add("Dark frames", self.dark, "A stack without light, taken with the experiment's camera settings.")
        form.add("Flat frames", self.flat, "A stack in even, steady light. Without it, each image gives the gain.")
        return _box("From layers", form, self.calibrate_button)

    def _place(self) -> QGroupBox:
        self.cropped = CheckBox(text="The image shows a part of the sensor")
        self.corner = SpinBox(min=0, max=_LARGEST), SpinBox(min=0, max=_LARGEST)
        form = Form()
        for name, control in zip(("row", "column"), self.corner, strict=True):
            control.native.setKeyboardTracking(False)
            form.add(f"First {name}", control, f"The {name} of the maps at which the image starts, from 0.")
        self._placing: list[Any] = [self.cropped, *self.corner]
        for control in self._placing:
            control.changed.connect(guarded(self._apply))
        return _box("Place on the sensor", self.cropped, form)

    def refresh(self) -> None:
        """Offer the viewer's stacks, and show the chosen channel's model."""
        stacks = [(layer.name, layer.name) for layer in self._panel.viewer.layers if is_input(layer) and layer.ndim > 2]
        self.dark.choices, self.flat.choices = stacks, [("none", ""), *stacks]
        self.calibrate_button.enabled = bool(stacks)
        self._show(self._panel.recipe().noise)

    def use_numbers(self) -> None:
        self._use(NoiseModel.from_camera(self.gain.value, self.offset.value, self.read_noise.value))

    def calibrate(self) -> None:
        layers, names = self._panel.viewer.layers, [name for name in (self.dark.value, self.flat.value) if name]
        if gone := [name for name in names if name not in layers]:
            self.refresh()
            raise ValueError(f"The layer {gone[0]} is no longer there.")
        stacks = [frames_of(image_of(layers[name])) for name in names]
        self.worker.start(lambda _: NoiseModel.from_frames(*stacks), self._use, self._failed)
        self.status.say("Calibrating…")

    def load(self) -> None:
        if path := controls.ask_to_open(self, "Load a noise model"):
            self._use(NoiseModel.load(path))

    def save(self) -> None:
        if self.model and (path := controls.ask_to_save(self, "Save the noise model", "camera.json", "Noise model")):
            self._placed(self.model).save(path)

    def forget(self) -> None:
        self._show(None)
        self._panel.settings.use_noise(None)
        self.status.say("The noise is measured on the image.")

    def _use(self, model: NoiseModel) -> None:
        self._show(model)
        self._apply()

    def _show(self, model: NoiseModel | None) -> None:
        self.model = model
        sensor = model.channels[0].sensor if model else None
        if sensor and sensor.corner:
            for control, value in zip(self._placing, (True, *sensor.corner), strict=True):
                with control.changed.blocked():
                    control.value = value
        self.save_button.enabled = self.forget_button.enabled = model is not None

    def _apply(self) -> None:
        """A model whose maps do not fit the image is held back, until the place is right."""
        if not self.model:
            return
        model, sizes = self._placed(self.model), self._panel.source().image.sizes
        try:
            for sensor in filter(None, (noise.sensor for noise in model.channels)):
                sensor.region((sizes["Y"], sizes["X"]))
        except ValueError as error:
            self.status.say(f"Not in use yet: {error}.")
            return
        self._panel.settings.use_noise(model)
        self.status.say(f"In use for {self._panel.chosen().name}.")

    def _placed(self, model: NoiseModel) -> NoiseModel:
        if not any(noise.sensor for noise in model.channels):
            return model
        return model.at((self.corner[0].value, self.corner[1].value) if self.cropped.value else None)

    def _failed(self, error: Exception) -> None:
        self.status.say(report(error))


def _button(text: str, tooltip: str, action: Callable[[], None]) -> PushButton:
    button = PushButton(text=text, tooltip=tooltip)
    button.native.setAutoDefault(False)
    button.clicked.connect(guarded(action))
    return button


def _box(title: str, *parts: Any) -> QGroupBox:
    box = QGroupBox(title)
    column = QVBoxLayout(box)
    for part in parts:
        column.addWidget(controls.native(part))
    return box
