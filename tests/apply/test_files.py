import re
import signal
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import PIL.Image
import pytest
import tifffile
from sklearn.pipeline import make_pipeline

from skdiffusion import EdgeDetector, Grayscale, HeatEquation, PeronaMalik, save_pipeline
from skdiffusion._base import denoiser as _denoiser
from skdiffusion._registry import filter_classes
from skdiffusion.io import _npy, read_image, write_image

FIXED = "--set K=20 --set n_iter=3"


def fixed(**layout):
    return PeronaMalik(K=20, n_iter=3, **layout)


def noisy(*shape, dtype=np.uint8, sigma=10):
    pixels = np.random.default_rng(0).normal(90, sigma, shape)
    pixels[:, shape[1] // 2 :] += 70
    return pixels.astype(dtype)


def assert_rounded(actual, expected):
    np.testing.assert_array_equal(actual, np.rint(expected))


def test_the_default_is_perona_malik_with_values_estimated_once_and_printed(cli, monkeypatch):
    write_image("a.png", noisy(48, 48))
    searches, take_excerpt = [], _denoiser.take_excerpt
    monkeypatch.setattr(_denoiser, "take_excerpt", lambda x: searches.append(1) or take_excerpt(x))
    printed = cli("apply a.png b.png")
    assert len(searches) == 1
    assert_rounded(read_image("b.png").pixels, PeronaMalik().transform(noisy(48, 48)))
    values = PeronaMalik().estimate_params(noisy(48, 48))
    assert values.pop("noise_profile") and "noise_profile={...}" in printed
    for name, value in values.items():
        assert float(re.search(rf"\b{name}=([\d.]+)", printed)[1]) == pytest.approx(value, 1e-4)


def test_dots_per_inch_are_not_a_spacing(cli):
    tifffile.imwrite("a.tif", noisy(9, 9), resolution=(300, 150), resolutionunit="inch")
    cli(f"apply a.tif b.tif {FIXED} --set dt=0.25 --set diffusivity=exponential")
    expected = fixed(dt=0.25, diffusivity="exponential").transform(noisy(9, 9))
    assert_rounded(tifffile.imread("b.tif"), expected)


def test_alpha_is_not_diffused_and_depth_is_kept(cli):
    rgba = noisy(9, 10, 4, dtype=np.uint16) * 200
    Path("a.png").write_bytes(imagecodecs.png_encode(rgba))
    cli("apply a.png b.png --set K=4000 --set n_iter=3")
    result = imagecodecs.png_decode(Path("b.png").read_bytes())
    np.testing.assert_array_equal(result[..., 3], rgba[..., 3], strict=True)
    assert_rounded(result[..., :3], PeronaMalik(K=4000, n_iter=3).transform(rgba[..., :3]))


def test_colours_are_filtered_and_not_palette_indices(cli):
    picture = PIL.Image.fromarray(noisy(9, 10, 3)).quantize(16)
    picture.save("a.png")
    cli(f"apply a.png b.png {FIXED}")
    assert_rounded(read_image("b.png").pixels, fixed().transform(np.array(picture.convert("RGB"))))


def test_one_bit_is_filtered_as_zero_and_one(cli):
    mask = np.zeros((9, 12), bool)
    mask[:, 6:] = mask[4, 1] = True
    PIL.Image.fromarray(mask).save("a.png")
    cli("apply a.png b.png --filter heat-equation --set n_iter=2")
    mask[4, 1] = False
    np.testing.assert_array_equal(read_image("b.png").pixels, mask, strict=True)


def test_a_hyperstack_is_filtered_in_3d_with_time_points_apart(cli):
    pixels = noisy(2, 5, 2, 6, 7, dtype=np.float32)
    notes = {"axes": "TZCYX", "spacing": 0.3, "unit": "um"}
    tifffile.imwrite("a.tif", pixels, imagej=True, resolution=(10, 10), metadata=notes)
    assert "voxel 0.3×0.1×0.1 um" in cli(f"apply a.tif b.tif {FIXED}")
    volumes = [fixed(ndim=3, channel_axis=1, spacing=(3, 1, 1)).transform(v) for v in pixels]
    np.testing.assert_array_equal(tifffile.imread("b.tif"), volumes, strict=True)
    assert read_image("b.tif").voxel_size == read_image("a.tif").voxel_size


def test_each_time_point_gets_its_own_automatic_values(cli):
    frames = np.stack([noisy(40, 40, sigma=sigma) for sigma in (4, 16)])
    tifffile.imwrite("a.tif", frames, imagej=True, metadata={"axes": "TYX"})
    assert re.search(r"K=[\d.]+\d\.\.\d", cli("apply a.tif b.tif"))
    assert_rounded(tifffile.imread("b.tif"), PeronaMalik().transform(frames))


@pytest.mark.parametrize(
    ("options", "layout"),
    [
        ("", {"ndim": 3, "spacing": (1, 1, 4)}),
        ("--spacing 3,6,3", {"ndim": 3, "spacing": (1, 2, 1)}),
        ("--spacing 1", {"ndim": 3}),
        ("--set spacing=3,6,3", {"ndim": 3, "spacing": (3, 6, 3)}),
        ("--set spacing=none", {"ndim": 3}),
        ("--axes nyz", {"spacing": (1, 4)}),
        ("--axes XYN", {"channel_axis": 2, "coupling": "independent"}),
        ("--set ndim=2", {"channel_axis": 2, "coupling": "independent"}),
        ("--set channel_axis=0", {"channel_axis": 0, "spacing": (1, 4)}),
    ],
)
def test_nifti_voxel_size_is_used_unless_overridden(cli, options, layout):
    pixels, affine = noisy(5, 6, 7, dtype=np.float32), np.diag([-0.5, 0.5, 2, 1])
    nibabel.Nifti1Image(pixels, affine).to_filename("a.nii.gz")
    cli(f"apply a.nii.gz b.nii.gz {FIXED} {options}")
    result = nibabel.load("b.nii.gz")
    np.testing.assert_allclose(result.dataobj, fixed(**layout).transform(pixels), rtol=1e-6)
    np.testing.assert_array_equal(result.affine, affine)


def test_a_volume_of_one_slice_is_a_picture(cli):
    nibabel.Nifti1Image(noisy(6, 7, 1), np.eye(4)).to_filename("a.nii")
    cli(f"apply a.nii b.nii {FIXED} --set dt=0.25")
    assert_rounded(nibabel.load("b.nii").dataobj, fixed(dt=0.25).transform(noisy(6, 7, 1)))


def test_scaled_nifti_keeps_its_storage_unless_a_dtype_is_given(cli):
    scan = nibabel.Nifti1Image(noisy(5, 6, 7, dtype=np.int16), np.eye(4))
    scan.header.set_slope_inter(2, -1000)
    scan.to_filename("a.nii")
    expected = fixed(ndim=3).transform(nibabel.load("a.nii").get_fdata())
    for option, dtype, error in [("", np.int16, 1.001), ("--dtype float32", np.float32, 1e-3)]:
        cli(f"apply a.nii b.nii {FIXED} {option} --overwrite")
        assert nibabel.load("b.nii").get_data_dtype() == dtype
        np.testing.assert_allclose(nibabel.load("b.nii").get_fdata(), expected, atol=error)


@pytest.mark.parametrize(
    ("shape", "layout"),
    [
        ((5, 6, 7), {}),
        ((5, 6, 3), {}),
        ((5, 6, 7), {"ndim": 3}),
        ((5, 6, 3), {"ndim": 3}),
        ((5, 6), {"ndim": 1}),
        ((5, 6, 7), {"channel_axis": 0}),
        ((5, 6, 3), {"channel_axis": None}),
        ((2, 5, 6, 7), {"channel_axis": 0, "ndim": 3}),
    ],
)
def test_npy_gives_what_python_gives(cli, shape, layout):
    pixels = noisy(*shape, dtype=np.float32)
    np.save("a.npy", pixels)
    cli(f"apply a.npy b.npy {FIXED} " + " ".join(f"--set {k}={v}" for k, v in layout.items()))
    np.testing.assert_array_equal(np.load("b.npy"), fixed(**layout).transform(pixels), strict=True)


def test_a_2d_filter_on_a_volume_names_the_slicewise_way(cli):
    tifffile.imwrite("a.tif", noisy(5, 12, 12, dtype=np.float32))
    command = "apply a.tif b.tif --filter EdgeDetector --set method=roberts"
    assert "--axes NYX" in cli(command, 1)
    cli(f"{command} --axes NYX")
    expected = EdgeDetector(method="roberts").transform(tifffile.imread("a.tif"))
    np.testing.assert_array_equal(tifffile.imread("b.tif"), expected)


def test_the_file_reaches_every_step_of_a_pipeline(cli):
    def pipeline(spacing=None, **layout):
        heat = HeatEquation(n_iter=1, spacing=(1, 1, 2), **layout)
        return make_pipeline(fixed(spacing=spacing, **layout), "passthrough", heat)

    save_pipeline(pipeline(), "p.json")
    pixels = noisy(5, 6, 7, dtype=np.float32)
    nibabel.Nifti1Image(pixels, np.diag([3, 1, 1, 1])).to_filename("a.nii")
    cli("apply a.nii b.nii --pipeline p.json")
    expected = pipeline((3, 1, 1), ndim=3).transform(pixels)
    np.testing.assert_array_equal(nibabel.load("b.nii").dataobj, expected)


@pytest.mark.parametrize("shape", [(8, 9), (8, 9, 3)])
def test_a_pipeline_tuned_with_channels_first_suits_any_picture(cli, shape):
    save_pipeline(fixed(channel_axis=0), "p.json")
    write_image("a.png", noisy(*shape))
    cli("apply a.png b.png --pipeline p.json")
    assert_rounded(read_image("b.png").pixels, fixed().transform(noisy(*shape)))


def test_steps_may_merge_the_channels(cli):
    rgba = noisy(9, 10, 4)
    PIL.Image.fromarray(rgba).save("a.png")
    save_pipeline(make_pipeline(Grayscale(), fixed()), "p.json")
    cli("apply a.png b.png --pipeline p.json")
    result = read_image("b.png")
    assert_rounded(result.pixels, fixed().transform(Grayscale().transform(rgba[..., :3])))
    np.testing.assert_array_equal(result.alpha, rgba[..., 3])


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_merging_the_channels_of_a_stack_keeps_its_calibration(cli, kind):
    notes = {"axes": "ZCYX", "spacing": 3, "PhysicalSizeZ": 3}
    tifffile.imwrite("a.tif", noisy(5, 3, 6, 7), metadata=notes, **{kind: True})
    cli("apply a.tif b.tif --filter Grayscale")
    result = read_image("b.tif")
    assert (result.axes, result.voxel_size["Z"]) == ("ZYX", 3)


def test_edges_are_white_and_clipping_is_reported(cli):
    write_image("a.png", noisy(16, 16))
    cli("apply a.png canny.png --filter EdgeDetector --set method=canny")
    edges = EdgeDetector(method="canny").transform(noisy(16, 16))
    np.testing.assert_array_equal(read_image("canny.png").pixels, 255 * edges)
    laplacian = "--filter EdgeDetector --set method=laplacian"
    signed = EdgeDetector(method="laplacian").transform(noisy(16, 16))
    assert "clipped" in cli(f"apply a.png b.png {laplacian}")
    assert_rounded(read_image("b.png").pixels, signed.clip(0, 255))
    assert "clipped" not in cli(f"apply a.png b.tif {laplacian} --dtype float32")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), signed, strict=True)


def test_missing_values_are_named_or_kept(cli):
    pixels = noisy(8, 8, dtype=np.float32)
    pixels[2, 3] = np.nan
    tifffile.imwrite("a.tif", pixels)
    assert re.search(r"a\.tif.*NaN.*nan_policy", cli(f"apply a.tif b.tif {FIXED}", 1))
    omit = f"apply a.tif b.tif {FIXED} --set nan_policy=omit"
    assert "uint8 cannot hold" in cli(f"{omit} --dtype uint8", 1)
    cli(omit)
    np.testing.assert_array_equal(np.isnan(tifffile.imread("b.tif")), np.isnan(pixels))


def test_one_bad_file_in_a_folder_does_not_stop_the_rest(cli):
    shapes = {"[bold] <script>.png": (6, 7), "b.PNG": (8, 5, 3), "é =1+1.tif": (5, 6, 7)}
    for name, shape in shapes.items():
        write_image(Path("in", name), noisy(*shape))
    for junk in [".DS_Store", "._b.png", "Thumbs.db", "README"]:
        Path("in", junk).write_bytes(b"junk")
    printed = cli(f"apply in good {FIXED}")
    assert "Filtered 3 of 3" in printed
    assert all(name in printed for name in shapes)
    Path("in/a.png").write_bytes(Path("in/b.PNG").read_bytes()[:60])
    assert re.fullmatch(r"Error: .*a\.png: it is truncated.*\n", cli(f"apply in out {FIXED}", 1))
    assert {path.name: read_image(path).pixels.shape for path in Path("out").iterdir()} == shapes


def test_termination_keeps_finished_files_and_leaves_no_draft(cli, monkeypatch):
    def write_then_stop(path, image):
        path.write_bytes(b"half")
        signal.getsignal(signal.SIGTERM)(signal.SIGTERM, None)

    write_image("in/a.png", noisy(8, 8))
    write_image("in/b.npy", noisy(8, 8))
    monkeypatch.setattr(_npy, "write", write_then_stop)
    assert "Interrupted" in cli(f"apply in out {FIXED}", 130)
    assert [path.name for path in Path("out").iterdir()] == ["a.png"]


def test_nothing_is_overwritten_unasked(cli):
    write_image("in/a.png", noisy(8, 8))
    original = Path("in/a.png").read_bytes()
    for paths in ["in/a.png in/a.png", "in/a.png in", "in in"]:
        assert "--overwrite" in cli(f"apply {paths} {FIXED}", 1)
    assert Path("in/a.png").read_bytes() == original
    cli(f"apply in/a.png new/ {FIXED}")
    cli(f"apply in in {FIXED} --overwrite")
    assert original != Path("in/a.png").read_bytes() == Path("new/a.png").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nowhere.png b.png", "no file or folder nowhere.png"),
        ("in/a.png b.gif", "must end in one of"),
        ("in/a.png in/a.png/b.png", "not a folder"),
        ("in b.png", "OUTPUT must be one too"),
        (". out", "no images"),
        ("in out --filter PeronaMalick", "Did you mean PeronaMalik"),
        ("in out --set k=3", "Did you mean K"),
        ("in out --set K", "NAME=VALUE"),
        ("in out --set K=-1", "K must be"),
        ("in out --set dt=0.3", "limit of 0.25"),
        ("in out --set n_iter=1000000000000", "n_iter=1000000000000"),
        ("in out --set ndim=3", "ndim=3 does not fit"),
        ("in/a.png b.png --set channel_axis=0", "do not fit"),
        ("in out --pipeline p.json", "no file p.json"),
        ("in out --pipeline p.json --set K=1", "takes no --filter or --set"),
        ("in out --axes QX", "not valid"),
        ("in/a.png b.png --axes ZYX", "shape is (8, 8)"),
        ("in out --spacing 1,0", "positive number"),
        ("in out --spacing 1,2,3", "3 values"),
        ("in out --spacing 1,2 --set spacing=1", "no effect"),
        ("in out --dtype text", "--dtype must be"),
        ("in/a.png b.png --dtype float32", "Write a .tif"),
        ("in/a.png b.png --max-pixels 10", "limit of 10"),
        ("in out --max-pixels 0", "at least 1"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(cli, tmp_path, arguments, message):
    for name in "ab":
        write_image(f"in/{name}.png", noisy(8, 8))
    error = cli(f"apply {arguments}", 1)
    assert message in error
    assert error.count("\n") == 1
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.png", "b.png", "in"]


def test_filters_lists_every_filter_and_explains_one(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    overview, details = cli("filters"), cli("filters peronamalik")
    assert all(f"  {name}\n" in overview for name in filter_classes())
    assert all(
        f"  {name}=" in details for name in PeronaMalik().get_params().keys() - {"image_shape"}
    )
    assert max(map(len, (overview + details).splitlines())) <= 60
    assert "Did you mean Dilation" in cli("filters dilatation", 1)
    assert overview.index("Baselines") < overview.index("  TotalVariation\n")
