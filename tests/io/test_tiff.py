from dataclasses import replace

import numpy as np
import PIL.Image
import pytest
import tifffile

from skdiffusion.io import read_image, write_image


def noise(*shape, dtype=np.uint16):
    return np.random.default_rng(0).integers(0, 250, shape).astype(dtype)


@pytest.fixture
def source(tmp_path):
    return tmp_path / "a.tif"


def copy(source, **changes):
    target = source.with_name("b.tif")
    write_image(target, replace(read_image(source), **changes))
    return tifffile.TiffFile(target)


@pytest.mark.parametrize(
    ("shape", "dtype", "options", "axes"),
    [
        ((6, 7), "f4", {}, "YX"),
        ((6, 7), "f8", {"compression": "zlib"}, "YX"),
        ((6, 7), ">i2", {"compression": "lzw", "byteorder": ">"}, "YX"),
        ((40, 40), "u1", {"tile": (16, 16), "bigtiff": True}, "YX"),
        ((6, 7, 3), "u2", {"photometric": "rgb"}, "YXC"),
        ((3, 6, 7), "u1", {"photometric": "rgb", "planarconfig": "separate"}, "CYX"),
        ((6, 7, 6), "u2", {"photometric": "minisblack", "planarconfig": "contig"}, "YXC"),
        ((6, 7, 2), "u2", {}, "YXC"),
        ((6, 7, 1), "u2", {}, "YXC"),
        ((5, 6, 7), "u2", {}, "ZYX"),
        ((3, 6, 7), "u2", {"photometric": "minisblack", "metadata": None}, "ZYX"),
        ((5, 6, 7, 3), "u1", {"photometric": "rgb"}, "ZYXC"),
        ((2, 5, 6, 7), "u2", {}, "NZYX"),
        ((5, 6, 7), "u2", {"metadata": {"axes": "TYX", "note": "kept"}}, "TYX"),
        ((2, 3, 2, 6, 7), "u2", {"imagej": True, "metadata": {"axes": "TZCYX"}}, "TZCYX"),
        ((2, 6, 7, 3), "u1", {"imagej": True, "metadata": {"axes": "TYXS"}}, "TYXC"),
        ((2, 3, 5, 6, 7), "i4", {"ome": True, "metadata": {"axes": "CTZYX"}}, "CTZYX"),
        ((5, 6, 7, 3), "u1", {"ome": True, "metadata": {"axes": "ZYXS"}}, "ZYXC"),
    ],
)
def test_layout_is_understood_and_kept(source, shape, dtype, options, axes):
    pixels = noise(*shape, dtype=dtype)
    tifffile.imwrite(source, pixels, **options)
    assert read_image(source).axes == axes
    with tifffile.TiffFile(source) as before, copy(source) as after:
        np.testing.assert_array_equal(after.asarray(), before.asarray(), strict=True)
        assert after.series[0].axes == before.series[0].axes
        assert after.flags == before.flags
        assert after.shaped_metadata == before.shaped_metadata
        for name in ("photometric", "compression", "planarconfig", "tile"):
            assert getattr(after.pages[0], name) == getattr(before.pages[0], name)


def test_pages_written_one_by_one_are_one_volume(source):
    pixels = noise(3, 6, 7)
    for page in pixels:
        tifffile.imwrite(source, page, append=True)
    assert read_image(source).axes == "ZYX"
    with copy(source) as after:
        np.testing.assert_array_equal(after.asarray(), pixels)
        assert len(after.pages) == 3
    tifffile.imwrite(source, noise(9, 9), append=True)
    with pytest.raises(ValueError, match="different kinds"):
        read_image(source)


def test_imagej_calibration_and_notes_are_kept(source):
    notes = {"axes": "ZYX", "spacing": 2000, "zunit": "nm", "unit": "um", "Info": "lens"}
    notes["Labels"] = list("abcde")
    tifffile.imwrite(source, noise(5, 6, 7), imagej=True, resolution=(2, 4), metadata=notes)
    image = read_image(source)
    assert image.voxel_size == pytest.approx({"Z": 2, "Y": 0.25, "X": 0.5})
    with tifffile.TiffFile(source) as before, copy(source) as after:
        assert after.imagej_metadata == before.imagej_metadata
        assert after.pages[0].resolution == (2, 4)
    # ImageJ has no float64 and OME no int64, so the voxel size moves to a kind that has.
    for dtype in (np.float64, np.int64):
        copy(source, pixels=image.pixels.astype(dtype)).close()
        again = read_image(source.with_name("b.tif"))
        assert (again.axes, again.voxel_size) == ("ZYX", pytest.approx(image.voxel_size))


def test_imagej_colours_and_a_micro_sign_are_kept(source):
    luts = [np.outer(colour, np.arange(256)).astype("u1") for colour in ([1, 0, 0], [0, 1, 0])]
    notes = {"axes": "CYX", "unit": "um", "mode": "composite", "LUTs": luts, "Ranges": (0, 9, 1, 8)}
    tifffile.imwrite(source, noise(2, 6, 7), imagej=True, resolution=(2, 2), metadata=notes)
    tifffile.tiffcomment(source, tifffile.tiffcomment(source).replace("=um", "=µm").encode())
    with copy(source) as after:
        np.testing.assert_array_equal(after.imagej_metadata["LUTs"], luts)
        assert after.imagej_metadata["Ranges"] == (0, 9, 1, 8)
    assert read_image(source.with_name("b.tif")).unit == "µm"


def test_ome_annotations_are_kept_and_describe_the_new_pixels(source):
    notes = {"axes": "CZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 3000}
    notes |= {"PhysicalSizeZUnit": "nm", "Channel": {"Name": ["DAPI", "α-tubulin"]}}
    tifffile.imwrite(source, noise(2, 5, 6, 7), ome=True, metadata=notes)
    link = '<UUID FileName="a.tif">urn:uuid:1</UUID></TiffData>'
    xml = tifffile.tiffcomment(source).replace('PlaneCount="10"/>', 'PlaneCount="10">' + link)
    tifffile.tiffcomment(source, xml.encode())
    image = read_image(source)
    assert (image.voxel_size, image.unit) == (pytest.approx({"Z": 3, "Y": 0.5, "X": 0.5}), "µm")
    halves = image.pixels / np.float32(2)
    with copy(source, pixels=halves) as after:
        np.testing.assert_array_equal(after.asarray(), halves, strict=True)
        assert "α-tubulin" in after.ome_metadata
        assert 'Type="float"' in after.ome_metadata
        assert "FileName" not in after.ome_metadata


def test_ome_positions_stay_apart(source):
    pixels = noise(2, 5, 6, 7)
    with tifffile.TiffWriter(source, ome=True) as writer:
        for position in pixels:
            writer.write(position, metadata={"axes": "ZYX"})
    assert read_image(source).axes == "NZYX"
    with copy(source) as after:
        np.testing.assert_array_equal([each.asarray() for each in after.series], pixels)


def test_a_lookup_table_for_intensities_is_not_a_palette(source):
    green = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16)
    tifffile.imwrite(source, noise(6, 7, dtype="u1"), imagej=True, colormap=green)
    np.testing.assert_array_equal(read_image(source).pixels, noise(6, 7))
    with copy(source) as after:
        np.testing.assert_array_equal(after.pages[0].colormap, green)


def test_white_is_zero_is_read_as_it_looks(source):
    tifffile.imwrite(source, noise(6, 7, dtype="u1"), photometric="miniswhite")
    with PIL.Image.open(source) as shown, copy(source) as after:
        np.testing.assert_array_equal(read_image(source).pixels, shown)
        np.testing.assert_array_equal(after.asarray(), noise(6, 7))
        assert after.pages[0].photometric == tifffile.PHOTOMETRIC.MINISWHITE


@pytest.mark.parametrize(("kind", "colour"), [("unassalpha", 40), ("assocalpha", 200)])
@pytest.mark.parametrize("photometric", ["rgb", "minisblack"])
def test_alpha_is_set_aside(source, kind, colour, photometric):
    stored = np.full((6, 7, 4 if photometric == "rgb" else 2), 40, np.uint8)
    stored[..., -1] = 51
    tifffile.imwrite(source, stored, photometric=photometric, extrasamples=[kind])
    image = read_image(source)
    assert (set(image.pixels.flat), set(image.alpha.flat)) == ({colour}, {51})
    with copy(source) as after:
        np.testing.assert_array_equal(after.asarray(), stored)
        assert after.pages[0].extrasamples == (tifffile.EXTRASAMPLE[kind.upper()],)
    with copy(source, pixels=image.pixels.astype(np.float32)) as after:
        assert after.asarray()[0, 0, -1] == pytest.approx(0.2)


def test_description_rights_and_georeferencing_are_kept(source):
    tags = [(33432, "s", 0, "© CC0".encode(), True), (33550, "d", 3, (30.0, 30.0, 0.0), True)]
    tifffile.imwrite(source, noise(6, 7), description="scan 4", metadata=None, extratags=tags)
    with copy(source) as after:
        page = after.pages[0]
        assert page.description == "scan 4"
        assert (page.tags[33432].value, page.tags[33550].value) == ("© CC0", (30, 30, 0))


def test_jpeg_compression_is_not_applied_twice(source):
    tifffile.imwrite(source, noise(16, 16, 3, dtype="u1"), compression="jpeg")
    with copy(source) as after:
        np.testing.assert_array_equal(after.asarray(), tifffile.imread(source))


@pytest.mark.parametrize(
    "options", [{}, {"metadata": None}, {"imagej": True}, {"ome": True}, {"compression": "zlib"}]
)
@pytest.mark.parametrize("share", [0.3, 0.6])
def test_a_truncated_stack_is_not_taken_for_a_shorter_one(source, options, share):
    tifffile.imwrite(source, noise(8, 30, 30), **options)
    source.write_bytes(source.read_bytes()[: int(source.stat().st_size * share)])
    with pytest.raises(ValueError, match="truncated"):
        read_image(source)
