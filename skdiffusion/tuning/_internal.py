"""What the rest of the package uses of `tuning`. None of it is public."""

from skdiffusion.tuning._describe import digest
from skdiffusion.tuning._engine import NoWinnerError, Search
from skdiffusion.tuning._results import Results, Row
from skdiffusion.tuning._runner import assess
from skdiffusion.tuning._space import Space, default_ranges, steps_of
from skdiffusion.tuning._storage import Storage, StorageLike
from skdiffusion.tuning._task import METRICS, Task

__all__ = [
    "METRICS",
    "NoWinnerError",
    "Results",
    "Row",
    "Search",
    "Space",
    "Storage",
    "StorageLike",
    "Task",
    "assess",
    "default_ranges",
    "digest",
    "steps_of",
]
