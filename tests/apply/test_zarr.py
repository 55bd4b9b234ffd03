import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import zarr
from distributed import LocalCluster
from sklearn.pipeline import make_pipeline

import skdiffusion
from skdiffusion import EdgeDetector, Grayscale, PeronaMalik, save_pipeline
from skdiffusion._apply import _streaming, _workers
from skdiffusion.io import _lazy, _zarr, read_image, write_image

FIXED = "--set K=20 --set n_iter=3"


pytestmark = pytest.mark.usefixtures("small_tiles")


def fixed(**layout):
    return PeronaMalik(K=20, n_iter=3, **layout)


def noisy(*shape, dtype=np.float32):
    return np.random.default_rng(0).normal(100, 15, shape).astype(dtype)


def store(pixels, **options):
    zarr.create_array("a.zarr", data=pixels, **options)
    return pixels


def result(path="b.zarr"):
    return zarr.open_array(path, mode="r")


def names():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.parametrize(
    "options",
    [
        {"chunks": (7, 7, 7)},
        {"chunks": (1, 26, 29)},
        {"chunks": (23, 26, 29)},
        {"chunks": (8, 8, 8), "shards": (16, 16, 32), "fill_value": 5},
        {"chunks": (23, 5, 5), "zarr_format": 2, "order": "F", "compressors": None},
    ],
)
def test_tiled_equals_whole_and_storage_is_kept(cli, options):
    pixels = store(noisy(23, 26, 29), attributes={"note": "kept"}, **options)
    cli(f"apply a.zarr b.zarr {FIXED}")
    np.testing.assert_array_equal(result(), fixed(ndim=3).transform(pixels), strict=True)
    assert result().metadata == result("a.zarr").metadata
    assert names() == ["a.zarr", "b.zarr"]


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("PeronaMalik", {"K": list(range(5, 35))}),
        ("PeronaMalik", {"K": 20, "n_iter": 0}),
        ("PeronaMalik", {}),
        ("HeatEquation", {"n_iter": 25, "boundary": "dirichlet", "boundary_value": 3}),
        ("WaveEquation", {"n_iter": 15}),
        ("PeronaMalik", {"n_iter": 25, "boundary": "periodic"}),
        ("FourthOrderDiffusion", {"K": 5, "n_iter": 9, "boundary": ("reflect", "periodic")}),
        ("TotalVariationFlow", {"n_iter": 15}),
    ],
)
def test_a_run_in_several_passes_equals_one_run(cli, name, params):
    pixels = store(noisy(100, 130), chunks=(50, 50))
    settings = [f"--set={key}={value}" for key, value in params.items()]
    cli(["apply", "a.zarr", "b.zarr", "--filter", name, *settings])
    np.testing.assert_array_equal(result(), getattr(skdiffusion, name)(**params).transform(pixels))


@pytest.mark.parametrize("kind", ["auto", "rician"])
def test_later_passes_follow_the_noise_and_padding_of_the_original(cli, rng, kind):
    counts = rng.poisson(np.linspace(5, 200, 130), (100, 130)).astype(np.float32)
    counts[30:60, 40:90] = -7
    store(counts, chunks=(50, 50))
    cli(f"apply a.zarr b.zarr --set n_iter=40 --set noise_kind={kind}")
    expected = PeronaMalik(n_iter=40, noise_kind=kind).transform(counts)
    np.testing.assert_array_equal(result(), expected)
    assert (expected[30:60, 40:90] == -7).all()


@pytest.mark.parametrize("side", [30, 100])
def test_time_points_stay_apart_with_values_of_their_own(cli, side):
    frames = noisy(3, side, side) * np.float32([1, 4, 2])[:, None, None]
    store(frames, chunks=(2, 50, 50), dimension_names=["time", "y", "x"])
    cli("apply a.zarr b.zarr")
    np.testing.assert_array_equal(result(), PeronaMalik().transform(frames))


def test_a_pipeline_may_merge_channels_and_change_dtype(cli):
    pixels = store(noisy(70, 80, 3, dtype="u1"), chunks=(40, 40, 2), dimension_names=list("yxc"))
    pipeline = make_pipeline(fixed(), Grayscale(), PeronaMalik(n_iter=2), EdgeDetector())
    save_pipeline(pipeline, "p.json")
    cli("apply a.zarr b.zarr --pipeline p.json --dtype float32")
    np.testing.assert_allclose(result(), pipeline.transform(pixels), atol=1e-4, strict=True)
    assert (result().chunks, result().metadata.dimension_names) == ((40, 40), ("y", "x"))


def test_tiles_do_not_repeat_seeded_noise(cli):
    store(np.zeros((2, 80, 80), np.float32), chunks=(1, 80, 80))
    cli("apply a.zarr b.zarr --axes NYX --filter AddNoise --set random_state=0")
    assert abs(np.corrcoef(result()[...].reshape(2, -1))[0, 1]) < 0.1


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_ome_zarr_keeps_its_metadata_and_gets_a_new_pyramid(cli, zarr_format):
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    scales = [[1, 2, 0.5, 0.5], [1, 2, 1, 1]]
    levels = [
        {"path": f"s{i}", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        for i, scale in enumerate(scales)
    ]
    ome = {"multiscales": [{"axes": axes, "datasets": levels}], "omero": {"channels": [{}, {}]}}
    attributes = {"ome": ome} if zarr_format == 3 else ome
    group = zarr.create_group("a.zarr", zarr_format=zarr_format, attributes=attributes)
    pixels = noisy(2, 12, 24, 25, dtype=np.uint16)
    group.create_array("s0", data=pixels, chunks=(1, 6, 12, 13))
    group.create_array("s1", data=pixels[..., ::2, :24:2].copy(), chunks=(1, 6, 12, 12))
    group.create_array("labels/cells", data=np.arange(5))
    zarr.consolidate_metadata("a.zarr")

    cli(f"apply a.zarr b.zarr {FIXED} --dtype float32")
    after = zarr.open_consolidated("b.zarr", mode="r")
    expected = fixed(ndim=3, channel_axis=0, spacing=(4, 1, 1)).transform(pixels)
    np.testing.assert_array_equal(after["s0"], expected, strict=True)
    halved = expected[..., :24].reshape(2, 12, 12, 2, 12, 2).mean((3, 5))
    np.testing.assert_allclose(after["s1"], halved, rtol=1e-6)
    assert after.attrs.asdict() == attributes
    assert after["labels/cells"][...].tolist() == [0, 1, 2, 3, 4]

    write_image("c.zarr", read_image("b.zarr"))
    np.testing.assert_allclose(result("c.zarr/s1"), halved, rtol=1e-6)
    cli("apply a.zarr grey.zarr --filter Grayscale")
    assert read_image("grey.zarr").pixels.shape == (1, 12, 24, 25)


def test_shards_too_large_to_hold_are_written_smaller(cli, monkeypatch):
    monkeypatch.setattr(_zarr, "_LARGEST_SHARD_BYTES", 4 * 40 * 40)
    pixels = store(noisy(80, 80), chunks=(20, 20), shards=(80, 80))
    assert "too large to stream" in cli(f"apply a.zarr b.zarr {FIXED}")
    assert (result().chunks, result().shards) == ((20, 20), (40, 40))
    np.testing.assert_array_equal(result(), fixed().transform(pixels))


def test_memory_follows_the_tile_and_not_the_volume(cli, monkeypatch):
    pixels = store(noisy(96, 192, 192), chunks=(1, 192, 192), compressors=None)
    monkeypatch.setattr(_streaming, "TILE_BYTES", 4 * 48**3)
    monkeypatch.setattr(_lazy, "PIECE_BYTES", 4 * 48**3)
    fixed(ndim=3).transform(pixels[:8, :8, :8])  # compiling takes memory too
    tracemalloc.start()
    try:
        cli("apply a.zarr b.zarr --set K=20 --set n_iter=2")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.75 * pixels.nbytes


def test_a_store_is_replaced_only_when_asked_and_only_by_a_whole_one(cli):
    pixels = store(noisy(100, 130), chunks=(50, 50))
    assert "--overwrite" in cli(f"apply a.zarr a.zarr {FIXED}", 1)
    cli(f"apply a.zarr b.zarr {FIXED}")
    cli(f"apply a.zarr a.zarr {FIXED} --overwrite")
    np.testing.assert_array_equal(result("a.zarr"), fixed().transform(pixels))
    Path("a.zarr/c/1/2").write_bytes(b"damaged")
    assert "a.zarr: it is truncated or damaged" in cli(
        f"apply a.zarr b.zarr {FIXED} --overwrite", 1
    )
    np.testing.assert_array_equal(result(), fixed().transform(pixels))
    assert names() == ["a.zarr", "b.zarr"]


def test_other_data_is_never_replaced(cli):
    zarr.create_group("a.zarr").create_array("raw", data=noisy(8, 8))
    Path("notes.zarr").mkdir()
    Path("notes.zarr/thesis.txt").touch()
    assert "a.zarr/raw" in cli("apply a.zarr b.zarr", 1)
    assert "inside one another" in cli("apply a.zarr/raw a.zarr --overwrite", 1)
    assert "never replaced" in cli("apply a.zarr/raw notes.zarr --overwrite", 1)
    cli(f"apply a.zarr/raw a.zarr/smooth {FIXED}")
    assert set(zarr.open_group("a.zarr")) == {"raw", "smooth"}


def test_an_absurd_shape_is_refused(cli):
    zarr.create_array("a.zarr", shape=(10**6,) * 3, chunks=(64,) * 3, dtype="u1")
    assert "--max-pixels" in cli("apply a.zarr b.zarr", 1)


def test_a_cluster_does_the_work(cli, monkeypatch):
    pixels = store(noisy(100, 130), chunks=(50, 50))
    np.save("a.npy", pixels)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    # Even with no dashboard the scheduler serves HTTP, by default on a fixed port.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options) as cluster:
        state, address = cluster.workers[0].state, cluster.scheduler_address
        for suffix, how in ((".zarr", ""), (".npy", "--no-stream")):
            before = state.executed_count
            cli(f"apply a{suffix} b{suffix} {FIXED} {how} --scheduler {address}")
            assert state.executed_count > before
            np.testing.assert_array_equal(
                read_image(f"b{suffix}").pixels, fixed().transform(pixels)
            )
        zarr.open_array("a.zarr")[99, 99] = np.nan
        assert "NaN" in cli(f"apply a.zarr c.zarr {FIXED} --scheduler {address}", 1)
    assert names() == ["a.npy", "a.zarr", "b.npy", "b.zarr"]
    monkeypatch.setattr(_workers, "_CONNECT_SECONDS", 0.1)
    assert "Cannot connect" in cli(f"apply a.zarr c.zarr --scheduler {address}", 1)


def test_a_missing_dask_names_the_extra(cli, monkeypatch):
    store(noisy(8, 8))
    for module in ("dask", "distributed"):
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delitem(sys.modules, _streaming.__name__)
    assert "skdiffusion[dask]" in cli("apply a.zarr b.zarr --stream", 1)
    assert "skdiffusion[dask]" in cli("apply a.zarr b.zarr --scheduler 127.0.0.1:0", 1)
