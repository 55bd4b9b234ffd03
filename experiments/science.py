"""Score the defaults on real scientific pairs: `python experiments/science.py FOLDER [SET ...]`.

FOLDER has a subfolder for each set, with files NAME_noisy.* and NAME_ref.*. It prints the table of
docs/results.md, which says where the sets come from.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

import skdiffusion as sd
from skdiffusion.metrics import psnr
from skdiffusion.noise import _calibration


class Scoring(NamedTuple):
    content: str
    #: The two sides were stored on different scales, so the reference is fitted to the image.
    is_fitted: bool = False
    #: The peak is the reference's range, in place of 255.
    has_own_peak: bool = False
    #: The mean of the multiplicative noise.
    mean_speckle: float = 1.0


SETS = {
    "fmd": Scoring("confocal, two-photon, wide-field"),
    "w2s": Scoring("wide-field", is_fitted=True),
    "hagen": Scoring("short exposures", is_fitted=True),
    "fluo16": Scoring("16-bit fluorescence", is_fitted=True, has_own_peak=True),
    "oct": Scoring("retinal OCT"),
    "ldct": Scoring("low-dose CT", has_own_peak=True),
    "sar": Scoring("radar amplitude", mean_speckle=np.sqrt(np.pi) / 2),
}
FILTERS = sd.PeronaMalik(), sd.EdgeEnhancingDiffusion(), sd.ReactionDiffusion()
BLURS = np.geomspace(0.4, 8, 30)


def pairs(folder: Path, scoring: Scoring) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    data = sd.datasets.load({"noisy": "*_noisy.*", "clean": "*_ref.*"}, base=folder)
    for noisy, clean in zip(data.noisy, data.clean, strict=True):
        noisy, clean = (noisy / scoring.mean_speckle).astype(np.float32), clean.astype(float)
        peak = np.ptp(clean) if scoring.has_own_peak else 255
        gain, offset = np.polyfit(clean.ravel(), noisy.ravel(), 1) if scoring.is_fitted else (1, 0)
        yield noisy, gain * clean + offset, gain * peak


def scores(noisy: np.ndarray, clean: np.ndarray, peak: float) -> list[float]:
    blur = max(psnr(clean, ndimage.gaussian_filter(noisy, width), peak) for width in BLURS)
    results = (psnr(clean, each.transform(noisy), peak) for each in FILTERS)
    return [psnr(clean, noisy, peak), blur, *results]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("sets", nargs="*", default=list(SETS), help=", ".join(SETS))
    parser.add_argument(
        "--margins", type=float, nargs=2, help="try others for stopping and correlation"
    )
    options = parser.parse_args()
    if options.margins:
        _calibration.STOPPING_MARGIN, _calibration.CORRELATED_MARGIN_POWER = options.margins
    names = " | ".join(f"`{each}`" for each in FILTERS)
    print(f"| Set | Pairs | Noisy | Best blur | {names} | Least gain |\n|---" + "|---:" * 7 + "|")
    for name in options.sets:
        table = np.array([scores(*pair) for pair in pairs(options.folder / name, SETS[name])])
        cells = [f"{value:.2f}" for value in (*table.mean(0), (table[:, 2:] - table[:, :1]).min())]
        print(
            f"| `{name}`, {SETS[name].content} | {len(table)} | {' | '.join(cells)} |", flush=True
        )


if __name__ == "__main__":
    main()
