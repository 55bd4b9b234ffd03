"""Damaged input, failing writes and memory, for DICOM, NRRD, MetaImage, MRC and HDF5."""

import json
import multiprocessing
import os
import signal
import struct
import subprocess
import sys
import tracemalloc
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
import SimpleITK as sitk
from pydicom import uid
from scanner_support import ct_slice, noise, placed, save

from skdiffusion.io import Image, _lazy, read_image, write_image
from skdiffusion.io._internal import open_image, save_image

pytestmark = pytest.mark.filterwarnings("ignore:Not carried over")
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="sets Linux's resource limits")
VOLUME = noise(6, 30, 40, top=30000)
ITK_NAMES = [f"{kind}.{end}" for kind in ("raw", "zip") for end in ("nrrd", "nhdr", "mha", "mhd")]
NAMES = [*ITK_NAMES, "raw.dcm", "zip.dcm", "raw.mrc", "zip.map.gz", "raw.h5", "zip.h5"]

READ_UNDER_A_CAP = """
import json, resource, sys
from skdiffusion.io import read_image, _dicom, _hdf5, _metaimage, _mrc, _nrrd
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**28,) * 2)
messages = dict.fromkeys(sys.argv[1:], "accepted")
for path in messages:
    try:
        read_image(path)
    except ValueError as error:
        messages[path] = str(error)
print(json.dumps(messages))
"""


def make(path):
    """Write the volume with another library, and return the file that holds the pixels."""
    path.parent.mkdir(exist_ok=True)
    is_packed = path.name.startswith("zip")
    if path.name in ITK_NAMES:
        sitk.WriteImage(placed(VOLUME), str(path), is_packed)
    elif path.suffix == ".dcm":
        dataset = ct_slice(VOLUME, SpacingBetweenSlices=2)
        if is_packed:
            dataset.compress(uid.RLELossless, encoding_plugin="pydicom")
        save(dataset, path)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("data", data=VOLUME, compression="gzip" if is_packed else None)
    else:
        mrcfile.new(path, VOLUME, "gzip" if is_packed else None).close()
    return max(path.parent.iterdir(), key=lambda each: each.stat().st_size)


def declare(path, side):
    """Make the header claim planes of side × side."""
    if path.suffix == ".gz":
        with mrcfile.open(path, "r+") as file:
            file.header.nx = file.header.ny = side
        return
    rows, columns = b"\x28\0\x10\0US\2\0", b"\x28\0\x11\0US\2\0"
    layouts = {
        ".dcm": lambda y, x: rows + struct.pack("<H", y) + columns + struct.pack("<H", x),
        ".mrc": lambda y, x: struct.pack("<2i", x, y),
        ".h5": lambda y, x: struct.pack("<2Q", y, x),
    }
    layout = layouts.get(path.suffix, lambda y, x: f" {x} {y} 6\n".encode())
    assert layout(30, 40) in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(layout(30, 40), layout(side, side)))


@pytest.mark.parametrize("name", NAMES)
def test_truncation_is_noticed_wherever_it_is(tmp_path, name):
    data = make(tmp_path / name)
    np.testing.assert_array_equal(read_image(tmp_path / name).pixels, VOLUME)
    size = data.stat().st_size
    for length in (size - 20, size // 2, 300, 150, 20):
        os.truncate(data, length)
        with pytest.raises(ValueError, match=f"{name}: it is truncated or damaged"):
            read_image(tmp_path / name)


@linux_only
def test_absurd_sizes_are_refused_under_a_memory_cap(tmp_path):
    expected = {}
    # The smaller is within the limit on pixels, and would take 1.7 GB.
    for side, message in ((60000, "above the limit|damaged"), (12000, "damaged")):
        for name in NAMES:
            path = tmp_path / f"{side}{name}" / name
            make(path)
            declare(path, side)
            expected[str(path)] = message.split("|")
    command = [sys.executable, "-c", READ_UNDER_A_CAP, *expected]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    for path, message in json.loads(result.stdout).items():
        assert any(words in message for words in expected[path]), (path, message)


@contextmanager
def room_for(size):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def content(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@linux_only
@pytest.mark.parametrize("name", [*NAMES, "raw.h5/new", "series"])
def test_a_write_that_fails_at_its_start_middle_or_end_loses_nothing(tmp_path, name):
    path, format = tmp_path / name, "dicom" if name == "series" else None
    source = tmp_path / ("raw.dcm" if format else Path(name).parts[0])
    make(source)
    image = read_image(source)
    image = Image(VOLUME, "ZYX") if format else image
    save_image(path, image, format)
    before = content(tmp_path)
    size = max(len(data) for each, data in before.items() if not format or each.parent == path)
    for room in (1, size // 2, size - 40):
        with pytest.raises(OSError, match=Path(name).parts[0]), room_for(room):
            save_image(path, replace(image, pixels=VOLUME[::-1]), format)
        assert content(tmp_path) == before


@linux_only
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_kill_while_writing_into_hdf5_loses_nothing(tmp_path):
    before = make(tmp_path / "raw.h5").read_bytes()
    dying = _lazy.LazyArray((4, 4), VOLUME.dtype, lambda _: os.kill(os.getpid(), signal.SIGKILL))
    arguments = tmp_path / "raw.h5" / "data", Image(dying, "YX")
    process = multiprocessing.get_context("fork").Process(target=save_image, args=arguments)
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL
    assert (tmp_path / "raw.h5").read_bytes() == before


@pytest.mark.parametrize(("source", "target"), [("a.mrc", "b.h5"), ("a.h5", "b.mrc")])
def test_mrc_and_hdf5_stream(tmp_path, monkeypatch, source, target):
    volume = noise(64, 128, 256, dtype="f4")
    write_image(tmp_path / source, volume)
    write_image(tmp_path / target, volume[:1])  # imports its module
    monkeypatch.setattr(_lazy, "PIECE_BYTES", 2**17)
    tracemalloc.start()
    try:
        save_image(tmp_path / target, open_image(tmp_path / source))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < volume.nbytes / 4
    np.testing.assert_array_equal(read_image(tmp_path / target).pixels, volume)
    with mrcfile.open(next(tmp_path.glob("*.mrc"))) as file:
        assert (file.header.dmean, file.header.rms) == pytest.approx((volume.mean(), volume.std()))
