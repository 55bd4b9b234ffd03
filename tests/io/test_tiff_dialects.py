import json
import pickle
import struct
import warnings
from dataclasses import replace

import numpy as np
import pytest
import tifffile

from skdiffusion.io import Image, _lazy, _tiff_writing, read_image, write_image
from skdiffusion.io._internal import missing_pixels, open_image, save_image

OME = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '


def noise(*shape, dtype="u2"):
    return np.random.default_rng(0).integers(0, 250, shape).astype(dtype)


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def copy(source="a.tif", target="b.tif", series=None):
    """Return the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        write_image(target, read_image(source, series=series))
    return " ".join(str(each.message) for each in caught)


def tags(path):
    with tifffile.TiffFile(path) as file:
        return {tag.code: tag.value for tag in file.pages[0].tags}


def ome_image(number, body, z=1, c=1, t=1):
    return (
        f'<Image ID="Image:{number}"><Pixels ID="Pixels:{number}" DimensionOrder="XYZCT" '
        f'Type="uint16" SizeX="7" SizeY="6" SizeZ="{z}" SizeC="{c}" SizeT="{t}" '
        f'PhysicalSizeX="0.5" PhysicalSizeY="0.5" PhysicalSizeZ="2">{body}</Pixels></Image>'
    )


@pytest.mark.parametrize("byteorder", "<>")
def test_tags_of_every_type_keep_their_values(byteorder):
    extra = [
        (286, "2I", 1, (3, 4)),
        (33550, "d", 3, (30.0, 30.0, 0.0)),
        (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633)),
        (34682, "s", 0, "[Scan]\r\nPixelWidth=3.4e-09\r\n"),
        (50844, "d", 92, (1.5,) * 92),
        (65001, "2i", 2, (-1, 2, 3, 4)),
        (65002, "h", 1, -5),
        (65003, "f", 1, 0.5),
        (65004, "B", 6, b"abcdef"),
    ]
    tifffile.imwrite("a.tif", noise(6, 7), byteorder=byteorder, metadata=None, extratags=extra)
    assert copy() == ""
    for code, *_ in extra:
        assert tags("b.tif")[code] == tags("a.tif")[code]
    assert "ModelPixelScaleTag" in copy(target="b.png")


def test_what_points_into_the_old_file_or_lies_beside_it_is_named(tmp_path):
    tifffile.imwrite("a.tif", noise(6, 7), extratags=[(51123, "s", 0, '{"Frame": 0}', True)])
    (tmp_path / "a.tfw").write_text("2\n0\n0\n-2\n6\n4\n")
    assert "MicroManagerMetadata; the file a.tfw" in copy()


@pytest.fixture(params=["everywhere", "first file", "companion"])
def channels_in_files(request, tmp_path):
    pixels = noise(2, 3, 6, 7)
    body = '<Channel ID="Channel:0:0" Name="DAPI"/><Channel ID="Channel:0:1" Name="GFP"/>'
    for c in range(2):
        link = f'<UUID FileName="c{c}.ome.tif">urn:uuid:{c}</UUID>'
        body += f'<TiffData FirstC="{c}" IFD="0" PlaneCount="3">{link}</TiffData>'
    body += '<Plane TheZ="0" TheT="0" TheC="0"/><Plane TheZ="0" TheT="0" TheC="1" DeltaT="7"/>'
    image = ome_image(0, body, z=3, c=2)
    (tmp_path / "set.companion.ome").write_text(f"{OME}>{image}</OME>")
    master = "c0.ome.tif" if request.param == "first file" else "set.companion.ome"
    for c in range(2):
        is_whole = request.param == "everywhere" or master == f"c{c}.ome.tif"
        content = image if is_whole else f'<BinaryOnly MetadataFile="{master}"/>'
        xml = f'{OME}UUID="urn:uuid:{c}">{content}</OME>'
        tifffile.imwrite(
            f"c{c}.ome.tif", pixels[c], photometric="minisblack", metadata=None, description=xml
        )
    return pixels


def test_a_file_of_a_set_is_its_own_planes(channels_in_files):
    image = read_image("c1.ome.tif")
    assert (image.axes, image.voxel_size) == ("ZYX", {"Z": 2, "Y": 0.5, "X": 0.5})
    assert "--series all" in copy("c1.ome.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), channels_in_files[1])
    pixels = tifffile.xml2dict(tags("b.tif")[270])["OME"]["Image"]["Pixels"]
    assert pixels["Channel"]["Name"] == "GFP"
    assert pixels["Plane"] == {"TheZ": 0, "TheT": 0, "TheC": 0, "DeltaT": 7}


def test_a_whole_set_is_read_on_request(channels_in_files, tmp_path):
    assert copy("c1.ome.tif", series="all") == ""
    np.testing.assert_array_equal(tifffile.imread("b.tif"), channels_in_files)
    (tmp_path / "c0.ome.tif").unlink()
    if "BinaryOnly" not in tags("c1.ome.tif")[270]:
        with pytest.raises(ValueError, match="lacks the file c0"):
            read_image("c1.ome.tif", series="all")
    np.testing.assert_array_equal(read_image("c1.ome.tif").pixels, channels_in_files[1])


@pytest.mark.parametrize("channels_in_files", ["first file"], indirect=True)
def test_the_only_metadata_of_a_set_is_not_replaced(channels_in_files):
    with pytest.raises(FileExistsError, match="only metadata of c1"):
        copy("c0.ome.tif", "c0.ome.tif")


def test_micro_manager_positions_keep_their_index(tmp_path):
    order = [(t, p) for t in range(3) for p in range(2)]
    xml = OME + ">"
    for p in range(2):
        planes = (f'<TiffData FirstT="{t}" IFD="{order.index((t, p))}"/>' for t in range(3))
        xml += ome_image(p, "".join(planes), t=3)
    xml = f"{xml}</OME>\0".encode()
    summary = json.dumps({"MicroManagerVersion": "2", "Frames": 3, "Positions": 2}).encode()
    summary, note = summary.ljust(80), b'{"Camera": "x"}\0'
    first, step = 128 + 20 * len(order), 162 + 84 + len(note)
    data = b"II*\0" + struct.pack(
        "<9I", first, 54773648, 120, 483765892, 0, 99384722, 0, 2355492, 80
    )
    data += summary + struct.pack("<II", 3453623, len(order))
    for i, (t, p) in enumerate(order):
        data += struct.pack("<5I", 0, 0, t, p, first + i * step)
    for i, (t, p) in enumerate(order):
        at = first + i * step
        values = {256: 7, 257: 6, 258: 16, 259: 1, 262: 1, 273: at + 162, 277: 1, 278: 6, 279: 84}
        entries = [(code, 4, 1, value) for code, value in (values | {284: 1, 296: 1}).items()]
        entries += [(270, 2, len(xml), first + 6 * step), (51123, 2, len(note), at + 246)]
        data += struct.pack("<H", 13) + b"".join(struct.pack("<HHII", *e) for e in sorted(entries))
        data += struct.pack("<I", (at + step) * (i < 5))
        data += np.full(42, 100 * p + t, "<u2").tobytes() + note
    (tmp_path / "a.tif").write_bytes(data + xml)
    with tifffile.TiffFile("a.tif") as file:
        assert file.is_mmstack
    copy()
    with tifffile.TiffFile("b.tif") as file:
        assert [s.asarray()[:, 0, 0].tolist() for s in file.series] == [[0, 1, 2], [100, 101, 102]]


def test_each_ome_image_has_its_own_voxel_size():
    with tifffile.TiffWriter("a.tif", ome=True) as writer:
        for name, size in ("wide", 2), ("close", 0.5):
            writer.write(noise(6, 7) + (size < 1), metadata={"Name": name, "PhysicalSizeX": size})
    with pytest.raises(ValueError, match=r"--series.*0: wide.*1: close"):
        read_image("a.tif")
    for series in (1, "1", "close"):
        assert "other images" in copy(series=series)
        assert read_image("b.tif").voxel_size == {"X": 0.5}
        np.testing.assert_array_equal(tifffile.imread("b.tif"), noise(6, 7) + 1)
    with pytest.raises(ValueError, match="no series 2"):
        read_image("a.tif", series=2)


def test_each_plain_page_has_its_own_place():
    with tifffile.TiffWriter("a.tif") as writer:
        for size in (10, 30):
            writer.write(noise(6, 7), metadata=None, extratags=[(33550, "d", 3, (size, size, 0))])
    with pytest.raises(ValueError, match="geometries"):
        read_image("a.tif")
    copy(series=1)
    assert tags("b.tif")[33550] == (30, 30, 0)


@pytest.mark.parametrize("ome", [True, False])
def test_a_thumbnail_and_a_pyramid_are_named_and_left_out(ome):
    with tifffile.TiffWriter("a.tif", ome=ome) as writer:
        writer.write(noise(32, 32), subifds=1)
        writer.write(noise(16, 16), subfiletype=1)
        writer.write(noise(8, 8, 3, dtype="u1"))
    assert "thumbnails and labels; the pyramid" in copy()
    with tifffile.TiffFile("b.tif") as file:
        (series,) = file.series
        np.testing.assert_array_equal(series.asarray(), noise(32, 32))


@pytest.mark.parametrize("metadata", [None, {}])
def test_a_mask_and_a_nodata_value_are_read_and_kept(metadata):
    pixels, valid = noise(6, 7, 3, dtype="u1"), noise(6, 7) > 60
    with tifffile.TiffWriter("a.tif") as writer:
        writer.write(pixels, metadata=metadata, extratags=[(42113, "s", 0, "10")])
        writer.write(valid, subfiletype=4, photometric="mask", metadata=metadata)
    assert copy() == ""
    image = read_image("b.tif")
    np.testing.assert_array_equal(missing_pixels(image, pixels), (pixels == 10) | ~valid[..., None])
    np.testing.assert_array_equal(tifffile.imread("b.tif", key=1), valid)
    assert "no-data value 10.0; the mask" in copy(target="b.png")
    assert "mask" in copy(target="b.ome.tif")


@pytest.mark.parametrize("text", ["-9999", "-3.4028234663852886e+38", "nan", "0.1"])
def test_nodata_matches_the_stored_float(text):
    pixels = np.array([[float(text), 1]], "f4")
    tifffile.imwrite("a.tif", pixels, extratags=[(42113, "s", 0, text)])
    assert missing_pixels(read_image("a.tif"), pixels).tolist() == [[True, False]]
    copy()
    assert tags("b.tif")[42113] == text


@pytest.mark.parametrize(("dtype", "size"), [("u1", 2**8), ("u2", 2**16)])
def test_intensities_with_a_lookup_table_keep_their_levels(dtype, size):
    grey = np.tile(np.linspace(0, 65535, size).astype("u2"), (3, 1))
    tifffile.imwrite("a.tif", noise(6, 7, dtype=dtype), colormap=grey, metadata=None)
    copy()
    np.testing.assert_array_equal(tifffile.imread("b.tif"), noise(6, 7, dtype=dtype), strict=True)
    np.testing.assert_array_equal(tags("b.tif")[320], grey)


@pytest.mark.parametrize("channels", [2, 4])
def test_a_stain_never_becomes_alpha(channels):
    tifffile.imwrite("a.tif", noise(channels, 6, 7, dtype="u1"), imagej=True)
    with pytest.raises(ValueError, match="opacity"):
        copy(target="b.png")


def test_a_fourth_sample_beside_rgb_is_alpha_unless_the_file_says_otherwise(tmp_path):
    tifffile.imwrite("a.tif", noise(6, 7, 4), photometric="rgb", extrasamples=["unspecified"])
    assert read_image("a.tif").alpha is None
    path = tmp_path / "a.tif"
    path.write_bytes(path.read_bytes().replace(*(struct.pack("<HH", c, 3) for c in (338, 65000))))
    np.testing.assert_array_equal(read_image("a.tif").alpha, noise(6, 7, 4)[..., 3])


@pytest.mark.parametrize("axes", ["YX", "ZYX", "XYZT", "NZYX", "YXC"])
def test_an_ome_name_gives_ome(axes):
    pixels = noise(*(2, 5, 6, 7)[-len(axes) :])
    write_image("a.ome.tif", Image(pixels, axes))
    image = read_image("a.ome.tif")
    assert "<OME" in tags("a.ome.tif")[270]
    np.testing.assert_array_equal(image.pixels.transpose([*map(image.axes.index, axes)]), pixels)
    with pytest.raises(ValueError, match="OME-TIFF cannot hold int64"):
        write_image("a.ome.tif", replace(image, pixels=image.pixels.astype("i8")))


LAYOUTS = [
    ((5, 40, 50), "u2", {}),
    ((5, 40, 50), "u2", {"imagej": True, "truncate": True, "byteorder": ">"}),
    ((5, 40, 50), "i2", {"compression": "lzw", "predictor": True, "byteorder": ">"}),
    ((5, 40, 50), "f4", {"compression": "zlib", "predictor": True, "byteorder": ">"}),
    ((5, 40, 50), "?", {"rowsperstrip": 7, "metadata": None}),
    ((2, 5, 40, 50), "f4", {"ome": True, "compression": "zstd", "rowsperstrip": 7}),
    ((2, 3, 40, 50), "u1", {"photometric": "rgb", "planarconfig": "separate", "tile": (16, 32)}),
    ((2, 40, 50, 4), "u1", {"photometric": "rgb", "compression": "zlib", "tile": (16, 16)}),
    ((40, 50, 3), "u1", {"compression": "jpeg", "rowsperstrip": 16}),
    ((90, 100), "u2", {"compression": "zlib", "photometric": "miniswhite"}),
    ((5, 40, 50), "u2", {"volumetric": True, "tile": (2, 16, 16)}),
    ((40, 50, 2), "u2", {"compression": "zlib"}),
    ((40, 50, 1), "u2", {"compression": "zlib"}),
]


@pytest.mark.parametrize(("shape", "dtype", "options"), LAYOUTS)
def test_any_layout_streams_in_and_out(tmp_path, monkeypatch, shape, dtype, options):
    monkeypatch.setattr(_lazy, "PIECE_BYTES", 2**16)
    monkeypatch.setattr(_tiff_writing, "PIECE_BYTES", 1)
    monkeypatch.setattr(_tiff_writing, "_LARGEST_PAGE_BYTES", 10**4)
    tifffile.imwrite("a.tif", (noise(*shape) // 100 * 70).astype(dtype), **options)
    whole, image = read_image("a.tif").pixels, open_image(tmp_path / "a.tif")
    lazy, rng = pickle.loads(pickle.dumps(image.pixels)), np.random.default_rng(0)
    assert isinstance(lazy, _lazy.LazyArray)
    for _ in range(5):
        region = tuple(slice(*sorted(rng.choice(n + 1, 2, replace=False))) for n in whole.shape)
        np.testing.assert_array_equal(lazy[region], whole[region], strict=True)
    save_image(tmp_path / "b.tif", image)
    np.testing.assert_array_equal(tifffile.imread("b.tif"), tifffile.imread("a.tif"), strict=True)
    assert tags("b.tif").get(317) == tags("a.tif").get(317)


@pytest.mark.parametrize(("shape", "dtype", "options"), LAYOUTS)
def test_truncation_is_noticed_from_the_header(tmp_path, shape, dtype, options):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, noise(*shape, dtype=dtype), **options)
    data = path.read_bytes()
    for share in (0.01, 0.3, 0.6, 0.9, 0.97):
        path.write_bytes(data[: int(len(data) * share)])
        with pytest.raises(ValueError, match="truncated"):
            open_image(path)


def test_an_unknown_compression_is_not_called_damage():
    tifffile.imwrite("a.tif", noise(6, 7))
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[0].tags["Compression"].overwrite(32809)
    with pytest.raises(ValueError, match=r"compression \(THUNDERSCAN\) is not supported"):
        read_image("a.tif")


@pytest.mark.parametrize("kind", ["imagej", "ome", "shaped"])
@pytest.mark.parametrize("change", [{"axes": "TYX"}, {"voxel_size": {"Z": 3, "Y": 2, "X": 1}}])
def test_corrected_axes_and_sizes_replace_the_old_description(kind, change):
    tifffile.imwrite("a.tif", noise(5, 6, 7), metadata={"axes": "ZYX"}, **{kind: True})
    write_image("b.tif", replace(read_image("a.tif"), **change))
    assert {name: getattr(read_image("b.tif"), name) for name in change} == change


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_file_too_large_for_32_bit_offsets(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(_tiff_writing, "_BIGTIFF_BYTES", 1)
    monkeypatch.setattr(_tiff_writing, "PIECE_BYTES", 1)
    tifffile.imwrite("a.tif", noise(5, 6, 7), metadata={"axes": "ZYX"}, **{kind: True})
    save_image(tmp_path / "b.tif", open_image(tmp_path / "a.tif"))
    with tifffile.TiffFile("b.tif") as file:
        assert (file.is_bigtiff, len(file.pages)) == ((True, 5) if kind == "ome" else (False, 1))
        np.testing.assert_array_equal(file.asarray(), noise(5, 6, 7))


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"tile": (16, 16)}])
def test_an_absurd_size_is_refused_from_the_header(tmp_path, options):
    tifffile.imwrite("a.tif", noise(6, 7), metadata=None, **options)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        for name in ("ImageWidth", "ImageLength"):
            file.pages[0].tags[name].overwrite(30_000)
    with pytest.raises(ValueError, match="truncated or damaged"):
        open_image(tmp_path / "a.tif")
