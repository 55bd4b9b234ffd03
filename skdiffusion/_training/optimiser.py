"""Adam in the eigenbases of the gradients' row and column covariances: SOAP (Vyas et al., 2024)."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM, _VARIANCE_DECAY, _COVARIANCE_DECAY = 0.9, 0.99, 0.995
_ROTATE_EVERY = 40
_DAMPING, _TINY = 1e-3, 1e-12


class RotatedAdam(torch.optim.Optimizer):
    """Each parameter is a stack of matrices."""

    def __init__(self, parameters: Iterable[Tensor]) -> None:
        super().__init__(parameters, {"lr": 0.0})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for parameter in group["params"]:
                parameter -= group["lr"] * _direction(parameter.grad, self.state[parameter])


def _direction(gradient: Tensor, state: dict[str, Any]) -> Tensor:
    products = {"rows": gradient @ gradient.mT, "columns": gradient.mT @ gradient}
    if not state:
        state.update(count=0, mean=torch.zeros_like(gradient), variance=torch.zeros_like(gradient))
        for side, product in products.items():
            state[side] = torch.zeros_like(product)
            state[f"{side}_basis"] = torch.eye(product.shape[-1]).expand_as(product).clone()
    state["count"] += 1
    for side, product in products.items():
        state[side].lerp_(product, 1 - _COVARIANCE_DECAY)
    if state["count"] % _ROTATE_EVERY == 0:
        _rotate(state)
    left, right = state["rows_basis"], state["columns_basis"]
    state["mean"].lerp_(gradient, 1 - _MOMENTUM)
    state["variance"].lerp_((left.mT @ gradient @ right) ** 2, 1 - _VARIANCE_DECAY)
    deviation = (state["variance"] / (1 - _VARIANCE_DECAY ** state["count"])).sqrt()
    # Directions in which a parameter has no effect see only rounding errors.
    floor = _DAMPING * deviation.mean((-2, -1), keepdim=True) + _TINY
    return left @ (left.mT @ state["mean"] @ right / (deviation + floor)) @ right.mT


def _rotate(state: dict[str, Any]) -> None:
    overlaps = []
    for side in ("rows", "columns"):
        covariance = state[side].double()
        damped = covariance + _DAMPING * covariance.diagonal(0, -2, -1).diag_embed()
        basis = torch.linalg.eigh(damped).eigenvectors.float()
        overlaps.append((basis.mT @ state[f"{side}_basis"]).square())
        state[f"{side}_basis"] = basis
    state["variance"] = overlaps[0] @ state["variance"] @ overlaps[1].mT
