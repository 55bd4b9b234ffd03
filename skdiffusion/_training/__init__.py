"""Training the learned diffusion. This package alone imports PyTorch."""

from skdiffusion._training.job import Job

__all__ = ["Job"]
