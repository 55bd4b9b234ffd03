"""Each compiled operator against its formula in plain NumPy."""

import formulas as f
import numpy as np
import pytest
from numpy.testing import assert_allclose

import skdiffusion as sd

SHAPES = {1: (37,), 2: (13, 19), 3: (6, 7, 17)}
SPACINGS = {1: (0.8,), 2: (1.3, 0.8), 3: (2.0, 1.3, 0.8)}
N_ITER, DT = 3, 0.03
every_ndim = pytest.mark.parametrize("ndim", [1, 2, 3])
planes = pytest.mark.parametrize("ndim", [2, 3])
colours = pytest.mark.parametrize("channels", [1, 3])


def check(estimator, rate, ndim=2, channels=1, dtype=np.float64):
    u = np.random.default_rng(1).uniform(0, 100, (channels, *SHAPES[ndim])).astype(dtype)
    estimator.set_params(ndim=ndim, channel_axis=0, spacing=SPACINGS[ndim], dt=DT, n_iter=N_ITER)
    result, expected = estimator.transform(u), u.astype(float)
    for _ in range(N_ITER):
        expected = expected + DT * rate(expected, np.array(SPACINGS[ndim]))
    assert abs(expected - u).max() > 0.5
    assert result.dtype == dtype
    assert_allclose(result, expected, rtol=0, atol=1e-9 if dtype == np.float64 else 1e-4)


@every_ndim
def test_heat_forwards_and_backwards(ndim):
    check(sd.HeatEquation(conductivity=0.7), lambda u, h: 0.7 * f.laplacian(u, h), ndim, 2)
    check(sd.InverseHeat(), lambda u, h: -f.laplacian(u, h), ndim)


@every_ndim
@colours
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", f.DIFFUSIVITIES)
def test_perona_malik(name, ndim, channels, dtype):
    estimator = sd.PeronaMalik(K=45, diffusivity=name)
    g = f.DIFFUSIVITIES[name]
    check(estimator, lambda u, h: f.perona_malik(u, h, 45, g), ndim, channels, dtype)


@pytest.mark.parametrize(
    ("ndim", "options"),
    [
        (1, {"sigma": 1.2}),
        (2, {"sigma": 0.7}),
        (3, {"sigma": 6.0}),
        (2, {"connectivity": 2}),
        (3, {"connectivity": 2, "sigma": 1.0}),
        (3, {"connectivity": 3}),
        (2, {"coupling": "max"}),
        (2, {"coupling": "luminance", "sigma": 1.0}),
        (2, {"coupling": "independent"}),
        (2, {"coupling": "independent", "connectivity": 2, "sigma": 1.0}),
        (2, {"axes": [1]}),
        (3, {"axes": [0, 2], "connectivity": 2}),
    ],
)
def test_perona_malik_options(ndim, options):
    g = f.DIFFUSIVITIES["rational"]
    estimator = sd.PeronaMalik(K=30, **options)
    check(estimator, lambda u, h: f.perona_malik(u, h, 30, g, **options), ndim, 3)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_lorentz_exponent_and_own_diffusivity(dtype):
    def g(s):
        return 1 / (1 + s**1.4)

    for options in ({"diffusivity": "lorentz", "alpha": 0.4}, {"diffusivity": g}):
        check(
            sd.PeronaMalik(K=30, **options), lambda u, h: f.perona_malik(u, h, 30, g), dtype=dtype
        )


@colours
def test_threshold_that_changes_with_the_step(channels):
    g, schedule = f.DIFFUSIVITIES["rational"], iter([50, 30, 10])
    estimator = sd.PeronaMalik(K=[50, 30, 10])
    check(estimator, lambda u, h: f.perona_malik(u, h, next(schedule), g), channels=channels)

    def by_percentile(u, h):
        magnitudes = np.sqrt(f.trace(f.structure(f.gradient(u, h))))
        return f.perona_malik(u, h, np.percentile(magnitudes, 70), g)

    check(sd.PeronaMalik(K="percentile", percentile=70), by_percentile, channels=channels)


@every_ndim
@pytest.mark.parametrize("name", f.DIFFUSIVITIES)
def test_directional(name, ndim):
    estimator, g = sd.DirectionalDiffusion(K=35, diffusivity=name), f.DIFFUSIVITIES[name]

    def rate(u, h):
        free = f.directional(u, h, 35, g)
        around = [0 * u] + [(f.neighbour(u, o) - u) / DT for o in f.offsets(ndim)]
        return free if name == "charbonnier" else free.clip(np.min(around, 0), np.max(around, 0))

    check(estimator, rate, ndim, channels=ndim)


def test_directional_with_own_diffusivity(rng):
    x = rng.uniform(0, 100, (9, 9))
    named = sd.DirectionalDiffusion(K=10, n_iter=3)
    own = sd.DirectionalDiffusion(K=10, n_iter=3, diffusivity=f.DIFFUSIVITIES["charbonnier"])
    assert_allclose(own.transform(x), named.transform(x), atol=1e-7)


def divergence(scheme, u, h, D):
    if scheme == "standard" or len(h) == 1:
        return f.standard_divergence(u, h, D)
    return (f.cell_divergence_2d if len(h) == 2 else f.cell_divergence)(u, h, f.to_corners(D))


schemes = pytest.mark.parametrize("scheme", ["standard", "rotation-invariant"])


@every_ndim
@schemes
def test_tensor_field_matrix_and_function(rng, ndim, scheme):
    D = f.random_tensors(rng, SHAPES[ndim])
    matrix = D[(0,) * ndim]

    def of_u(u):
        return D * (u[..., 0] / 200 + 0.2)[..., None, None]

    for given, field in [
        (D, lambda u: D),
        (matrix, lambda u: np.broadcast_to(matrix, D.shape)),
        (of_u, lambda u: of_u(np.moveaxis(u, 0, -1))),
    ]:
        estimator = sd.TensorDiffusion(tensor=given, scheme=scheme)
        check(estimator, lambda u, h, field=field: divergence(scheme, u, h, field(u)), ndim, 2)


@planes
@colours
@schemes
@pytest.mark.parametrize("ratio", [None, 0.2])
def test_edge_enhancing(ndim, channels, scheme, ratio):
    def rate(u, h):
        gradient = f.gradient if scheme == "standard" else f.corner_gradient
        J = f.structure(gradient(f.smooth(u, 0.9, h), h))
        g = np.exp(-f.trace(J) / 12**2)
        D = f.in_frame(J, g, 1) if ratio is None else f.in_frame(J, ratio * g, g)
        if scheme == "standard":
            return f.standard_divergence(u, h, D)
        return f.cell_divergence(u, h, D, damping=25)

    options = {"K": 12, "sigma": 0.9, "diffusivity": "exponential", "ratio": ratio}
    check(sd.EdgeEnhancingDiffusion(scheme=scheme, **options), rate, ndim, channels)


@planes
@colours
@schemes
def test_coherence_enhancing(ndim, channels, scheme):
    def rate(u, h):
        J = f.structure(f.gradient(f.smooth(u, 0.6, h), h))
        J = np.moveaxis(f.smooth(np.moveaxis(J, (-2, -1), (0, 1)), 1.5, h), (0, 1), (-2, -1))
        if scheme == "standard":
            return f.standard_divergence(u, h, f.coherence_tensor(J, 0.01, 900))
        return f.cell_divergence(u, h, f.coherence_tensor(f.to_corners(J), 0.01, 900))

    estimator = sd.CoherenceEnhancingDiffusion(sigma=0.6, rho=1.5, alpha=0.01, C=900, scheme=scheme)
    check(estimator, rate, ndim, channels)
    check(estimator, rate, ndim, channels, np.float32)


@every_ndim
def test_morphology_and_shock(ndim):
    def shock(u, h):
        sign = -np.sign(f.across_gradient(f.smooth(u, 1.1, h), h))
        return sign * f.upwind(u, h, sign)

    check(sd.Dilation(), lambda u, h: f.upwind(u, h, 1), ndim, 2)
    check(sd.Erosion(), lambda u, h: -f.upwind(u, h, -1), ndim, 2)
    check(sd.ShockFilter(sigma=1.1), shock, ndim, 2)


@planes
def test_curvature(ndim):
    def signs(u, h):
        steps = [((f.neighbour(u, o) - u) / abs(o @ h), abs(o @ h)) for o in f.offsets(ndim)]
        return f.upwind(u, h, -1) * sum(d / (abs(d) + 2) / step for d, step in steps)

    check(sd.CurvatureMotion(), lambda u, h: f.laplacian(u, h) - f.across_gradient(u, h), ndim, 2)
    check(sd.CurvatureMotion(scheme="sign", epsilon=2), signs, ndim, 2)


@every_ndim
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_speckle_reducing(ndim, dtype):
    levels = iter(0.6 * np.exp(-5 * DT * np.arange(N_ITER)))
    estimator = sd.SpeckleReducingDiffusion(speckle_level=0.6, decay=5)
    check(estimator, lambda u, h: f.speckle_reducing(u, h, next(levels)), ndim, 2, dtype)


@every_ndim
@colours
def test_fourth_order(ndim, channels):
    check(
        sd.FourthOrderDiffusion(K=30, allow_unstable=True),
        lambda u, h: f.fourth_order(u, h, 30),
        ndim,
        channels,
    )


@every_ndim
@pytest.mark.parametrize("coupling", ["independent", "joint"])
def test_total_variation(rng, ndim, coupling):
    u, h = rng.uniform(0, 100, (2, *SHAPES[ndim])), np.array(SPACINGS[ndim])
    options = {"ndim": ndim, "channel_axis": 0, "spacing": h, "coupling": coupling}
    result = sd.TotalVariationFlow(weight=9, dt=DT, n_iter=8, **options).transform(u)
    assert_allclose(result, f.total_variation(u, h, 9, DT, 8, coupling == "joint"), atol=1e-9)


@every_ndim
def test_wave(rng, ndim):
    u, velocity, source = rng.normal(size=(3, *SHAPES[ndim]))
    h, dt = np.array(SPACINGS[ndim]), 0.2
    wave = sd.WaveEquation(speed=1.5, velocity=velocity, source=source, ndim=ndim, spacing=h, dt=dt)
    before, now = u, u + dt * velocity + dt**2 / 2 * (2.25 * f.laplacian(u, h) + source)
    for stage in wave.staged_transform(u):
        assert_allclose(stage, now, atol=1e-9)
        before, now = now, 2 * now - before + dt**2 * (2.25 * f.laplacian(now, h) + source)


@every_ndim
def test_aos_is_the_mean_of_implicit_steps(rng, ndim):
    u = rng.uniform(0, 100, (5, 4, 6)[:ndim])
    expected = 0
    for axis in range(ndim):
        difference = np.diff(np.eye(u.size).reshape(*u.shape, -1), axis=axis).reshape(-1, u.size)
        g = 1 / (1 + (difference @ u.ravel() / 20) ** 2)
        system = np.eye(u.size) + ndim * 7 * difference.T @ (g[:, None] * difference)
        expected += np.linalg.solve(system, u.ravel()) / ndim
    result = sd.PeronaMalik(K=20, dt=7, n_iter=1, solver="aos", ndim=ndim).transform(u)
    assert_allclose(result.ravel(), expected, atol=1e-9)


def test_fed_is_one_cycle_of_varying_steps(rng):
    u = x = rng.uniform(0, 100, (9, 11))
    length = 5
    for i in range(length):
        tau = 0.25 / (2 * np.cos(np.pi * (2 * i + 1) / (4 * length + 2)) ** 2)
        u = u + tau * f.laplacian(u, np.ones(2))
    cycle = sd.HeatEquation(solver="fed", dt=0.25 * length * (length + 1) / 3, n_iter=1)
    assert_allclose(cycle.transform(x), u, atol=1e-9)
