"""A write finishes or changes nothing, in every format of the table."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from skdiffusion import _atomic
from skdiffusion._atomic import atomic_path, scratch_folder
from skdiffusion.io import read_image, write_image
from skdiffusion.io._table import FORMATS

resource = pytest.importorskip("resource")
SUFFIXES = [suffix for format in FORMATS for suffix in format.suffixes]


def noise(seed, suffix):
    pixels = np.random.default_rng(seed).integers(0, 255, (96, 96), "u1")
    return {".pbm": pixels > 128, ".pfm": pixels.astype("f4")}.get(suffix, pixels)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_write_that_fails_anywhere_leaves_the_old_file(tmp_path, suffix):
    write_image(tmp_path / f"new/a{suffix}", noise(1, suffix))
    size = max(len(data or "") for data in contents(tmp_path / "new").values())
    path = tmp_path / f"old/a{suffix}"
    write_image(path, noise(0, suffix))
    before, limits = contents(path.parent), resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (0, size // 2, size - 30):  # new identifiers may be a few bytes shorter
        with pytest.raises(OSError, match=rf"a\{suffix}"):
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
            try:
                write_image(path, noise(1, suffix))
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert contents(path.parent) == before


def test_the_draft_is_on_the_disk_before_it_takes_the_name(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(5, "Input/output error")

    (tmp_path / "a").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="Input/output"), atomic_path(tmp_path / "a") as draft:
        draft.write_text("new")
    assert contents(tmp_path) == {tmp_path / "a": b"old"}


@pytest.mark.parametrize(("suffix", "mode"), [(".png", 0o600), (".tif", 0o444), (".zarr", 0o750)])
def test_permissions_and_symbolic_links_are_kept(tmp_path, suffix, mode):
    real, link = tmp_path / f"data/real{suffix}", tmp_path / f"link{suffix}"
    write_image(real, noise(0, suffix))
    real.chmod(mode)
    link.symlink_to(real)
    write_image(link, noise(1, suffix))
    assert link.is_symlink()
    assert real.stat().st_mode & 0o777 == mode
    np.testing.assert_array_equal(read_image(real).pixels, noise(1, suffix))


def test_a_hard_link_keeps_the_old_content_and_says_so(tmp_path):
    (tmp_path / "backup").write_text("old")
    (tmp_path / "a.png").hardlink_to(tmp_path / "backup")
    with pytest.warns(UserWarning, match="hard links"):
        write_image(tmp_path / "a.png", noise(0, ""))
    assert (tmp_path / "backup").read_text() == "old"


def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "a.png")
    with pytest.raises(OSError, match="pipe"):
        write_image(tmp_path / "a.png", noise(0, ""))


@pytest.mark.parametrize("failing", ["a.raw", "a.mhd"])
def test_companions_arrive_together_or_not_at_all(tmp_path, monkeypatch, failing):
    def write(text):
        with atomic_path(tmp_path / "a.mhd") as draft:
            draft.write_text(text)
            draft.with_suffix(".raw").write_text(text)

    def refuse(source, target, move=Path.replace):
        if source.match(f"new/{failing}"):
            raise PermissionError(13, "Access is denied")
        return move(source, target)

    write("old")
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(PermissionError, match="left as it was"):
        write("new")
    assert contents(tmp_path) == {tmp_path / "a.mhd": b"old", tmp_path / "a.raw": b"old"}


def test_the_next_run_undoes_a_kill_and_spares_a_living_run(tmp_path, monkeypatch):
    (tmp_path / "store").mkdir()
    (tmp_path / "store/chunk").write_text("old")
    killed_between_moves = f"""
import os, pathlib, runpy
atomic_path = runpy.run_path({_atomic.__file__!r})["atomic_path"]
pathlib.Path.replace = lambda *_: os._exit(9)
with atomic_path("store") as draft:
    draft.mkdir()
"""
    with scratch_folder(tmp_path / "other") as living:
        done = subprocess.run([sys.executable, "-c", killed_between_moves], cwd=tmp_path)
        assert (done.returncode, (tmp_path / "store").exists()) == (9, False)
        monkeypatch.setattr(_atomic, "_next_sweep", {})
        write_image(tmp_path / "a.png", noise(0, ""))
        assert living.is_dir()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.png", "store"]
    assert (tmp_path / "store/chunk").read_text() == "old"
