"""What the rest of the package uses of `metrics`. None of it is public."""

from skdiffusion.metrics._reference import Reference
from skdiffusion.metrics._scales import warn_if_scales_differ

__all__ = ["Reference", "warn_if_scales_differ"]
