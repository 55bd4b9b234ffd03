import numpy as np
import pytest
from hypothesis import settings
from skimage import data

# No deadline: the first example of a test may have to compile a kernel.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=12, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def photograph():
    image = data.camera()[60:316, 150:406].astype(np.float32)
    image.flags.writeable = False
    return image
