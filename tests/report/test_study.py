import csv

import numpy as np
import pytest

from skdiffusion.io import write_image
from skdiffusion.study import run_study

CONFIG = """
[data]
train = "images"
noise = { sigma = 20 }
data_range = 300
[search]
sampler = "grid"
cv = 2
[[method]]
[[method.steps]]
filter = "PeronaMalik"
K = { choices = [10, 20, 40] }
n_iter = { choices = [2, 4, 8, 16] }
"""


@pytest.mark.filterwarnings("ignore:.*edge of:UserWarning")
def test_the_page_agrees_with_the_tables_of_its_study(tmp_path, read_page):
    for index in range(6):
        image = np.full((16, 16), 60, np.uint8)
        image[4 + index :, 6:] = 190
        write_image(tmp_path / "images" / f"{index}.png", image)
    (tmp_path / "study.toml").write_text(CONFIG)
    (result,) = run_study(tmp_path / "study.toml", tmp_path)

    page = read_page(tmp_path / "report.html")
    assert "1 method · 3 trials · 12 candidates" in page["header"]
    assert f"3 {result['train_score']:.2f} {result['held_out_score']:.2f}" in page["methods"]
    assert "Data range300" in page["reproduce"]
    search = page.data["levels"][0]["methods"]["0"]
    rows = csv.DictReader((tmp_path / "trials.csv").read_text().splitlines())
    for shown, row in zip(search["candidates"], rows, strict=True):
        assert (shown["trial"], shown["scores"]) == (int(row["trial"]), [float(row["psnr"])])
        assert shown["seconds"] == float(row["seconds"])
        for axis, place in zip(search["axes"], shown["at"], strict=True):
            assert axis["values"][place] == int(row[f"param_{axis['name']}"])
    assert len({shown["picture"] for shown in search["candidates"]}) == 12
    assert sum("gap" in shown for shown in search["candidates"]) == 11
