"""What the napari plugin computes. None of this needs napari."""

import subprocess
import sys

import dask.array as da
import numpy as np
import pytest

from skdiffusion import HeatEquation, PeronaMalik
from skdiffusion._base import Range
from skdiffusion._napari import job as job_module
from skdiffusion._napari.declarations import declarations, filter_names, slider_values
from skdiffusion._napari.job import Job, Source
from skdiffusion._napari.preview import Previewer, Request

FIXED = (("K", "400"), ("n_iter", "4"))


def run(job):
    return job.run(10**9, lambda share: True)


@pytest.fixture
def volume(rng):
    return rng.integers(0, 4000, (12, 40, 50), dtype=np.uint16)


def test_the_plugin_loads_without_napari_and_qt():
    code = "import sys, skdiffusion._napari.panel; assert not {'napari', 'qtpy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_preview_is_a_part_of_the_whole_result_with_its_automatic_values(photograph, rng):
    noisy = photograph + rng.normal(0, 20, photograph.shape).astype(np.float32)
    job = Job(Source(noisy, (1, 1)), "YX", "PeronaMalik")
    preview = Previewer()(Request(job, (range(100, 130), range(200, 256))))
    np.testing.assert_array_equal(preview.pixels, PeronaMalik().transform(noisy)[100:130, 200:])
    assert preview.values["K"] == PeronaMalik().estimate_params(noisy)["K"]
    assert preview.ranges["K"] == PeronaMalik().search_space(noisy)["K"]


@pytest.mark.parametrize("wrap", [np.asarray, lambda x: da.from_array(x, 16)])
def test_a_step_of_one_slice_follows_the_scale(volume, wrap, monkeypatch):
    monkeypatch.setattr(job_module, "_MOST_LOADED_VALUES", 0)
    job = Job(Source(wrap(volume), (1.5, 0.5, 0.5)), "ZYX", "PeronaMalik", FIXED)
    preview = Previewer()(Request(job, (range(5, 6), range(10, 30), range(50)), n_steps=2))
    expected = PeronaMalik(K=400, n_iter=2, ndim=3, spacing=(3, 1, 1)).transform(volume)
    np.testing.assert_array_equal(preview.pixels, expected[5:6, 10:30])
    assert preview.n_steps == 4


def test_a_filter_that_cannot_be_tiled_is_previewed_exactly(volume):
    settings = (("solver", "aos"), ("dt", "30"), ("n_iter", "2"))
    job = Job(Source(volume[0], (1, 1)), "YX", "HeatEquation", settings)
    expected = HeatEquation(solver="aos", dt=30, n_iter=2).transform(volume[0])
    preview = Previewer()(Request(job, (range(5, 9), range(20, 30))))
    np.testing.assert_array_equal(preview.pixels, expected[5:9, 20:30])


@pytest.mark.parametrize(("axes", "ndim"), [("ZYX", 3), ("TYX", 2)])
def test_a_layer_is_filtered_in_tiles_without_seams(volume, axes, ndim, monkeypatch):
    monkeypatch.setitem(job_module._TILE_SIDE, ndim, 32)
    result = run(Job(Source(volume, (1, 1, 1)), axes, "PeronaMalik", FIXED))
    np.testing.assert_array_equal(result, PeronaMalik(K=400, n_iter=4, ndim=ndim).transform(volume))


def test_rgba_keeps_its_dtype_and_alpha(rng):
    picture = rng.integers(0, 256, (20, 30, 4), dtype=np.uint8)
    source = Source(picture, (1, 1), is_rgb=True)
    result = run(Job(source, "YX", "PeronaMalik", FIXED))
    colours = np.rint(PeronaMalik(K=400, n_iter=4).transform(picture[..., :3]))
    assert result.dtype == np.uint8
    np.testing.assert_array_equal(result, np.dstack([colours, picture[..., 3]]))
    assert run(Job(source, "YX", "Grayscale")).shape == (20, 30)


def test_a_run_can_be_cancelled_and_refuses_to_exhaust_memory(volume):
    job, shares = Job(Source(volume, (1, 1, 1)), "TYX", "PeronaMalik", FIXED), []
    assert job.run(10**9, lambda share: shares.append(share) or share < 0.2) is None
    assert shares == [0, 1 / 12, 2 / 12, 3 / 12]
    with pytest.raises(MemoryError, match="skdiffusion apply"):
        job.run(volume.nbytes, lambda share: True)


@pytest.mark.parametrize("name", filter_names())
def test_every_word_and_slider_end_keeps_its_rule(name):
    for each in declarations(name):
        if each.is_quantity:
            values = slider_values(each.usual_range(each.default, Range(0.0, 255.0)))
            assert all(each.rule.accepts(value.item()) for value in values), each.name
        for word in each.words[1:]:
            assert each.rule.accepts(word) or each.rule.accepts(eval(word)), each.name


def test_a_slider_stays_within_a_stability_limit():
    assert slider_values(Range(1 / 30, 1 / 6))[-1] == 1 / 6
