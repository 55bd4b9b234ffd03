import signal

import numpy as np
import pytest
from hypothesis import settings
from skimage import data

from skdiffusion.numerics._engine import evolution, splitting, tiling

# No deadline: the first example of a test may have to compile a kernel.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=12, database=None)
settings.load_profile("seeded")
# A shell starts its background jobs with Ctrl-C ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def photograph():
    image = data.camera()[60:316, 150:406].astype(np.float32)
    image.flags.writeable = False
    return image


@pytest.fixture
def tiny_tiles(monkeypatch):
    """Call it to cut even small images finely. It returns a list of the numbers of tiles used."""
    counts = []

    def counting(*arguments):
        result = tiling.cheapest_tiling.__wrapped__(*arguments)
        counts.append(len(result.loads))
        return result

    def shrink():
        monkeypatch.setattr(tiling, "_LARGEST_TILE_BYTES", 4096)
        monkeypatch.setattr(tiling, "_START_UP", 0)
        monkeypatch.setattr(tiling, "_SMALLEST_PIECE", 12)
        monkeypatch.setattr(splitting, "_SMALLEST_SWEPT_SAMPLE", 0)
        monkeypatch.setattr(evolution, "cheapest_tiling", counting)
        return counts

    return shrink
