"""Scalar nonlinear diffusion: the general operator, and one-pass kernels for the usual cases."""
