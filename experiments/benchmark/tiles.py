"""The constants of the tile cost model, in its unit: half a Perona-Malik step on a cached pixel."""

from contextlib import ExitStack
from functools import partial

import numpy as np
from timing import Call, noisy_picture, print_table, seconds

import skdiffusion as sd
from skdiffusion.numerics._engine import tiling
from skdiffusion.numerics._engine.evolution import open_run
from skdiffusion.numerics._engine.steppers import Explicit

STEPS = 100


def main() -> None:
    stepper = Explicit(sd.PeronaMalik(K=30).operator((1.0, 1.0)), 0.2)

    pixel_bytes = stepper.footprint * np.float32().itemsize
    boxes = [*((size // pixel_bytes // 528, 528) for size in tiling._TILE_BYTES), (2048, 32)]

    def call(side: int, n_steps: int) -> Call:
        estimator = sd.PeronaMalik(K=30, dt=0.2, n_iter=n_steps, n_threads=1)
        return partial(estimator.transform, noisy_picture(side, side))

    with ExitStack() as stack:
        pictures = (noisy_picture(1, 1, n_rows - 2, row - 2) for n_rows, row in boxes)
        runs = [stack.enter_context(open_run(stepper, picture)) for picture in pictures]
        steps = (lambda run=run: run.advance_to(run.step + STEPS) for run in runs)
        *totals, copying, recording, idle = seconds(*steps, call(2048, 1), call(8, 20), call(8, 0))
    *times, narrow = (
        total / STEPS / np.prod(box) for total, box in zip(totals, boxes, strict=True)
    )
    unit = times[0] / 2
    rows = [
        (f"Penalty for a tile of {size / 2**20:g} MiB", f"{time / times[0]:.2f}", penalty)
        for size, time, penalty in zip(tiling._TILE_BYTES, times, tiling._PENALTIES, strict=True)
    ]
    per_row = (narrow / times[0] - 1) * 32
    rows.append(("Row overhead", f"{per_row:.0f}", tiling._ROW_OVERHEAD))
    rows.append(("Copying", f"{copying / 2048**2 / unit - 2:.1f}", tiling._COPYING))
    rows.append(("Start-up", f"{(recording - idle) / unit:.2g}", tiling._START_UP))
    print_table("Constant | Measured | In the model", rows)
