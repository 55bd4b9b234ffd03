"""Studies of deblurring and inpainting."""

import numpy as np
import pytest

from skdiffusion.io import write_image

CONFIG = """\
[data]
train = "images/train"
test = "images/test"
{}
[search]
n_trials = 2
"""


def run(folder, data, *steps, exit_code=0):
    methods = "".join(f"[[method]]\nsteps = [{{ filter = {step} }}]\n" for step in steps)
    folder.config.write_text(CONFIG.format(data) + methods)
    output = folder.run(exit_code=exit_code)
    return output if exit_code else [float(row["psnr"]) for row in folder.table()]


def test_deblurring_with_a_psf_beside_the_config(folder):
    write_image(folder.path / "psf.tif", np.ones((1, 5), np.float32))
    data = 'degrade = [{ filter = "Blur", psf = "psf.tif" }]\nnoise = { sigma = 2 }'
    steps = '"Deblur", psf = "psf.tif"', '"Wiener", psf = "psf.tif"', '"Gaussian", sigma = 0'
    ours, wiener, blurred = run(folder, data, *steps)
    assert ours > wiener > blurred + 1


def test_inpainting_is_scored_on_the_filled_pixels_too(folder):
    data = 'degrade = [{ filter = "RemovePixels" }]'
    steps = '"Inpaint", method = "biharmonic"', '"Biharmonic"'
    ours, theirs = run(folder, data, *steps)
    assert 20 < ours < 40
    assert ours == pytest.approx(theirs, abs=0.5)
    assert run(folder, data, *steps) == [ours, theirs]
    assert "inf dB" not in (folder.out / "report.html").read_text()


@pytest.mark.parametrize(
    ("step", "message"),
    [('"Blur", psf = { low = 1, high = 2 }', "are not searched"), ('"Blur", psf = -1', "psf must")],
)
def test_a_wrong_step_is_named(folder, step, message):
    output = run(folder, f"degrade = [{{ filter = {step} }}]", '"Median"', exit_code=1)
    assert "data.degrade" in output
    assert message in output
