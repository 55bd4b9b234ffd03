"""The result depends on neither tiles, threads, chunks nor what was in memory before."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import formulas
import numpy as np
import pytest
from catalogue import each
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

import skdiffusion as sd
from skdiffusion.numerics._machine import threads as _threads

SHAPES = {1: (900,), 2: (75, 130), 3: (26, 30, 50)}


@each()
def test_tiles_and_threads_give_identical_bits(rng, entry, tiny_tiles):
    inputs = {n: rng.uniform(0, 100, (*SHAPES[n], 1 + n % 2)) for n in entry.ndims}

    def run(ndim, n_threads):
        return entry.make(ndim=ndim, channel_axis=-1, n_threads=n_threads).transform(inputs[ndim])

    whole = {ndim: run(ndim, 1) for ndim in inputs}
    tile_counts = tiny_tiles()
    for ndim in inputs:
        for n_threads in (2, 7):
            assert_array_equal(run(ndim, n_threads), whole[ndim])
    assert max(tile_counts) > 4


def positional_filters(rng, shape):
    return [
        sd.TensorDiffusion(tensor=formulas.random_tensors(rng, shape), n_iter=4),
        sd.WaveEquation(velocity=rng.normal(size=shape), source=rng.normal(size=shape), n_iter=9),
        sd.WaveEquation(boundary="dirichlet", n_iter=5),
        sd.HeatEquation(boundary="dirichlet", boundary_value=np.cos, n_iter=5),
        sd.HeatEquation(boundary="dirichlet", boundary_value=7, solver="fed", dt=2, n_iter=2),
        sd.PeronaMalik(K=[50, 40, 30, 20]),
    ]


def test_parameters_that_depend_on_place_or_time_follow_the_tiles(rng, tiny_tiles):
    u = rng.uniform(0, 100, SHAPES[2])
    estimators = positional_filters(rng, u.shape)
    whole = [estimator.transform(u) for estimator in estimators]
    tiny_tiles()
    for estimator, expected in zip(estimators, whole, strict=True):
        assert_array_equal(estimator.transform(u), expected)
        assert_array_equal(estimator.transform(da.from_array(u, 40)).compute(), expected)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(
    "estimator",
    [
        sd.HeatEquation(boundary="dirichlet", boundary_value=np.cos),
        sd.HeatEquation(nan_policy="omit"),
        sd.PeronaMalik(K=30, sigma=1.5, nan_policy="omit"),
        sd.PeronaMalik(K=30, connectivity=2, coupling="independent"),
        sd.PeronaMalik(K=30, diffusivity=lambda s: 1 / (1 + s)),
    ],
)
def test_aos_in_strips_equals_aos_on_the_whole(rng, tiny_tiles, estimator, ndim):
    u = rng.uniform(0, 100, (*SHAPES[ndim], 2))
    if estimator.nan_policy == "omit":
        u[rng.random(u.shape) < 0.05] = np.nan
    estimator.set_params(solver="aos", dt=4, n_iter=3, ndim=ndim)
    whole = estimator.transform(u)
    tile_counts = tiny_tiles()
    assert_array_equal(estimator.transform(u), whole)
    assert max(tile_counts) > 1


@each()
def test_dask_halos_are_exact_with_chunks_smaller_than_them(rng, entry):
    u = rng.integers(0, 255, (2, 30, 52, 3), np.uint8)
    lazy = da.from_array(u, (1, 16, (2, 3, 20, 1, 25, 1), 2))
    if "aos" in entry.name:
        with pytest.raises(ValueError, match=r"cannot be tiled.*aos"):
            entry.make().transform(lazy)
        return
    result = entry.make().transform(lazy)
    assert (result.chunks[:3], result.dtype) == (lazy.chunks[:3], np.float32)
    assert_array_equal(result.compute(), entry.make().transform(u))


@pytest.mark.parametrize(
    ("shape", "axis"), [((50, 60), None), ((2, 3, 50, 60), 0), ((50, 60, 3), -1)]
)
def test_tiles_read_their_own_halos_from_a_zarr_store(rng, tmp_path, monkeypatch, shape, axis):
    monkeypatch.setattr("skdiffusion._base.lazy._VALUES_PER_STORED_TILE", 900)
    u = rng.integers(0, 255, shape, np.uint8)
    da.from_array(u, 9).to_zarr(tmp_path / "u.zarr")
    stored = da.from_zarr(tmp_path / "u.zarr")
    for estimator in (sd.PeronaMalik(K=20, n_iter=12), sd.PeronaMalik(n_iter=3), sd.EdgeDetector()):
        result = estimator.set_params(channel_axis=axis).transform(stored)
        assert stored.name not in result.dask.layers
        assert_array_equal(result.compute(), estimator.transform(u))
    assert_array_equal(estimator.transform(stored // 2).compute(), estimator.transform(u // 2))


def test_dask_reads_nothing_until_asked_and_then_checks_values():
    reads = []

    def block(x):
        reads.append(x.shape)
        return x * np.nan

    lazy = da.ones((40, 40), chunks=20).map_blocks(block, meta=np.empty((0, 0)))
    result = sd.PeronaMalik(K=1, n_iter=2).fit_transform(lazy)
    assert not reads
    with pytest.raises(ValueError, match="NaN"):
        result.compute()


def test_other_steps_tile_or_say_that_they_cannot(rng):
    u = rng.uniform(0, 255, (30, 30, 3))
    for step in (
        sd.Grayscale(),
        sd.EdgeDetector(),
        sd.Contrast(method="gamma", value_range=(0, 255)),
    ):
        assert_array_equal(step.transform(da.from_array(u, 11)).compute(), step.transform(u))
    for step in (sd.EdgeDetector(method="canny"), sd.Contrast(), sd.PeronaMalik(K="percentile")):
        with pytest.raises(ValueError, match="cannot be tiled"):
            step.transform(da.from_array(u, 11))


def test_automatic_values_leave_no_seams_on_a_cluster(rng, photograph):
    noisy = photograph + rng.normal(0, 1, photograph.shape) * np.linspace(5, 30, 256)
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster):
        result = sd.PeronaMalik().transform(da.from_array(noisy, 100)).compute()
    assert_array_equal(result, sd.PeronaMalik().transform(noisy))


def smooth(u):
    return sd.PeronaMalik(K=20, n_iter=5, n_threads=2).transform(u)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_calls_from_threads_and_after_a_fork(rng):
    u = rng.uniform(0, 100, (400, 400))
    expected = smooth(u)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(smooth, [u] * 8))
    if hasattr(os, "fork"):
        with multiprocessing.get_context("fork").Pool(1) as children:
            results.append(children.apply_async(smooth, [u]).get(60))
    for result in results:
        assert_array_equal(result, expected)


def test_a_filter_may_call_a_filter(rng):
    u = rng.uniform(0, 1, (12, 12))

    def tensor_through(blur):
        return sd.TensorDiffusion(tensor=lambda v: blur(v)[..., None, None] * np.eye(2), dt=0.1)

    nested = tensor_through(sd.HeatEquation(n_iter=1).transform)
    plain = tensor_through(lambda v: v + 0.2 * formulas.laplacian(v, np.ones(2)))
    np.testing.assert_allclose(nested.transform(u), plain.transform(u))


def test_the_thread_limit_of_the_environment_is_kept(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert (_threads.count_threads(None), _threads.count_threads(3)) == (1, 3)


def test_ctrl_c_ends_a_long_run_and_leaves_the_library_usable(rng):
    u = rng.uniform(0, 100, (1500, 1500))
    expected = smooth(u)
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        sd.PeronaMalik(K=20, n_iter=10**6).transform(u)
    assert_array_equal(smooth(u), expected)


def test_denormals_are_flushed_inside_and_left_alone_outside():
    u = np.zeros((3, 200), np.float32)
    u[:, 0] = 1
    tail = sd.HeatEquation(n_iter=100).transform(u)
    assert np.float32(1e-38) / np.float32(10) > 0
    if os.uname().machine == "x86_64":
        assert tail[tail > 0].min() >= np.finfo(np.float32).tiny
