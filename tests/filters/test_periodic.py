"""Periodic borders: an image acts as the middle of many copies of itself."""

import dask.array as da
import formulas
import numpy as np
import pytest
from catalogue import each
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import skdiffusion as sd

R, P, D = "reflect", "periodic", "dirichlet"
CASES = {1: ((23,), P), 2: ((21, 5), (R, P)), 3: ((9, 4, 6), (P, R, R))}


def by_copies(estimator, u, boundary, width=60):
    """The reflecting filter on an image that is continued along the periodic axes."""
    names = np.broadcast_to(boundary, estimator.ndim)
    widths = [(width * (name == P),) * 2 for name in names] + [(0, 0)]
    result = estimator.set_params(boundary=R).transform(np.pad(u, widths, "wrap"))
    return result[tuple(slice(w, -w or None) for w, _ in widths)]


@each()
def test_every_scheme_sees_copies_of_the_image(rng, entry):
    for ndim in entry.ndims:
        shape, boundary = CASES[ndim]
        u = rng.uniform(0, 100, (*shape, 1 + ndim % 2))
        estimator = entry.make(ndim=ndim, channel_axis=-1, boundary=boundary)
        result = estimator.transform(u)
        assert_allclose(result, by_copies(estimator, u, boundary, 120), rtol=0, atol=1e-10)
        assert abs(result - estimator.transform(u)).max() > 0.1


@each()
def test_tiles_threads_and_chunks_give_identical_bits(rng, entry, tiny_tiles):
    u = rng.uniform(0, 100, (2, 50, 70, 1))
    estimator = entry.make(boundary=P, n_threads=1)
    whole = estimator.transform(u)
    if "aos" not in entry.name:
        for chunks in ((1, 30, (1, 40, 29), 1), (2, 50, 35, 1)):
            assert_array_equal(estimator.transform(da.from_array(u, chunks)).compute(), whole)
    tile_counts = tiny_tiles()
    assert_array_equal(estimator.set_params(n_threads=3).transform(u), whole)
    assert max(tile_counts) > 2


def test_heat_is_a_circular_convolution_in_any_memory_order(rng):
    u = rng.integers(0, 255, (12, 9), np.uint8)
    expected = u.astype(float)
    for _ in range(40):
        expected += 0.2 * ndimage.laplace(expected, mode="wrap")
    for X in (u, np.asfortranarray(u)):
        assert_allclose(sd.HeatEquation(n_iter=40, boundary=P).transform(X), expected, atol=1e-4)


@pytest.mark.parametrize("dt", [0.1, 4000])
def test_aos_solves_the_cyclic_system(rng, dt):
    u = rng.uniform(0, 100, 30)
    second = np.roll(np.eye(30), 1, 0) + np.roll(np.eye(30), -1, 0) - 2 * np.eye(30)
    result = sd.HeatEquation(ndim=1, solver="aos", dt=dt, n_iter=1, boundary=P).transform(u)
    assert_allclose(result, np.linalg.solve(np.eye(30) - dt * second, u), rtol=0, atol=1e-9)


@pytest.mark.parametrize("solver", ["explicit", "fed", "aos"])
@pytest.mark.parametrize("other", [R, P])
def test_walls_hold_only_their_own_axis(solver, other):
    u = np.zeros((6, 5))
    u[-1] = 5
    heat = sd.HeatEquation(boundary=(D, other), solver=solver, n_iter=400)
    assert_allclose(heat.transform(u), np.arange(6.0)[:, None] * np.ones(5), atol=1e-6)


def test_fields_maps_and_padding_wrap_in_chunks_and_stores(rng, photograph, tmp_path, monkeypatch):
    monkeypatch.setattr("skdiffusion._base.lazy._VALUES_PER_STORED_TILE", 900)
    u = sd.AddNoise(kind="poisson", random_state=0).transform(photograph[:96, :96])
    u[20:70, :15] = 0
    da.from_array(u, 32).to_zarr(tmp_path / "u.zarr")
    profile = {"channels": [{"brightness": [0, 255], "factor": [0.5, 2]}], "padding": [[0]]}
    mapped = sd.PeronaMalik(K=20, n_iter=5, noise_level=20, noise_profile=profile, boundary=P)
    for estimator in (
        sd.TensorDiffusion(tensor=formulas.random_tensors(rng, u.shape), boundary=P),
        sd.PeronaMalik(boundary=P, noise_kind="rician"),
        sd.PeronaMalik(boundary=P),
        mapped,
    ):
        for lazy in (da.from_array(u, 40), da.from_zarr(tmp_path / "u.zarr")):
            assert_array_equal(estimator.transform(lazy).compute(), estimator.transform(u))
    assert_array_equal(mapped.transform(np.roll(u, 30, 1)), np.roll(mapped.transform(u), 30, 1))


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (sd.PeronaMalik(boundary=(P,)), "1 values, but ndim is 2"),
        (sd.PeronaMalik(boundary=(P, D)), "boundary must be"),
        (sd.PeronaMalik(boundary=P, K="percentile"), 'cannot be "periodic".*percentile'),
        (sd.PeronaMalik(boundary=P, solver="aos", connectivity=2), "diagonal.*fed"),
        (sd.HeatEquation(boundary=P, solver="aos", dt=1e9), "dt <= 2500.*fed"),
        (sd.HeatEquation(boundary=P, boundary_value=1), "no effect"),
    ],
)
def test_what_cannot_be_periodic_is_refused(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(np.ones((6, 6)))


def test_a_subclass_keeps_its_own_meaning_of_boundary():
    class Own(sd.PDEFilter):
        boundary: str = P

        def operator(self, spacing):
            return sd.NumpyOperator(lambda u: np.roll(u, 1, 1) - u, step_limit=1)

    assert_array_equal(Own(ndim=1, dt=1, n_iter=1).transform([1.0, 2.0, 3.0]), [3, 1, 2])


@pytest.mark.parametrize(
    ("shape", "options"),
    [((20, 50), {}), ((5, 6, 20), {"ndim": 3, "slicewise": (0.5, 0, 0)})],
    ids=["image", "volume"],
)
def test_the_learned_diffusion_sees_copies_of_the_image(rng, shape, options):
    u = (np.linspace(0, 200, shape[-1]) + rng.normal(0, 10, shape)).astype(np.float32)
    plain = sd.ReactionDiffusion(noise_level=10, **options)
    copies = 2 * (120 // shape[-1]) + 1
    expected = np.split(plain.transform(np.tile(u, copies)), copies, axis=-1)[copies // 2]
    plain.set_params(boundary=["reflect"] * (u.ndim - 1) + ["periodic"])
    assert_allclose(plain.transform(u), expected, atol=1e-3)
    assert_array_equal(plain.transform(da.from_array(u, 10)), plain.transform(u))
