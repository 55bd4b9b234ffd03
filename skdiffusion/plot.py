"""Matplotlib views of what a filter does. Each draws on the axes given, or on a new figure."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from skimage.measure import profile_line

from skdiffusion._gate import Layout
from skdiffusion.noise._internal import BAND_EDGES, check_kind, estimate_model, levels_of
from skdiffusion.numerics._internal import NAMES, Diffusivity

__all__ = [
    "before_after",
    "diffusivity",
    "directional_coefficients",
    "flux",
    "line_profile",
    "noise",
    "scale_space",
]

_ChannelAxis: TypeAlias = int | Literal["auto"] | None
_Choice: TypeAlias = str | Callable[[np.ndarray], np.ndarray]
_Range: TypeAlias = tuple[float, float]


def before_after(
    before: ArrayLike,
    after: ArrayLike,
    *,
    value_range: _Range | None = None,
    ndim: int = 2,
    channel_axis: _ChannelAxis = "auto",
    axes: Sequence[Axes] | np.ndarray | None = None,
) -> np.ndarray:
    """Show an image, its filtered version and their difference, side by side.

    Parameters
    ----------
    before, after : array-like
        One signal, image or volume each, of the same shape. A volume shows its middle slice.
    value_range : (float, float), optional
        The values shown as black and white. By default, those of `before` without its outliers.
    ndim, channel_axis
        As for the filters.
    axes : three Axes, optional

    Returns
    -------
    ndarray of three Axes
        In the last, mid-grey is no change, and the title gives the scale.
    """
    layout = Layout(ndim=ndim, channel_axis=channel_axis)
    first, second = _read(layout, before, "before"), _read(layout, after, "after")
    if first.shape != second.shape:
        raise ValueError(
            f"before has shape {np.shape(before)} and after has {np.shape(after)}. "
            "A difference needs equal shapes."
        )
    first, second = _visible(first), _visible(second)
    window = _window(first, value_range)
    change = second - first
    limit = float(np.abs(change[np.isfinite(change)]).max(initial=0))
    panels = _panels(axes, 3, first)
    _show(panels[0], first, window, "before")
    _show(panels[1], second, window, "after")
    _show(panels[2], change, (-limit or -1, limit or 1), f"after − before (±{limit:.3g})")
    return panels


def scale_space(
    estimator: Any,
    image: ArrayLike,
    steps: Sequence[int] = (0, 5, 20, 80),
    *,
    value_range: _Range | None = None,
    axes: Sequence[Axes] | np.ndarray | None = None,
) -> np.ndarray:
    """Show one run of a filter after several numbers of steps.

    Parameters
    ----------
    estimator : filter
        Its `n_iter` is ignored; its `ndim` and `channel_axis` say what `image` is.
    image : array-like
        One signal, image or volume. A volume shows its middle slice.
    steps : sequence of int
        Increasing step counts. 0 is the image itself.
    value_range : (float, float), optional
        The values shown as black and white. By default, those of `image` without its outliers.
    axes : one Axes for each step count, optional

    Returns
    -------
    ndarray of Axes
    """
    staged = getattr(estimator, "staged_transform", None)
    if staged is None or "steps" not in inspect.signature(staged).parameters:
        raise TypeError(
            f"scale_space needs a filter that runs in steps, such as PeronaMalik(); got "
            f"{estimator!r}. For a Pipeline, apply the earlier steps and pass the last."
        )
    if len(steps) == 0:
        raise ValueError("steps is empty. Give step counts such as (0, 5, 20).")
    layout = Layout.of(estimator)
    start = _visible(_read(layout, image, "image"))
    window = _window(start, value_range)
    stages = [_visible(_read(layout, stage, "image")) for stage in staged(image, steps=list(steps))]
    panels = _panels(axes, len(steps), start)
    for ax, count, stage in zip(panels, steps, stages, strict=True):
        _show(ax, stage, window, f"{count} step{'' if count == 1 else 's'}")
    return panels


def noise(
    image: ArrayLike,
    *,
    ndim: int = 2,
    channel_axis: _ChannelAxis = "auto",
    kind: str = "auto",
    axes: Sequence[Axes] | np.ndarray | None = None,
) -> np.ndarray:
    """Show an image's estimated noise: its map, its level against brightness, and its spectrum.

    Parameters
    ----------
    image : array-like
        One signal, image or volume. The map shows the middle slice of a volume, and the root mean
        square over the channels.
    ndim, channel_axis, kind
        As for `skdiffusion.noise.estimate_noise`.
    axes : three Axes, optional

    Returns
    -------
    ndarray of three Axes
        The spectrum has a line for each axis of each channel. White noise is 1 throughout.
    """
    check_kind(kind)
    sample = _read(Layout(ndim=ndim, channel_axis=channel_axis), image, "image")
    model = estimate_model(sample, kind)
    levels = np.sqrt(np.mean(levels_of(model, sample).astype(float) ** 2, axis=0, keepdims=True))
    if axes is None:
        axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")[1]
    on_map, by_brightness, by_frequency = panels = _panels(axes, 3, levels)
    shown = _visible(levels)
    _show(
        on_map, shown, (0, np.nan_to_num(shown).max() or 1), f"noise map (level {model.level:.3g})"
    )
    for picture in on_map.images:
        picture.set_cmap("viridis")
        on_map.figure.colorbar(picture, ax=on_map)
    for number, (channel, values) in enumerate(zip(model.channels, sample, strict=True)):
        label, colour = f"channel {number}", f"C{number}"
        low, high = np.nanpercentile(values.astype(float), [0.5, 99.5])
        brightness = np.linspace(low, high, 200)
        by_brightness.plot(
            brightness, model.level * channel.factor_at(brightness), color=colour, label=label
        )
        for axis, style in zip(range(ndim), ("-", "--", ":"), strict=False):
            name = f"axis {axis}" if number == 0 else None
            power = channel.power_along(axis)
            by_frequency.stairs(
                power,
                BAND_EDGES / BAND_EDGES[-1] / 2,
                baseline=None,
                color=colour,
                ls=style,
                label=name,
            )
    by_brightness.set(
        title="level against brightness", xlabel="brightness", ylabel="standard deviation"
    )
    by_frequency.set(title="spectrum", xlabel="cycles per pixel", ylabel="relative power")
    for ax in (by_brightness, by_frequency):
        ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    by_frequency.legend()
    if len(sample) > 1:
        by_brightness.legend()
    return panels


def line_profile(
    images: ArrayLike | Mapping[str, ArrayLike],
    start: tuple[float, float] | None = None,
    end: tuple[float, float] | None = None,
    *,
    channel_axis: _ChannelAxis = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Plot the values along a line through one or several images.

    Parameters
    ----------
    images : array-like, or dict from label to array-like
        2-D images. A colour image gives one curve for each channel.
    start, end : (row, column), optional
        The line's ends, both included. By default, those of the middle row.
    channel_axis
        As for the filters.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    layout = Layout(ndim=2, channel_axis=channel_axis)
    labelled = images if isinstance(images, Mapping) else {"": images}
    curves = []
    for label, image in labelled.items():
        sample = _read(layout, image, label or "images").astype(float)
        _, height, width = sample.shape
        ends = (
            (height // 2, 0) if start is None else start,
            (height // 2, width - 1) if end is None else end,
        )
        for point in ends:
            if np.shape(point) != (2,) or not (
                0 <= point[0] <= height - 1 and 0 <= point[1] <= width - 1
            ):
                raise ValueError(
                    f"{point} is not a point of an image of {height} rows and {width} columns. "
                    "Give start and end as (row, column)."
                )
        for index, channel in enumerate(sample):
            values = profile_line(channel, *ends, order=1, mode="nearest")
            distance = np.linspace(0, np.hypot(*np.subtract(*ends)), len(values))
            name = f"{label} channel {index}".strip() if len(sample) > 1 else label
            curves.append((distance, values, name))

    ax = _one_axes(ax)
    for distance, values, name in curves:
        ax.plot(distance, values, label=name)
    ax.set(xlabel="distance along the line (pixels)", ylabel="value")
    if any(name for _, _, name in curves):
        ax.legend()
    return ax


def diffusivity(
    diffusivities: _Choice | Sequence[_Choice] = NAMES,
    *,
    K: float = 1.0,
    alpha: float = 1.0,
    ax: Axes | None = None,
) -> Axes:
    """Plot ``g(|∇u| / K)``: the share of the smoothing that is left at each gradient.

    Parameters
    ----------
    diffusivities : str, callable, or a sequence of them
        Names as for `PeronaMalik`, or functions g(s). By default, all the named ones.
    K : float
        The edge threshold. Gradients from 0 to 4 K are shown.
    alpha : float
        The exponent of "lorentz".
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    s = _gradients(K)
    curves = [(name, g(s)) for name, g in _resolve(diffusivities, alpha)]
    return _draw_curves(ax, K * s, curves, "diffusivity g")


def flux(
    diffusivities: _Choice | Sequence[_Choice] = NAMES,
    *,
    K: float = 1.0,
    alpha: float = 1.0,
    ax: Axes | None = None,
) -> Axes:
    """Plot the flux ``|∇u| g(|∇u| / K)``. Edges blur where it rises, and sharpen where it falls.

    The parameters and the result are those of `diffusivity`.
    """
    s = _gradients(K)
    curves = [(name, K * s * g(s)) for name, g in _resolve(diffusivities, alpha)]
    return _draw_curves(ax, K * s, curves, "flux Φ = |∇u| g")


def directional_coefficients(
    diffusivities: _Choice | Sequence[_Choice] = "charbonnier",
    *,
    K: float = 1.0,
    alpha: float = 1.0,
    ax: Axes | None = None,
) -> Axes:
    """Plot the coefficients of u_t = g u_ξξ + Φ′ u_ηη: along an edge (g) and across it (Φ′).

    The parameters and the result are those of `diffusivity`, but the default is "charbonnier".
    """
    s = _gradients(K)
    resolved = _resolve(diffusivities, alpha)
    ax = _one_axes(ax)
    for name, g in resolved:
        (along,) = ax.plot(K * s, g(s), label=f"{name}, along the edge")
        ax.plot(K * s, g.flux_slope(s), "--", color=along.get_color(), label=f"{name}, across")
    return _draw_curves(ax, K * s, [], "coefficient")


def _gradients(K: float) -> np.ndarray:
    """Return the values of |∇u| / K to plot."""
    if isinstance(K, str) or not 0 < K < np.inf:
        raise ValueError(f"K must be a positive number; got {K!r}.")
    return np.linspace(0, 4, 401)


def _resolve(choices: _Choice | Sequence[_Choice], alpha: float) -> list[tuple[str, Diffusivity]]:
    listed = [choices] if isinstance(choices, str) or callable(choices) else choices
    if len(listed) == 0:
        raise ValueError(f"diffusivities is empty. Choose from {', '.join(NAMES)}.")
    return [(getattr(each, "__name__", str(each)), Diffusivity(each, alpha)) for each in listed]


def _draw_curves(
    ax: Axes | None, gradients: np.ndarray, curves: list[tuple[str, np.ndarray]], ylabel: str
) -> Axes:
    ax = _one_axes(ax)
    for index, (name, values) in enumerate(curves):
        # At alpha=1, lorentz is rational, and would hide it.
        repeats = any(np.allclose(values, earlier) for _, earlier in curves[:index])
        ax.plot(gradients, values, ":" if repeats else "-", label=name)
    ax.set(xlabel="gradient |∇u|", ylabel=ylabel, xlim=(0, gradients[-1]))
    ax.legend()
    return ax


def _read(layout: Layout, image: ArrayLike, name: str) -> np.ndarray:
    samples = layout.read(image, allow_nan=True).samples
    if len(samples) != 1:
        raise ValueError(
            f"{name} holds {len(samples)} samples, and a plot shows one. "
            "Pass one of them, or set ndim or channel_axis if it is a single sample."
        )
    return samples[0]


def _visible(sample: np.ndarray) -> np.ndarray:
    """Return the colour channels, or else the first, of a sample or of its middle slice."""
    sample = sample[:3] if len(sample) in (3, 4) else sample[:1]
    return (sample[:, sample.shape[1] // 2] if sample.ndim == 4 else sample).astype(float)


def _window(sample: np.ndarray, value_range: _Range | None) -> _Range:
    if value_range is not None:
        if np.shape(value_range) != (2,) or not value_range[0] < value_range[1]:
            raise ValueError(f"value_range must be (low, high), low < high; got {value_range}.")
        return value_range
    # A signal is not clipped, and a few bright points may be all that an image holds.
    for tail in (0.5 if sample.ndim == 3 else 0, 0):
        low, high = np.nanpercentile(sample, [tail, 100 - tail])
        if low < high:
            return low, high
    return low - (abs(low) or 1), high + (abs(low) or 1)


def _one_axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _panels(axes: Sequence[Axes] | np.ndarray | None, count: int, sample: np.ndarray) -> np.ndarray:
    if axes is None:
        aspect = np.clip(sample.shape[1] / sample.shape[2], 0.3, 2) if sample.ndim == 3 else 0.7
        size = (3 * count, 3 * aspect + 0.3)
        return plt.subplots(1, count, figsize=size, layout="constrained", squeeze=False)[1][0]
    panels = np.ravel(np.asarray(axes, dtype=object))
    if len(panels) != count:
        raise ValueError(f"This plot needs {count} axes; got {len(panels)}.")
    return panels


def _show(ax: Axes, sample: np.ndarray, window: _Range, title: str) -> None:
    low, high = window
    ax.set_title(title)
    if sample.ndim == 2:
        ax.plot(sample.T)
        ax.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
        return
    if len(sample) == 3:
        ax.imshow(np.moveaxis((sample - low) / (high - low), 0, -1).clip(0, 1))
    else:
        ax.imshow(sample[0], cmap="gray", vmin=low, vmax=high)
    ax.set(xticks=[], yticks=[])
