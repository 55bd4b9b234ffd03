import numpy as np
from dataclasses import dataclass


@dataclass
class NoiseModel:
    level: float

    @property
    def difference_level(self):
        return self.level


def fit_noise(p, level=None):
    if level is None:
        d = p
        for a in range(2, p.ndim):
            if d.shape[a] > 1:
                d = np.diff(d, axis=a) / 2**0.5
        level = float(np.nanmedian(np.abs(d))) / 0.6745 if d.size < p.size else 0.0
    return NoiseModel(level)
