"""Folders of images, trees of them, and folders that are one volume."""

from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile

from skdiffusion import PeronaMalik
from skdiffusion.io import read_image, write_image

FIXED = "--set K=20 --set n_iter=3"
VOLUME = np.random.default_rng(0).normal(100, 15, (12, 8, 9)).astype(np.uint8)
FILTERED = np.rint(PeronaMalik(K=20, n_iter=3, ndim=3).transform(VOLUME))


def save_slices(folder, numbers=range(12), name="s{}.png"):
    for number, plane in zip(numbers, VOLUME, strict=False):
        write_image(Path(folder, name.format(number)), plane)


def files_in(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def test_slices_are_one_volume_in_natural_order(cli):
    save_slices("in")
    Path("in/notes.txt").touch()
    assert "--stack" in cli("apply in b.tif", 1)
    assert "12×8×9 uint8, axes ZYX" in cli(f"apply in b.tif --stack {FIXED}")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), FILTERED)


def test_slices_keep_their_names_and_their_own_metadata(cli):
    Path("in").mkdir()
    for i, plane in enumerate(VOLUME):
        PIL.Image.fromarray(np.dstack([plane, plane // 2])).save(f"in/{i}.png", dpi=(50 + i,) * 2)
    assert "Warning" not in cli(f"apply in out --stack {FIXED}")
    assert files_in("out") == files_in("in")
    for i in range(12):
        with PIL.Image.open(f"out/{i}.png") as picture:
            np.testing.assert_array_equal(picture, np.dstack([FILTERED[i], VOLUME[i] // 2]))
            assert round(picture.info["dpi"][0]) == 50 + i


def test_a_volume_is_cut_into_slices_and_replaces_only_slices(cli):
    notes = {"axes": "ZYX", "spacing": 1}
    tifffile.imwrite("a.tif", VOLUME, imagej=True, metadata=notes)
    assert "the slice spacing" in cli(f"apply a.tif out --stack {FIXED}")
    planes = [tifffile.imread(f"out/{i:04}.tif") for i in range(12)]
    np.testing.assert_array_equal(planes, FILTERED)
    assert "--overwrite" in cli("apply a.tif out --stack", 1)
    cli(f"apply out out --stack --overwrite {FIXED}")
    Path("out/thesis.txt").touch()
    assert "never replaced" in cli("apply a.tif out --stack --overwrite", 1)
    assert len(files_in("out")) == 13


def test_gaps_are_named_and_a_regular_step_is_none(cli):
    save_slices("gaps", [1, 2, 3, 6, 7])
    assert "missing between s3.png and s6.png" in cli(f"apply gaps a.npy --stack {FIXED}")
    save_slices("tenth", [0, 10, 20, 30], "run7_{:03}.png")
    assert "Warning" not in cli(f"apply tenth b.npy --stack {FIXED}")


@pytest.mark.parametrize(
    ("name", "pixels", "message"),
    [
        ("s5.png", VOLUME[0, 1:], "s5.png is 7×9 uint8 (YX), but s0.png is 8×9 uint8"),
        ("s5.png", VOLUME[0].astype("u2"), "s5.png is 8×9 uint16"),
        ("s05.png", VOLUME[0], "are both slice 5"),
        ("overview.png", VOLUME[0], "overview.png is not a numbered slice"),
        ("s12.tif", VOLUME[0], "s12.tif is not a numbered slice like s0.png"),
    ],
)
def test_a_slice_that_does_not_belong_is_named(cli, name, pixels, message):
    save_slices("in")
    write_image(Path("in", name), pixels)
    assert message in cli(f"apply in out --stack {FIXED}", 1)
    assert [path.name for path in Path().iterdir()] == ["in"]


def test_what_is_passed_over_is_counted(cli):
    save_slices("in", range(2))
    save_slices("in/deeper", range(2))
    for name in ("a.txt", "b.czi", ".DS_Store", "c.txt"):
        Path("in", name).touch()
    summary = "Passed over 4 other files (.DS_Store, a.txt, b.czi, ...) and 1 folder (deeper)."
    assert f"Filtered 2 of 2 images. {summary}" in cli(f"apply in out {FIXED}")


def test_a_tree_is_mirrored_without_its_own_output_or_loops(cli):
    for folder in ("in", "in/a", "in/a/b", "in/.git"):
        save_slices(folder, [1])
    Path("in/a/loop").symlink_to(Path("in").absolute())
    for _ in range(2):
        assert "Filtered 3 of 3" in cli(f"apply in in/out --recursive --overwrite {FIXED}")
    assert files_in("in/out") == ["a/b/s1.png", "a/s1.png", "s1.png"]


def test_each_folder_of_a_tree_may_be_a_volume(cli):
    for folder in ("in/a", "in/b/c"):
        save_slices(folder)
    assert "--recursive" in cli("apply in out", 1)
    assert "Filtered 2 of 2" in cli(f"apply in out --recursive --stack {FIXED}")
    assert files_in("out") == files_in("in")
    np.testing.assert_array_equal(read_image("out/b/c/s10.png").pixels, FILTERED[10])


def test_each_file_gets_its_own_warnings(cli):
    save_slices("in/a", [1, 2, 4])
    save_slices("in/b", [1, 2, 3])
    save_slices("in/c", [1, 2, 4])
    lines = cli(f"apply in out --recursive --stack {FIXED}").splitlines()
    warned = [line.split(": ")[1] for line in lines if "Slices are missing" in line]
    assert warned == [str(Path("in/a")), str(Path("in/c"))]


def test_series_picks_an_image(cli):
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(VOLUME[0, :7], metadata={"Name": "first"})
        file.write(VOLUME, metadata={"axes": "ZYX", "Name": "second"})
    assert "--series" in cli("apply a.ome.tif b.npy", 1)
    for which in ("1", "second"):
        cli(f"apply a.ome.tif b.npy --series {which} --overwrite {FIXED}")
        np.testing.assert_array_equal(np.load("b.npy"), FILTERED)
    assert "would be lost" in cli("apply a.ome.tif a.ome.tif --series 1 --overwrite", 1)
