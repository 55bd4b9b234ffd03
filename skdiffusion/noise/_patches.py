import numpy as np
from skdiffusion._gate import working_dtype


def take_patches(sample):
    return np.asarray(sample[None], working_dtype(sample.dtype))
