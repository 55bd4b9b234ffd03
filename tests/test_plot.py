import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.pipeline import make_pipeline

from skdiffusion import HeatEquation, plot

IMAGE = np.random.default_rng(0).integers(0, 256, (12, 16), dtype=np.uint8)


@pytest.fixture(autouse=True)
def headless():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def shown(ax):
    return np.asarray(ax.images[0].get_array())


def test_before_after_draws_on_the_axes_given():
    axes = Figure().subplots(1, 3)
    returned = plot.before_after(IMAGE, IMAGE // 2, value_range=(0, 255), axes=axes)
    assert list(returned) == list(axes)
    assert plt.get_fignums() == []
    np.testing.assert_array_equal(shown(axes[1]), IMAGE // 2)
    np.testing.assert_array_equal(shown(axes[2]), (IMAGE // 2).astype(int) - IMAGE)
    assert axes[0].images[0].get_clim() == axes[1].images[0].get_clim() == (0, 255)
    assert sum(axes[2].images[0].get_clim()) == 0


def test_colour_volumes_signals_and_constants():
    colour = np.stack([IMAGE, IMAGE // 2, IMAGE // 3]) * 257.0
    axes = plot.before_after(colour, colour, channel_axis=0, value_range=(0, 65535))
    np.testing.assert_allclose(shown(axes[0]), np.moveaxis(colour, 0, -1) / 65535)
    np.testing.assert_array_equal(shown(axes[2]), 0.5)
    np.testing.assert_array_equal(shown(plot.before_after(colour, colour, ndim=3)[0]), colour[1])
    signal = plot.before_after(IMAGE[0], IMAGE[1], ndim=1)[1]
    np.testing.assert_array_equal(signal.lines[0].get_ydata(), IMAGE[1])
    flat = np.full((5, 5, 3), 7.0)
    np.testing.assert_array_equal(shown(plot.before_after(flat, flat)[0]), 0.5)


def test_scale_space_shows_each_step_count():
    axes = plot.scale_space(HeatEquation(), IMAGE, [0, 1, 6])
    assert [ax.get_title() for ax in axes] == ["0 steps", "1 step", "6 steps"]
    for ax, n_iter in zip(axes, [0, 1, 6], strict=True):
        np.testing.assert_array_equal(shown(ax), HeatEquation(n_iter=n_iter).transform(IMAGE))


def test_line_profile_follows_the_line():
    np.testing.assert_allclose(plot.line_profile(IMAGE).lines[0].get_ydata(), IMAGE[6])
    plane = np.add.outer(10 * np.arange(9), np.arange(9))
    ax = plot.line_profile({"grey": plane, "colour": np.dstack([plane] * 3)}, (0, 0), (3, 4))
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [np.arange(6), 6.8 * np.arange(6)])
    assert [line.get_label() for line in ax.lines[:2]] == ["grey", "colour channel 0"]


def test_curves_follow_the_formulas():
    r, g = plot.diffusivity("lorentz", K=10, alpha=2).lines[0].get_data()
    np.testing.assert_allclose(g, 1 / (1 + (r / 10) ** 3))
    r, flux = plot.flux(lambda s: np.exp(-s), K=10).lines[0].get_data()
    np.testing.assert_allclose(flux, r * np.exp(-r / 10))
    along, across = plot.directional_coefficients().lines
    r = along.get_xdata()
    np.testing.assert_allclose(along.get_ydata(), (1 + r**2) ** -0.5)
    np.testing.assert_allclose(across.get_ydata(), (1 + r**2) ** -1.5)
    assert len(plot.diffusivity().lines) == 7


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot.before_after(IMAGE, IMAGE.T), "equal shapes"),
        (lambda: plot.before_after([IMAGE, IMAGE], [IMAGE, IMAGE]), "holds 2 samples"),
        (lambda: plot.before_after(IMAGE, IMAGE, value_range=(1, 0)), "low < high"),
        (lambda: plot.before_after(IMAGE, IMAGE, axes=Figure().subplots(2)), "needs 3 axes"),
        (lambda: plot.scale_space(make_pipeline(HeatEquation()), IMAGE), "runs in steps"),
        (lambda: plot.scale_space(HeatEquation(), IMAGE, [3, 1]), "increasing"),
        (lambda: plot.line_profile(IMAGE, (0, 0), (12, 0)), "12 rows"),
        (lambda: plot.flux("expo"), "Unknown diffusivity"),
        (lambda: plot.flux(K=0), "positive"),
    ],
)
def test_bad_input_is_refused_before_a_figure_opens(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
    assert plt.get_fignums() == []


@pytest.mark.parametrize("shape", [(128, 128), (128, 128, 2), (20, 64, 128), (500,)])
def test_the_noise_plot_shows_the_estimate(rng, shape):
    ndim = len(shape) - (shape[-1] == 2)
    brightness = np.linspace(20, 400, shape[ndim - 1]).reshape(-1, *(1,) * (len(shape) - ndim))
    on_map, by_brightness, spectrum = plot.noise(rng.poisson(brightness, shape), ndim=ndim)
    assert "noise map" in on_map.get_title() and len(spectrum.patches) == ndim * (
        1 + (shape[-1] == 2)
    )
    x, y = by_brightness.lines[0].get_data()
    if ndim > 1:
        np.testing.assert_allclose(y[40:160], np.sqrt(x[40:160]), rtol=0.2)
