"""What a study does to clean images: the steps of `data.degrade`, and then the noise."""

from typing import Any

import numpy as np
from sklearn.base import clone

from skdiffusion._base import validate
from skdiffusion.filters import AddNoise
from skdiffusion.study._config import Data
from skdiffusion.study._steps import read_choices, within


def read_degradation(data: Data) -> list[Any]:
    with within("data.degrade"):
        places = [read_choices(table, data.ndim) for table in data.degrade]
        for first, *others in places:
            if others or first.spans:
                raise ValueError("its steps are not searched. Give each parameter one value.")
            validate(first.estimator)
    return [place[0].estimator for place in places]


def degraded(clean: np.ndarray, steps: list[Any], noise: AddNoise) -> np.ndarray:
    """The steps' seeds follow from the noise's, and so differ from image to image."""
    images = [clean]
    for number, step in enumerate(steps, 1):
        seeded = clone(step)
        if seeded.get_params().get("random_state", 0) is None:
            seeded.set_params(random_state=(noise.random_state + number) % 2**32)
        images = seeded.fit_transform(images)
    return noise.transform(images)[0]
