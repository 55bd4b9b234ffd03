"""What the automatic values cost, beside the same run with them fixed."""

from collections.abc import Iterator
from functools import partial

from timing import milliseconds, noisy_picture, print_table, seconds

import skdiffusion as sd


def rows() -> Iterator[list[str]]:
    for cls in (sd.PeronaMalik, sd.EdgeEnhancingDiffusion):
        for shape in ((256, 256), (321, 481), (512, 512), (512, 512, 3), (2048, 2048)):
            x = noisy_picture(*shape)
            fixed = cls(**cls().estimate_params(x))
            auto, plain = seconds(
                partial(cls().transform, x), partial(fixed.transform, x), budget=0.5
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
