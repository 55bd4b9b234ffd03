"""The scikit-learn contract that every step of a pipeline shares."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from skdiffusion._base import tables
from skdiffusion._base.parameters import (
    AUTO,
    INTEGER,
    NONE,
    POSITIVE_COUNT,
    Range,
    check_rules,
    document,
    one_of,
    parameter,
    parameter_names,
    sequence_of,
)
from skdiffusion._base.plan import OnePass, Plan
from skdiffusion._base.tiled import TiledWork
from skdiffusion._gate import Array, Batch, Layout, are_labels, column_names, is_lazy, is_table
from skdiffusion.metrics import psnr_scorer

_Class = TypeVar("_Class", bound=type)


def _declare(cls: _Class) -> _Class:
    """Make the annotated class attributes keyword-only parameters, and document them."""
    docstring = cls.__doc__ or cls.__name__
    dataclass(kw_only=True, repr=False, eq=False)(cls)
    cls.__doc__ = document(cls, docstring)
    return cls


@_declare
@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(parameter,))
class ImageTransformer(TransformerMixin, BaseEstimator, ABC, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """The base of every filter: stateless, so ``transform`` needs no ``fit``.

    X is one sample, a stack with samples first, or a list of samples of any sizes.
    """

    ndim: int = parameter(
        default=2,
        rule=one_of(1, 2, 3),
        doc="Spatial axes of one sample: 1 for signals, 2 for images, 3 for volumes.",
    )
    channel_axis: int | str | None = parameter(
        default="auto",
        rule=INTEGER | NONE | AUTO,
        doc='The axis of one sample that holds its channels. With ndim >= 2, "auto" takes a last '
        "axis of length 4 or less beyond the spatial ones.",
    )
    image_shape: Sequence[int] | None = parameter(
        default=None,
        rule=NONE | sequence_of(POSITIVE_COUNT),
        doc="If given, each row of X is a sample flattened from this shape. So is the output.",
    )
    n_threads: int | None = parameter(
        default=None,
        rule=POSITIVE_COUNT | one_of(-1, None),
        doc="By default all usable cores, within the limit that joblib or OMP_NUM_THREADS sets. "
        "The result does not depend on it.",
    )

    #: Why the filter has no meaning for some values of ndim.
    _unsupported_ndims: ClassVar[dict[int, str]] = {}
    #: Whether the result has no channel axis.
    _drops_channels: ClassVar[bool] = False
    #: For a parameter that was added with a new default, the value that gives the old results.
    _values_before_added: ClassVar[dict[str, Any]] = {}
    #: Whether it takes missing pixels, and gives them values.
    _fills_gaps: ClassVar[bool] = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        # scikit-learn would make a table of every result. `transform` does so only for rows.
        if cls.transform is ImageTransformer.transform:
            kwargs.setdefault("auto_wrap_output_keys", None)
        super().__init_subclass__(**kwargs)
        if "__init__" not in vars(cls):
            _declare(cls)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(self._values_before_added | state)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters and X, and return the filter. Only X's shape and names are kept."""
        for name in ("n_features_in_", "feature_names_in_", "_fitted_on"):
            self.__dict__.pop(name, None)
        batch = self._read(X)
        shape = batch.parts[0].stack.shape
        has_labels = y is not None and are_labels(y)
        if batch.is_single and has_labels and self.ndim == 2 and shape[1:3] == (1, len(y)):
            raise Layout.of(self).table_error()
        if batch.is_single and has_labels and self.ndim == 1 and _are_classes(y, batch):
            raise ValueError(
                "X is one signal, but y holds a label for each of its values. Reshape your data: "
                "with ndim=1 each row of X is a signal."
            )
        if self._is_tabular(batch):
            validate_data(self, X, skip_check_array=True)
        else:
            self._fitted_on = self._names_in(X, batch), shape[1:]
        return self

    def transform(self, X: Any) -> Any:
        """Filter X, which is left unchanged. The result has its container and shape.

        float64 and wide integers give float64; everything else gives float32. A Dask array gives
        a lazy Dask array, and a DataArray keeps its labels.
        """
        batch = self._read(X)
        result, library = self._result(batch), tables.library_for(self)
        if library is None or not self._gives_rows(batch):
            return result
        names = self._names_out(self._names_in(X, batch), batch.parts[0].stack.shape[1:])
        return tables.as_table(library, result, names, X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Mean PSNR, in dB, of ``transform(X)`` against the clean samples y."""
        return psnr_scorer(self, X, y, sample_weight)

    def search_space(self, X: Any) -> dict[str, Range]:
        """The ranges that `DiffusionSearch` tunes by default, scaled to X."""
        return {}

    def set_output(self, *, transform: str | None = None) -> Self:
        """Return rows as a "pandas" or a "polars" DataFrame, or by "default" as an array.

        Images are no table, so they stay arrays with any setting.
        """
        if transform is not None:
            tables.choose_library(self, transform)
        return self

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> Array:
        """Names of the output columns, after a ``fit``. Whole images count as one column."""
        if hasattr(self, "n_features_in_"):
            names = tables.fitted_names(self, input_features)
            row = np.empty((1, self.n_features_in_))
            shape = Layout.of(self).split(row).stack.shape[1:]
        elif hasattr(self, "_fitted_on"):
            names, shape = self._fitted_on
            names = names if input_features is None else list(input_features)
        else:
            raise NotFittedError(f"Feature names need a fit. Call {type(self).__name__}.fit(X).")
        return np.asarray(self._names_out(names, shape), object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.allow_nan = self._omits_nan
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    # What a subclass provides.

    @abstractmethod
    def _transform(self, stacks: list[Array]) -> list[Array]:
        """Filter stacks shaped (samples, channels, *spatial) into new arrays."""

    def _plan(self, sample: Array) -> Plan:
        """What is done to a sample shaped (channels, *spatial), which may be a Dask array."""
        return OnePass(lambda stack: self._transform([stack])[0], reach=None)

    def _adapts_to_sample(self) -> bool:
        """Whether the plan depends on the values of a sample."""
        return False

    def _check(self) -> None:
        """Raise if the parameters contradict each other."""

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        """Raise if the parameters do not fit a sample shaped (channels, *spatial)."""

    # What a subclass provides if its result is not shaped like X.

    def _result(self, batch: Batch) -> Any:
        """All that `transform` returns, before it may become a table."""
        first = batch.parts[0]
        if not is_lazy(first.stack):
            return self._restore(batch, self._transform([part.stack for part in batch.parts]))
        from skdiffusion._base.lazy import transform_lazily

        n_channels = 1 if self._drops_channels else first.stack.shape[1]
        jobs = [(piece, self._tiled_work(piece[0])) for piece in self._cut(first.stack)]
        stack = transform_lazily(type(self).__name__, first, jobs, n_channels)
        return self._restore(batch, [stack])

    def _gives_rows(self, batch: Batch) -> bool:
        has_channels_as_columns = batch.is_single and is_table(batch.parts[0].given)
        return self._is_tabular(batch) or (has_channels_as_columns and not self._drops_channels)

    def _names_out(self, names: list[str], shape: tuple[int, ...]) -> list[str]:
        """Name the columns, given those of X and a sample's shape (channels, *spatial)."""
        if self._drops_channels and shape[0] > 1 and len(names) == math.prod(shape):
            return tables.numbered(math.prod(shape[1:]))
        return names

    # What a subclass may use.

    @property
    def _omits_nan(self) -> bool:
        has_policy = "nan_policy" in parameter_names(type(self))
        return self.nan_policy == "omit" if has_policy else self._fills_gaps

    def _channel_position(self, shape: tuple[int, ...]) -> int | None:
        """Where a sample shaped (channels, *spatial) has its channel axis in X."""
        if isinstance(self.channel_axis, int | np.integer):
            return int(self.channel_axis) % len(shape)
        return self.ndim if shape[0] > 1 else None

    def _cut(self, stack: Array) -> list[Array]:
        """Cut a stack into consecutive pieces that each share a plan."""
        if not self._adapts_to_sample():
            return [stack]
        return [stack[i : i + 1] for i in range(len(stack))]

    def _tiled_work(self, sample: Array) -> TiledWork:
        self._check_shape(sample.shape)
        return TiledWork(self._plan(sample), sample.shape[1:], self._omits_nan, self.n_threads)

    def _with(self, **values: Any) -> Self:
        twin = object.__new__(type(self))  # far cheaper than clone, and nothing here is mutated
        twin.__dict__.update(self.__dict__, **values)
        return twin

    def _validate(self) -> None:
        check_rules(self)
        if self.ndim in self._unsupported_ndims:
            reason = self._unsupported_ndims[self.ndim]
            raise ValueError(
                f"{type(self).__name__} has no meaning with ndim={self.ndim}: {reason}"
            )
        self._check()

    def _read(self, X: Any, *, keep_lazy: bool = True) -> Batch:
        """Check the parameters and X. Every public method starts here."""
        self._validate()
        layout = Layout(self.ndim, self.channel_axis, self.image_shape)
        batch = layout.read(
            X, allow_nan=self._omits_nan, n_threads=self.n_threads, keep_lazy=keep_lazy
        )
        for shape in {part.stack.shape[1:] for part in batch.parts}:
            self._check_shape(shape)
        if hasattr(self, "n_features_in_"):
            self._check_columns(X, batch)
        return batch

    def _restore(self, batch: Batch, stacks: list[Array]) -> Any:
        return batch.restore(stacks, without_channels=self._drops_channels)

    def _is_tabular(self, batch: Batch) -> bool:
        part = batch.parts[0]
        is_rows = self.ndim == 1 and part.channel_axis is None and not part.is_single
        return batch.container is None and (part.is_flat or is_rows)

    def _names_in(self, X: Any, batch: Batch) -> list[str]:
        if not self._is_tabular(batch):
            return column_names(X) or (tables.numbered(X.shape[1]) if is_table(X) else ["image"])
        if hasattr(self, "n_features_in_"):
            return tables.fitted_names(self)
        return column_names(X) or tables.numbered(math.prod(batch.parts[0].stack.shape[1:]))

    def _check_columns(self, X: Any, batch: Batch) -> None:
        """After a fit on rows, scikit-learn expects the same columns."""
        if self._is_tabular(batch):
            validate_data(self, X, reset=False, skip_check_array=True)
        elif self.ndim == 1 and batch.is_single:
            raise ValueError(
                f"{type(self).__name__} was fitted on rows. Reshape your data with "
                "X.reshape(1, -1). Without fit it takes signals of any length."
            )


def _are_classes(y: Any, batch: Batch) -> bool:
    """Labels as wide integers or words beside a float signal are not its clean version."""
    dtype = np.asarray(y).dtype
    is_discrete = dtype.kind in "OUS" or dtype == np.dtype(int)
    return is_discrete and batch.parts[0].stack.dtype.kind == "f"
