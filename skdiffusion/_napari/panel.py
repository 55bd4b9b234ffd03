"""The dock widget.

A timer compares what the controls and the view ask for with what is shown, and starts a preview
when the last one has finished. So requests never queue, and no other thread touches a widget.
"""

import shlex
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from skdiffusion._napari import layers
from skdiffusion._napari.controls import Control, Entry
from skdiffusion._napari.declarations import declarations, filter_names
from skdiffusion._napari.job import Job, Source
from skdiffusion._napari.preview import Preview, Previewer, Request
from skdiffusion._pipeline_json import save_pipeline

_TICK_MILLISECONDS = 30
_FIRST_FILTER = "PeronaMalik"
_CROPPED = "The preview covers the middle of this large view. Zoom in to see all of it."


def open_panel() -> Any:
    """The widget that the manifest names."""
    import napari

    return Panel(napari.current_viewer()).widget


def _in_background(function: Callable[..., Any], *arguments: Any) -> Future:
    thread = ThreadPoolExecutor(max_workers=1)
    future = thread.submit(function, *arguments)
    thread.shutdown(wait=False)
    return future


class _Run:
    """A job on a whole layer, under way."""

    def __init__(self, job: Job, layer: Any) -> None:
        import psutil

        self.job, self.layer, self.share, self.is_cancelled = job, layer, 0.0, False
        self.future = _in_background(job.run, psutil.virtual_memory().available, self._proceed)

    def _proceed(self, share: float) -> bool:
        self.share = share
        return not self.is_cancelled


class Panel:
    def __init__(self, viewer: Any) -> None:
        from qtpy.QtCore import QCoreApplication, QTimer

        self._viewer, self._preview = viewer, layers.PreviewLayer(viewer)
        self._images: list[Any] = []
        self._layer: Any = None
        self._source: Source | None = None
        self._source_key: Any = None
        self._previewer = Previewer()
        self._request: Request | None = None
        self._pending: Future | None = None
        self._run: _Run | None = None
        self._build()
        self._choose_filter()
        self.widget.panel = self  # napari holds only the widget
        self.widget.destroyed.connect(lambda: self._cancel())
        QCoreApplication.instance().aboutToQuit.connect(self._cancel)
        QTimer(self.widget, interval=_TICK_MILLISECONDS, timeout=self._tick).start()

    def _build(self) -> None:
        from qtpy import QtWidgets as qt
        from qtpy.QtCore import Qt

        self.widget = qt.QWidget(minimumWidth=420)
        self.layer_box, self.filter_box, self.axes = qt.QComboBox(), qt.QComboBox(), Entry(["YX"])
        self.axes.widget.setToolTip(
            "Z, Y and X are filtered, and C holds channels. Along T and N, each image or volume "
            "is filtered independently."
        )
        self.filter_box.addItems(filter_names())
        self.filter_box.setCurrentText(_FIRST_FILTER)
        self.filter_box.currentTextChanged.connect(self._choose_filter)
        self._parameters = qt.QScrollArea(widgetResizable=True)
        self.steps, self._step_label = qt.QSlider(Qt.Orientation.Horizontal), qt.QLabel("Step")
        self.steps.setRange(0, 0)
        self.is_live = qt.QCheckBox("Preview", checked=True)
        self.apply_button = qt.QPushButton("Apply", clicked=self._apply_or_cancel)
        self.save_button = qt.QPushButton("Save pipeline…", clicked=self._save)
        self._progress = qt.QProgressBar(visible=False)
        # One line tells of the preview, and one of the last button that was pressed.
        self.status, self.message = qt.QLabel(), qt.QLabel()
        for label in (self.status, self.message):
            label.setWordWrap(True)
            label.setTextFormat(Qt.TextFormat.PlainText)
            label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        top, scrubber, buttons = qt.QFormLayout(), qt.QHBoxLayout(), qt.QHBoxLayout()
        top.addRow("Layer", self.layer_box)
        top.addRow("Axes", self.axes.widget)
        top.addRow("Filter", self.filter_box)
        scrubber.addWidget(self.steps)
        scrubber.addWidget(self._step_label)
        for button in (self.is_live, self.apply_button, self.save_button):
            buttons.addWidget(button)
        column = qt.QVBoxLayout(self.widget)
        column.addLayout(top)
        column.addWidget(self._parameters, stretch=1)
        column.addLayout(scrubber)
        column.addLayout(buttons)
        for line in (self._progress, self.status, self.message):
            column.addWidget(line)
        # napari pushes a panel to the top of its dock unless it asks for the height.
        self.widget.setSizePolicy(qt.QSizePolicy.Policy.Preferred, qt.QSizePolicy.Policy.Expanding)

    def _choose_filter(self, *_: Any) -> None:
        from qtpy.QtWidgets import QFormLayout, QWidget

        form = QFormLayout(page := QWidget())
        found = declarations(self.filter_box.currentText())
        self.controls = {each.name: Control(each) for each in found}
        for name, control in self.controls.items():
            form.addRow(name, control.widget)
        self._parameters.setWidget(page)
        self.steps.setRange(0, 0)

    @contextmanager
    def _errors_in(self, label: Any) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a lazy layer's reader or a user's filter may raise anything
            label.setText(f"Error: {str(error) or type(error).__name__}")

    def _tick(self) -> None:
        with self._errors_in(self.message):
            self._follow_run()
        with self._errors_in(self.status):
            self._follow_layers()
            self._follow_view()

    def _job(self) -> Job:
        if self._source is None:
            raise ValueError("Open an image first.")
        settings = tuple((name, c.entry.text) for name, c in self.controls.items() if c.is_set)
        return Job(self._source, self.axes.text, self.filter_box.currentText(), settings)

    # The layer to filter.

    def _follow_layers(self) -> None:
        from napari.layers import Image

        others = (layer for layer in self._viewer.layers if layer is not self._preview.layer)
        images, box = [layer for layer in others if isinstance(layer, Image)], self.layer_box
        names = [layer.name for layer in images]
        if images != self._images or names != [box.itemText(i) for i in range(box.count())]:
            kept = [x for x in (self._layer, self._viewer.layers.selection.active) if x in images]
            self._images = images
            box.clear()
            box.addItems(names)
            box.setCurrentIndex(images.index(kept[0]) if kept else len(images) - 1)
        layer = images[box.currentIndex()] if images else None
        key = None if layer is None else (id(layer), id(layer.data), tuple(layer.scale))
        if key == self._source_key:
            return
        if layer is not None and (layer is not self._layer or layer.ndim != len(self.axes.text)):
            self.axes.offer(layers.likely_axes(layer))
        self._layer, self._source_key, self._source = layer, key, None
        self._stop_previewing()
        if layer is not None:
            self._source = layers.source_of(layer)

    # The preview.

    def _follow_view(self) -> None:
        if self._preview.was_deleted:
            self._preview.remove()
            self.is_live.setChecked(self._source is None)
        if self._source is None or not (self.is_live.isChecked() and self.widget.isVisible()):
            self._stop_previewing()
            return
        self._preview.follow(self._layer)
        if self._pending and not self._pending.done():
            return
        box, is_cropped = layers.box_in_view(self._viewer, self._layer)
        finished, self._pending = self._pending, None
        if finished and self._request:
            if finished.exception():
                self._preview.remove()
            self._show(self._request.job, finished.result())
            self.status.setText(_CROPPED if is_cropped else "")
        is_at_end = self.steps.value() == self.steps.maximum()
        request = Request(self._job(), box, None if is_at_end else self.steps.value())
        if request != self._request and all(box):
            is_new = not self._request or self._request.job.filter_name != request.job.filter_name
            self.status.setText("Filtering…" + " A filter compiles on its first use." * is_new)
            self._request, self._pending = request, _in_background(self._previewer, request)

    def _stop_previewing(self) -> None:
        if self._request:
            self._request, self._pending, self._previewer = None, None, Previewer()
            self._preview.remove()
            self.status.clear()

    def _show(self, job: Job, preview: Preview) -> None:
        self._preview.show(self._layer, job, preview.pixels, preview.box)
        if job != self._job():  # the controls have moved on
            return
        for name, control in self.controls.items():
            control.show(preview.ranges.get(name), preview.values.get(name))
        is_at_end = self.steps.value() == self.steps.maximum()
        self.steps.setMaximum(preview.n_steps)
        if is_at_end:
            self.steps.setValue(preview.n_steps)
        self._step_label.setText(f"Step {self.steps.value()} of {preview.n_steps}")

    # The buttons.

    def _apply_or_cancel(self, *_: Any) -> None:
        if self._run:
            self._cancel()
            return
        with self._errors_in(self.message):
            self._run = _Run(self._job(), self._layer)
            self.steps.setValue(self.steps.maximum())
            self.message.clear()

    def _cancel(self) -> None:
        if self._run:
            self._run.is_cancelled = True

    def _follow_run(self) -> None:
        run = self._run
        self._progress.setVisible(run is not None)
        self.apply_button.setText("Cancel" if run else "Apply")
        if run is None:
            return
        self._progress.setValue(round(100 * run.share))
        if not run.future.done():
            return
        self._run, job, layer = None, run.job, run.layer
        if (pixels := run.future.result()) is None:
            self.message.setText("Cancelled.")
            return
        self.is_live.setChecked(False)
        levels = layers.pyramid_like(layer, pixels)
        added = self._viewer.add_image(
            levels if len(levels) > 1 else pixels,
            name=f"{layer.name} {job.filter_name}",
            rgb=job.gives_rgb,
            blending=layer.blending,
            **layers.properties(layer, job, pixels, job.source.box),
        )
        self.message.setText(f"Added the layer {added.name}.")

    def _save(self, *_: Any) -> None:
        from qtpy.QtWidgets import QFileDialog

        with self._errors_in(self.message):
            job = self._job()
            estimator = job.with_channel_axis(job.channel_axis)
            path, _filter = QFileDialog.getSaveFileName(
                self.widget, "Save the pipeline", "pipeline.json", "Pipelines (*.json)"
            )
            if not path:
                return
            save_pipeline(estimator, path)
            self.steps.setValue(self.steps.maximum())
            axes = f" --axes {job.all_axes}" if len(job.axes) > 2 else ""
            command = f"skdiffusion apply IN OUT --pipeline {shlex.quote(path)}{axes}"
            self.message.setText(f"Saved. Run it with: {command}")
