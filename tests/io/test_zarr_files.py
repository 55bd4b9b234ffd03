from dataclasses import replace

import numpy as np
import pytest
import zarr

from skdiffusion.io import Image, _zarr, read_image, write_image

PIXELS = np.random.default_rng(0).integers(0, 250, (5, 6, 8)).astype("f4")


@pytest.mark.parametrize(
    ("options", "nodata"),
    [
        ({}, None),
        ({"fill_value": 255}, None),
        ({"fill_value": -9999}, -9999),
        ({"fill_value": np.nan}, np.nan),
        ({"attributes": {"_FillValue": 0}}, 0),
        ({"attributes": {"_FillValue": "AAAAAICHw8A="}}, -9999),
        ({"zarr_format": 2, "fill_value": 7, "attributes": {"_ARRAY_DIMENSIONS": [*"zyx"]}}, 7),
    ],
)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_declared_missing_values_are_read_and_kept(tmp_path, options, nodata, dtype):
    zarr.create_array(tmp_path / "a.zarr", data=PIXELS, **options)
    image = read_image(tmp_path / "a.zarr")
    for name in ("b.zarr", "b.ome.zarr", "b.tif"):
        write_image(tmp_path / name, replace(image, pixels=PIXELS.astype(dtype)))
        np.testing.assert_equal(read_image(tmp_path / name).nodata, nodata)


@pytest.mark.parametrize(
    ("names", "axes"),
    [("time lat lon", "TYX"), ("time a b", "TYX"), ("a b band", "YXC"), ("well y x", "NYX")],
)
def test_named_axes_are_honoured(tmp_path, names, axes):
    zarr.create_array(tmp_path / "a.zarr", data=PIXELS, dimension_names=names.split())
    assert read_image(tmp_path / "a.zarr").axes == axes


def test_an_ome_name_gives_ome(tmp_path):
    image = Image(PIXELS, "XYC", None, {"X": 0.5, "Y": 2}, "um", origin=(1, 2, 0))
    write_image(tmp_path / "a.ome.zarr", image)
    group = zarr.open_group(tmp_path / "a.ome.zarr")
    (multiscale,) = group.attrs["ome"]["multiscales"]
    assert multiscale["axes"] == [
        {"name": "c", "type": "channel"},
        *({"name": name, "type": "space", "unit": "micrometer"} for name in "yx"),
    ]
    scale, shift = multiscale["datasets"][0]["coordinateTransformations"]
    assert (scale["scale"], shift["translation"]) == ([1, 2, 0.5], [0, 2, 1])
    np.testing.assert_array_equal(group["0"], PIXELS.T)


def test_series_picks_from_a_group(tmp_path):
    group = zarr.create_group(tmp_path / "a.zarr")
    group["dark"], group["light"] = PIXELS, PIXELS + 1
    for series in (1, "light"):
        image = read_image(tmp_path / "a.zarr", series=series)
        np.testing.assert_array_equal(image.pixels, PIXELS + 1)


def test_missing_pixels_do_not_bleed_into_a_pyramid(tmp_path, monkeypatch):
    monkeypatch.setattr(_zarr, "_MOST_AVERAGED", 8)
    pixels = np.full((4, 6), 5, "i2")
    pixels[:3, :3] = -1
    multiscale = {"axes": ["y", "x"], "datasets": [{"path": "0"}, {"path": "1"}]}
    group = zarr.create_group(tmp_path / "a.zarr", attributes={"multiscales": [multiscale]})
    group.create_array("0", data=pixels, fill_value=-1)
    group.create_array("1", shape=(2, 3), dtype="i2", fill_value=-1)
    write_image(tmp_path / "b.zarr", read_image(tmp_path / "a.zarr"))
    assert zarr.open_array(tmp_path / "b.zarr/1")[...].tolist() == [[-1, 5, 5], [5, 5, 5]]
