"""The results of several filters, or of several times of one, side by side."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from skdiffusion._base import (
    COUNT,
    NONE,
    ImageTransformer,
    PDEFilter,
    Rule,
    drops_channels,
    numbered,
    one_of,
    parameter,
    sequence_of,
    shared,
    suggestion,
    validate,
)
from skdiffusion._gate import Array, Batch, Layout, Part, is_lazy, working_dtype
from skdiffusion.filters._flatten import pixel_rows
from skdiffusion.filters._heat import HeatEquation

# Each doubles the width of the blur before it: 0.9, 1.8 and 3.6 pixels in an image.
_DEFAULT_STAGES = (0, 2, 8, 32)


def _steps_of(member: Any) -> list[Any]:
    if isinstance(member, Pipeline):
        return [leaf for _, step in member.steps for leaf in _steps_of(step)]
    return (
        [] if member is None or (isinstance(member, str) and member == "passthrough") else [member]
    )


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[0], str)


def _is_entry(entry: Any) -> bool:
    steps = _steps_of(entry[1] if _is_pair(entry) else entry)
    return all(isinstance(step, ImageTransformer) for step in steps)


_ENTRY = Rule(
    ("a filter", "a Pipeline of filters", '"passthrough"', "a (name, filter) pair"), _is_entry
)


class FeatureBank(ImageTransformer):
    """Stacks the results of several filters, or of several times of each, as channels or features.

    By default it is a linear scale space. The features come filter by filter, then stage by stage,
    then channel by channel; ``get_feature_names_out`` names them. A search tunes a filter's
    parameters as in a Pipeline, such as ``peronamalik__K``.

    Examples
    --------
    >>> FeatureBank().transform(np.zeros((32, 32))).shape
    (32, 32, 4)
    >>> FeatureBank(stages=(1, 4), output="pixels").transform(np.zeros((32, 32, 3))).shape
    (1024, 6)
    """

    filters: Sequence[Any] | None = parameter(
        default=None,
        rule=NONE | sequence_of(_ENTRY),
        doc="They all take the bank's ndim, channel_axis and nan_policy. By default HeatEquation, "
        f"whose stages are then {_DEFAULT_STAGES} unless you give others.",
    )
    stages: Sequence[int] | None = parameter(
        default=None,
        rule=NONE | sequence_of(COUNT),
        doc="Increasing step counts, in place of n_iter, which one run of each PDE filter passes "
        "through. In a Pipeline they are those of the last PDE filter.",
    )
    output: str = parameter(
        default="channels",
        rule=one_of("channels", "pixels"),
        doc='"channels" puts the features on the channel axis, or on a new last axis. "pixels" '
        "gives one row for each pixel, as Flatten does, for a pixel classifier.",
    )
    nan_policy: str = shared.nan_policy()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters. With `deep`, also each filter by its name, and its parameters."""
        params = super().get_params(deep)
        for name, member in self._members().items() if deep else ():
            nested = member.get_params() if hasattr(member, "get_params") else {}
            params |= {name: member} | {f"{name}__{key}": value for key, value in nested.items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, a filter by its name, or a filter's parameter as ``name__parameter``."""
        own = super().get_params(deep=False)
        super().set_params(**{key: value for key, value in params.items() if key in own})
        nested = sorted(params.keys() - own.keys())  # a filter comes before its parameters
        members = self._members() if nested else {}
        for key in nested:
            name, _, inner = key.partition("__")
            if name not in members:
                hint = suggestion(name, [*own, *members])
                raise ValueError(f"FeatureBank has no parameter or filter {name!r}.{hint}")
            value = params[key]
            members[name] = clone(members[name]).set_params(**{inner: value}) if inner else value
        if nested:
            # Filters are replaced, not changed, and keep their names.
            self.stages, self.filters = self._counts or None, list(members.items())
        return self

    @property
    def _counts(self) -> tuple[int, ...]:
        if self.stages is None:
            return _DEFAULT_STAGES if self.filters is None else ()
        return tuple(self.stages)

    def _members(self) -> dict[str, Any]:
        """The filters by name. As in make_pipeline, those of one name are numbered."""
        if not sequence_of(_ENTRY).accepts(self.filters):
            return {"heatequation": HeatEquation()} if self.filters is None else {}
        pairs = [each if _is_pair(each) else (_name(each), each) for each in self.filters or ()]
        names = [name for name, _ in pairs]
        return {
            f"{name}-{names[: i + 1].count(name)}" if names.count(name) > 1 else name: member
            for i, (name, member) in enumerate(pairs)
        }

    def _chains(self) -> dict[str, "_Chain"]:
        return {
            name: _Chain([self._adopt(step) for step in _steps_of(member)], self._counts)
            for name, member in self._members().items()
        }

    def _adopt(self, step: ImageTransformer) -> ImageTransformer:
        settings: dict[str, Any] = {"ndim": self.ndim, "image_shape": None}
        if self.n_threads is not None:
            settings["n_threads"] = self.n_threads
        if self._omits_nan:
            if "nan_policy" not in step.get_params(deep=False):
                raise ValueError(f'{type(step).__name__} cannot take nan_policy="omit".')
            settings["nan_policy"] = "omit"
        return clone(step).set_params(**settings).set_output(transform="default")

    def _check(self) -> None:
        chains = self._chains()
        for name, chain in chains.items():
            if "__" in name or name in self.get_params(deep=False):
                raise ValueError(f"A filter in a FeatureBank cannot be named {name!r}.")
            for step in chain.steps:
                validate(step)
        if self.stages is None:
            return
        if any(first >= second for first, second in pairwise(self.stages)):
            raise ValueError(f"stages must be increasing, not {self.stages!r}.")
        if all(chain.staged is None for chain in chains.values()):
            raise ValueError("stages has no effect, because none of the filters has an n_iter.")

    def _transform(self, stacks: list[Array]) -> list[Array]:
        chains = self._chains().values()

        def features(stack: Array) -> Array:
            axis = self._channel_position(stack.shape[1:])
            return np.concatenate([each for chain in chains for each in chain.run(stack, axis)], 1)

        return [features(stack) for stack in stacks]

    def _result(self, batch: Batch) -> Any:
        stacks = self._transform([part.stack for part in batch.parts])
        if self.output == "pixels":
            return pixel_rows(stacks)
        is_flat = self._is_tabular(batch)
        parts = [
            replace(part, channel_axis=self.ndim, is_flat=is_flat)
            if part.channel_axis is None
            else part
            for part in batch.parts
        ]
        return replace(batch, parts=parts).restore(stacks)

    def _gives_rows(self, batch: Batch) -> bool:
        return self.output == "pixels" or super()._gives_rows(batch)

    def _names_out(self, names: list[str], shape: tuple[int, ...]) -> list[str]:
        labels = [
            name + suffix
            for name, chain in self._chains().items()
            for suffix in chain.suffixes(shape[0])
        ]
        if self.output == "pixels" or len(names) != math.prod(shape):
            return labels
        pixels = names if shape[0] == 1 else numbered(math.prod(shape[1:]))
        grid = np.array([[f"{pixel}_{label}" for pixel in pixels] for label in labels])
        axis = self._channel_position(shape)
        arranged = np.moveaxis(grid.reshape(-1, *shape[1:]), 0, -1 if axis is None else axis)
        return arranged.ravel().tolist()


def _name(member: Any) -> str:
    return "_".join(type(step).__name__.lower() for step in _steps_of(member)) or "input"


@dataclass(frozen=True)
class _Chain:
    """The steps of one filter of a bank. They work on stacks (samples, channels, *spatial)."""

    steps: list[Any]
    counts: Sequence[int]

    @property
    def staged(self) -> int | None:
        """The index of the step whose stages are taken."""
        indices = [i for i, step in enumerate(self.steps) if isinstance(step, PDEFilter)]
        return indices[-1] if indices and self.counts else None

    def suffixes(self, n_channels: int) -> list[str]:
        """What tells its features apart."""
        is_grey = n_channels == 1 or any(map(drops_channels, self.steps))
        stages = [""] if self.staged is None else [f"_{count}" for count in self.counts]
        channels = [""] if is_grey else numbered(n_channels, "_channel")
        return [stage + channel for stage in stages for channel in channels]

    def run(self, stack: Array, channel_axis: int | None) -> list[Array]:
        stacks = [stack]
        for index, step in enumerate(self.steps):
            counts = self.counts if index == self.staged else ()
            stacks = [each for given in stacks for each in _run(step, given, channel_axis, counts)]
        return [each.astype(working_dtype(stack.dtype), copy=False) for each in stacks]


def _run(
    step: Any, stack: Array, channel_axis: int | None, counts: Sequence[int]
) -> Iterator[Array]:
    part = Part(stack, False, channel_axis if stack.shape[1] > 1 else None)
    X = part.originals
    step.set_params(channel_axis=part.channel_axis)
    if not counts:
        results = [step.transform(X)]
    elif is_lazy(X):  # a lazy run cannot pause
        results = [step.set_params(n_iter=count).transform(X) for count in counts]
    else:
        results = step.staged_transform(X, counts)
    layout = Layout(step.ndim, None if drops_channels(step) else part.channel_axis)
    expected = stack[:, 0].shape if drops_channels(step) else X.shape
    for result in results:
        if result.shape != expected:
            raise ValueError(
                f"{type(step).__name__} turned shape {X.shape[1:]} into {result.shape[1:]}, but in "
                "a FeatureBank it must keep the shape of an image."
            )
        yield layout.split(result).stack
