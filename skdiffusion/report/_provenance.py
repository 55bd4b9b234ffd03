"""The versions that a result depends on."""

import platform
from importlib.metadata import version

from skdiffusion._version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "scikit-image", "optuna")


def versions() -> dict[str, str]:
    """Return the versions of this package, Python and the numerical libraries."""
    own = {"skdiffusion": __version__, "Python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}
