import struct
import zlib
from dataclasses import replace

import imagecodecs
import numpy as np
import PIL.Image
import pytest
from PIL import ImageCms, ImageOps, PngImagePlugin

from skdiffusion.io import Image, read_image, write_image

SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def noise(*shape, dtype=np.uint8):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype)


def ramp():
    y, x = np.mgrid[:16, :24]
    return np.dstack([10 * x, 12 * y, 5 * (x + y)]).astype(np.uint8)


def copy(path, suffix=None):
    target = path.with_name("copy" + (suffix or path.suffix))
    write_image(target, read_image(path))
    return target


def opened(path):
    with PIL.Image.open(path) as picture:
        picture.load()
    return picture


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_png_keeps_depth_and_sets_alpha_aside(tmp_path, dtype, channels):
    stored = noise(6, 7, channels, dtype=dtype).squeeze()
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(stored))
    image = read_image(tmp_path / "a.png")
    assert image.axes == ("YX" if channels < 3 else "YXC")
    if channels in (2, 4):
        np.testing.assert_array_equal(image.alpha, stored[..., -1], strict=True)
    else:
        assert image.alpha is None
    again = imagecodecs.png_decode(copy(tmp_path / "a.png").read_bytes())
    np.testing.assert_array_equal(again, stored, strict=True)


@pytest.mark.parametrize("suffix", [".png", ".bmp", ".tif"])
def test_a_palette_is_read_as_its_colours(tmp_path, suffix):
    picture = PIL.Image.fromarray(noise(8, 8, 3)).quantize(20)
    picture.save(tmp_path / f"a{suffix}")
    colours = np.asarray(picture.convert("RGB"))
    np.testing.assert_array_equal(read_image(tmp_path / f"a{suffix}").pixels, colours)
    np.testing.assert_array_equal(opened(copy(tmp_path / f"a{suffix}")), colours)


def test_a_transparent_palette_entry_becomes_alpha(tmp_path):
    picture = PIL.Image.fromarray(noise(8, 8, 3)).quantize(4)
    picture.save(tmp_path / "a.png", transparency=2)
    np.testing.assert_array_equal(read_image(tmp_path / "a.png").alpha == 0, np.equal(picture, 2))


@pytest.mark.parametrize("suffix", [".png", ".bmp", ".tif"])
def test_one_bit_stays_one_bit(tmp_path, suffix):
    mask = noise(9, 11) > 128
    PIL.Image.fromarray(mask).save(tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(read_image(tmp_path / f"a{suffix}").pixels, mask, strict=True)
    again = opened(copy(tmp_path / f"a{suffix}"))
    assert again.mode == "1"
    np.testing.assert_array_equal(again.convert("L"), mask * 255)


def test_bmp_keeps_alpha(tmp_path):
    write_image(tmp_path / "a.bmp", noise(5, 6, 4))
    np.testing.assert_array_equal(opened(tmp_path / "a.bmp"), noise(5, 6, 4))
    np.testing.assert_array_equal(read_image(tmp_path / "a.bmp").alpha, noise(5, 6, 4)[..., 3])


@pytest.mark.parametrize("suffix", [".jpg", ".tif"])
def test_cmyk_stays_cmyk_and_black_is_not_alpha(tmp_path, suffix):
    inks = np.dstack([ramp(), ramp()[..., 0]])
    PIL.Image.frombytes("CMYK", (24, 16), inks.tobytes()).save(tmp_path / "a.jpg", quality=98)
    assert read_image(tmp_path / "a.jpg").alpha is None
    again = opened(copy(tmp_path / "a.jpg", suffix))
    assert again.mode == "CMYK"
    np.testing.assert_allclose(np.asarray(again, float), inks, atol=5)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
def test_a_turned_picture_looks_the_same_in_every_format(tmp_path, orientation, suffix):
    path, exif = tmp_path / f"a{suffix}", PIL.Image.Exif()
    exif[0x0112] = orientation
    PIL.Image.fromarray(ramp()).save(path, exif=exif)

    def as_shown(path):
        with PIL.Image.open(path) as picture:
            return np.asarray(ImageOps.exif_transpose(picture), float)

    np.testing.assert_array_equal(read_image(path).pixels, as_shown(path))
    for other in [".jpg", ".png", ".tif", ".bmp"]:
        np.testing.assert_allclose(as_shown(copy(path, other)), as_shown(path), atol=8)
    with PIL.Image.open(copy(path)) as same_format:
        assert same_format.getexif()[0x0112] == orientation


@pytest.mark.parametrize("source", [".jpg", ".png", ".tif"])
@pytest.mark.parametrize("target", [".jpg", ".png", ".tif"])
def test_profile_and_resolution_are_kept(tmp_path, source, target):
    path = tmp_path / f"a{source}"
    PIL.Image.fromarray(ramp()).save(path, icc_profile=SRGB, dpi=(300, 150))
    assert read_image(path).voxel_size == {}
    info = opened(copy(path, target)).info
    assert info["icc_profile"] == SRGB
    assert [float(dots) for dots in info["dpi"]] == pytest.approx([300, 150], abs=0.02)


def test_an_rgb_profile_is_dropped_with_the_colour(tmp_path):
    PIL.Image.fromarray(ramp()).save(tmp_path / "a.png", icc_profile=SRGB)
    grey = replace(read_image(tmp_path / "a.png"), pixels=ramp()[..., 0], axes="YX")
    write_image(tmp_path / "b.png", grey)
    assert b"iCCP" not in (tmp_path / "b.png").read_bytes()


def test_text_gamma_and_camera_tags_are_kept(tmp_path):
    chunks, exif = PngImagePlugin.PngInfo(), PIL.Image.Exif()
    chunks.add_itxt("Title", "Zürich")
    chunks.add(b"gAMA", struct.pack(">I", 100000))
    exif[0x010F] = "Camera"
    PIL.Image.fromarray(ramp()).save(tmp_path / "a.png", pnginfo=chunks)
    PIL.Image.fromarray(ramp()).save(tmp_path / "a.jpg", exif=exif, comment="note", xmp=b"<x/>")
    png, jpeg = opened(copy(tmp_path / "a.png")), opened(copy(tmp_path / "a.jpg"))
    assert (png.info["Title"], png.info["gamma"]) == ("Zürich", 1)
    assert (jpeg.info["comment"], jpeg.info["xmp"]) == (b"note", b"<x/>")
    for picture in (jpeg, opened(copy(tmp_path / "a.jpg", ".png"))):
        assert picture.getexif()[0x010F] == "Camera"


def test_the_content_decides_the_format(tmp_path):
    PIL.Image.fromarray(ramp()).save(tmp_path / "a.jpg", "PNG")
    np.testing.assert_array_equal(read_image(tmp_path / "a.jpg").pixels, ramp())


def test_an_animation_is_refused_rather_than_cut_to_one_frame(tmp_path):
    frames = [PIL.Image.new("L", (4, 4), value) for value in (0, 9)]
    frames[0].save(tmp_path / "a.png", save_all=True, append_images=frames[1:])
    with pytest.raises(ValueError, match="animated"):
        read_image(tmp_path / "a.png")


def test_a_header_that_claims_ten_billion_pixels_is_refused(tmp_path):
    data = bytearray(imagecodecs.png_encode(noise(4, 4)))
    data[16:24] = struct.pack(">II", 10**5, 10**5)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (tmp_path / "a.png").write_bytes(data)
    with pytest.raises(ValueError, match=r"10,000,000,000 pixels.*1,000,000,000.*max-pixels"):
        read_image(tmp_path / "a.png")


@pytest.mark.parametrize(
    ("name", "image", "message"),
    [
        ("a.png", np.zeros((5, 5), np.float32), "not float32"),
        ("a.jpg", np.zeros((5, 5), np.uint16), "not uint16"),
        ("a.png", np.zeros((5, 5, 5), np.uint8), "one 2-D picture"),
        ("a.png", Image(np.zeros((6, 5, 5), np.uint8), "CYX"), "6 channels"),
        ("a.jpg", Image(noise(5, 5), "YX", alpha=noise(5, 5)), "alpha"),
        ("a.gif", noise(5, 5), r"\.png"),
        ("a.npy", np.zeros((5, 5), complex), "complex"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, name, image, message):
    with pytest.raises(ValueError, match=message):
        write_image(tmp_path / name, image)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("suffix", "pixels"),
    [
        (".webp", noise(6, 7, 4)),
        (".pgm", noise(6, 7, dtype=np.uint16)),
        (".ppm", noise(6, 7, 3)),
        (".pbm", noise(6, 7) > 128),
        (".pfm", noise(6, 7) / np.float32(3)),
        (".tga", noise(6, 7, 4)),
        (".jp2", noise(6, 7, dtype=np.uint16)),
        (".j2k", noise(6, 7, 3)),
    ],
)
def test_pillows_other_formats_lose_nothing(tmp_path, suffix, pixels):
    PIL.Image.fromarray(pixels).save(tmp_path / f"a{suffix}", lossless=True, exact=True)
    assert read_image(tmp_path / f"a{suffix}").pixels.dtype == pixels.dtype
    np.testing.assert_array_equal(opened(copy(tmp_path / f"a{suffix}")), pixels)


@pytest.mark.parametrize(
    "data", [b"P6 1 1 4095\n\x0f\xff\x01\x00\x00\x07", b"P3 1 1 4095\n4095 # red\n256 7\n"]
)
def test_deep_netpbm_values_are_not_rescaled(tmp_path, data):
    (tmp_path / "a.ppm").write_bytes(data)
    assert read_image(tmp_path / "a.ppm").pixels.tolist() == [[[4095, 256, 7]]]
    assert copy(tmp_path / "a.ppm").read_bytes() == b"P6\n1 1\n4095\n\x0f\xff\x01\x00\x00\x07"


def test_the_frames_of_a_gif_are_time(tmp_path):
    frames = [PIL.Image.new("L", (4, 4), value) for value in (0, 9)]
    frames[0].save(tmp_path / "a.gif", save_all=True, append_images=frames[1:])
    image = read_image(tmp_path / "a.gif")
    assert (image.axes, image.pixels[:, 0, 0, 0].tolist()) == ("TYXC", [0, 9])
