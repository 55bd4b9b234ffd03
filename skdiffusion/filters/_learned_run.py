"""How the learned diffusion runs on a sample whose noise is known: its channels and its slices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skdiffusion._base import Slices
from skdiffusion._gate import Array
from skdiffusion.noise._internal import (
    Excerpt,
    LearnedModel,
    NoiseModel,
    Trials,
    looks_like_colour,
    may_be_colour,
    principal_components,
)
from skdiffusion.numerics._internal import Evolution, LearnedDiffusion, Shape, Stages

Channels = str | Sequence[Sequence[float]] | Array

# The error hardly changes between shares that are this finely spaced.
_SHARE_STEPS = 16


class LearnedRun(NamedTuple):
    model: LearnedModel
    noise: NoiseModel
    channels: Channels
    has_gaps: bool
    dtype: np.dtype
    periodic: tuple[int, ...] = ()

    @property
    def is_clean(self) -> bool:
        return bool(self.noise.level < np.finfo(self.dtype).tiny)

    def stepper(self, shape: Shape) -> Stages:
        count, basis = len(self.noise.channels), None
        # Like a profile, what was estimated on one image also serves one with other channels.
        is_colour = isinstance(self.channels, str) and self.channels == "rgb" and count == 3
        if not isinstance(self.channels, str) and len(self.channels) == count:
            basis = np.array(self.channels, np.float64, order="C")
            basis /= np.linalg.norm(basis, axis=1, keepdims=True)
        stages = self.model.steps(self.noise, shape, is_colour, self.dtype)
        operator = LearnedDiffusion(stages, self.noise.level, basis)
        return Stages(operator.omitting_nan() if self.has_gaps else operator, self.periodic)

    def slices(self, shape: Shape, axis: int, share: float) -> Slices:
        model = self.model if self.model.has_steps_for(2) else self.model._replace(path=None)
        periodic = tuple(each - (each > axis) for each in self.periodic if each != axis)
        flat = self._replace(model=model, noise=self.noise.in_slices(axis), periodic=periodic)
        stepper = flat.stepper(shape[:axis] + shape[axis + 1 :])
        return Slices(axis, share, stepper, stepper.n_steps)

    def best_channels(self, patches: Array) -> Channels:
        could_be_rgb = patches.ndim == 4 and may_be_colour(patches, self.noise)
        if self.model.is_of_first_release:
            return "rgb" if could_be_rgb else "independent"
        if could_be_rgb and looks_like_colour(patches, self.noise):
            return "rgb"
        basis = principal_components(patches, self.noise)
        return "independent" if basis is None else basis.tolist()

    def best_share(self, excerpt: Excerpt, axis: int, n_threads: int | None) -> float:
        """That of slice-wise filtering, from a trial on some patches."""
        if excerpt.extent[axis] == 1:
            return 1.0
        trials = Trials(excerpt, self.noise)
        run = self._replace(has_gaps=trials.has_gaps)

        def whole(stack: Array, inverse_noise: Array | None) -> Array:
            stepper = run.stepper(excerpt.extent)
            evolution = Evolution(stepper, stack, self.dtype, n_threads, None, 0, inverse_noise)
            return evolution.finish(stepper.n_steps)

        def by_slice(stack: Array, inverse_noise: Array | None) -> Array:
            result = np.zeros_like(stack)
            run.slices(excerpt.extent, axis, 1.0).add_to(result, stack, inverse_noise, n_threads)
            return result

        return round(trials.best_share(whole, by_slice) * _SHARE_STEPS) / _SHARE_STEPS
