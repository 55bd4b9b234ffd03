"""Synthetic noise as a pipeline step."""

import numpy as np

from skdiffusion._base import (
    NON_NEGATIVE,
    NONE,
    POSITIVE,
    RandomTransformer,
    between,
    one_of,
    parameter,
)
from skdiffusion._gate import Array
from skdiffusion.noise._internal import SYNTHETIC_KINDS


class AddNoise(RandomTransformer):
    """Adds noise in the image's own units. Nothing is clipped, as in the denoising literature.

    Examples
    --------
    >>> noisy = AddNoise(sigma=25, random_state=0).transform([[100.0] * 100] * 100)
    >>> round(noisy.std())
    25
    """

    kind: str = parameter(
        default="gaussian",
        rule=one_of(*SYNTHETIC_KINDS),
        doc='The variance of "poisson" grows with the value, and "poisson_gaussian" adds read '
        'noise to it. That of "speckle" (Gaussian) and "gamma" (radar) grows with its square. '
        '"rician" is that of MRI. Neighbouring pixels share "correlated" noise, "demosaiced" noise '
        '(a colour camera) and "streaks" (CT). "salt_pepper" sets pixels to the minimum or maximum '
        'of the sample, and "hot_pixels" to its maximum.',
    )
    sigma: float = parameter(
        default=25.0,
        rule=NON_NEGATIVE,
        doc='The root mean square of the noise. For "rician" it is that of each of the two parts '
        "of the complex signal.",
    )
    peak: float | None = parameter(
        default=None,
        rule=NONE | POSITIVE,
        doc='The mean count at the brightest pixel. For "poisson" it replaces sigma, and for '
        '"poisson_gaussian" sigma is then the read noise.',
    )
    looks: float | None = parameter(
        default=None,
        rule=NONE | POSITIVE,
        doc='For "gamma", in place of sigma: the number of independent images that were averaged.',
    )
    width: float | None = parameter(
        default=None,
        rule=NONE | POSITIVE,
        doc='For "correlated": the width of the Gaussian blur of the noise. By default 0.8.',
    )
    amount: float | None = parameter(
        default=None,
        rule=NONE | between(0, 1),
        doc='For "salt_pepper" and "hot_pixels", in place of sigma: the share that is replaced.',
    )

    def _check(self) -> None:
        for name in ("peak", "looks", "width", "amount"):
            kinds = [f'"{kind}"' for kind, (_, extra) in SYNTHETIC_KINDS.items() if extra == name]
            if getattr(self, name) is not None and SYNTHETIC_KINDS[self.kind][1] != name:
                raise ValueError(f"{name} has no effect without kind={' or '.join(kinds)}.")

    def _apply_randomly(self, sample: Array, random: np.random.Generator) -> Array:
        add, extra = SYNTHETIC_KINDS[self.kind]
        return add(sample, random, self.sigma, *([getattr(self, extra)] if extra else []))
