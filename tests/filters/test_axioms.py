"""Scale-space properties, on seeded random inputs of every dimension."""

import formulas
import numpy as np
import pytest
from catalogue import each
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import skdiffusion as sd


def draw_case(data, entry, longest=12, **parameters):
    ndim = data.draw(st.sampled_from(entry.ndims))
    shape = data.draw(st.tuples(*[st.integers(1, longest)] * ndim, st.sampled_from([1, 3])))
    u = np.random.default_rng(data.draw(st.integers(0, 999))).uniform(0, 100, shape)
    return entry.make(ndim=ndim, channel_axis=-1, **parameters), u


@each()
@given(data=st.data())
def test_zero_steps_copy_the_input(entry, data):
    estimator, u = draw_case(data, entry, n_iter=0)
    result = estimator.transform(u)
    assert_array_equal(result, u)
    assert not np.shares_memory(result, u)


@each()
@given(data=st.data(), value=st.sampled_from([0.0, 5.0, -0.1, 1e12]))
def test_a_constant_is_unchanged(entry, data, value):
    estimator, u = draw_case(data, entry)
    assert_array_equal(estimator.transform(np.full_like(u, value)), value)


@each("restart")
@given(data=st.data(), m=st.integers(0, 4), n=st.integers(1, 4))
def test_steps_add_up(entry, data, m, n):
    estimator, u = draw_case(data, entry)

    def run(x, n_iter):
        return estimator.set_params(n_iter=n_iter).transform(x)

    assert_array_equal(run(run(u, m), n), run(u, m + n))


@each("symmetric")
@given(data=st.data())
def test_flips_and_transposes_commute(entry, data):
    estimator, u = draw_case(data, entry)
    order = [*data.draw(st.permutations(range(estimator.ndim))), estimator.ndim]
    axis = data.draw(st.integers(0, estimator.ndim - 1))

    def move(x):
        return np.flip(x, axis).transpose(order)

    assert_allclose(
        estimator.transform(move(u)),
        move(estimator.transform(u)),
        atol=1e-3 if entry.name == "sign" else 1e-8,
    )


@each("odd")
@given(data=st.data())
def test_negation_and_offsets_commute(entry, data):
    estimator, u = draw_case(data, entry)
    assert_allclose(estimator.transform(7 - u), 7 - estimator.transform(u), atol=1e-8)


def test_erosion_is_the_dual_of_dilation(rng):
    u = rng.normal(0, 300, (9, 9))
    assert_array_equal(sd.Erosion().transform(u), -sd.Dilation().transform(-u))


@each("mean")
@given(data=st.data())
def test_the_mean_is_kept(entry, data):
    estimator, u = draw_case(data, entry)
    space = tuple(range(estimator.ndim))
    assert_allclose(estimator.transform(u).mean(space), u.mean(space), atol=1e-10)


@each("range")
@given(data=st.data(), is_binary=st.booleans())
def test_the_maximum_principle_holds_up_to_the_limit(entry, data, is_binary):
    estimator, u = draw_case(data, entry, n_iter=6)
    estimator.set_params(spacing=[data.draw(st.floats(0.5, 3)) for _ in range(estimator.ndim)])
    estimator.set_params(dt=min(estimator.step_limit(), 50))
    u = 10 * np.round(u / 100) if is_binary else u
    for stage in estimator.staged_transform(u):
        assert u.min() - 1e-10 <= stage.min() <= stage.max() <= u.max() + 1e-10
        u = stage


@each("flat")
@given(data=st.data())
def test_everything_ends_at_the_mean(entry, data):
    estimator, u = draw_case(data, entry, longest=3, n_iter=400)
    assert abs(estimator.transform(u) - u.mean(tuple(range(estimator.ndim)))).max() < 0.01


@pytest.mark.parametrize("shape", [(24,), (9, 10), (6, 5, 6)])
@pytest.mark.parametrize("scheme", ["standard", "rotation-invariant"])
@given(seed=st.integers(0, 999), is_rough=st.booleans())
def test_the_tensor_limit_bounds_the_eigenvalues(shape, scheme, seed, is_rough):
    rng, size = np.random.default_rng(seed), np.prod(shape)
    tensor = 3 * formulas.random_tensors(rng, shape)
    estimator = sd.TensorDiffusion(
        tensor=tensor if is_rough else tensor[(0,) * len(shape)],
        scheme=scheme,
        ndim=len(shape),
        spacing=rng.uniform(0.7, 1.5, len(shape)),
        n_iter=1,
    )
    estimator.set_params(dt=estimator.step_limit())
    step = estimator.transform(np.eye(size).reshape(size, *shape)).reshape(size, size)
    assert_allclose(step, step.T, atol=1e-12)
    assert abs(np.linalg.eigvalsh(step)).max() <= 1 + 1e-12


LIMITS = [
    (sd.HeatEquation(ndim=1), 1 / 2, True),
    (sd.HeatEquation(ndim=1, spacing=0.05), 0.00125, True),
    (sd.HeatEquation(), 1 / 4, True),
    (sd.HeatEquation(conductivity=0.5), 1 / 2, True),
    (sd.HeatEquation(ndim=3), 1 / 6, True),
    (sd.PeronaMalik(K=1e100), 1 / 4, True),
    (sd.PeronaMalik(K=1e100, axes=0), 1 / 2, True),
    (sd.PeronaMalik(K=1e100, diffusivity=lambda s: 2 / (1 + s)), 1 / 8, True),
    (sd.PeronaMalik(K=1e100, connectivity=2), 1 / 6, False),
    (sd.PeronaMalik(K=1e100, connectivity=3, ndim=3), 3 / 44, False),
    (sd.DirectionalDiffusion(K=1e100), 1 / 4, True),
    (sd.TensorDiffusion(), 1 / 2, True),
    (sd.TensorDiffusion(ndim=3, tensor=2 * np.eye(3)), 1 / 4, True),
    (sd.TensorDiffusion(scheme="standard"), 1 / 4, True),
    (sd.EdgeEnhancingDiffusion(K=1e100), 1 / 2, True),
    (sd.EdgeEnhancingDiffusion(K=0.1, ndim=3), 1 / 2, False),
    (sd.CoherenceEnhancingDiffusion(alpha=1), 1 / 2, True),
    (sd.CoherenceEnhancingDiffusion(), 1 / 2, False),
    (sd.CurvatureMotion(), 1 / 4, False),
    (sd.CurvatureMotion(ndim=3), 1 / 6, False),
    (sd.CurvatureMotion(scheme="sign"), 1 / 8, False),
    (sd.SpeckleReducingDiffusion(speckle_level=1e100, decay=0), 1 / 4, True),
    (sd.TotalVariationFlow(weight=1e100), 1 / 8, False),
    (sd.FourthOrderDiffusion(K=1e100), 1 / 32, True),
    (sd.FourthOrderDiffusion(K=1e100, ndim=3), 1 / 72, False),
    (sd.Dilation(), 1 / 2, False),
    (sd.ShockFilter(), 1 / 2, False),
    (sd.WaveEquation(ndim=1, spacing=0.02, speed=2), 0.01, True),
    (sd.WaveEquation(), 2**-0.5, True),
]


@pytest.mark.parametrize(("estimator", "limit", "is_sharp"), LIMITS)
def test_step_limits(rng, estimator, limit, is_sharp):
    u = rng.uniform(-1, 1, (14,) * estimator.ndim)
    assert estimator.step_limit() == pytest.approx(limit)
    assert estimator.set_params(n_iter=1).estimate_params(u)["dt"] == pytest.approx(0.8 * limit)
    assert abs(estimator.set_params(dt=limit, n_iter=300).transform(u)).max() < 4
    with pytest.raises(ValueError, match=f"limit of {limit:.6g}.*allow_unstable"):
        estimator.set_params(dt=1.05 * limit).transform(u)
    if is_sharp:
        assert abs(estimator.set_params(allow_unstable=True).transform(u)).max() > 1e3


def test_a_checkerboard_is_refused_in_3d_only():
    sd.PeronaMalik(dt=0.25).transform(np.indices((6, 6)).sum(axis=0) % 2)
    with pytest.raises(ValueError, match=r'0\.166667 \(1/6\).*solver="aos"'):
        sd.PeronaMalik(dt=0.25, ndim=3).transform(np.indices((6, 6, 6)).sum(axis=0) % 2)


SOLVED = [
    (sd.HeatEquation(), "aos"),
    (sd.HeatEquation(), "fed"),
    (sd.PeronaMalik(K=20, sigma=1), "aos"),
    (sd.PeronaMalik(K=20, sigma=1, connectivity=2), "aos"),
    (sd.PeronaMalik(K=20, sigma=1), "fed"),
    (sd.EdgeEnhancingDiffusion(K=10, sigma=1), "fed"),
    (sd.CoherenceEnhancingDiffusion(scheme="standard"), "fed"),
    (sd.TensorDiffusion(tensor=[[1, 0.5], [0.5, 0.4]]), "fed"),
]


@pytest.mark.parametrize(("estimator", "solver"), SOLVED)
def test_solvers_converge_and_survive_long_steps(photograph, estimator, solver):
    u = photograph[60:100, 60:100]

    def run(solver, dt, t=4):
        return estimator.set_params(solver=solver, dt=dt, n_iter=round(t / dt)).transform(u)

    exact = run("explicit", 0.005)
    errors = [abs(run(solver, dt) - exact).mean() for dt in (2, 0.25, 0.03125)]
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert errors[2] < 0.1  # of 255: AOS is first order in time
    far = run(solver, 50, t=1000)
    assert far.mean() == pytest.approx(u.mean(), rel=1e-5)
    assert far.std() < u.std()


@pytest.mark.parametrize(
    "cls", [sd.PeronaMalik, sd.DirectionalDiffusion, sd.EdgeEnhancingDiffusion]
)
@pytest.mark.parametrize("name", formulas.DIFFUSIVITIES)
def test_no_diffusivity_blows_up_in_a_long_run(rng, photograph, cls, name):
    u = photograph[60:110, 60:110] + rng.normal(0, 10, (50, 50))
    estimator = cls(K=15, diffusivity=name, n_iter=1000)
    assert np.ptp(estimator.set_params(dt=estimator.step_limit()).transform(u)) < 1.2 * np.ptp(u)
