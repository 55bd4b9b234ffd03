"""What the rest of the package uses of `tuning`. None of it is public."""

from skdiffusion.tuning._assess import assess, predicts
from skdiffusion.tuning._continuing import stored_settings
from skdiffusion.tuning._describe import digest
from skdiffusion.tuning._engine import Search
from skdiffusion.tuning._ledger import stored_attributes
from skdiffusion.tuning._metrics import METRICS, Metric, read_scoring
from skdiffusion.tuning._proposals import SAMPLERS
from skdiffusion.tuning._ranges import Alternative, default_ranges, steps_of
from skdiffusion.tuning._results import Results, Row
from skdiffusion.tuning._search import score_images
from skdiffusion.tuning._settings import Settings
from skdiffusion.tuning._standings import NoWinnerError
from skdiffusion.tuning._storage import Storage, StorageLike
from skdiffusion.tuning._task import Task, by_metric

__all__ = [
    "METRICS",
    "SAMPLERS",
    "Alternative",
    "Metric",
    "NoWinnerError",
    "Results",
    "Row",
    "Search",
    "Settings",
    "Storage",
    "StorageLike",
    "Task",
    "assess",
    "by_metric",
    "default_ranges",
    "digest",
    "predicts",
    "read_scoring",
    "score_images",
    "steps_of",
    "stored_attributes",
    "stored_settings",
]
