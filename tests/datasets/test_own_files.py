import numpy as np
import PIL.Image
import pytest
import tifffile

from skdiffusion import datasets


def save(path, value=0, shape=(4, 5), dtype=np.uint8):
    path.parent.mkdir(parents=True, exist_ok=True)
    PIL.Image.fromarray(np.full(shape, value, dtype)).save(path, "PNG")


def values(images):
    return [int(image.flat[0]) for image in images]


def test_a_folder_gives_its_images_and_passes_over_the_rest(tmp_path):
    save(tmp_path / "10.png", 10, dtype=np.uint16)
    save(tmp_path / "2.PNG", 2, (6, 3, 4))
    save(tmp_path / "café au lait.png", 3)
    save(tmp_path / "sub" / "deeper.png")
    for junk in [".DS_Store", "._2.png", "Thumbs.db", "README.md"]:
        (tmp_path / junk).write_bytes(b"junk")
    data = datasets.load(tmp_path)
    assert data.names == ["2", "10", "café au lait"]
    assert values(data.clean) == [2, 10, 3]
    assert [image.shape for image in data.clean] == [(6, 3, 3), (4, 5), (4, 5)]
    assert data.clean[1].dtype == np.uint16
    assert (data.noisy, data.credit, len(data)) == (None, "", 3)


@pytest.mark.parametrize("source", ["a/*.png", "a\\*.png", "a", "a\\x.png", "**/x*"])
def test_relative_paths_start_from_base(tmp_path, source):
    base = tmp_path / "run [1]"
    save(base / "a" / "x.png", 7)
    assert values(datasets.load(source, base=base).clean) == [7]


def test_names_stay_distinct(tmp_path):
    for name in ["a/x.png", "b/x.png", "b/x.bmp"]:
        save(tmp_path / name)
    assert datasets.load("**/*", base=tmp_path).names == ["a/x", "b/x.bmp", "b/x.png"]


def test_channels_come_last(tmp_path):
    planes = np.arange(2 * 5 * 6, dtype=np.uint16).reshape(2, 5, 6)
    tifffile.imwrite(tmp_path / "a.tif", planes, imagej=True, metadata={"axes": "CYX"})
    np.testing.assert_array_equal(datasets.load(tmp_path).clean[0], planes.transpose(1, 2, 0))


def test_limit_is_evenly_spread_and_reads_nothing_else(tmp_path):
    for i in range(9):
        save(tmp_path / f"{i}.png", i)
    assert len(datasets.load(tmp_path, limit=20)) == 9
    (tmp_path / "1.png").write_bytes(b"broken")
    assert values(datasets.load(tmp_path, limit=3).clean) == [0, 3, 6]
    with pytest.raises(ValueError, match=r"1\.png"):
        datasets.load(tmp_path)


@pytest.mark.parametrize(
    ("noisy", "clean"),
    [("n/{}.png", "c/{}.bmp"), ("{}_real.png", "{}_mean.png"), ("n/NOISY-{}.png", "c/{}.png")],
)
def test_pairs_are_matched_by_name(tmp_path, noisy, clean):
    # With their endings, these sort differently on the two sides.
    for value, name in enumerate(["a", "a_n", "b"]):
        save(tmp_path / noisy.format(name), value)
        save(tmp_path / clean.format(name), value + 100)
    data = datasets.load({"noisy": noisy.format("*"), "clean": clean.format("*")}, base=tmp_path)
    found = dict(
        zip(data.names, zip(values(data.noisy), values(data.clean), strict=True), strict=True)
    )
    assert found == {"a": (0, 100), "a_n": (1, 101), "b": (2, 102)}


@pytest.mark.parametrize(
    ("noisy", "clean"), [(["1", "2"], ["1", "3"]), (["a"], ["b"]), (["x1"], ["x2"])]
)
def test_equal_counts_are_not_enough_to_pair(tmp_path, noisy, clean):
    for side, names in [("n", noisy), ("c", clean)]:
        for name in names:
            save(tmp_path / side / f"{name}.png")
    with pytest.raises(ValueError, match=f"no clean image for {noisy[-1]}.png.*{clean[-1]}.png"):
        datasets.load({"noisy": "n", "clean": "c"}, base=tmp_path)


def test_two_named_files_are_a_pair_and_noisy_may_stand_alone(tmp_path):
    save(tmp_path / "shot.png", 1)
    save(tmp_path / "average.png", 2)
    pair = datasets.load({"noisy": "shot.png", "clean": "average.png"}, base=tmp_path)
    assert (values(pair.noisy), values(pair.clean)) == ([1], [2])
    alone = datasets.load({"noisy": tmp_path})
    assert (values(alone.noisy), alone.clean) == ([2, 1], None)


@pytest.mark.parametrize(
    ("other", "message"), [({"shape": (5, 4)}, "same size"), ({"dtype": np.uint16}, "same depth")]
)
def test_a_pair_must_agree(tmp_path, other, message):
    save(tmp_path / "n" / "a.png")
    save(tmp_path / "c" / "a.png", **other)
    with pytest.raises(ValueError, match=message):
        datasets.load({"noisy": "n", "clean": "c"}, base=tmp_path)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("bsd86", {}, "Did you mean 'bsd68'"),
        ("Fotos", {}, "Did you mean 'photos'"),
        (".", {}, "no images"),
        ("*.tif", {}, "No image"),
        ("", {}, "empty"),
        (3, {}, "got 3"),
        ({"nosy": "photos"}, {}, "nosy"),
        ({"noisy": "photos", "clean": "photos"}, {}, "among both"),
        ("photos", {"limit": 0}, "limit"),
        ("photos", {"limit": 1.5}, "limit"),
    ],
)
def test_bad_sources_are_explained(tmp_path, source, options, message):
    save(tmp_path / "photos" / "a.png")
    with pytest.raises((ValueError, TypeError, OSError), match=message):
        datasets.load(source, base=tmp_path, **options)
