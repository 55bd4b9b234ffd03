"""Upgrades, and the surroundings in which the package may find itself."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import skdiffusion as sd
from skdiffusion.io import write_image


def python(program, folder=None, **variables):
    command = [sys.executable, "-c", f"import numpy as np, skdiffusion as sd\n{program}"]
    environment = os.environ | variables
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_an_upgrade_replaces_the_cached_kernels(tmp_path):
    package, cache = tmp_path / "skdiffusion", tmp_path / "cache"
    shutil.copytree(Path(sd.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    step = "sd.PeronaMalik(K=1, dt=0.1, n_iter=1, ndim=1, diffusivity='charbonnier')"

    def run():
        program = f"print({step}.transform([0.0, 1.0])[0])"
        value = float(python(program, tmp_path, NUMBA_CACHE_DIR=str(cache)).stdout)
        return value, {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}

    old, old_files = run()
    assert old_files and run() == (old, old_files)  # nothing is compiled twice
    # The formula is inlined into a kernel of another file, which the upgrade leaves as it is.
    source = package / "numerics/_operators/diffusivity.py"
    source.write_text(source.read_text("utf-8").replace("1.0 / sqrt(", "0.50 / sqrt("), "utf-8")
    new, new_files = run()
    assert new == pytest.approx(old / 2)
    assert not old_files.keys() & new_files.keys()


def test_disabling_the_compiler_is_refused_by_name():
    result = python("sd.HeatEquation(n_iter=1).transform(np.ones((4, 4)))", NUMBA_DISABLE_JIT="1")
    assert "NUMBA_DISABLE_JIT is set" in result.stderr


def test_a_thread_can_filter_after_the_main_thread_has_returned():
    program = """
import threading
u, heat = np.ones((1024, 1024), "f"), sd.HeatEquation(n_iter=4, n_threads=2)
heat.transform(u)
def late():
    threading.main_thread().join()
    print(heat.transform(u).mean(), np.mean(heat.transform([u] * 4)))
threading.Thread(target=late).start()
"""
    assert python(program).stdout.split() == ["1.0", "1.0"]


def test_a_users_function_and_its_threads_keep_their_denormals():
    def denormal():
        return np.float32(1e-38) / np.float32(10)

    seen = []

    def diffusivity(s):
        with ThreadPoolExecutor(1) as pool:
            seen.extend([denormal(), pool.submit(denormal).result()])
        return 1 / (1 + s)

    sd.PeronaMalik(K=1, n_iter=3, diffusivity=diffusivity).transform(np.ones((4, 4)))
    assert min(seen) > 0


def test_the_command_finds_a_filter_in_the_working_folder(tmp_path):
    source = "import skdiffusion\nclass Cooling(skdiffusion.HeatEquation):\n    rate: float = 0.1\n"
    (tmp_path / "my_module.py").write_text(source)
    np.save(tmp_path / "in.npy", np.ones((8, 8), np.float32))
    arguments = ["apply", "in.npy", "out.npy", "--filter", "my_module.Cooling", "--set", "n_iter=1"]
    subprocess.check_call([Path(sys.executable).with_name("skdiffusion"), *arguments], cwd=tmp_path)
    assert np.load(tmp_path / "out.npy").shape == (8, 8)


@pytest.mark.parametrize("name", ["image.npy", "image.zarr"])
def test_an_output_that_is_held_open_is_named_and_kept(tmp_path, monkeypatch, name):
    def refuse(source, target):
        if tmp_path / name not in (source, target):
            return os.replace(source, target)  # noqa: PTH105
        raise PermissionError(13, "Access is denied")  # what Windows says

    write_image(tmp_path / name, np.ones((4, 4)))
    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr(Path, "rename", refuse)
    with pytest.raises(PermissionError, match=rf"{name} cannot be replaced.*another program"):
        write_image(tmp_path / name, np.zeros((4, 4)))
    assert sd.io.read_image(tmp_path / name).pixels.all()
    assert [path.name for path in tmp_path.iterdir()] == [name]
