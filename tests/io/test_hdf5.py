import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
from scanner_support import copy_through, noise

from skdiffusion.io import Image, read_image, write_image
from skdiffusion.io._internal import LazyArray, save_image

pytestmark = pytest.mark.filterwarnings("ignore:Only scan/raw", "ignore:Not carried over")
VOLUME = noise(5, 6, 8, dtype="u2")


@pytest.fixture
def path(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        options = {"chunks": (2, 3, 4), "compression": "gzip", "shuffle": True, "fillvalue": 7}
        raw = file.create_dataset("scan/raw", data=VOLUME, **options)
        raw.attrs.update(element_size_um=np.float32([2, 0.5, 0.25]), stain="DAPI", on=True)
        raw.attrs["code"] = np.bytes_("fixed")
        file["labels"], file["depth"], file.attrs["who"] = VOLUME > 9, np.arange(5), "lab"
        file["depth"].make_scale()
        raw.dims[0].attach_scale(file["depth"])
    return tmp_path / "a.h5"


def test_a_dataset_comes_through_with_its_attributes_and_storage(path):
    copy_through(path / "scan/raw", path.with_name("b.h5"))
    with h5py.File(path) as a, h5py.File(path.with_name("b.h5")) as b:
        before, after = a["scan/raw"], b["scan/raw"]
        np.testing.assert_array_equal(after, before, strict=True)
        for key in ("chunks", "compression", "shuffle", "fillvalue"):
            assert getattr(after, key) == getattr(before, key)
        for key in ("element_size_um", "stain", "on", "code"):
            np.testing.assert_array_equal(after.attrs[key], before.attrs[key], strict=True)


def test_geometry_fill_value_and_losses(path):
    image = read_image(path / "scan")
    assert (image.axes, image.unit, image.nodata) == ("ZYX", "µm", 7)
    assert image.voxel_size == {"Z": 2, "Y": 0.5, "X": 0.25}
    with pytest.warns(UserWarning) as caught:
        write_image(path.with_name("b.h5"), image)
    assert "not the other datasets" in str(caught[0].message)
    assert "DIMENSION_LIST" in str(caught[1].message)


def test_several_datasets_are_listed(path):
    for series in (1, "scan/raw", "/scan/raw"):
        np.testing.assert_array_equal(read_image(path, series=series).pixels, VOLUME)
    for address in (path, path / "nothing"):
        with pytest.raises(ValueError, match=r"0: labels \(5, 6, 8\); 1: scan/raw"):
            read_image(address)


@pytest.mark.parametrize("inside", ["scan/raw", "scan/new", "other/deep/new", ""])
@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_writing_into_a_file_keeps_the_rest(path, inside, dtype):
    write_image(
        path / inside, replace(read_image(path / "scan/raw"), pixels=VOLUME.astype(dtype) + 1)
    )
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file[inside or "scan/raw"], VOLUME + 1)
        np.testing.assert_array_equal(file["labels"], VOLUME > 9)
        assert file.attrs["who"] == "lab"
        if inside.endswith("new"):
            np.testing.assert_array_equal(file["scan/raw"], VOLUME)
        if inside.endswith("new") or dtype == "u2":
            assert file["scan/raw"].dims[0][0] == file["depth"]


def test_another_name_for_the_dataset_keeps_the_old_values(path):
    with h5py.File(path, "r+") as file:
        file["backup"] = file["scan/raw"]
    write_image(path / "scan/raw", replace(read_image(path / "scan/raw"), pixels=VOLUME + 1))
    np.testing.assert_array_equal(read_image(path / "backup").pixels, VOLUME)


def test_groups_and_linked_files_are_not_written_over(path):
    write_image(path.with_name("b.h5") / "group/data", VOLUME)
    with h5py.File(path, "r+") as file:
        file["linked"] = h5py.ExternalLink("b.h5", "/group")
    before = path.read_bytes()
    for inside in ("scan", "labels/below", "linked/data"):
        with pytest.raises(ValueError, match="a group"):
            write_image(path / inside, VOLUME)
    assert path.read_bytes() == before


def test_what_another_writer_adds_meanwhile_is_not_lost(path):
    def read(region):
        write_image(path / "theirs", VOLUME)
        return VOLUME[region]

    with pytest.raises(OSError, match="changed by another program"):
        save_image(path / "ours", Image(LazyArray(VOLUME.shape, VOLUME.dtype, read), "ZYX"))
    np.testing.assert_array_equal(read_image(path / "theirs").pixels, VOLUME)


def test_an_image_from_elsewhere_is_labelled(tmp_path):
    sizes = {"X": 250, "Y": 500, "Z": 2000}
    write_image(tmp_path / "a.h5", Image(VOLUME.T[..., None], "XYZT", None, sizes, "nm", nodata=0))
    with h5py.File(tmp_path / "a.h5") as file:
        np.testing.assert_array_equal(file["data"], VOLUME[None])
        np.testing.assert_allclose(file["data"].attrs["element_size_um"], [2, 0.5, 0.25])
    image = read_image(tmp_path / "a.h5")
    assert (image.axes, image.nodata) == ("TZYX", 0)


@pytest.mark.parametrize(
    "attributes",
    [{"axes": "tyx"}, {"axistags": json.dumps({"axes": [{"key": key} for key in "tyx"]})}],
)
def test_named_axes(tmp_path, attributes):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=VOLUME).attrs.update(attributes)
    assert read_image(tmp_path / "a.h5").axes == "TYX"


def test_a_virtual_dataset_without_its_source_is_not_read_as_zeros(path):
    layout = h5py.VirtualLayout(VOLUME.shape, VOLUME.dtype)
    layout[...] = h5py.VirtualSource(path.name, "scan/raw", VOLUME.shape)
    with h5py.File(path.with_name("b.h5"), "w") as file:
        file.create_virtual_dataset("all", layout)
    np.testing.assert_array_equal(read_image(path.with_name("b.h5")).pixels, VOLUME)
    path.unlink()
    with pytest.raises(ValueError, match=r"source file a\.h5 is missing"):
        read_image(path.with_name("b.h5"))
