"""Synthetic blur as a pipeline step."""

from skdiffusion._base import PSFTransformer
from skdiffusion._gate import Array
from skdiffusion._restoration import blur


class Blur(PSFTransformer):
    """Convolves each channel with a point spread function, with reflecting borders.

    Examples
    --------
    >>> Blur(psf=[[1, 2, 1]]).transform([[0.0, 0.0, 4.0, 0.0, 0.0]])
    array([[0., 1., 2., 1., 0.]])
    """

    def _reach(self) -> int:
        return max(self._kernel.shape) // 2

    def _apply(self, sample: Array) -> Array:
        return blur(sample, self._kernel)
