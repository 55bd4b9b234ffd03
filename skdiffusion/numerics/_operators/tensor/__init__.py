"""Diffusion that a tensor steers."""
