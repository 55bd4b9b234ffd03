"""The shortcut to a Dask array's store must read what Dask would."""

import dask.array as da
import numpy as np
import zarr

from skdiffusion import PeronaMalik


def test_a_users_getitem_and_lock_are_not_bypassed(rng):
    pixels = rng.normal(size=(32, 32)).astype(np.float32)
    store = zarr.create_array({}, data=pixels, chunks=(16, 16))
    smooth = PeronaMalik(K=1, n_iter=3).transform
    doubled = da.from_array(store, 16, getitem=lambda array, key, *_, **__: 2 * array[key])
    np.testing.assert_array_equal(smooth(doubled).compute(), smooth(2 * pixels))
    locked = da.from_array(store, 16, lock=True)
    assert locked.name in smooth(locked).dask.layers
