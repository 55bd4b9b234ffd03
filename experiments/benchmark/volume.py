"""The memory that `skdiffusion apply` takes for a 4 GB volume. Needs 18 GB of disk."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

import mrcfile
import numpy as np
import psutil
import tifffile
import zarr
from timing import noisy_picture

import skdiffusion as sd

SIDE, CHUNK = 1024, 128


def peak_memory(command: list[str]) -> int:
    """The most resident memory that a process and its children hold, sampled every 10 ms."""
    peak = 0
    with subprocess.Popen(command, stdout=sys.stderr) as running:
        process = psutil.Process(running.pid)
        while running.poll() is None:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            except psutil.NoSuchProcess:
                pass
            time.sleep(0.01)
    if running.returncode:
        raise RuntimeError(f"{command} failed.")
    return peak


# How each format's own library writes a volume, and reads it back.
FORMATS = {
    ".zarr": (
        lambda path, volume: zarr.create_array(path, data=volume, chunks=(CHUNK,) * 3),
        zarr.open_array,
    ),
    ".tif": (tifffile.imwrite, tifffile.imread),
    ".mrc": (mrcfile.write, mrcfile.read),
}


def measure(suffixes: Iterable[str], **params: float) -> None:
    slab = noisy_picture(CHUNK, SIDE, SIDE)
    volume = np.empty((SIDE,) * 3, np.float32)
    slabs = [slice(top, top + CHUNK) for top in range(0, SIDE, CHUNK)]
    for part in slabs:
        volume[part] = np.roll(slab, part.start // 16, axis=2)
    estimator = sd.PeronaMalik(ndim=3, **params)
    whole = estimator.transform(volume)
    print(f"\n{volume.nbytes / 1e9:.1f} GB with {estimator}\n")
    print("| Format | GB at the peak | s | Largest difference from the whole-image result |")
    print("|---|---|---|---|")
    for suffix in suffixes:
        write, read = FORMATS[suffix]
        with tempfile.TemporaryDirectory() as folder:
            source, target = (str(Path(folder, name + suffix)) for name in ("in", "out"))
            write(source, volume)
            command = [sys.executable, "-m", "skdiffusion", "apply", source, target]
            start = time.perf_counter()
            peak = peak_memory(command + [f"--set={key}={params[key]}" for key in params])
            duration = time.perf_counter() - start
            result = read(target)
            difference = max(np.abs(result[part] - whole[part]).max() for part in slabs)
            del result
        print(f"| {suffix} | {peak / 1e9:.2f} | {duration:.0f} | {difference:g} |", flush=True)


def main() -> None:
    measure([".mrc", ".tif"], K=40, n_iter=2)
    measure([".zarr"])
