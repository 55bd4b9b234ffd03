"""A noise model without its level, as plain values that can be printed, edited and stored."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._estimator.blocks import N_BANDS
from skdiffusion.noise._model import ChannelNoise, NoiseModel

Profile = dict[str, Any]

_KEYS = {"channels", "correlation", "padding", "region"}
_CHANNEL_KEYS = {"gain", "brightness", "factor", "place", "spectrum", "tail", "error"}
_DECIMALS = 4


def to_profile(noise: NoiseModel) -> Profile:
    """What is at its neutral value is left out."""
    profile: Profile = {"channels": [_channel_to_dict(channel) for channel in noise.channels]}
    if noise.correlation:
        profile["correlation"] = round(noise.correlation, _DECIMALS)
    if noise.padding:
        profile["padding"] = noise.padding
    if noise.region is not None and any(each.place is not None for each in noise.channels):
        profile["region"] = noise.region.tolist()
    return profile


def _channel_to_dict(channel: ChannelNoise) -> Profile:
    result: Profile = {"gain": channel.gain}
    if channel.curve is not None:
        result["brightness"] = channel.curve[0].tolist()
        result["factor"] = channel.curve[1].round(_DECIMALS).tolist()
    for name, array in (("place", channel.place), ("spectrum", channel.spectrum)):
        if array is not None:
            result[name] = array.round(_DECIMALS).tolist()
    return result | {"tail": round(channel.tail, 3), "error": round(channel.error, 3)}


def from_profile(
    profile: Mapping[str, Any], level: float, n_channels: int, ndim: int
) -> NoiseModel:
    """For a sample of this kind. What a profile of another kind of sample cannot say is neutral."""
    try:
        _check_keys(profile, _KEYS)
        channels = [_channel_from_dict(each, ndim) for each in profile.get("channels") or [{}]]
        if len(channels) != n_channels:
            channels = [replace(max(channels, key=lambda each: each.gain), gain=1.0)] * n_channels
        padding = [_numbers(each, "padding", is_signed=True) for each in profile.get("padding", [])]
        region = _numbers(profile.get("region", []), "region")
        if region.shape == (ndim, 2) and not (region[:, 0] < region[:, 1]).all():
            raise ValueError("each pair of region must rise")
        return NoiseModel(
            level,
            tuple(channels),
            min(float(_numbers(profile.get("correlation", 0), "correlation")), 1.0),
            [each.tolist() for each in padding if each.shape == (n_channels,)],
            region if region.shape == (ndim, 2) else None,
        )
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(
            f"noise_profile is not as estimate_params gives it: {str(error).rstrip('.')}."
        ) from None


def _channel_from_dict(stored: Mapping[str, Any], ndim: int) -> ChannelNoise:
    _check_keys(stored, _CHANNEL_KEYS)
    arrays = {
        name: _numbers(value, name, is_signed=name in ("brightness", "tail"))
        for name, value in stored.items()
    }
    curve = None
    if "brightness" in arrays or "factor" in arrays:
        x, y = (arrays.get(name, np.empty(0)) for name in ("brightness", "factor"))
        if x.ndim != 1 or x.shape != y.shape or len(x) < 2 or not (np.diff(x) > 0).all():
            raise ValueError("brightness must be rising numbers, each with its factor")
        curve = np.array([x, y])
    place, spectrum = arrays.get("place"), arrays.get("spectrum")
    if place is not None and min(place.shape, default=0) < 2:
        raise ValueError("place must have at least two factors along each axis")
    if spectrum is not None and (set(spectrum.shape) != {N_BANDS} or not spectrum.any()):
        raise ValueError(f"spectrum must have {N_BANDS} powers along each axis")
    return ChannelNoise(
        float(arrays.get("gain", 1)),
        curve,
        place if place is not None and place.ndim == ndim else None,
        spectrum if spectrum is not None and spectrum.ndim == ndim else None,
        float(arrays.get("tail", 0)),
        float(arrays.get("error", 0)),
    )


def _check_keys(stored: Mapping[str, Any], known: set[str]) -> None:
    if unknown := stored.keys() - known:
        raise ValueError(f"it has the key {unknown.pop()!r}, not among {', '.join(sorted(known))}")


def _numbers(value: Any, name: str, *, is_signed: bool = False) -> Array:
    array = np.array(value, np.float64)
    if not np.isfinite(array).all() or (not is_signed and (array < 0).any()):
        raise ValueError(f"{name} must be finite{'' if is_signed else ' and not negative'}")
    return array
