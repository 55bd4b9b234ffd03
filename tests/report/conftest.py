import json
import re
from html.parser import HTMLParser

import numpy as np
import pytest

from skdiffusion.report._model import Candidate, Condition, Curve, Example, Method, Report
from skdiffusion.report._page import render_report


class Page(HTMLParser):
    """The tags of a report, and the text of each of its sections."""

    def __init__(self, path):
        super().__init__()
        self.source = path.read_text(encoding="utf-8")
        self.tags, self._parts, self._section, self._is_text = [], {}, "header", True
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self._is_text = tag not in ("style", "script")
        if tag in ("td", "th"):
            self.handle_data(" ")
        if tag == "section":
            self._section = dict(attrs)["id"]

    def handle_data(self, data):
        if self._is_text:
            self._parts.setdefault(self._section, []).append(data)

    def __getitem__(self, section):
        return " ".join("".join(self._parts[section]).split())

    @property
    def data(self):
        """What the charts are drawn from."""
        return json.loads(re.search(r"^const report = (.*);$", self.source, re.M)[1])

    @property
    def sections(self):
        return list(self._parts)

    @property
    def text(self):
        return " ".join(self[section] for section in self.sections)


@pytest.fixture
def read_page():
    return Page


@pytest.fixture
def render(tmp_path):
    return lambda report: Page(render_report(report, tmp_path / "report.html"))


def _trials(rng):
    trials = []
    for number in range(16):
        K, dt = float(rng.uniform(5, 80)), float(rng.uniform(0.05, 0.25))
        counts = np.arange(1, 31)
        psnr = 27 - np.log(K / 22) ** 2 - np.log(counts * dt) ** 2
        scores = {"psnr": psnr.tolist(), "ssim": (psnr / 40 + K / 1000).tolist()}
        peak = int(psnr.argmax())
        trials.append(
            Candidate(
                trial=number,
                params={"K": K, "dt": dt, "n_iter": peak + 1},
                scores={name: along[peak] for name, along in scores.items()},
                curve=Curve(param="n_iter", n_iter=counts.tolist(), scores=scores),
            )
        )
    return trials


@pytest.fixture(scope="session")
def make_report():
    """Build a study in which each method is about 1 dB behind the one before."""

    def make(names=("first", "second", "third"), levels=(25,), shape=(1, 24, 32), n_examples=2):
        rng = np.random.default_rng(0)
        conditions = []
        for level in levels:
            clean = np.broadcast_to(np.linspace(40, 200, shape[-1], dtype="f4"), shape)
            noise = rng.normal(0, level, (n_examples, *shape)).astype("f4")
            base = np.array([9.0, 31.0, 28.0, 30.0])
            methods = [
                Method(
                    name=name,
                    params={"K": 20.0 + rank},
                    code=f"model = PeronaMalik(K={20 + rank})",
                    image_scores={
                        "psnr": (base - rank * np.array([1.0, 1.1, 0.9, 1.0])).tolist(),
                        "ssim": [0.8, 0.7, 0.6, 0.5],
                    },
                    seconds_per_image=[0.02, 1.5, 0.003][rank % 3],
                    baseline=rank == 2,
                    candidates=_trials(rng),
                    results=list(clean + noise / (8 + rank)),
                )
                for rank, name in enumerate(names)
            ]
            conditions.append(
                Condition(
                    label=f"σ = {level}",
                    methods=methods[::-1],
                    image_names=["a10", "a9", "b", "c"],
                    noisy_scores={"psnr": [5.0, 20.0, 20.0, 20.0]},
                    examples=[
                        Example(name=name, noisy=clean + each, clean=clean)
                        for name, each in zip(["a10", "a9", "b"], noise, strict=False)
                    ],
                )
            )
        return Report(
            title="a study",
            metrics=["psnr", "ssim"],
            conditions=conditions,
            data_range=255.0,
            seed=1234,
            config='name = "a study"',
            versions={"numpy": "2.0"},
            credits=["Drawn by the tests"],
        )

    return make
