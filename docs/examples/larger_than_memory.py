"""
A volume larger than memory
===========================

A Dask array gives a lazy result, which is filtered chunk by chunk as it is written. Each chunk is
read with a margin, so the result has no seams. This needs the extra ``dask``.

The volume is a simulated porous material, and is small so that the example is quick. On the command
line, ``skdiffusion apply noisy.zarr smooth.zarr`` streams a large volume by itself, and also reads
TIFF, MRC and HDF5.
"""

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
from skimage.data import binary_blobs

import skdiffusion as sd

solid = binary_blobs(96, blob_size_fraction=0.15, n_dim=3, rng=0)
noisy = sd.AddNoise(sigma=40, ndim=3, random_state=0).transform(np.float32(100) * solid)
da.from_array(noisy, chunks=48).to_zarr("results/noisy.zarr", overwrite=True)

# %%
# The automatic values are chosen once, from small patches, and then hold for every chunk.

model = sd.PeronaMalik(ndim=3)
lazy = model.transform(da.from_zarr("results/noisy.zarr"))
lazy.to_zarr("results/smooth.zarr", overwrite=True)

smooth = da.from_zarr("results/smooth.zarr").compute()  # this one does fit in memory
print("Equal to filtering in memory:", np.array_equal(smooth, model.transform(noisy)))

sd.plot.before_after(noisy[48], smooth[48])
plt.show()
