"""The memory that `skdiffusion apply` takes for a 4 GB Zarr volume. Needs 9 GB of disk."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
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


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.zarr"), Path(folder, "out.zarr")
        volume = zarr.create_array(source, shape=(SIDE,) * 3, chunks=(CHUNK,) * 3, dtype="float32")
        slab = noisy_picture(CHUNK, SIDE, SIDE)
        for top in range(0, SIDE, CHUNK):
            volume[top : top + CHUNK] = np.roll(slab, top // 16, axis=2)
        start = time.perf_counter()
        peak = peak_memory([sys.executable, "-m", "skdiffusion", "apply", str(source), str(target)])
        duration = time.perf_counter() - start
        whole = sd.PeronaMalik(ndim=3).transform(volume[...])
        result = zarr.open_array(target)
        slabs = (slice(top, top + CHUNK) for top in range(0, SIDE, CHUNK))
        difference = max(np.abs(result[part] - whole[part]).max() for part in slabs)
    print(
        f"\n{volume.nbytes / 1e9:.1f} GB with PeronaMalik(): {peak / 1e9:.2f} GB at the peak, "
        f"{duration:.0f} s. Largest difference from the whole-image result: {difference:g}."
    )
