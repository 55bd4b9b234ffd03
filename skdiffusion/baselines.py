"""scikit-image's methods, to compare with. They take X, and are tuned, as the filters are."""

import warnings
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from skimage import filters, restoration

from skdiffusion._base import (
    AUTO,
    NON_NEGATIVE,
    POSITIVE,
    POSITIVE_COUNT,
    PSFTransformer,
    Range,
    Rule,
    SamplewiseTransformer,
    is_auto,
    parameter,
    typical,
)
from skdiffusion._gate import Array
from skdiffusion.noise import estimate_noise
from skdiffusion.noise._internal import fit_noise

__all__ = [
    "Biharmonic",
    "Gaussian",
    "Median",
    "NonLocalMeans",
    "RichardsonLucy",
    "TotalVariation",
    "Wavelet",
    "Wiener",
]


def _is_wavelet(name: Any) -> bool:
    import pywt

    return isinstance(name, str) and name in pywt.wavelist(kind="discrete")


class Gaussian(SamplewiseTransformer):
    """A Gaussian blur with reflecting borders: ``skimage.filters.gaussian``."""

    sigma: float = parameter(default=1.0, rule=NON_NEGATIVE, doc="The deviation, in pixels.")

    def search_space(self, X: Any) -> dict[str, Range]:
        return {"sigma": Range(0.3, 4.0, log=True)}

    def _apply(self, sample: Array) -> Array:
        return filters.gaussian(sample, self.sigma, mode="reflect", channel_axis=0)


class Median(SamplewiseTransformer):
    """The median of a square or cube around each pixel: ``skimage.filters.median``."""

    size: int = parameter(
        default=3, rule=POSITIVE_COUNT, doc="The window's side. An even one shifts the image."
    )

    def search_space(self, X: Any) -> dict[str, Range]:
        return {"size": Range(1, 9 if self.ndim < 3 else 5)}

    def _apply(self, sample: Array) -> Array:
        window = np.ones((self.size,) * self.ndim, bool)
        return np.stack([filters.median(channel, window, mode="reflect") for channel in sample])


class _NoiseScaled(SamplewiseTransformer):
    """A denoiser with one strength, in the image's units, that follows the noise level."""

    #: The strength's name, its automatic value and its range, as multiples of the noise level.
    _strength: ClassVar[tuple[str, float, float, float]]

    def search_space(self, X: Any) -> dict[str, Range]:
        name, _, low, high = self._strength
        level = typical(lambda excerpt: fit_noise(excerpt).level, self._read(X).samples)
        return {name: Range(low * level, high * level, log=True)}

    def _noise_of(self, sample: Array) -> float:
        return float(estimate_noise(sample, ndim=self.ndim, channel_axis=0))

    def _strength_for(self, sample: Array) -> float:
        name, factor, _, _ = self._strength
        given = getattr(self, name)
        return factor * self._noise_of(sample) if is_auto(given) else float(given)


class TotalVariation(_NoiseScaled):
    """Chambolle's total variation denoising: ``skimage.restoration.denoise_tv_chambolle``."""

    weight: Any = parameter(
        default="auto",
        rule=NON_NEGATIVE | AUTO,
        doc='In the image\'s units; larger smooths more. "auto" is 0.7 of the estimated noise.',
    )

    _strength: ClassVar = ("weight", 0.7, 0.2, 2.5)

    def _apply(self, sample: Array) -> Array:
        weight = self._strength_for(sample)
        if weight == 0:
            return sample
        return restoration.denoise_tv_chambolle(sample, weight, channel_axis=0)


class Wavelet(_NoiseScaled):
    """BayesShrink soft thresholding of each channel: ``skimage.restoration.denoise_wavelet``."""

    noise_level: Any = parameter(
        default="auto",
        rule=NON_NEGATIVE | AUTO,
        doc='The deviation of the noise; larger smooths more. "auto" estimates it.',
    )
    wavelet: str = parameter(
        default="sym4",
        rule=Rule(("the name of a discrete wavelet of PyWavelets",), _is_wavelet),
        doc="The basis.",
    )

    _strength: ClassVar = ("noise_level", 1.0, 0.5, 2.0)

    def _apply(self, sample: Array) -> Array:
        level = self._strength_for(sample)
        if level == 0:
            return sample
        # scikit-image floors variances at the machine's epsilon, so work in units of the noise.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Level value")
            results = [
                restoration.denoise_wavelet(channel / level, 1.0, self.wavelet)
                for channel in sample
            ]
        return level * np.stack(results)


class NonLocalMeans(_NoiseScaled):
    """Non-local means, in its fast mode: ``skimage.restoration.denoise_nl_means``."""

    h: Any = parameter(
        default="auto",
        rule=NON_NEGATIVE | AUTO,
        doc="The patch distance at which weights fall off, in the image's units; larger smooths "
        'more. "auto" is 0.6 of the estimated noise.',
    )
    noise_level: Any = parameter(
        default="auto",
        rule=NON_NEGATIVE | AUTO,
        doc='The noise\'s deviation, which is taken off the patch distances. "auto" estimates it.',
    )
    patch_size: int = parameter(default=5, rule=POSITIVE_COUNT, doc="The side of a patch.")
    patch_distance: int = parameter(
        default=6, rule=POSITIVE_COUNT, doc="How far to look for similar patches, in pixels."
    )

    _strength: ClassVar = ("h", 0.6, 0.25, 1.5)
    _unsupported_ndims: ClassVar = {1: "scikit-image compares patches of images or volumes."}

    def _apply(self, sample: Array) -> Array:
        h = self._strength_for(sample)
        if h == 0:
            return sample
        level = self._noise_of(sample) if is_auto(self.noise_level) else self.noise_level
        image = np.moveaxis(sample, 0, -1)
        result = restoration.denoise_nl_means(
            image, self.patch_size, self.patch_distance, h, sigma=level, channel_axis=-1
        )
        return np.moveaxis(result.reshape(image.shape), -1, 0)


class _Deconvolution(PSFTransformer):
    """scikit-image takes an image for periodic, or dark outside. So it gets a wide frame here."""

    @abstractmethod
    def _deconvolve(self, channel: Array, kernel: Array) -> Array:
        """Deblur one channel, with its frame."""

    def _apply(self, sample: Array) -> Array:
        kernel = self._kernel
        margins = [(2 * length, 2 * length) for length in kernel.shape]
        inside = tuple(slice(before, -after) for before, after in margins)
        for channel in sample:
            framed = np.pad(channel, margins, mode="linear_ramp", end_values=channel.mean())
            channel[...] = self._deconvolve(framed, kernel.astype(channel.dtype))[inside]
        return sample


class Wiener(_Deconvolution):
    """Wiener-Hunt deconvolution: ``skimage.restoration.wiener``."""

    balance: float = parameter(default=0.01, rule=POSITIVE, doc="Larger smooths more.")

    def search_space(self, X: Any) -> dict[str, Range]:
        return {"balance": Range(1e-4, 1.0, log=True)}

    def _deconvolve(self, channel: Array, kernel: Array) -> Array:
        return restoration.wiener(channel, kernel, self.balance, clip=False)


class RichardsonLucy(_Deconvolution):
    """Richardson-Lucy deconvolution: ``skimage.restoration.richardson_lucy``."""

    n_iter: int = parameter(default=10, rule=POSITIVE_COUNT, doc="More is sharper and noisier.")

    def search_space(self, X: Any) -> dict[str, Range]:
        return {"n_iter": Range(1, 100, log=True)}

    def _deconvolve(self, channel: Array, kernel: Array) -> Array:
        # It takes counts, which are not negative, and starts from a value of 0.5.
        lowest, scale = min(channel.min(), 0), np.ptp(channel) or 1
        unit = (channel - lowest) / scale
        return lowest + scale * restoration.richardson_lucy(unit, kernel, self.n_iter, clip=False)


class Biharmonic(SamplewiseTransformer):
    """Fills NaN and masked pixels: ``skimage.restoration.inpaint_biharmonic``."""

    _fills_gaps: ClassVar = True

    def _apply(self, sample: Array) -> Array:
        for channel in sample:
            if (missing := np.isnan(channel)).any():
                channel[...] = restoration.inpaint_biharmonic(np.nan_to_num(channel), missing)
        return sample
