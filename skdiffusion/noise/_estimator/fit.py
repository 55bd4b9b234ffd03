"""Estimate a noise model, channel by channel."""

import math
from dataclasses import replace

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._estimator.blocks import BAND_SHARES, N_BANDS, SIDE
from skdiffusion.noise._estimator.differences import level_from_differences
from skdiffusion.noise._estimator.features import (
    N_KNOTS,
    N_NODES,
    describe,
    hat_weights,
    node_weights,
    plane_axes,
)
from skdiffusion.noise._estimator.kinds import levels_of_kind
from skdiffusion.noise._estimator.network import read_noise
from skdiffusion.noise._excerpt.patches import Patches
from skdiffusion.noise._excerpt.real_data import Excerpt
from skdiffusion.noise._model import ChannelNoise, NoiseModel

# A factor that stays this near 1 is taken to be 1, which makes filtering faster.
_NEGLIGIBLE = 0.06
# Blocks with less than this share of the usual roughness are background, and not part of the mean.
_BACKGROUND = 0.05
# The curve goes on for this multiple of the range of brightness that was seen.
_EXTRAPOLATION = 3.0
# Texture, which the channels share, alone can make their noise seem this correlated.
_LEAST_CORRELATION = 0.25
# For `_with_caution`. Where the noise is seen, the quietest third of the blocks has an excess of 1
# to 3. White noise that is read with a small error is right even where it is not seen.
_ENOUGH_BLOCKS, _NEARLY_ALONE = 100, 3.0
_UNSURE_ERROR, _UNSURE_POWER = 0.08, 1.5


def fit_noise(excerpt: Excerpt, kind: str = "auto") -> NoiseModel:
    patches = excerpt.patches
    channels = [_fit_channel(values, patches, kind) for values in patches.values.swapaxes(0, 1)]
    levels = np.array([channel.gain for channel in channels])
    ends = np.array([(part.start, part.stop) for part in patches.box])
    noise = NoiseModel(
        0.0,
        tuple(replace(channel, gain=1.0) for channel in channels),
        _correlation(patches, levels, kind),
        excerpt.padding,
        ends / np.array(excerpt.extent)[:, None],
    )
    return noise.with_levels(levels)


def _fit_channel(values: Array, patches: Patches, kind: str) -> ChannelNoise:
    """Its gain is its level in the image's units."""
    sides = values.shape[1:]
    axes = plane_axes(sides)
    seen = axes and describe(values, patches, axes)
    if not axes or not seen:
        level, error = level_from_differences(values)
        return ChannelNoise(level, error=error)
    reading = read_noise(seen)
    on_knots, levels, places = hat_weights(seen.on_knots, N_KNOTS), reading.levels, reading.places
    # Few pixels lie at the last knot, and too high a level there is the cheaper mistake.
    levels[-1] = levels[-2:].max()
    spectrum = None if kind == "gaussian" else _spectrum(reading.spectrum, values, patches, axes)
    if kind != "auto":
        by_place = node_weights(seen.on_nodes) @ places
        # Coils make the noise of MRI uneven. The other kinds are the same everywhere.
        kept = by_place / (seen.shares @ by_place) if kind == "rician" else 1.0
        places = places / (seen.shares @ by_place) if kind == "rician" else np.ones_like(places)
        estimated = seen.reference * (on_knots @ levels) * by_place / kept
        levels = levels_of_kind(kind, seen.knots, on_knots @ seen.knots, estimated, seen.shares)
        levels /= seen.reference

    by_place = node_weights(seen.on_nodes) @ places
    by_block = on_knots @ levels * by_place
    roughness = np.minimum(seen.roughness, by_block)  # an edge makes no block noisy
    usual = np.average(roughness, weights=seen.shares * roughness**2)
    shares = seen.shares * (roughness >= _BACKGROUND * usual)
    level, mean_place = (math.sqrt(np.average(x**2, weights=shares)) for x in (by_block, by_place))
    places, factors = places / mean_place, levels * mean_place / level
    channel = ChannelNoise(
        seen.reference * level,
        None if _is_even(factors) else _curve(seen.knots, factors),
        None if _is_even(places) else places.reshape((N_NODES[len(sides)],) * len(sides)),
        spectrum,
        0.0 if kind == "gaussian" else max(reading.tail, 0.0),
        reading.error,
    )
    return _with_caution(channel, seen.variances / by_block**2)


def _with_caution(channel: ChannelNoise, excess: Array) -> ChannelNoise:
    """Lower a level that rests on a few blocks, none of which shows the noise nearly alone.

    That is the case of a scan of low resolution, whose anatomy passes for noise. Filtering it can
    gain little and destroy much. `excess` is each block's variance over that of its noise.
    """
    is_unsure = channel.error > _UNSURE_ERROR or channel.coarse_power > _UNSURE_POWER
    if len(excess) >= _ENOUGH_BLOCKS or not is_unsure:
        return channel
    factor = min(_NEARLY_ALONE / max(float(np.quantile(excess, 1 / 3)), 1e-30), 1.0)
    return replace(channel, gain=channel.gain * factor, error=max(channel.error, 1 - factor))


def _is_even(factors: Array) -> bool:
    return bool(np.abs(factors - 1).max() < _NEGLIGIBLE)


def _curve(knots: Array, factors: Array) -> Array | None:
    """Where the variance rises towards an end, it goes on rising in a line."""
    x, y = (knots, factors) if knots[0] < knots[-1] else (knots[::-1], factors[::-1])
    if not (np.diff(x) > 0).all():  # the range is lost in the rounding of a huge offset
        return None
    distance = _EXTRAPOLATION * (x[-1] - x[0])

    def beyond(end: int, inner: int) -> float:
        rise = max(y[end] ** 2 - y[inner] ** 2, 0) / max(abs(x[end] - x[inner]), distance / 12)
        return math.sqrt(y[end] ** 2 + rise * distance)

    middle = len(x) // 2
    ends = beyond(0, middle - 1), beyond(-1, middle)
    return np.array([[x[0] - distance, *x, x[-1] + distance], [ends[0], *y, ends[1]]])


def _spectrum(plane: Array, values: Array, patches: Patches, axes: tuple[int, int]) -> Array | None:
    """In a volume, the planes' spectrum times that along the third axis, from planes across it."""
    spectrum = plane
    if values.ndim == 4:
        [across], profile = {0, 1, 2} - set(axes), np.ones(N_BANDS)
        seen = values.shape[1 + across] >= SIDE and describe(values, patches, (across, axes[1]))
        if seen:
            profile = read_noise(seen).spectrum @ BAND_SHARES
        spectrum = np.moveaxis(np.multiply.outer(profile, plane), 0, across)
    return None if _is_even(np.sqrt(spectrum)) else spectrum


def _correlation(patches: Patches, levels: Array, kind: str) -> float:
    """From the noise in the sum of the channels, whose variance holds their covariances."""
    count = np.count_nonzero(levels)
    if count < 2:
        return 0.0
    weights = np.divide(1, levels, out=np.zeros_like(levels), where=levels > 0)
    summed = np.einsum("pc...,c->p...", patches.values, weights.astype(patches.values.dtype))
    variance = _fit_channel(summed, patches, "gaussian" if kind == "gaussian" else "auto").gain ** 2
    correlation = (variance - count) / (count**2 - count)
    return min(float(correlation), 1.0) if correlation > _LEAST_CORRELATION else 0.0
