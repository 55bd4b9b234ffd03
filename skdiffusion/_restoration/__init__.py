"""The mathematics of deblurring, inpainting and outlier removal, on (channels, *spatial) samples.

A denoiser that serves as the prior is handed in as a function, so nothing here knows a filter.
"""

from skdiffusion._restoration.deconvolution import deconvolve, weights_for
from skdiffusion._restoration.filling import (
    contrast_of,
    fill_by_diffusion,
    fill_by_prior,
    within_range,
)
from skdiffusion._restoration.interpolation import interpolate
from skdiffusion._restoration.kernels import blur, gaussian_kernel, normalised_kernel
from skdiffusion._restoration.outliers import REACH, Evidence, gather_evidence, replace_outliers

__all__ = [
    "REACH",
    "Evidence",
    "blur",
    "contrast_of",
    "deconvolve",
    "fill_by_diffusion",
    "fill_by_prior",
    "gather_evidence",
    "gaussian_kernel",
    "interpolate",
    "normalised_kernel",
    "replace_outliers",
    "weights_for",
    "within_range",
]
