"""The base of the steps that damage images at random."""

from abc import abstractmethod
from typing import Any

import numpy as np

from skdiffusion._base import shared
from skdiffusion._base.parameters import COUNT, NONE, Rule, parameter
from skdiffusion._base.samplewise import SamplewiseTransformer
from skdiffusion._gate import Array

_GENERATOR = Rule(
    ("a NumPy generator",), lambda x: isinstance(x, np.random.Generator | np.random.RandomState)
)


class RandomTransformer(SamplewiseTransformer):
    """Applies one random function to each sample."""

    random_state: Any = parameter(
        default=None,
        rule=NONE | COUNT | _GENERATOR,
        doc="An integer gives the same draws at every call. The samples of a batch get different "
        "ones, which depend on their position in it.",
    )
    nan_policy: str = shared.nan_policy()

    @abstractmethod
    def _apply_randomly(self, sample: Array, random: np.random.Generator) -> Array:
        """Map a float copy of a sample, shaped (channels, *spatial), to the result."""

    def _transform(self, stacks: list[Array]) -> list[Array]:
        seed = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**31)
        seeded = self._with(random_state=np.random.default_rng(seed))
        return SamplewiseTransformer._transform(seeded, stacks)

    def _apply(self, sample: Array) -> Array:
        # A stream of its own keeps a sample's draws independent of the samples before it.
        random = np.random.default_rng(self.random_state.integers(2**63))
        return self._apply_randomly(sample, random)
