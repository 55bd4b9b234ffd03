"""One row of widgets for a parameter: its value as text, and a slider if it is a quantity."""

from contextlib import suppress
from typing import Any

import numpy as np

from skdiffusion._base import Range
from skdiffusion._napari.declarations import Declaration, slider_values

_TEXT_WIDTH, _ESTIMATE_WIDTH = 90, 45


class Entry:
    """A list to choose from or to type in. Typing counts once it is finished."""

    def __init__(self, words: list[str]) -> None:
        from qtpy.QtWidgets import QComboBox

        self.widget = QComboBox(editable=True)
        self.widget.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.widget.setCompleter(None)
        self.widget.lineEdit().editingFinished.connect(self._accept)
        self.widget.activated.connect(self._accept)
        self.offer(words)

    def offer(self, words: list[str]) -> None:
        self.widget.clear()
        self.widget.addItems(words)
        self.set(words[0])

    def set(self, text: str) -> None:
        self.text = text
        self.widget.setEditText(text)
        self.widget.lineEdit().setCursorPosition(0)

    def _accept(self, *_: Any) -> None:
        self.set(self.widget.currentText().strip() or self.widget.itemText(0))


class Control:
    def __init__(self, declaration: Declaration) -> None:
        from qtpy.QtCore import Qt
        from qtpy.QtWidgets import QHBoxLayout, QLabel, QSlider, QWidget

        self._default, self._values = str(declaration.default), np.empty(0)
        self.widget, self.entry = QWidget(), Entry(declaration.words)
        self.widget.setToolTip(f"<p>{declaration.doc}</p><p>It takes {declaration.rule}.</p>")
        self.slider = QSlider(Qt.Orientation.Horizontal, self.widget, enabled=False)
        self.slider.valueChanged.connect(self._slide)
        self.estimate = QLabel(minimumWidth=_ESTIMATE_WIDTH)
        row = QHBoxLayout(self.widget)
        row.setContentsMargins(0, 0, 0, 0)
        for part in (self.entry.widget, self.estimate, self.slider):
            row.addWidget(part)
        if declaration.is_quantity:
            self.entry.widget.setFixedWidth(_TEXT_WIDTH)
        else:
            self.slider.hide()
            self.estimate.hide()

    @property
    def is_set(self) -> bool:
        return self.entry.text != self._default

    def show(self, interval: Range | None, estimate: Any) -> None:
        """Put the slider at the value, or at the estimate that a word such as "auto" came to."""
        value = None
        with suppress(ValueError):
            value = float(self.entry.text)
        is_estimated = value is None and isinstance(estimate, int | float | np.number)
        self.estimate.setText(f"{estimate:.4g}" if is_estimated else "")
        if interval is None or self.slider.isSliderDown():
            return
        self._values, value = slider_values(interval), estimate if is_estimated else value
        self.slider.blockSignals(True)
        self.slider.setRange(0, len(self._values) - 1)
        self.slider.setValue(0 if value is None else int(np.abs(self._values - value).argmin()))
        self.slider.blockSignals(False)
        self.slider.setEnabled(True)

    def _slide(self, position: int) -> None:
        self.entry.set(str(self._values[position]))
