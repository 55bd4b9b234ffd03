"""Threshold and ApplyFunction on files."""

import numpy as np
from PIL import Image
from scipy import ndimage


def test_a_threshold_is_white_and_a_function_is_called(cli, rng):
    pixels = rng.integers(0, 256, (12, 14), np.uint8)
    Image.fromarray(pixels).save("in.png")
    cli("apply in.png mask.png --filter Threshold --set level=99")
    np.testing.assert_array_equal(Image.open("mask.png"), 255 * (pixels > 99))
    settings = """--set function=scipy.ndimage.median_filter --set "kw_args={'size': 3}" """
    cli(f"apply in.png out.png --filter ApplyFunction {settings}")
    np.testing.assert_array_equal(Image.open("out.png"), ndimage.median_filter(pixels, 3))
    assert "cannot be written" in cli("apply in.png rows.png --filter Flatten", exit_code=1)
