"""The learned reaction-diffusion in PyTorch. Images are in units of the noise deviation.

Each filter is even or odd and comes with its mirror images, which share their weights. So the model
commutes exactly with flips, transposes and negation, and training needs no such augmentation.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from skdiffusion.numerics._operators.learned.filter_bank import SIDE

# The four images of a filter form a group in which composition is the XOR of their indices.
_COMPOSED = torch.tensor([[i ^ j for j in range(4)] for i in range(4)])
# Matrix products are several times faster in bfloat16 where the processor has it.
_FAST = torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else torch.float32

# For one channel: the inverse noise variances by (filter, image), and by (image, row, column).
Noise = tuple[Tensor, Tensor]


def _gather(u: Tensor, dilation: int, dtype: torch.dtype) -> Tensor:
    """Each pixel's neighbours minus itself, as columns. Borders reflect."""
    r = SIDE // 2 * dilation
    padded = torch.cat([u[..., :r].flip(2), u, u[..., -r:].flip(2)], 2)
    padded = torch.cat([padded[:, :r].flip(1), padded, padded[:, -r:].flip(1)], 1).contiguous()
    columns = torch.empty(SIDE, SIDE, *u.shape, dtype=dtype)
    strides = (padded.stride(1) * dilation, dilation, *padded.stride())
    torch.sub(padded.as_strided(columns.shape, strides), u, out=columns)
    return columns.view(SIDE**2, -1)


def _scatter(columns: Tensor, shape: torch.Size, dilation: int) -> Tensor:
    """The adjoint of `_gather`, for columns that sum to zero."""
    r, (count, height, width) = SIDE // 2 * dilation, shape
    columns = columns.float().view(SIDE, SIDE, *shape)
    rows = torch.zeros(SIDE, count, height + 2 * r, width)
    padded = torch.zeros(count, height + 2 * r, width + 2 * r)
    for i in range(SIDE):
        rows[:, :, i * dilation : i * dilation + height] += columns[i]
    for j in range(SIDE):
        padded[..., j * dilation : j * dilation + width] += rows[j]
    for _ in range(2):
        padded[:, r : 2 * r] += padded[:, :r].flip(1)
        padded[:, -2 * r : -r] += padded[:, -r:].flip(1)
        padded = padded[:, r:-r].mT
    return padded


# PyTorch's convolutions are five times slower than this pair for an image of one channel.
class _Gather(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, u: Tensor, dilation: int, dtype: torch.dtype) -> Tensor:
        context.layout = u.shape, dilation
        return _gather(u, dilation, dtype)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return _scatter(gradient, *context.layout), None, None


class _Scatter(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, columns: Tensor, shape: torch.Size, dilation: int) -> Tensor:
        context.layout = dilation, columns.dtype
        return _scatter(columns, shape, dilation)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return _gather(gradient, *context.layout), None, None


def _shared(weights: Tensor) -> Tensor:
    """From weights between families of four to the matrix between their members."""
    rows, columns, _ = weights.shape
    return weights[:, :, _COMPOSED].permute(0, 2, 1, 3).reshape(4 * rows, 4 * columns)


class Step(nn.Module):
    """One step. `contrast` is where its diffusivities start, in noise deviations."""

    def __init__(
        self, n_filters: int, n_gates: int, dilation: int, contrast: float, is_guided: bool
    ) -> None:
        super().__init__()
        self.dilation, families, gates = dilation, n_filters // 4, n_gates // 4
        waves = np.cos(np.pi * np.outer(np.arange(SIDE), np.arange(SIDE) + 0.5) / SIDE)
        waves = torch.tensor(waves / np.linalg.norm(waves, axis=1, keepdims=True)).float()
        self.basis = torch.einsum("ai,bj->abij", waves, waves).flatten(0, 1)[1:]
        frequencies = torch.cartesian_prod(torch.arange(SIDE), torch.arange(SIDE))[1:]
        is_odd = torch.arange(families) >= families // 2
        self.allowed = frequencies.sum(1) % 2 == is_odd[:, None]

        # Each family starts as a random filter in one ring of frequencies, steered by one gate.
        rank = torch.cat([torch.arange(0, families, 2), torch.arange(1, families, 2)])
        rings = torch.linspace(1, 0.95 * SIDE, families)[rank, None]
        envelope = torch.exp(-((frequencies.float().norm(dim=1) - rings) ** 2))
        self.coefficients = nn.Parameter(0.4 * envelope * torch.randn_like(envelope))
        own = torch.zeros(gates, families, 4)
        own[rank * gates // families, torch.arange(families), 0] = 1
        coupling = 3 * own - 3.5 + 0.3 * torch.randn_like(own) - 2 * math.log(contrast)
        self.log_coupling = nn.Parameter(coupling / 3)
        self.log_guidance = nn.Parameter((coupling - 2) / 3) if is_guided else None
        self.gains = nn.Parameter(0.5 * own.transpose(0, 1).contiguous())
        self.offsets = nn.Parameter(torch.zeros(families))
        self.rates = nn.Parameter(torch.tensor([0.1, 0.0]))

    def weights(self) -> dict[str, Tensor]:
        """The numbers of the equation. The factors even out how fast the parameters move."""
        coefficients = nn.functional.normalize(self.coefficients * self.allowed)
        k = torch.einsum("fc,cij->fij", coefficients, self.basis)
        step_size = 1 / (2 * len(k) * self.dilation)
        weights = {
            "filters": torch.stack([k, k.flip(2), k.mT, k.mT.flip(2)], 1).flatten(0, 1),
            "coupling": _shared(torch.exp(3 * self.log_coupling)),
            "gains": _shared(self.gains) * step_size,
            "offsets": self.offsets.repeat_interleave(4) * 0.3 * step_size,
            "reaction": self.rates[0] / 2,
            "momentum": self.rates[1],
            "dilation": torch.tensor(self.dilation),
        }
        if self.log_guidance is not None:
            weights["guidance"] = _shared(torch.exp(3 * self.log_guidance))
        return weights

    def forward(
        self, u: Tensor, f: Tensor, previous: Tensor, guide: Tensor | None, noise: Noise | None
    ) -> Tensor:
        """u is shaped (channels, images, height, width); the channels share their diffusivities."""
        dtype = _FAST if self.training else torch.float32
        exact = self.weights()
        w = {name: value.to(dtype) for name, value in exact.items()}
        k = w["filters"].flatten(1)
        responses = [k @ _Gather.apply(channel, self.dilation, dtype) for channel in u]
        squares = [z * z for z in responses]
        if noise is None:
            energy = w["coupling"] @ sum(squares[1:], squares[0])
        else:
            by_filter, by_pixel = (each.to(dtype) for each in noise)
            scaled = squares[0].view(*by_filter.shape, -1) * by_filter[..., None]
            energy = (w["coupling"] @ scaled.flatten(1)) * by_pixel.flatten()
        if guide is not None:
            energy = energy + w["guidance"] @ (k @ _gather(guide, self.dilation, dtype)).square()
        g = torch.addmm(w["offsets"][:, None], w["gains"], (1 + energy).reciprocal())
        flow = [_Scatter.apply(k.T @ (g * z), u.shape[1:], self.dilation) for z in responses]
        return (
            u - torch.stack(flow) - exact["reaction"] * (u - f) + exact["momentum"] * (u - previous)
        )


class Diffusion(nn.Module):
    """A sequence of steps, one for each dilation."""

    def __init__(
        self, n_filters: int, n_gates: int, dilations: tuple[int, ...], *, is_guided: bool = False
    ) -> None:
        super().__init__()
        contrasts = np.geomspace(3, 0.3, len(dilations))
        self.steps = nn.ModuleList(
            Step(n_filters, n_gates, dilation, contrast, is_guided)
            for dilation, contrast in zip(dilations, contrasts, strict=True)
        )

    @classmethod
    @torch.no_grad()
    def from_weights(cls, arrays: dict[str, np.ndarray]) -> "Diffusion":
        """The inverse of `export`, for steps without a guide."""
        _, n_gates, n_filters = arrays["coupling"].shape
        model = cls(n_filters, n_gates, tuple(arrays["dilation"].tolist()))
        for number, step in enumerate(model.steps):
            w = {name: torch.tensor(arrays[name][number]) for name in step.weights()}
            step_size = 1 / (n_filters // 2 * step.dilation)
            step.coefficients.copy_(torch.einsum("fij,cij->fc", w["filters"][::4], step.basis))
            step.log_coupling.copy_(
                w["coupling"][::4].clamp(min=1e-30).log().view_as(step.log_coupling) / 3
            )
            step.gains.copy_(w["gains"][::4].reshape_as(step.gains) / step_size)
            step.offsets.copy_(w["offsets"][::4] / (0.3 * step_size))
            step.rates.copy_(torch.stack([2 * w["reaction"], w["momentum"]]))
        return model

    def forward(
        self, f: Tensor, guide: Tensor | None = None, noise: list[Noise] | None = None
    ) -> Tensor:
        u = previous = f
        for step, own in zip(self.steps, noise or [None] * len(self.steps), strict=True):
            u, previous = step(u, f, previous, guide, own), u
        return u

    @torch.no_grad()
    def export(self) -> dict[str, np.ndarray]:
        """The arrays of the weights file, with the steps along the first axis."""
        steps = [step.weights() for step in self.steps]
        return {name: torch.stack([step[name] for step in steps]).numpy() for name in steps[0]}
