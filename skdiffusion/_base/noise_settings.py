"""What a user can say about the noise, and the model that follows from that and the image."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skdiffusion._base.parameters import (
    ARRAY,
    AUTO,
    NON_NEGATIVE,
    Auto,
    Rule,
    is_auto,
    one_of,
    parameter,
)
from skdiffusion._gate import Array, Layout
from skdiffusion.noise._internal import (
    KINDS,
    ChannelNoise,
    Excerpt,
    NoiseModel,
    fit_noise,
    from_profile,
    inverse_factors_of_patches,
    to_profile,
    warn_if_doubtful,
)

Level = float | Sequence[float] | Array | Auto
ProfileLike = Mapping[str, Any] | str | None

_LEVELS = Rule(
    ("an array of numbers >= 0",), lambda x: ARRAY.accepts(x) and np.min(x, initial=0) >= 0
)
_DICT = Rule(("a dict",), lambda x: isinstance(x, Mapping))


def level_parameter(meaning: str, *, default: str = "auto") -> Any:
    doc = (
        f"The noise's standard deviation in the image's own units. {meaning} It may be a number, "
        'one for each channel, or a map with the shape of one sample. "auto" estimates it.'
    )
    return parameter(default=default, rule=NON_NEGATIVE | _LEVELS | AUTO, doc=doc)


def kind_parameter(*, default: str = "auto") -> Any:
    doc = (
        'The kind of noise, if it is known. "gaussian" is white and the same everywhere. The '
        'variance of "poisson" grows linearly with the brightness, and the deviation of "speckle" '
        'in proportion to it. "rician" is that of MRI magnitudes, whose bias is then removed.'
    )
    return parameter(default=default, rule=one_of("auto", *KINDS), doc=doc)


def profile_parameter(strength: str, *, default: str = "auto") -> Any:
    doc = (
        "How the noise varies with brightness, place and channel, and which values are padding: a "
        'dict from estimate_params, "estimate" to find that in each image, or None for noise that '
        f'is the same everywhere. "auto" is "estimate", unless {strength} is given and nothing '
        "else is said of the noise."
    )
    return parameter(default=default, rule=one_of("auto", "estimate", None) | _DICT, doc=doc)


class NoiseSettings(NamedTuple):
    level: Level
    kind: str
    profile: ProfileLike
    layout: Layout
    #: Whether the filter's strength is left to the noise.
    is_strength_auto: bool

    @property
    def has_number(self) -> bool:
        return isinstance(self.level, float | int | np.number)

    @property
    def is_followed(self) -> bool:
        """Whether the run follows a model. If not, it is the plain equation."""
        is_detailed = self.kind != "auto" or not (self.has_number or is_auto(self.level))
        return is_detailed or (
            self.is_strength_auto if is_auto(self.profile) else self.profile is not None
        )

    @property
    def is_complete(self) -> bool:
        """Whether the model needs nothing of the image."""
        return not is_auto(self.level) and not isinstance(self.profile, str)

    def check(self, shape: tuple[int, ...]) -> None:
        """Raise if they do not fit a sample shaped (channels, *spatial)."""
        if not (self.has_number or is_auto(self.level)) or isinstance(self.profile, Mapping):
            self._replace(level=1.0 if is_auto(self.level) else self.level).model(shape)

    def settle(self, excerpt: Excerpt) -> "NoiseSettings":
        """Estimate whatever is not given."""
        if self.is_complete:
            return self
        found = fit_noise(excerpt, self.kind)
        settled = (
            self._replace(profile=to_profile(found)) if isinstance(self.profile, str) else self
        )
        if not is_auto(self.level):
            return settled
        warn_if_doubtful(found, excerpt)
        if not isinstance(self.profile, Mapping):
            return settled._replace(level=found.level)
        # The profile's factors have mean 1 on the image that it came from, but not on this one.
        values, relative = excerpt.patches.values, self._replace(level=1.0).model(excerpt.shape)
        inverse = inverse_factors_of_patches(relative, excerpt, values, excerpt.patches.corners)
        power = np.mean(inverse**-2, where=values == values) if found.level else 1.0
        return self._replace(level=found.level / float(power) ** 0.5)

    def model(self, shape: tuple[int, ...]) -> NoiseModel:
        """For a sample shaped (channels, *spatial), once the level is known."""
        level = float(self.level) if self.has_number else 1.0  # type: ignore[arg-type]
        if isinstance(self.profile, Mapping):
            noise = from_profile(self.profile, level, shape[0], len(shape) - 1)
        else:
            noise = NoiseModel(level, (ChannelNoise(),) * shape[0])
        if self.has_number:
            return noise
        levels = np.asarray(self.level, np.float64)
        if levels.shape == shape[:1] and (len(shape) > 2 or shape[0] > 1):
            return noise.with_levels(levels)
        return _with_map(noise, self._as_map(levels, shape))

    def _as_map(self, levels: Array, shape: tuple[int, ...]) -> Array:
        if levels.shape == shape[1:]:
            return levels[None, None]
        if levels.ndim == len(shape) and levels.size:
            stack = self.layout.split(levels, "noise_level").stack
            if stack.shape == (1, *shape):
                return stack
        raise ValueError(
            f"noise_level has shape {levels.shape}, but the sample has shape {shape[1:]} and "
            f"{shape[0]} channel(s). Give a number, one for each channel, or one for each pixel."
        )


def _with_map(noise: NoiseModel, levels: Array) -> NoiseModel:
    """A user's map replaces the estimated dependence on brightness and place."""
    spatial = tuple(range(2, levels.ndim))
    n_noisy = np.maximum(np.count_nonzero(levels, axis=spatial, keepdims=True), 1)
    means = np.sqrt((levels**2).sum(spatial, keepdims=True) / n_noisy)
    channels = tuple(replace(each, curve=None, place=None) for each in noise.channels)
    noise = replace(noise, channels=channels, given=levels / np.where(means > 0, means, 1))
    return noise.with_levels(np.broadcast_to(means.ravel(), len(channels)))
