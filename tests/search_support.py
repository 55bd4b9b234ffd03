"""Images and transformers that the search and study tests share."""

import multiprocessing
import os
import signal
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from skimage.metrics import peak_signal_noise_ratio, structural_similarity
from sklearn.base import BaseEstimator, TransformerMixin

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="workers are started by fork")


def photographs(count=2, side=40, sigma=20):
    camera = data.camera()
    corners = [(100 + 17 * i, 200 + 5 * i) for i in range(count)]
    clean = np.stack([camera[top : top + side, left : left + side] for top, left in corners])
    noise = np.random.default_rng(0).normal(0, sigma, clean.shape)
    return (clean + noise).astype(np.float32), clean


def skimage_score(metric, clean, results, data_range=255):
    def one(reference, result):
        pair = np.asarray(reference, float), np.asarray(result, float)
        if metric == "psnr":
            return peak_signal_noise_ratio(*pair, data_range=data_range)
        return structural_similarity(
            *pair,
            data_range=data_range,
            gaussian_weights=True,
            use_sample_covariance=False,
            channel_axis=-1 if reference.ndim == 3 else None,
        )

    return np.mean([one(*pair) for pair in zip(clean, results, strict=True)])


def in_processes(function, count=1):
    """Run function(index) in several processes at once, and return their exit codes."""
    context = multiprocessing.get_context("fork")
    workers = [context.Process(target=function, args=(index,)) for index in range(count)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join(120)
        worker.kill()
    return [worker.exitcode for worker in workers]


class Blur(TransformerMixin, BaseEstimator):
    """Someone else's transformer, which counts its calls and can be told to misbehave."""

    calls: ClassVar[list] = []
    before_call: ClassVar = None

    def __init__(self, sigma=1.0, fault=None, log=None):
        self.sigma = sigma
        self.fault = fault
        self.log = log

    def fit(self, X, y=None):
        self.is_fitted_ = True
        return self

    def transform(self, X):
        Blur.calls.append(self.sigma)
        if Blur.before_call is not None:
            Blur.before_call()
        if self.log is not None:
            with Path(self.log).open("a") as file:
                file.write(f"{os.getpid()} {self.sigma}\n")
        if self.fault == "raise":
            raise RuntimeError("out of order")
        if self.fault == "in place":
            X *= 0.5
        results = [ndimage.gaussian_filter(np.asarray(image, float), self.sigma) for image in X]
        return [result * np.nan for result in results] if self.fault == "nan" else results


def signal_at_call(number, which=signal.SIGTERM):
    """Make this process signal itself at Blur's given call from now."""
    Blur.calls.clear()
    Blur.before_call = lambda: len(Blur.calls) == number and signal.raise_signal(which)
