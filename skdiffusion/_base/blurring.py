"""The base of the steps that are told a point spread function."""

import os
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from skdiffusion._base.parameters import ARRAY, NON_NEGATIVE, Rule, parameter
from skdiffusion._base.samplewise import SamplewiseTransformer
from skdiffusion._gate import Array
from skdiffusion._restoration import gaussian_kernel, normalised_kernel

_PATH = Rule(("an image file's path",), lambda x: isinstance(x, str | os.PathLike))
#: No Gaussian is wider than this, in pixels. It is then more likely a width in other units.
_WIDEST = 64


class PSFTransformer(SamplewiseTransformer):
    """A step with a point spread function, which is `_kernel`."""

    psf: Any = parameter(
        default=1.0,
        rule=NON_NEGATIVE | ARRAY | _PATH,
        doc="The point spread function: a Gaussian's standard deviation in pixels, one for each "
        "axis, or an array or a file with the image's pixel size and order of axes. An array's "
        "centre is at index length // 2, and it is scaled to a sum of 1.",
    )

    def _check(self) -> None:
        _ = self._kernel

    @property
    def _kernel(self) -> Array:
        if isinstance(self.psf, str | os.PathLike):
            path = Path(self.psf).expanduser()
            values = _read(path.absolute(), path.stat().st_mtime_ns if path.exists() else 0)
        else:
            values = np.asarray(self.psf, np.float64)
            if values.shape in ((), (self.ndim,)):
                return _gaussian(np.broadcast_to(values, self.ndim))
        if values.ndim != self.ndim:
            raise ValueError(
                f"psf has shape {values.shape}, but with ndim={self.ndim} it must have "
                f"{self.ndim} axes, or be one width or {self.ndim} widths."
            )
        return normalised_kernel(values)


def _gaussian(widths: Array) -> Array:
    if not ((widths >= 0) & (widths <= _WIDEST)).all():
        raise ValueError(f"psf's widths must be from 0 to {_WIDEST} pixels, not {widths.tolist()}.")
    return gaussian_kernel(widths.tolist())


@lru_cache(maxsize=4)
def _read(path: Path, modified: int) -> Array:
    from skdiffusion.io import read_image

    return read_image(path).pixels
