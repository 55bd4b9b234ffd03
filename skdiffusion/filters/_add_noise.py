"""Synthetic noise as a pipeline step."""

from typing import Any

import numpy as np

from skdiffusion._base import (
    COUNT,
    NON_NEGATIVE,
    NONE,
    POSITIVE,
    Rule,
    SamplewiseTransformer,
    between,
    one_of,
    parameter,
    shared,
)
from skdiffusion._gate import Array
from skdiffusion.noise._internal import SYNTHETIC_KINDS

_GENERATOR = Rule(
    ("a NumPy generator",), lambda x: isinstance(x, np.random.Generator | np.random.RandomState)
)


class AddNoise(SamplewiseTransformer):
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
    random_state: Any = parameter(
        default=None,
        rule=NONE | COUNT | _GENERATOR,
        doc="An integer gives the same noise at every call. The samples of a batch get different "
        "noise, which depends on their position in it.",
    )
    nan_policy: str = shared.nan_policy()

    def _check(self) -> None:
        for name in ("peak", "looks", "width", "amount"):
            kinds = [f'"{kind}"' for kind, (_, extra) in SYNTHETIC_KINDS.items() if extra == name]
            if getattr(self, name) is not None and SYNTHETIC_KINDS[self.kind][1] != name:
                raise ValueError(f"{name} has no effect without kind={' or '.join(kinds)}.")

    def _transform(self, stacks: list[Array]) -> list[Array]:
        seed = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**31)
        seeded = self._with(random_state=np.random.default_rng(seed))
        return SamplewiseTransformer._transform(seeded, stacks)

    def _apply(self, sample: Array) -> Array:
        # A stream of its own keeps a sample's noise independent of the samples before it.
        random = np.random.default_rng(self.random_state.integers(2**63))
        add, extra = SYNTHETIC_KINDS[self.kind]
        return add(sample, random, self.sigma, *([getattr(self, extra)] if extra else []))
