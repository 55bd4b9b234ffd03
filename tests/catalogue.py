"""Every filter and scheme with fixed parameters, and the properties that the manual claims."""

from dataclasses import dataclass

import pytest
from sklearn.base import clone

import skdiffusion as sd


@dataclass
class Entry:
    name: str
    estimator: object
    claims: str
    ndims: tuple = (1, 2, 3)

    def make(self, **parameters):
        return clone(self.estimator).set_params(**parameters)


SCALAR = "restart symmetric odd mean range flat"
TENSOR = "restart symmetric odd mean flat"
PLANES = (2, 3)
ENTRIES = [
    Entry("heat", sd.HeatEquation(n_iter=3), SCALAR),
    Entry("heat-aos", sd.HeatEquation(n_iter=3, solver="aos", dt=3), SCALAR),
    Entry("heat-fed", sd.HeatEquation(n_iter=3, solver="fed", dt=1), TENSOR),
    Entry("inverse", sd.InverseHeat(n_iter=3, dt=0.02), "restart symmetric odd mean"),
    Entry("pm", sd.PeronaMalik(K=40, n_iter=3), SCALAR),
    Entry("pm-catte", sd.PeronaMalik(K=40, n_iter=3, sigma=0.8), SCALAR),
    Entry("pm-8", sd.PeronaMalik(K=40, n_iter=3, connectivity=2), SCALAR, PLANES),
    Entry("pm-aos", sd.PeronaMalik(K=40, n_iter=3, solver="aos", dt=3), SCALAR),
    Entry("pm-fed", sd.PeronaMalik(K=40, n_iter=3, solver="fed", dt=1), TENSOR),
    Entry("directional", sd.DirectionalDiffusion(K=20, n_iter=3), "restart symmetric odd"),
    Entry(
        "sharpening",
        sd.DirectionalDiffusion(K=20, n_iter=3, diffusivity="tukey"),
        "restart symmetric odd range",
    ),
    Entry("tensor", sd.TensorDiffusion(n_iter=3), TENSOR),
    Entry("edge", sd.EdgeEnhancingDiffusion(K=20, n_iter=3), TENSOR),
    Entry("edge-standard", sd.EdgeEnhancingDiffusion(K=20, n_iter=3, scheme="standard"), TENSOR),
    Entry("edge-fed", sd.EdgeEnhancingDiffusion(K=20, n_iter=3, solver="fed", dt=2), TENSOR),
    Entry(
        "coherence", sd.CoherenceEnhancingDiffusion(C=1, rho=1, alpha=0.1, n_iter=3), TENSOR, PLANES
    ),
    Entry("curvature", sd.CurvatureMotion(n_iter=3), "restart symmetric odd", PLANES),
    Entry("accelerated", sd.CurvatureMotion(n_iter=9, accelerated=True), "symmetric odd", PLANES),
    Entry("sign", sd.CurvatureMotion(n_iter=3, scheme="sign"), "restart symmetric", PLANES),
    Entry("dilation", sd.Dilation(n_iter=3), "restart symmetric range"),
    Entry("erosion", sd.Erosion(n_iter=3), "restart symmetric range"),
    Entry("shock", sd.ShockFilter(n_iter=3), "restart symmetric odd range"),
    Entry(
        "speckle", sd.SpeckleReducingDiffusion(speckle_level=0.3, n_iter=3), "symmetric mean range"
    ),
    Entry(
        "speckle-aos",
        sd.SpeckleReducingDiffusion(speckle_level=0.3, decay=0, n_iter=3, solver="aos", dt=3),
        "restart symmetric mean range",
    ),
    Entry("variation", sd.TotalVariationFlow(weight=10, n_iter=3), "odd mean"),
    Entry("fourth", sd.FourthOrderDiffusion(K=20, n_iter=3), "restart symmetric odd mean"),
    Entry(
        "fourth-fed",
        sd.FourthOrderDiffusion(K=20, n_iter=3, solver="fed", dt=0.1),
        "restart symmetric odd mean",
    ),
    Entry("wave", sd.WaveEquation(n_iter=3), "symmetric odd mean"),
]


def each(claim=""):
    """Run a test for every entry, or for those that claim a property."""
    entries = [entry for entry in ENTRIES if claim in entry.claims]
    return pytest.mark.parametrize("entry", entries, ids=lambda entry: entry.name)
