import numpy as np
from skdiffusion.noise._model import fit_noise
from skdiffusion.noise._patches import take_patches


class RiskEstimator:
    def __init__(self, sample):
        p = take_patches(sample)
        self.s = fit_noise(p).level
        self.f = p[0]
        self.b = (np.random.default_rng(7).standard_normal(sample.shape) * self.s).astype(p.dtype)
        self.perturbed = self.f + 0.05 * self.b

    def mse(self, r, q):
        return float(np.mean((r - self.f) ** 2) - self.s**2 + 2 * np.mean(self.b * (q - r)) / 0.05)
