"""Train the steps for volumes: `python experiments/train/volumes.py VOLUMES`.

VOLUMES is a folder with the subfolders `train` and `dev`, whose files docs/training.md lists.
"""

from pathlib import Path

import examples
import nibabel
import numpy as np
import solids
from run import cached, parser_for, run

from skdiffusion._training.data import with_white_noise
from skdiffusion._training.model import DESIGNS, Crop, Diffusion

# Small crops give more batches. Large ones, at the end, have less border.
CROP, LAST_CROP, BATCH = (16, 20, 32), (28, 32, 32), 2
N_GENERATED, GENERATED_SHAPE = 1000, (48, 48, 48)
SIGMAS, FAINT_SIGMAS = (0.015, 0.25), (0.002, 0.015)


def read_scans(folder: Path) -> list[np.ndarray]:
    scans = [nibabel.load(path).get_fdata(dtype="f") for path in sorted(folder.glob("*.nii*"))]
    return [scan / np.percentile(scan[scan > 0], 99.5) for scan in scans]


def generate() -> dict[str, np.ndarray]:
    randoms = map(np.random.default_rng, range(N_GENERATED))
    return {"volumes": np.array([solids.specimen(each, GENERATED_SHAPE) for each in randoms], "e")}


def main() -> None:
    parser = parser_for(__doc__, "volumes", minutes=7, rate=0.012)
    parser.add_argument("volumes", type=Path)
    options = parser.parse_args()
    scans, photographs = (
        read_scans(options.volumes / "train"),
        examples.photographs(options.data)[0],
    )
    specimens = cached(options.out.with_name("solids.npz"), generate)["volumes"]

    def example(random: np.random.Generator, shape: tuple[int, ...]) -> Crop:
        source = random.random()
        if source < 0.5:
            clean = examples.scan_crop(random, scans, shape)
        elif source < 0.92:
            specimen = specimens[random.integers(len(specimens))].transpose(random.permutation(3))
            clean = examples.cut(random, specimen, shape).astype("f")
        else:
            clean = examples.film_crop(random, photographs, shape)
        sigma = solids.log_uniform(random, *(FAINT_SIGMAS if random.random() < 0.04 else SIGMAS))
        add = with_white_noise if random.random() < 0.7 else examples.with_instrument_noise
        return add(random, clean, sigma)

    def batch(random: np.random.Generator, progress: float) -> list[Crop]:
        shape = LAST_CROP if progress > 0.8 else CROP
        if random.random() < 0.12:  # a few slices
            shape = (int(solids.log_uniform(random, 2, 14)), 40, 48)
        return [example(random, shape) for _ in range(BATCH)]

    random, dev = np.random.default_rng(0), read_scans(options.volumes / "dev")
    held_out = {
        "scans": [examples.scan_crop(random, [scan], (48,) * 3) for scan in dev],
        "generated": [solids.specimen(np.random.default_rng([1, n]), (32,) * 3) for n in range(4)],
    }
    checks = {
        name: [with_white_noise(random, x, sigma) for x in volumes for sigma in (0.03, 0.1)]
        for name, volumes in held_out.items()
    }
    run(options, "volume", lambda: Diffusion(DESIGNS[3]), batch, checks)


if __name__ == "__main__":
    main()
