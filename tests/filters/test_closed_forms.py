"""Solutions that are known exactly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import skdiffusion as sd

ROD = np.linspace(0, 1, 51)
HELD = {"ndim": 1, "spacing": 0.02, "boundary": "dirichlet"}


def coordinates(shape, spacing=1.0):
    centre = (np.array(shape) - 1) / 2
    return (np.moveaxis(np.indices(shape), 0, -1) - centre) * spacing


def covariance(u, spacing=1.0):
    points = coordinates(u.shape, spacing).reshape(-1, u.ndim)
    return points.T @ (points * u.reshape(-1, 1))


def impulse(shape):
    return (abs(coordinates(shape)).sum(axis=-1) == 0).astype(float)


def radius_of_zero_level(u):
    """Along the last axis through the centre, for u that falls outwards."""
    ray = u[tuple(n // 2 for n in u.shape[:-1])][u.shape[-1] // 2 :]
    return np.interp(0, -ray, np.arange(len(ray)))


def test_two_pixels():
    step = sd.PeronaMalik(K=1, dt=0.1, n_iter=1, diffusivity="exponential")
    assert_allclose(step.transform([[0.0, 1.0]]), [[0.036788, 0.963212]], atol=1e-6)


@pytest.mark.parametrize(("solver", "dt"), [("explicit", 1e-4), ("aos", 1e-4), ("fed", 4e-4)])
def test_a_sine_on_a_rod_decays(solver, dt):
    rod = sd.HeatEquation(dt=dt, n_iter=round(0.1 / dt), solver=solver, **HELD)
    expected = np.exp(-(np.pi**2) * 0.1) * np.sin(np.pi * ROD)
    assert_allclose(rod.transform(np.sin(np.pi * ROD)), expected, atol=6e-4)


@pytest.mark.parametrize("solver", ["explicit", "aos", "fed"])
def test_ends_that_follow_time(solver):
    # u = x² + 2t solves the heat equation, and its second difference is exact.
    rod = sd.HeatEquation(
        dt=2e-4, n_iter=100, solver=solver, boundary_value=lambda t: (2 * t, 1 + 2 * t), **HELD
    )
    assert_allclose(rod.transform(ROD**2), ROD**2 + 0.04, atol=1e-12)


@pytest.mark.parametrize("solver", ["aos", "fed"])
def test_held_borders_decide_the_steady_state(solver):
    rod = sd.HeatEquation(dt=0.5, n_iter=40, solver=solver, boundary_value=(3, 5), **HELD)
    assert_allclose(rod.transform(0 * ROD), 3 + 2 * ROD, atol=1e-6)
    plate = sd.HeatEquation(dt=5, n_iter=99, solver=solver, boundary="dirichlet", boundary_value=7)
    assert_allclose(plate.transform(np.zeros((8, 9, 3))), 7, atol=1e-6)


def test_a_standing_wave():
    string = sd.WaveEquation(speed=2, dt=0.005, n_iter=70, **HELD)
    expected = np.cos(2 * np.pi * 0.35) * np.sin(np.pi * ROD)
    assert_allclose(string.transform(np.sin(np.pi * ROD)), expected, atol=3e-4)


def test_heat_approaches_the_gaussian(photograph):
    errors = [
        abs(
            sd.HeatEquation(dt=0.1, n_iter=n).transform(photograph)
            - gaussian_filter(photograph, np.sqrt(0.2 * n))
        ).mean()
        for n in (5, 50, 500)
    ]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.02


def test_an_impulse_spreads_in_physical_units():
    spacing, u = (3, 0.5, 0.5), impulse((21, 41, 41))
    heat = sd.HeatEquation(ndim=3, spacing=spacing, n_iter=10)
    t = 10 * heat.estimate_params(u)["dt"]
    assert_allclose(covariance(heat.transform(u), spacing), 2 * t * np.eye(3), atol=1e-9)


@pytest.mark.parametrize("scheme", ["standard", "rotation-invariant"])
@pytest.mark.parametrize("solver", ["explicit", "fed"])
@pytest.mark.parametrize("ndim", [2, 3])
def test_an_impulse_gets_the_covariance_2tD(scheme, solver, ndim):
    D = np.array([[0.8, 0.3, -0.1], [0.3, 0.5, 0.2], [-0.1, 0.2, 0.6]])[:ndim, :ndim]
    spacing, dt = (1.5, 1.0, 1.2)[:ndim], 0.1 if solver == "explicit" else 0.6
    diffusion = sd.TensorDiffusion(
        tensor=D, scheme=scheme, solver=solver, ndim=ndim, spacing=spacing, dt=dt, n_iter=4
    )
    result = diffusion.transform(impulse((31,) * ndim))
    assert_allclose(covariance(result, spacing), 2 * 4 * dt * D, atol=1e-9)


@pytest.mark.parametrize(
    ("ndim", "accelerated", "t", "loss"), [(2, False, 40, 80), (3, False, 20, 80), (2, True, 9, 81)]
)
def test_a_circle_and_a_sphere_shrink(ndim, accelerated, t, loss):
    u = 15 - np.linalg.norm(coordinates((51,) * ndim), axis=-1)
    motion = sd.CurvatureMotion(ndim=ndim, accelerated=accelerated, dt=0.125, n_iter=8 * t)
    assert radius_of_zero_level(motion.transform(u)) ** 2 == pytest.approx(225 - loss, abs=0.5)


@pytest.mark.parametrize(("cls", "radius"), [(sd.Dilation, 30), (sd.Erosion, 10)])
def test_a_disc_grows_by_t(cls, radius):
    result = cls(dt=0.25, n_iter=40).transform(20 - np.linalg.norm(coordinates((91, 91)), axis=-1))
    assert radius_of_zero_level(result) == pytest.approx(radius, abs=0.05)
    # Off the axes, upwind differences are first order: within half a pixel.
    assert np.sqrt((result > 0).sum() / np.pi) == pytest.approx(radius, abs=0.5)


def test_the_shock_filter_makes_a_step():
    blurred = np.tanh(np.linspace(-4, 4, 40))
    assert_allclose(
        sd.ShockFilter(ndim=1, n_iter=200).transform(blurred), np.sign(blurred), atol=1e-3
    )


def test_the_default_scheme_keeps_an_oblique_ridge_sharper():
    along = np.array([np.cos(0.4), np.sin(0.4)])
    ridge = np.exp(-((coordinates((61, 61)) @ [along[1], -along[0]]) ** 2) / 4)
    default, standard = (
        sd.TensorDiffusion(tensor=np.outer(along, along), dt=0.2, n_iter=100, **scheme).transform(
            ridge
        )
        for scheme in ({}, {"scheme": "standard"})
    )
    assert 1 - default[30, 30] < (1 - standard[30, 30]) / 3


def test_edge_enhancing_diffusion_does_not_leak_across_a_strong_diagonal_edge():
    edge = 255 * np.tri(64)
    result = sd.EdgeEnhancingDiffusion(K=1, sigma=0, n_iter=20).transform(edge)
    assert np.abs(result - edge)[16:-16, 16:-16].max() < 1
