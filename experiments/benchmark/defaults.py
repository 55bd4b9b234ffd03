"""What the automatic values cost, beside the same run with them fixed."""

from collections.abc import Iterator
from functools import partial

from timing import milliseconds, noisy_picture, print_table, seconds

import skdiffusion as sd

SHAPES = [(512, 512), (512, 512, 3), (1024, 1024), (2048, 2048), (64,) * 3, (128,) * 3]


def rows() -> Iterator[list[str]]:
    for cls in (sd.PeronaMalik, sd.EdgeEnhancingDiffusion, sd.ReactionDiffusion):
        for shape in SHAPES[: 4 if cls is sd.ReactionDiffusion else None]:
            x, ndim = noisy_picture(*shape), len(shape) - (shape[-1] == 3)
            fixed = cls(ndim=ndim, **cls(ndim=ndim).estimate_params(x))
            auto, plain = seconds(
                partial(cls(ndim=ndim).transform, x), partial(fixed.transform, x), budget=0.5
            )
            size = " x ".join(map(str, shape))
            yield [
                cls.__name__,
                size,
                milliseconds(auto),
                milliseconds(plain),
                f"{auto / plain:.1f}x",
            ]


def main() -> None:
    print_table("Filter | Shape | Automatic, ms | Fixed, ms | Ratio", rows())
