"""The invariant of `Grid`: kernels stay inside their scratch, and ignore what it held before.

Each block of scratch is poisoned and lies against a page that cannot be touched, so a kernel that
strays crashes the test.
"""

import ctypes
import mmap
import multiprocessing
import sys

import numpy as np
import pytest
from catalogue import each
from numpy.testing import assert_array_equal

import skdiffusion as sd
from skdiffusion.numerics._engine import grid, workspace

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="guard pages need mprotect")

PAGE, NO_ACCESS = mmap.PAGESIZE, 0
SHAPES = {
    1: [(1,), (2,), (14,), (15,), (17, 47)],
    2: [(1, 1), (1, 9), (9, 1), (2, 2), (14, 14), (17, 15), (3, 33, 30)],
    3: [(1, 1, 1), (2, 1, 14), (5, 3, 1), (2, 3, 9, 15)],
}
PROFILE = {"channels": [{"brightness": [0, 99], "factor": [0.5, 2], "place": [[1, 2], [2, 1]]}]}
# As floats, these bytes are NaN and huge numbers.
SETUPS = [(0xFF, "start"), (0x7E, "end")]


def guard_scratch(monkeypatch, poison, side):
    protect = ctypes.CDLL(None).mprotect
    protect.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int

    def block(self, index, n_bytes):
        room = -(-n_bytes // PAGE) * PAGE
        memory = np.frombuffer(mmap.mmap(-1, room + 2 * PAGE), np.uint8)
        memory.fill(poison)
        for start in (0, PAGE + room):
            assert protect(memory.ctypes.data + start, PAGE, NO_ACCESS) == 0
        start = PAGE + (room - n_bytes if side == "end" else 0)
        return memory[start : start + n_bytes]

    monkeypatch.setattr(workspace.Workspace, "block", block)
    monkeypatch.setattr(grid, "_STAGGER", 0)


def check(monkeypatch, estimator, u):
    expected = estimator.transform(u)
    assert_array_equal(np.isfinite(expected), np.isfinite(u))
    for setup in SETUPS:
        with monkeypatch.context() as patch:
            guard_scratch(patch, *setup)
            assert_array_equal(estimator.transform(u), expected)


@each()
def test_every_scheme_on_odd_shapes(rng, monkeypatch, entry):
    for ndim in entry.ndims:
        for shape in SHAPES[ndim]:
            u = rng.uniform(0, 100, (*shape, 1 + ndim % 2))
            check(monkeypatch, entry.make(ndim=ndim, channel_axis=-1), u)


@pytest.mark.parametrize(
    "estimator",
    [
        sd.ReactionDiffusion(noise_level=20),
        sd.PeronaMalik(),
        *(
            cls(noise_level=20, noise_profile=PROFILE, nan_policy="omit")
            for cls in (sd.PeronaMalik, sd.EdgeEnhancingDiffusion, sd.ReactionDiffusion)
        ),
        *(
            cls(
                noise_level=20,
                noise_profile=PROFILE,
                nan_policy="omit",
                n_iter=3,
                boundary="periodic",
            )
            for cls in (sd.SpeckleReducingDiffusion, sd.TotalVariationFlow, sd.FourthOrderDiffusion)
        ),
        sd.PeronaMalik(K="percentile", n_iter=2, coupling="luminance"),
        sd.PeronaMalik(K=30, n_iter=2, sigma=3, nan_policy="omit"),
        sd.PeronaMalik(K=30, n_iter=2, connectivity=2, solver="aos", dt=3, nan_policy="omit"),
        sd.HeatEquation(n_iter=2, solver="aos", dt=3, boundary="dirichlet", boundary_value=1),
        sd.CoherenceEnhancingDiffusion(C=1, n_iter=2, scheme="standard"),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
@pytest.mark.parametrize("channels", [1, 3])
def test_the_other_kernels(rng, monkeypatch, estimator, channels):
    for shape in SHAPES[2]:
        u = rng.uniform(0, 100, (*shape, channels)).astype(np.float32)
        if getattr(estimator, "nan_policy", None) == "omit":
            u[rng.random(u.shape) < 0.1] = np.nan
        check(monkeypatch, estimator, u)


@pytest.mark.parametrize("channels", ["independent", [[1, 1], [1, -2]]])
def test_the_learned_steps_for_volumes(rng, monkeypatch, channels):
    options = {"noise_profile": PROFILE, "nan_policy": "omit", "slicewise": (0, 0, 0.5)}
    estimator = sd.ReactionDiffusion(ndim=3, noise_level=20, channels=channels, **options)
    for shape in SHAPES[3]:
        u = rng.uniform(0, 100, (*shape, 2)).astype(np.float32)
        u[rng.random(u.shape) < 0.1] = np.nan
        check(monkeypatch, estimator, u)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("setup", SETUPS)
def test_the_guard_notices_missing_room(monkeypatch, setup):
    def stray():
        import faulthandler

        faulthandler.disable()
        layout = grid._layout
        monkeypatch.setattr(grid, "_layout", lambda *key: layout(*key)._replace(spare=0))
        guard_scratch(monkeypatch, *setup)
        sd.HeatEquation(n_iter=1).transform(np.ones((9, 9)))

    sd.HeatEquation(n_iter=1).transform(np.ones((9, 9)))
    child = multiprocessing.get_context("fork").Process(target=stray)
    child.start()
    child.join(60)
    assert child.exitcode < 0
