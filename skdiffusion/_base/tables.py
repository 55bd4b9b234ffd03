"""Results that are rows, as the DataFrames that ``set_output`` asks for."""

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn import get_config

from skdiffusion._gate import is_pandas

_OUTPUTS = ("default", "pandas", "polars")


def choose_library(estimator: Any, output: str) -> None:
    # scikit-learn's clone copies the attribute of this name.
    estimator._sklearn_output_config = {"transform": _checked(output)}


def library_for(estimator: Any) -> str | None:
    """The estimator's own choice, or else the global one. None stands for arrays."""
    own = getattr(estimator, "_sklearn_output_config", {}).get("transform")
    output = _checked(own or get_config()["transform_output"])
    return None if output == "default" else output


def as_table(library: str, rows: Any, names: list[str], X: Any) -> Any:
    """The rows keep the index of X, if there is one for each of its entries."""
    frame, values = importlib.import_module(library).DataFrame, np.asarray(rows)
    if library == "polars":
        return frame(values, schema=names, orient="row")
    index = X.index if is_pandas(X) and len(X) == len(values) else None
    return frame(values, index=index, columns=names, copy=False)


def numbered(count: int, stem: str = "x") -> list[str]:
    return [f"{stem}{i}" for i in range(count)]


def fitted_names(estimator: Any, input_features: Sequence[str] | None = None) -> list[str]:
    """The names of the columns that an estimator was fitted on."""
    count, seen = estimator.n_features_in_, list(getattr(estimator, "feature_names_in_", []))
    if input_features is None:
        return seen or numbered(count)
    if seen and seen != list(input_features):
        raise ValueError("input_features is not equal to feature_names_in_.")
    if len(input_features) != count:
        raise ValueError(
            f"input_features should have length equal to {count}, not {len(input_features)}."
        )
    return list(input_features)


def _checked(output: str) -> str:
    if output not in _OUTPUTS:
        raise ValueError(f"The output must be one of {', '.join(_OUTPUTS)}, not {output!r}.")
    return output
