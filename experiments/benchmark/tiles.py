"""The constants of the tile cost model, in its unit: half a Perona-Malik step on a cached pixel."""

import numpy as np
from timing import noisy_picture, print_table, seconds

import skdiffusion as sd
from skdiffusion.numerics._engine import tiling
from skdiffusion.numerics._engine.evolution import open_run
from skdiffusion.numerics._engine.steppers import Explicit

STEPS = 100


def main() -> None:
    stepper = Explicit(sd.PeronaMalik(K=30).operator((1.0, 1.0)), 0.2)

    def step_time(n_rows: int, row: int) -> float:
        """For one pixel of the box, on one thread."""
        with open_run(stepper, noisy_picture(1, 1, n_rows - 2, row - 2)) as run:
            [time] = seconds(lambda: run.advance_to(run.step + STEPS), budget=0.5)
        return time / STEPS / n_rows / row

    def call_time(side: int, n_steps: int) -> float:
        estimator = sd.PeronaMalik(K=30, dt=0.2, n_iter=n_steps, n_threads=1)
        x = noisy_picture(side, side)
        return seconds(lambda: estimator.transform(x), budget=0.5)[0]

    pixel_bytes = stepper.footprint * np.float32().itemsize
    times = [step_time(size // pixel_bytes // 512, 512) for size in tiling._TILE_BYTES]
    unit = times[0] / 2
    rows = [
        (f"Penalty for a tile of {size / 2**20:g} MiB", f"{time / times[0]:.2f}", penalty)
        for size, time, penalty in zip(tiling._TILE_BYTES, times, tiling._PENALTIES, strict=True)
    ]
    per_row = (step_time(2048, 32) / times[0] - 1) * 32
    rows.append(("Row overhead", f"{per_row:.0f}", tiling._ROW_OVERHEAD))
    rows.append(("Copying", f"{call_time(2048, 1) / 2048**2 / unit - 2:.1f}", tiling._COPYING))
    recording = call_time(8, 20) - call_time(8, 0)
    rows.append(("Start-up", f"{recording / unit:.2g}", tiling._START_UP))
    print_table("Constant | Measured | In the model", rows)
