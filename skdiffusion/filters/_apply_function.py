"""Any function of one image as a pipeline step."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from skdiffusion._base import (
    COUNT,
    FUNCTION,
    NONE,
    Rule,
    SamplewiseTransformer,
    numbered,
    parameter,
    shared,
)
from skdiffusion._gate import Array, Batch, Part, as_array, check_dtype, is_lazy, working_dtype
from skdiffusion._import_path import resolve

_NESTED = "kw_args__"
_PATH = Rule(("an import path",), lambda x: isinstance(x, str))
_KEYWORDS = Rule(
    ("a dict of keyword arguments",),
    lambda x: isinstance(x, Mapping) and all(isinstance(key, str) for key in x),
)


class ApplyFunction(SamplewiseTransformer):
    """Calls ``function(image, **kw_args)`` on each image.

    The function gets a float copy, in the image's own units and order of axes, which it may
    change. Its result may have any shape. A search tunes its argument ``sigma`` as
    ``kw_args__sigma``.

    Examples
    --------
    >>> ApplyFunction(function="numpy.clip", kw_args={"a_min": 0, "a_max": 5}).transform([[3, 9]])
    array([[3., 5.]])
    """

    function: Callable[..., Any] | str | None = parameter(
        default=None,
        rule=FUNCTION | _PATH | NONE,
        doc='A function, or its path, such as "scipy.ndimage.median_filter" or "my_module:clean". '
        "None is the identity.",
    )
    kw_args: Mapping[str, Any] | None = parameter(
        default=None, rule=_KEYWORDS | NONE, doc="What the function is given beside the image."
    )
    reach: int | None = parameter(
        default=None,
        rule=COUNT | NONE,
        doc="How many pixels around it an output pixel depends on. If you give it, Dask arrays "
        "and streamed files are processed in tiles.",
    )
    nan_policy: str = shared.nan_policy()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters. With `deep`, also each of the function's as ``kw_args__name``."""
        params = super().get_params(deep)
        if deep and (_KEYWORDS | NONE).accepts(self.kw_args):
            keywords = {**self._defaults(), **(self.kw_args or {})}
            params |= {_NESTED + name: value for name, value in keywords.items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, and single keyword arguments as ``kw_args__name``."""
        nested = [name for name in params if name.startswith(_NESTED)]
        keywords = {name.removeprefix(_NESTED): params.pop(name) for name in nested}
        super().set_params(**params)
        if keywords:  # a new dict, since the old one may be shared
            self.kw_args = {**(self.kw_args or {}), **keywords}
        return self

    def _function(self) -> Callable[..., Any]:
        function = resolve(self.function) if isinstance(self.function, str) else self.function
        if not (function is None or callable(function)):
            raise ValueError(f"ApplyFunction: {self.function!r} is not a function.")
        return _identity if function is None else function

    def _label(self) -> str:
        return getattr(self._function(), "__name__", "The function")

    def _defaults(self) -> dict[str, Any]:
        """The function's keyword arguments, as far as they can be found. None if required."""
        try:
            _, *others = inspect.signature(self._function()).parameters.values()
        except (ValueError, TypeError):
            return {}
        return {
            each.name: None if each.default is each.empty else each.default
            for each in others
            if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
        }

    def _check(self) -> None:
        function = self._function()
        try:
            signature = inspect.signature(function)
        except (ValueError, TypeError):
            return  # compiled functions may have none
        try:
            signature.bind("image", **(self.kw_args or {}))
        except TypeError as error:
            raise ValueError(f"kw_args do not fit {self._label()}: {error}.") from None

    def _call(self, image: Array) -> Array:
        dtype, name = working_dtype(image.dtype), f"The result of {self._label()}"
        returned = self._function()(image.astype(dtype), **(self.kw_args or {}))
        if returned is None or isinstance(returned, tuple):
            what = "nothing" if returned is None else f"{len(returned)} values"
            raise TypeError(f"{self._label()} must return one array, but it returned {what}.")
        result = as_array(returned, name)
        check_dtype(result.dtype, name)
        return np.ma.filled(result.astype(dtype), np.nan)

    def _result(self, batch: Batch) -> Any:
        if is_lazy(batch.parts[0].stack):
            return super()._result(batch)
        return batch.pack([part.gather(self._call_each(part)) for part in batch.parts])

    def _call_each(self, part: Part) -> Array:
        results = [self._call(image) for image in part.originals]
        if len(shapes := {result.shape for result in results}) > 1:
            raise ValueError(
                f"{self._label()} returned the shapes {min(shapes)} and {max(shapes)}, which do "
                "not make one array. Give X as a list."
            )
        stacked = np.stack(results)
        return stacked[:, None] if stacked.ndim == 1 and not part.is_single else stacked

    # Tiles need results of a shape that is known beforehand.

    def _reach(self) -> int | None:
        return self.reach

    def _apply(self, sample: Array) -> Array:
        axis = self._channel_position(sample.shape)
        image = sample[0] if axis is None else np.moveaxis(sample, 0, axis)
        result = self._call(image)
        if result.shape != image.shape:
            raise ValueError(
                f"{self._label()} turned shape {image.shape} into {result.shape}, which it may not "
                "for a Dask array or a streamed file."
            )
        return result if axis is None else np.moveaxis(result, axis, 0)

    def _names_out(self, names: list[str], shape: tuple[int, ...]) -> list[str]:
        if len(names) != math.prod(shape):
            return names
        ramp = np.linspace(0, 1, len(names)).reshape(
            -1 if self.image_shape is None else self.image_shape
        )
        count = self._call(ramp).size
        return names if count == len(names) else numbered(count)


def _identity(image: Array) -> Array:
    return image
