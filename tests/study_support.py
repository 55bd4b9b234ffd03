"""A small study on disk, and ways to run and read it."""

import csv

import typer
from PIL import Image
from search_support import photographs
from typer.testing import CliRunner

from skdiffusion.cli import _study

CONFIG = """\
name = "small"
seed = 0

[data]
train = "images/train"
test = "images/test"
noise = { kind = "gaussian", sigma = 20 }

[search]
metric = "psnr"
n_trials = 3

[[method]]
name = "pm"
[[method.steps]]
filter = "PeronaMalik"
diffusivity = "rational"
K = { low = 5, high = 80, log = true }
dt = { low = 0.05, high = 0.25 }
n_iter = { low = 1, high = 100 }
"""

app = typer.Typer()
app.command("run")(_study.run)
app.command("report")(_study.report)


def save_images(folder, images):
    folder.mkdir(parents=True, exist_ok=True)
    for index, image in enumerate(images):
        Image.fromarray(image).save(folder / f"{index}.png")


class Folder:
    def __init__(self, path):
        self.path, self.config, self.out = path, path / "study.toml", path / "out"
        self.noisy, self.clean = photographs(5, side=32)
        save_images(path / "images/train", self.clean[:2])
        save_images(path / "images/test", self.clean[2:])
        self.write()

    def write(self, *changes, more=""):
        """Write the config, with each (old, new) replaced."""
        text = CONFIG + more
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        self.config.write_text(text, encoding="utf-8")
        return self

    def run(self, *options, exit_code=0):
        return invoke("run", self.config, "--out", self.out, *options, exit_code=exit_code)

    def table(self, name="results"):
        with (self.out / f"{name}.csv").open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def scores(self, name="results"):
        return [row | {"seconds": None} for row in self.table(name)]


def invoke(*arguments, exit_code=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    return result.output
