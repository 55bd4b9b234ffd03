"""Train the weights of ReactionDiffusion: `python experiments/train --out results/train`.

The luminance steps are trained first, then the chroma steps that they guide. Running the same
command again continues from the last checkpoint.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import crops
import numpy as np
import torch
from model import Diffusion
from optimiser import RotatedAdam
from torch import Tensor

from skdiffusion._atomic import atomic_path

LEARNING_RATE, WARM_UP, CHECKPOINT_EVERY = 0.012, 100, 1000
# Keeps nearly empty crops, whose error is tiny, from ruling a loss that is in decibels.
ERROR_FLOOR = {"luminance": 0.06, "chroma": 0.1}

# From noisy and clean images to the prediction and what it should be.
Task = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]


def predict_luminance(model: Diffusion, noisy: Tensor, clean: Tensor) -> tuple[Tensor, Tensor]:
    return model(noisy), clean


def predict_chroma(
    model: Diffusion, luminance: Diffusion, noisy: Tensor, clean: Tensor
) -> tuple[Tensor, Tensor]:
    with torch.no_grad():
        guide = luminance(noisy[:1])[0]
    return model(noisy[1:], guide), clean[1:]


@torch.no_grad()
def held_out_psnr(model: Diffusion, task: Task, images: list[np.ndarray], sigma: float) -> float:
    model.eval()
    random, scores = np.random.default_rng(1), []
    for image in images:
        clean = torch.from_numpy(image[:, None, :256, :256] / np.float32(sigma))
        noise = torch.from_numpy(random.standard_normal(clean.shape, np.float32))
        result, target = task(clean + noise, clean)
        scores.append(-10 * np.log10((result - target).square().mean().item() * (sigma / 255) ** 2))
    model.train()
    return float(np.mean(scores))


def train(
    name: str, model: Diffusion, task: Task, images: list[np.ndarray], options: argparse.Namespace
) -> None:
    total, path = getattr(options, f"{name}_iterations"), options.out / f"{name}.pt"
    settings = {"data": options.data, "seed": options.seed, "iterations": total}
    optimiser, done = RotatedAdam(model.steps, LEARNING_RATE), 0
    if path.exists():
        saved = torch.load(path)
        if saved["settings"] != settings:
            raise ValueError(f"{path} was trained with {saved['settings']}. Use another --out.")
        model.load_state_dict(saved["model"])
        optimiser.load_state_dict(saved["optimiser"])
        done = saved["done"]
    training, held_out = crops.hold_out(images)
    for iteration in range(done + 1, total + 1):
        for group in optimiser.param_groups:
            group["lr"] = (
                LEARNING_RATE * min(iteration / WARM_UP, 1) * (1 - (iteration - 1) / total)
            )
        random = np.random.default_rng([options.seed, iteration])
        result, target = task(*crops.batch(training, random, iteration / total))
        loss = ((result - target).square().mean((0, 2, 3)) + ERROR_FLOOR[name]).log().mean()
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0, error_if_nonfinite=True)
        optimiser.step()
        if iteration % CHECKPOINT_EVERY == 0 or iteration == total:
            state = {"model": model.state_dict(), "optimiser": optimiser.state_dict()}
            with atomic_path(path) as draft:
                torch.save({**state, "done": iteration, "settings": settings}, draft)
            scores = " / ".join(
                f"{held_out_psnr(model, task, held_out, s):.3f}" for s in (15, 25, 50)
            )
            print(
                f"{name} {iteration}/{total}: held-out PSNR {scores} at sigma 15 / 25 / 50, "
                f"{time.process_time() / 60:.0f} min of CPU",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", default="train400", help="a named set, folder or glob of clean images"
    )
    parser.add_argument("--out", type=Path, default=Path("results/train"))
    parser.add_argument("--luminance-iterations", type=int, default=20_000)
    parser.add_argument("--chroma-iterations", type=int, default=3_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    options = parser.parse_args()
    torch.set_num_threads(options.threads)
    torch.set_flush_denormal(True)
    torch.manual_seed(options.seed)

    images = crops.load(options.data)
    luminance = Diffusion(32, 16, (1, 2, 1, 1, 2, 1, 1, 1, 1, 1))
    train(
        "luminance", luminance, partial(predict_luminance, luminance), crops.grey(images), options
    )
    chroma = Diffusion(16, 8, (1, 2, 3, 2, 1, 1), is_guided=True)
    coloured = crops.colour(images, np.random.default_rng(options.seed))
    train("chroma", chroma, partial(predict_chroma, chroma, luminance), coloured, options)

    models = {"luminance": luminance, "chroma": chroma}
    arrays = {f"{part}_{k}": v for part, model in models.items() for k, v in model.export().items()}
    with atomic_path(options.out / "weights.npz") as draft:
        np.savez_compressed(draft, format_version=1, **arrays)
    print(f'Done. Use it with ReactionDiffusion(weights="{options.out / "weights.npz"}").')


if __name__ == "__main__":
    try:
        main()
    except (ValueError, OSError) as error:
        sys.exit(f"Error: {error}")
