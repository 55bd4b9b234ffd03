"""What the rest of the package uses of `metrics`. None of it is public."""

from skdiffusion.metrics._reference import Reference

__all__ = ["Reference"]
