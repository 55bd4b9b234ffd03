"""What the rest of the package uses of `study`. None of it is public."""

from skdiffusion.study._outputs import Outcome, result_rows, winner
from skdiffusion.study._run import Study, rebuild_report

__all__ = ["Outcome", "Study", "rebuild_report", "result_rows", "winner"]
