"""Train the noise estimator: `python experiments/noise/train.py --out results/noise`.

It sees simulated noise only. Running the same command again continues from the last checkpoint.
"""

import argparse
import time
from pathlib import Path

import examples
import instruments
import joblib
import numpy as np
import torch
from network import Estimator, losses

from skdiffusion import Grayscale, datasets
from skdiffusion._atomic import atomic_path

SHARD, BATCH, HELD_OUT_SHARDS = 200, 24, 10
# Scenes that look like noise are the hardest, and join after this share of the training.
CROWDED_FROM = 7 / 11
LEARNING_RATE, WARM_UP, CHECKPOINT_EVERY = 4e-3, 300, 2000


def photographs(source: str) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For training, and every twentieth for choosing between designs."""
    images = [x / np.float32(255) for x in Grayscale().transform(datasets.load(source).clean)]
    return [x for i, x in enumerate(images) if i % 20], images[::20]


def shard(folder: Path, seed: int, number: int, images: list[np.ndarray], is_crowded: bool) -> Path:
    path = folder / f"{seed}-{number}{'-crowded' * is_crowded}.npz"
    if not path.exists():
        with atomic_path(path) as draft:
            np.savez(draft, **examples.batch(seed, number, SHARD, images, is_crowded))
    return path


def tensors(arrays: dict[str, np.ndarray], rows: np.ndarray | slice) -> dict[str, torch.Tensor]:
    return {name: torch.from_numpy(array[rows]).float() for name, array in arrays.items()}


@torch.no_grad()
def report(model: Estimator, shards: list[dict]) -> str:
    """The held-out errors, and the median error of the level for each kind of noise."""
    parts = [losses(model(batch), batch) for batch in (tensors(s, slice(None)) for s in shards)]
    errors = {name: torch.cat([part[name] for part in parts]).numpy() for name in parts[0]}
    kinds = np.concatenate([each["kind"] for each in shards])
    by_kind = {k: np.median(errors["level"][kinds == i]) for i, k in enumerate(instruments.KINDS)}
    means = {name: values.mean() for name, values in errors.items()}
    return "\n  ".join(
        ", ".join(f"{k} {v:.3f}" for k, v in row.items()) for row in (means, by_kind)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default="train400", help="clean 8-bit photographs")
    parser.add_argument("--out", type=Path, default=Path("results/noise"))
    parser.add_argument("--shards", type=int, default=180, help=f"of {SHARD} simulated images")
    parser.add_argument("--iterations", type=int, default=44_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="processes for the simulation")
    options = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(options.seed)

    training, held_out = photographs(options.data)
    n_held_out = min(HELD_OUT_SHARDS, options.shards)
    jobs = [
        *((n, held_out, False) for n in range(n_held_out)),
        *((HELD_OUT_SHARDS + n, training, False) for n in range(options.shards)),
        *((n, training, True) for n in range(options.shards // 6)),
    ]
    paths = joblib.Parallel(options.jobs)(
        joblib.delayed(shard)(options.out, options.seed, *job) for job in jobs
    )
    shards = [dict(np.load(path)) for path in paths]
    checks, shards = shards[:n_held_out], shards[n_held_out:]

    model, done, total = Estimator(), 0, options.iterations
    optimiser = torch.optim.AdamW(
        model.parameters(), betas=(0.9, 0.98), weight_decay=0.02, fused=True
    )
    checkpoint = options.out / f"{options.seed}-{options.shards}-{total}.pt"
    if checkpoint.exists():
        weights, moments, done = torch.load(checkpoint)
        model.load_state_dict(weights)
        optimiser.load_state_dict(moments)
    for iteration in range(done + 1, total + 1):
        rate = LEARNING_RATE * min(iteration / WARM_UP, 1) * (1 - (iteration - 1) / total)
        optimiser.param_groups[0]["lr"] = rate
        random = np.random.default_rng([options.seed, iteration])
        n_shards = len(shards) if iteration > CROWDED_FROM * total else options.shards
        batch = tensors(shards[random.integers(n_shards)], random.choice(SHARD, BATCH, False))
        # The root keeps hopeless examples from crowding out the precision on the usual ones.
        loss = (sum(losses(model(batch), batch).values()) + 0.3).sqrt().mean()
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0, error_if_nonfinite=True)
        optimiser.step()
        if iteration % CHECKPOINT_EVERY == 0 or iteration == total:
            with atomic_path(checkpoint) as draft:
                torch.save((model.state_dict(), optimiser.state_dict(), iteration), draft)
            with atomic_path(options.out / "estimator.npz") as draft:
                np.savez_compressed(draft, **{k: v.numpy() for k, v in model.state_dict().items()})
            minutes = time.process_time() / 60
            print(f"{iteration}/{total}, {minutes:.0f} min: {report(model, checks)}", flush=True)
    print(
        f"Done. To ship it, copy {options.out / 'estimator.npz'} to skdiffusion/noise/_estimator/."
    )


if __name__ == "__main__":
    main()
