"""The napari plugin in a real window. `.ci/napari` runs these."""

import shlex
import sys
import threading
import time

import dask.array as da
import numpy as np
import pytest
from typer.testing import CliRunner

from skdiffusion import PeronaMalik
from skdiffusion._napari import layers
from skdiffusion._napari.job import Job

napari = pytest.importorskip("napari", reason="napari is not installed; .ci/napari runs these")

# Long enough to compile a filter on a busy machine.
PATIENCE = 300


def wait_until(condition):
    from qtpy.QtWidgets import QApplication

    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        QApplication.processEvents()
        time.sleep(0.01)


def settle(viewer, panel):
    """Wait until the panel has caught up with the controls and the view."""
    viewer.screenshot(flash=False)  # napari finds what is in view when it draws

    def is_idle():
        before = panel._pending, panel._run, panel._request
        panel._tick()
        return before == (None, None, panel._request)

    wait_until(is_idle)


def enter(entry, text):
    from qtpy.QtCore import Qt
    from qtpy.QtTest import QTest

    entry.widget.lineEdit().selectAll()
    QTest.keyClicks(entry.widget, text)
    QTest.keyClick(entry.widget, Qt.Key.Key_Return)


def fixed(**parameters):
    return PeronaMalik(K=400, n_iter=4, **parameters)


def assert_lies_on(preview, source, expected):
    corner = np.rint(source.world_to_data(preview.data_to_world([0] * source.ndim))).astype(int)
    region = tuple(slice(i, i + n) for i, n in zip(corner, preview.data.shape, strict=False))
    np.testing.assert_array_equal(preview.data, expected[region])


@pytest.fixture(scope="module")
def window():
    viewer = napari.Viewer()
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(window, monkeypatch):
    uncaught = []
    monkeypatch.setattr(sys, "excepthook", lambda *error: uncaught.append(error))
    yield window
    window.layers.clear()
    window.dims.ndisplay = 2
    assert uncaught == []


@pytest.fixture
def panel(viewer):
    dock, widget = viewer.window.add_plugin_dock_widget("skdiffusion", "Filter")
    enter(widget.panel.controls["K"].entry, "400")
    enter(widget.panel.controls["n_iter"].entry, "4")
    wait_until(widget.isVisible)
    yield widget.panel
    viewer.window.remove_dock_widget(dock)


@pytest.fixture
def volume(rng):
    return rng.integers(0, 4000, (10, 90, 120), dtype=np.uint16)


def test_the_view_follows_a_slider_and_the_steps(viewer, panel, volume):
    layer = viewer.add_image(volume[0])
    settle(viewer, panel)
    before = viewer.screenshot(flash=False)
    panel.controls["K"].slider.setValue(200)
    settle(viewer, panel)
    K = PeronaMalik().search_space(volume[0])["K"].high
    assert float(panel.controls["K"].entry.text) == pytest.approx(K, rel=1e-3)
    assert np.abs(viewer.screenshot(flash=False).astype(int) - before).mean() > 1
    panel.steps.setValue(1)
    settle(viewer, panel)
    expected = PeronaMalik(K=float(panel.controls["K"].entry.text), n_iter=1).transform(volume[0])
    assert_lies_on(viewer.layers["Preview"], layer, expected)
    assert viewer.layers.selection.active is layer
    layer.contrast_limits = [1000, 3000]
    settle(viewer, panel)
    assert viewer.layers["Preview"].contrast_limits == [1000, 3000]


def test_only_the_view_of_a_placed_volume_is_previewed(viewer, panel, volume):
    layer = viewer.add_image(volume, scale=(1.5, 0.5, 0.5), translate=(3, 40, -7))
    expected = fixed(ndim=3, spacing=(3, 1, 1)).transform(volume)
    viewer.scene.camera.zoom *= 4
    viewer.dims.set_current_step(0, 7)
    settle(viewer, panel)
    preview = viewer.layers["Preview"]
    assert preview.data.shape[0] == 1 and preview.data.size < volume[0].size / 4
    assert preview.translate[0] == 3 + 7 * 1.5
    assert_lies_on(preview, layer, expected)
    viewer.dims.order = (1, 0, 2)
    settle(viewer, panel)
    assert preview.data.shape[1] == 1
    assert_lies_on(preview, layer, expected)
    viewer.dims.order, viewer.dims.ndisplay = (0, 1, 2), 3
    settle(viewer, panel)
    np.testing.assert_array_equal(preview.data, expected)


def test_the_latest_request_wins_and_the_window_is_not_blocked(viewer, panel, volume, monkeypatch):
    layer = viewer.add_image(volume[0])
    settle(viewer, panel)
    release, seen, filter_now = threading.Event(), [], Job.filter

    def slowly(job, *arguments):
        seen.append(dict(job.settings)["n_iter"])
        assert threading.current_thread() is not threading.main_thread()
        release.wait(PATIENCE)
        return filter_now(job, *arguments)

    monkeypatch.setattr(Job, "filter", slowly)
    for n_iter in "5678":
        enter(panel.controls["n_iter"].entry, n_iter)
        panel._tick()
    release.set()
    settle(viewer, panel)
    assert set(seen) == {"5", "8"}
    expected = PeronaMalik(K=400, n_iter=8).transform(volume[0])
    assert_lies_on(viewer.layers["Preview"], layer, expected)


def test_a_lazy_pyramid_is_filtered_at_full_resolution(viewer, panel, rng, monkeypatch):
    import zarr

    monkeypatch.setattr(layers, "_MOST_PREVIEWED_PIXELS", 100**2)
    image = rng.integers(0, 4000, (1600, 1600), dtype=np.uint16)
    levels = [zarr.array(image[::n, ::n], chunks=(256, 256)) for n in (1, 2, 4)]
    layer, expected = viewer.add_image(levels, scale=(0.2, 0.2)), fixed().transform(image)
    settle(viewer, panel)
    assert layer.data_level > 0 and "Zoom in" in panel.status.text()
    np.testing.assert_allclose(viewer.layers["Preview"].translate, 150, atol=0.3)
    assert_lies_on(viewer.layers["Preview"], layer, expected)
    panel.apply_button.click()
    settle(viewer, panel)
    result = viewer.layers[-1]
    assert len(viewer.layers) == 2 and result.data.shapes == layer.data.shapes
    np.testing.assert_array_equal(result.data[0], expected)
    np.testing.assert_array_equal(result.scale, layer.scale)


def test_a_time_series_of_colour_images(viewer, panel, rng):
    film = rng.integers(0, 256, (3, 40, 50, 3), dtype=np.uint8)
    layer = viewer.add_image(da.from_array(film, 20), rgb=True, axis_labels=("time", "y", "x"))
    settle(viewer, panel)
    assert panel.axes.text == "TYX" and viewer.layers["Preview"].rgb
    assert_lies_on(viewer.layers["Preview"], layer, np.rint(fixed().transform(film)))
    panel.filter_box.setCurrentText("Grayscale")
    settle(viewer, panel)
    assert not viewer.layers["Preview"].rgb and viewer.layers["Preview"].data.ndim == 3


@pytest.mark.parametrize("axes", ["ZYX", "TYX", "CYX"])
def test_the_saved_pipeline_gives_what_apply_does(
    viewer, panel, volume, axes, tmp_path, monkeypatch
):
    from qtpy.QtWidgets import QFileDialog

    from skdiffusion.cli import _app

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: ("my filter.json", ""))
    viewer.add_image(volume, name="cells", scale=(2, 1, 1))
    panel._tick()
    enter(panel.axes, axes)
    panel.save_button.click()
    command = panel.message.text().partition("skdiffusion ")[2].replace("IN OUT", "a.npy b.npy")
    np.save("a.npy", volume)
    outcome = CliRunner().invoke(_app, [*shlex.split(command), "--dtype", "float32"])
    assert outcome.exit_code == 0, outcome.output
    panel.apply_button.click()
    settle(viewer, panel)
    np.testing.assert_array_equal(viewer.layers["cells PeronaMalik"].data, np.load("b.npy"))


def test_errors_are_messages_and_pass(viewer, panel, volume):
    panel.apply_button.click()
    assert panel.message.text() == "Error: Open an image first."
    image = volume[0].astype(np.float32)
    image[5, 5] = np.nan
    viewer.add_image(image)
    settle(viewer, panel)
    assert "NaN" in panel.status.text()
    enter(panel.controls["nan_policy"].entry, "omit")
    for entry, text, words in [
        (panel.controls["dt"].entry, "9", "stability limit"),
        (panel.controls["K"].entry, "much", "K must be"),
        (panel.axes, "ZYX", "has 2 axes"),
    ]:
        before = entry.text
        enter(entry, text)
        settle(viewer, panel)
        assert words in panel.status.text() and "Preview" not in viewer.layers
        enter(entry, before)
        settle(viewer, panel)
        assert panel.status.text() == "" and "Preview" in viewer.layers


def test_layers_may_be_deleted(viewer, panel, volume):
    layer = viewer.add_image(volume[0])
    settle(viewer, panel)
    viewer.layers.remove("Preview")
    settle(viewer, panel)
    assert not panel.is_live.isChecked() and len(viewer.layers) == 1
    panel.is_live.setChecked(True)
    settle(viewer, panel)
    assert len(viewer.layers) == 2
    viewer.layers.remove(layer)
    settle(viewer, panel)
    assert len(viewer.layers) == 0 and panel.status.text() == ""
