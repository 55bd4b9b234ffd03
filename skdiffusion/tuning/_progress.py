"""A search's progress bar, in a terminal or a notebook."""

import importlib.util
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from optuna.trial import FrozenTrial, TrialState

from skdiffusion.tuning._engine import Progress


@contextmanager
def progress_bar(total: float, metric: str) -> Iterator[Progress]:
    # Without widgets, tqdm's own choice would warn in a notebook before it fell back to text.
    has_widgets = importlib.util.find_spec("ipywidgets") is not None
    tqdm = importlib.import_module("tqdm.auto" if has_widgets else "tqdm").tqdm
    with tqdm(total=None if math.isinf(total) else int(total), unit="trial") as bar:

        def show(finished: Sequence[FrozenTrial]) -> None:
            scores = [each.values[0] for each in finished if each.state == TrialState.COMPLETE]
            if scores:
                bar.set_postfix_str(f"best {metric} {max(scores):.4g}", refresh=False)
            bar.update(len(finished) - bar.n)

        yield show
        bar.total = bar.n  # It may have ended early.
