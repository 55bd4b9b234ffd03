"""The noise estimator in PyTorch, and its loss. The package runs its twin in NumPy."""

import torch
from torch import Tensor, nn

from skdiffusion.noise._estimator.blocks import BAND_SHARES, N_BANDS
from skdiffusion.noise._estimator.features import N_FEATURES, N_KNOTS, N_NODES
from skdiffusion.noise._estimator.network import N_ROUNDS, PRIOR_TRUST, WIDTH

HEAD_WIDTH = 64
_SHARES = torch.tensor(BAND_SHARES[:, None] * BAND_SHARES).flatten().float()


def hats(places: Tensor, count: int) -> Tensor:
    return (1 - (places[..., None] - torch.arange(count)).abs()).clamp(min=0)


def node_hats(on_nodes: Tensor) -> Tensor:
    along = hats(on_nodes, N_NODES[2])
    return (along[..., 0, :, None] * along[..., 1, None, :]).flatten(-2)


def _head(n_inputs: int, n_outputs: int) -> nn.Sequential:
    layers = [nn.Linear(n_inputs, HEAD_WIDTH), nn.ReLU(), nn.Linear(HEAD_WIDTH, HEAD_WIDTH)]
    head = nn.Sequential(*layers, nn.ReLU(), nn.Linear(HEAD_WIDTH, n_outputs))
    head[-1].weight.data *= 0.1
    return head


class Round(nn.Module):
    """Pools the blocks, each as far as it is trusted: all, by brightness, and by place."""

    def __init__(self, is_last: bool) -> None:
        super().__init__()
        self.inner, self.trust = nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, WIDTH)
        self.trust.weight.data *= 0.1
        if not is_last:
            self.own = nn.Linear(WIDTH, WIDTH)
            self.overall, self.by_knot, self.by_node = (
                nn.Linear(WIDTH, WIDTH, False) for _ in range(3)
            )

    def pool(
        self, state: Tensor, weights: Tensor, is_block: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        state = state + self.inner(state).relu()
        trust = self.trust(state).sigmoid().square() * is_block + 1e-6 * is_block
        sums, counts = weights.mT @ (trust * state), weights.mT @ trust
        overall = sums[:, :N_KNOTS].sum(1, keepdim=True) / counts[:, :N_KNOTS].sum(1, keepdim=True)
        # A group with little evidence stays near the overall mean.
        return state, overall, (sums - counts * overall) / (counts + PRIOR_TRUST)

    def spread(self, state: Tensor, weights: Tensor, overall: Tensor, groups: Tensor) -> Tensor:
        news = torch.cat([self.by_knot(groups[:, :N_KNOTS]), self.by_node(groups[:, N_KNOTS:])], 1)
        return state + (self.own(state) + self.overall(overall) + weights @ news).relu()


class Estimator(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.embed = nn.Linear(N_FEATURES, WIDTH)
        self.rounds = nn.ModuleList(Round(k == N_ROUNDS - 1) for k in range(N_ROUNDS))
        self.whole = _head(WIDTH + N_KNOTS * 4, N_BANDS**2 + 6)
        self.digest = nn.Linear(WIDTH, 4, False)
        self.knot, self.node = _head(4 * WIDTH + N_KNOTS, 1), _head(2 * WIDTH, 1)

    def forward(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        is_block = (batch["weights"].sum(-1, keepdim=True) > 0).float()
        weights = torch.cat([hats(batch["on_knots"], N_KNOTS), node_hats(batch["on_nodes"])], -1)
        state = self.embed(batch["features"])
        for number, each in enumerate(self.rounds, 1):
            state, overall, groups = each.pool(state, weights, is_block)
            if number < N_ROUNDS:
                state = each.spread(state, weights, overall, groups)
        knots, nodes = groups[:, :N_KNOTS], groups[:, N_KNOTS:]
        whole = self.whole(torch.cat([overall[:, 0], self.digest(knots).flatten(1)], -1))
        level, tail, error, *gates = whole[:, N_BANDS**2 :, None].unbind(1)
        # The gates let even, white noise come out as exactly that.
        gates = [(gate / 2 + 0.5).clamp(0, 1) + 0.02 * (gate - gate.detach()) for gate in gates]
        ends = torch.cat([knots[:, :1], knots, knots[:, -1:]], 1)
        which = torch.eye(N_KNOTS).expand(len(knots), -1, -1)
        around = [ends[:, :-2], knots, ends[:, 2:], overall.expand_as(knots), which]
        by_knot = self.knot(torch.cat(around, -1))[..., 0]
        by_node = self.node(torch.cat([nodes, overall.expand_as(nodes)], -1))[..., 0]
        spectrum = (whole[:, : N_BANDS**2] * gates[2] * 2).clamp(-12, 8).exp()
        return {
            "levels": (level + by_knot * gates[0]).clamp(-10, 10).exp(),
            "places": (by_node * gates[1]).clamp(-4, 4).exp(),
            "spectrum": spectrum / (spectrum @ _SHARES)[:, None],
            "tail": tail[:, 0],
            "error": error[:, 0].exp() / 10,
        }


def losses(guess: dict[str, Tensor], batch: dict[str, Tensor]) -> dict[str, Tensor]:
    """For each example. Most are errors of the logarithm of a deviation, so 0.05 is 5%."""
    weights, truth = batch["weights"], batch["variances"]
    on_knots, on_nodes = hats(batch["groups_on_knots"], N_KNOTS), node_hats(batch["on_nodes"])
    place = on_nodes @ guess["places"][..., None]
    variance = (torch.einsum("bngk,bk->bng", on_knots, guess["levels"]) * place).square()

    def mean(values: Tensor) -> Tensor:
        return (values * weights).sum((1, 2)) / weights.sum((1, 2))

    # Far below its mean, the level does not matter.
    floor = (0.02 * mean(truth) + batch["floor"] + 1e-8)[:, None, None]
    truth, variance = truth + floor, variance + floor
    overall = (mean(variance) / mean(truth)).log() / 2

    def by_group(members: Tensor) -> Tensor:
        """The truth for a few pixels is noisy, so errors are taken of means over many."""
        sums = [torch.einsum("bng,bngk->bk", v * weights, members) for v in (variance, truth, 1)]
        error = ((sums[0] + 1e-12) / (sums[1] + 1e-12)).log().abs() / 2
        # Half by area, and half by the share of the noise.
        shares = sums[2] / sums[2].sum(1, keepdim=True) + sums[1] / sums[1].sum(1, keepdim=True)
        return (error * shares).sum(1) / 2

    has_noise = (batch["floor"] == 0).float()
    spectra = [(each["spectrum"] + 0.02).log() / 2 for each in (guess, batch)]
    bands = spectra[0] - spectra[1]
    return {
        "level": overall.abs(),
        "brightness": by_group(on_knots),
        "place": by_group(on_nodes[:, :, None].expand(-1, -1, truth.shape[2], -1)),
        "local": mean((variance / truth).log().abs()) / 4,
        "spectrum": ((bands + overall[:, None]).abs() + bands.abs()).mean(1) / 2 * has_noise,
        "tail": (guess["tail"] - batch["tail"]).abs() / 8 * has_noise,
        "error": (guess["error"] - overall.detach().abs()).abs() / 4,
    }
