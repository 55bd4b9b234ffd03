"""What the rest of the package uses of `report`. None of it is public."""

from skdiffusion.report._code import python_source
from skdiffusion.report._model import Condition, Example, ImageScores, Method, Picture, Report
from skdiffusion.report._page import render_report
from skdiffusion.report._pictures import excerpt
from skdiffusion.report._provenance import versions
from skdiffusion.report._storage import load_report, save_report
from skdiffusion.report._trials import plain_params, read_trials

__all__ = [
    "Condition",
    "Example",
    "ImageScores",
    "Method",
    "Picture",
    "Report",
    "excerpt",
    "load_report",
    "plain_params",
    "python_source",
    "read_trials",
    "render_report",
    "save_report",
    "versions",
]
