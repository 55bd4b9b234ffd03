"""The input gate: from whatever X a user has to checked stacks, and back again.

A stack is a view shaped (samples, channels, *spatial) in the user's own dtype and memory order.
"""

from skdiffusion._gate.batch import Batch, Part
from skdiffusion._gate.labels import are_labels, column_names, is_pandas, unlabelled
from skdiffusion._gate.layout import Layout
from skdiffusion._gate.objects import Array, as_array, is_lazy, is_table
from skdiffusion._gate.values import check_dtype, check_values, has_nan, working_dtype

__all__ = [
    "Array",
    "Batch",
    "Layout",
    "Part",
    "are_labels",
    "as_array",
    "check_dtype",
    "check_values",
    "column_names",
    "has_nan",
    "is_lazy",
    "is_pandas",
    "is_table",
    "unlabelled",
    "working_dtype",
]
