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
)
from skdiffusion._gate import Array
from skdiffusion.noise._internal import gaussian, poisson, salt_and_pepper, speckle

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
        rule=one_of("gaussian", "poisson", "speckle", "salt_pepper"),
        doc='The variance of "poisson" grows with the value, and that of "speckle" with its '
        'square. "salt_pepper" sets pixels to the sample\'s minimum or maximum.',
    )
    sigma: float = parameter(
        default=25.0, rule=NON_NEGATIVE, doc="The root mean square of the noise, for every kind."
    )
    peak: float | None = parameter(
        default=None,
        rule=NONE | POSITIVE,
        doc='For "poisson", in place of sigma: the mean count at the brightest pixel.',
    )
    amount: float | None = parameter(
        default=None,
        rule=NONE | between(0, 1),
        doc='For "salt_pepper", in place of sigma: the share of the values that are replaced.',
    )
    random_state: Any = parameter(
        default=None,
        rule=NONE | COUNT | _GENERATOR,
        doc="An integer gives the same noise at every call. The samples of a batch get different "
        "noise, which depends on their position in it.",
    )

    def _check(self) -> None:
        for name, kind in (("peak", "poisson"), ("amount", "salt_pepper")):
            if getattr(self, name) is not None and self.kind != kind:
                raise ValueError(f'{name} has no effect without kind="{kind}".')

    def _transform(self, stacks: list[Array]) -> list[Array]:
        seed = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**31)
        seeded = self._with(random_state=np.random.default_rng(seed))
        return SamplewiseTransformer._transform(seeded, stacks)

    def _apply(self, sample: Array) -> Array:
        # A stream of its own keeps a sample's noise independent of the samples before it.
        random = np.random.default_rng(self.random_state.integers(2**63))
        if self.kind == "poisson":
            return poisson(sample, random, self.sigma, self.peak)
        if self.kind == "salt_pepper":
            return salt_and_pepper(sample, random, self.sigma, self.amount)
        return (speckle if self.kind == "speckle" else gaussian)(sample, random, self.sigma)
