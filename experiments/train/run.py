"""What the scripts for the shipped steps share: their options, and a run with checkpoints."""

import argparse
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import torch

from skdiffusion._atomic import atomic_path
from skdiffusion._training.loop import Batches, Schedule, save_weights, squared_errors, train
from skdiffusion._training.model import Crop, Diffusion
from skdiffusion.numerics._internal import load_weights


def parser_for(description: str, name: str, minutes: float, rate: float) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", default="train400", help="clean 8-bit photographs")
    parser.add_argument("--out", type=Path, default=Path(f"results/train/{name}.npz"))
    parser.add_argument("--start", type=Path, help="the result of an earlier run")
    parser.add_argument("--minutes", type=float, default=minutes)
    parser.add_argument("--iterations", type=int, help="in place of --minutes")
    parser.add_argument("--rate", type=float, default=rate)
    parser.add_argument("--seed", type=int, default=0)
    return parser


def cached(path: Path, make: Callable[[], Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    if not path.exists():
        with atomic_path(path) as draft, np.errstate(all="ignore"):
            np.savez(draft, **make())
    return dict(np.load(path))


@torch.no_grad()
def _gain(model: Diffusion, crops: Sequence[Crop]) -> float:
    return -10 * np.mean([squared_errors(model, [crop]).log10().item() for crop in crops])


def run(
    options: argparse.Namespace,
    part: str,
    first_model: Callable[[], Diffusion],
    batches: Batches,
    held_out: Mapping[str, Sequence[Crop]],
) -> None:
    """The same options continue from the last checkpoint."""
    torch.manual_seed(options.seed)
    start = options.start and load_weights(options.start).parts[part]
    model = Diffusion.from_weights(start) if start else first_model()

    def report(progress: float) -> None:
        save_weights(options.out, part, model.export())
        gains = (f"{name} {_gain(model, crops):.3f}" for name, crops in held_out.items())
        print(f"{progress:.0%}: held-out gain in dB: {', '.join(gains)}", flush=True)

    schedule = Schedule(options.rate, options.minutes, options.iterations, options.seed)
    train(model, batches, schedule, options.out.with_suffix(".checkpoint"), report)
