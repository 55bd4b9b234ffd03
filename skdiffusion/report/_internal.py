"""What the rest of the package uses of `report`. None of it is public."""

from skdiffusion.report._candidates import compare_with_winner, plain_params, read_candidates
from skdiffusion.report._code import python_source
from skdiffusion.report._crops import Scene, add_crops
from skdiffusion.report._format import count
from skdiffusion.report._model import Condition, Example, ImageScores, Method, Picture, Report
from skdiffusion.report._page import render_report
from skdiffusion.report._pictures import excerpt
from skdiffusion.report._provenance import versions
from skdiffusion.report._storage import load_report, save_report

__all__ = [
    "Condition",
    "Example",
    "ImageScores",
    "Method",
    "Picture",
    "Report",
    "Scene",
    "add_crops",
    "compare_with_winner",
    "count",
    "excerpt",
    "load_report",
    "plain_params",
    "python_source",
    "read_candidates",
    "render_report",
    "save_report",
    "versions",
]
