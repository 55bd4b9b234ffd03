"""Adapt the learned diffusion to real instruments: `python experiments/noise/adapt.py`.

It starts from the luminance steps for white noise, and trains them on simulated instruments with
the maps and spectra that the estimator gives. The same command continues from the last checkpoint.
"""

import argparse
import sys
import time
from pathlib import Path

import instruments
import numpy as np
import torch
from train import photographs

from skdiffusion._atomic import atomic_path
from skdiffusion.noise._estimate import levels_of
from skdiffusion.noise._internal import fit_noise, take_excerpt
from skdiffusion.noise._spectrum import band_responses, powers_of
from skdiffusion.numerics._operators.learned.weights import SHIPPED

sys.path.append(str(Path(__file__).parents[1] / "train"))
from model import Diffusion
from optimiser import RotatedAdam

SIDE, CROP, BATCH, RECORDINGS_FOR_TRUTH = 128, 56, 4, 32
LEARNING_RATE, WARM_UP, CHECKPOINT_EVERY = 0.005, 100, 500
# As a share of the noise variance. It keeps nearly empty crops from ruling a loss in decibels.
ERROR_FLOOR = 0.01
KINDS = instruments.KINDS | {"white": 0.04, "clean": 0.0, "photons": 0.3, "speckle": 0.12}


def simulate(count: int, seed: int, images: list[np.ndarray]) -> dict[str, np.ndarray]:
    """Noisy images, their truth and their estimated maps, in units of the level; and spectra."""
    random, stacks, spectra = np.random.default_rng([2, seed]), [], []
    while len(stacks) < count:
        kind = random.choice(list(KINDS), p=np.divide(list(KINDS.values()), sum(KINDS.values())))
        record = instruments.draw(random, SIDE, images, kind)
        noisy = record().astype(np.float32)
        noise = fit_noise(take_excerpt(noisy[None]))
        if noise.padding or not noise.level or np.isnan(noisy).any():
            continue
        clean = np.mean([record() for _ in range(RECORDINGS_FOR_TRUTH)], axis=0)
        # A failed estimate has nothing to teach.
        if 0.5 < noise.level / (np.std(noisy - clean) + 1e-30) < 2:
            levels = levels_of(noise, noisy[None])[0]
            stacks.append(np.array([noisy, clean, levels], np.float32) / noise.level)
            spectra.append(noise.mean_spectrum(2))
    return {"stacks": np.array(stacks), "spectra": np.array(spectra)}


def cached(path: Path, *arguments: object) -> dict[str, np.ndarray]:
    if not path.exists():
        with atomic_path(path) as draft, np.errstate(all="ignore"):
            np.savez(draft, **simulate(*arguments))
    return dict(np.load(path))


def errors(model: Diffusion, stacks: np.ndarray, spectra: np.ndarray) -> torch.Tensor:
    """The mean squared error of each image, as a share of its noise's."""
    noisy, clean, levels = torch.from_numpy(stacks).unbind(1)
    unit = levels.square().mean((1, 2), keepdim=True).sqrt()
    centre = noisy.mean((1, 2), keepdim=True)
    weights = []
    for step in model.steps:
        filters = step.weights()["filters"].detach().numpy()
        powers = torch.from_numpy(
            powers_of(band_responses(filters, step.dilation), spectra)
        ).float()
        weights.append((1 / powers, (unit / levels.clamp(min=1e-3 * unit)).square()))
    result = model(((noisy - centre) / unit)[None], noise=weights)[0]
    return (result - (clean - centre) / unit).square().mean((1, 2))


def crops(
    data: dict[str, np.ndarray], random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Of two crops the noisier is taken, since that is where an image's error lies."""
    chosen, stacks = random.integers(len(data["stacks"]), size=BATCH), []
    for index in chosen:
        corners = random.integers(SIDE - CROP + 1, size=(2, 2))
        pair = [data["stacks"][index, :, y : y + CROP, x : x + CROP] for y, x in corners]
        stacks.append(max(pair, key=lambda crop: np.square(crop[2]).sum()))
    return np.array(stacks), data["spectra"][chosen]


@torch.no_grad()
def held_out_gain(model: Diffusion, data: dict[str, np.ndarray]) -> float:
    parts = zip(
        *(np.array_split(data[name], -(-len(data[name]) // 2)) for name in ("stacks", "spectra")),
        strict=True,
    )
    return -10 * torch.cat([errors(model, *part) for part in parts]).log10().mean().item()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default="train400", help="clean 8-bit photographs")
    parser.add_argument("--out", type=Path, default=Path("results/noise"))
    parser.add_argument("--images", type=int, default=4000, help="simulated ones")
    parser.add_argument("--iterations", type=int, default=8000)
    options = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    count, total = options.images, options.iterations
    training, held_out = photographs(options.data)
    data = cached(options.out / f"instruments-{count}.npz", count, 0, training)
    checks = cached(options.out / f"held-out-{count}.npz", count // 80 + 1, 1, held_out)

    shipped = dict(np.load(SHIPPED))
    model = Diffusion.from_weights({k.removeprefix("luminance_"): v for k, v in shipped.items()})
    optimiser, done = RotatedAdam(model.steps, LEARNING_RATE), 0
    checkpoint = options.out / f"adapted-{count}-{total}.pt"
    if checkpoint.exists():
        weights, moments, done = torch.load(checkpoint)
        model.load_state_dict(weights)
        optimiser.load_state_dict(moments)
    print(f"{done}/{total}: held-out gain {held_out_gain(model, checks):.2f} dB", flush=True)
    for iteration in range(done + 1, total + 1):
        for group in optimiser.param_groups:
            group["lr"] = (
                LEARNING_RATE * min(iteration / WARM_UP, 1) * (1 - (iteration - 1) / total)
            )
        loss = (errors(model, *crops(data, np.random.default_rng(iteration))) + ERROR_FLOOR).log()
        optimiser.zero_grad()
        loss.mean().backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0, error_if_nonfinite=True)
        optimiser.step()
        if iteration % CHECKPOINT_EVERY == 0 or iteration == total:
            with atomic_path(checkpoint) as draft:
                torch.save((model.state_dict(), optimiser.state_dict(), iteration), draft)
            adapted = {f"luminance_{name}": array for name, array in model.export().items()}
            with atomic_path(options.out / "instruments.npz") as draft:
                np.savez_compressed(draft, **shipped | adapted)
            gain, minutes = held_out_gain(model, checks), time.process_time() / 60
            print(
                f"{iteration}/{total}, {minutes:.0f} min: held-out gain {gain:.2f} dB", flush=True
            )
    print(f"Done. To ship it, copy {options.out / 'instruments.npz'} beside {SHIPPED.name}.")


if __name__ == "__main__":
    main()
