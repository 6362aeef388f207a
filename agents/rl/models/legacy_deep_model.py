"""The shared model `deep`, which every checkpoint of format version 1 holds.

It keeps a vector for each (subcarrier, user), where "nobody" is one more user each way. In each
round, every pair of users is scored from its two vectors and its cross gain. The scores, as
probabilities, then show each vector how busy its user is and what its subcarrier would choose.
"""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from fdmc_gym.encoding import split_observation
from fdmc_gym.sizes import Sizes

from .proposal import LOGIT_SCALE, Proposal


class DeepModel(nn.Module):
    def __init__(self, n_features: int, width: int, pair_width: int, rounds: int) -> None:
        """`n_features` is how many of each user's features are read besides its weight."""
        super().__init__()
        self._n_features = n_features
        self.embed = nn.ModuleList(_mlp(9 + n_features, width) for _ in range(2))
        pair_widths = [pair_width // 2] * (rounds - 1) + [pair_width]
        self.score = nn.ModuleList(_PairScores(width, narrow) for narrow in pair_widths)
        self.update: Any = nn.ModuleList(
            nn.ModuleList(_Update(width) for _ in range(2)) for _ in range(rounds - 1)
        )

    def forward(self, observations: Tensor, sizes: Sizes) -> Proposal:
        n, k, j = sizes
        read = sizes.n_gains + (1 + self._n_features) * sizes.n_users
        gains, users = split_observation(sizes, observations[:, :read])
        downlink_gain, uplink_gain, cross_gain, self_interference = sizes.unpack(gains)
        weight = users[:, 0] / users[:, 0].amax(dim=1, keepdim=True).clamp(min=1e-30)
        features = users[:, 1:].transpose(1, 2)
        fair_load = max(1.0, n / j)  # the subcarriers over which an uplink budget is observed

        groups = ((downlink_gain, slice(0, k)), (uplink_gain, slice(k, None)))
        nodes = [  # (B, N, K + 1, width) and (B, N, J + 1, width)
            embed(
                _node_inputs(gain, self_interference, weight[:, own], features[:, own], fair_load)
            )
            for embed, (gain, own) in zip(self.embed, groups, strict=True)
        ]
        cross = pad(cross_gain, (0, 1, 0, 1))
        w, mu = (
            pad(weight[:, :k], (0, 1))[:, None, None],
            pad(weight[:, k:], (0, 1))[:, None, :, None],
        )

        logits = torch.zeros(())
        for index, score in enumerate(self.score):
            outputs = score(*nodes, cross)
            per_w, per_mu, unweighted = outputs[..., :3].unbind(-1)
            logits = logits + LOGIT_SCALE * (w * per_w + mu * per_mu + unweighted)
            if index < len(self.update):
                chance = logits.flatten(2).softmax(dim=2).view_as(logits)
                chances = (chance.sum(dim=2), chance.sum(dim=3))
                picked = [(c[..., None] * node) for c, node in zip(chances, nodes, strict=True)]
                choice = torch.cat([part.sum(dim=2) for part in picked], dim=-1)
                updates = zip(self.update[index], nodes, chances, picked, strict=True)
                nodes = [update(*own, choice, fair_load) for update, *own in updates]
        summary = torch.cat([node.amax(dim=2).mean(dim=1) for node in nodes], dim=-1)
        return Proposal(logits.flatten(2), outputs[..., 3:].flatten(2, 3), summary)

    def in_numpy(self, sizes: Sizes) -> Any:
        """`forward`, from an array (B, D) to a `Proposal` of arrays."""

        @torch.inference_mode()
        def propose(observations: Any) -> Proposal:
            logits, raw_power, *_ = self(torch.tensor(observations, dtype=torch.float32), sizes)
            return Proposal(logits.numpy(), raw_power.numpy(), None)

        return propose


class _PairScores(nn.Module):
    """The only layer with a value for every pair, so it is kept narrow."""

    def __init__(self, width: int, pair_width: int) -> None:
        super().__init__()
        self.downlink, self.uplink = nn.Linear(width, pair_width), nn.Linear(width, pair_width)
        self.cross = nn.Parameter(torch.randn(1, pair_width) * 0.7)
        self.out = nn.Linear(pair_width, 5)  # three terms of the logit, and two powers

    def forward(self, downlink: Tensor, uplink: Tensor, cross: Tensor) -> Tensor:
        hidden = cross[..., None] @ self.cross  # (B, N, J + 1, K + 1, pair_width)
        hidden += self.downlink(downlink)[:, :, None]
        hidden += self.uplink(uplink)[:, :, :, None]
        return self.out(hidden.relu_())


class _Update(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.own = nn.Linear(width + 1, width)
        self.user = _mlp(2 * width + 2, width)
        self.subcarrier = nn.Linear(4 * width, width)
        self.out = nn.Linear(width, width)

    def forward(
        self, node: Tensor, chance: Tensor, picked: Tensor, choice: Tensor, fair_load: float
    ) -> Tensor:
        n = node.shape[1]
        load, held = chance.sum(dim=1)[..., None], picked.sum(dim=1)
        user = [
            held / (load + 0.5),
            (held * node.shape[2] / n).asinh(),
            ((load + 0.5) / fair_load).log(),
            1 / (1 + load),
        ]
        cell = choice.mean(dim=1, keepdim=True).expand_as(choice)
        hidden = (
            self.own(torch.cat([node, chance[..., None]], dim=-1))
            + self.user(torch.cat(user, dim=-1))[:, None]
            + self.subcarrier(torch.cat([choice, cell], dim=-1))[:, :, None]
        )
        return node + self.out(hidden.relu_())


def _mlp(inputs: int, width: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(inplace=True), nn.Linear(width, width))


def _node_inputs(
    gain: Tensor, self_interference: Tensor, weight: Tensor, features: Tensor, fair_load: float
) -> Tensor:
    """What each (subcarrier, user) starts from. "Nobody" has zeros for all that is its own."""
    weighted = gain * weight[:, None]
    own = [
        2 * gain - 2,
        3 * (gain - gain.mean(dim=1, keepdim=True)),
        2 * weighted - 1,
        3 * (weighted - weighted.amax(dim=2, keepdim=True)),
        (2 * weight - 1)[:, None].expand_as(gain),
        torch.ones_like(gain),
    ]
    per_user = features[:, None].expand(*gain.shape, -1)
    users = pad(torch.cat([torch.stack(own, dim=-1), per_user], dim=-1), (0, 0, 0, 1))
    shared = [
        3 * self_interference - 2,
        2 * weighted.amax(dim=2) - 2,
        torch.full_like(self_interference, 1 / math.sqrt(fair_load)),
    ]
    return torch.cat([users, torch.stack(shared, -1)[:, :, None].expand(*users.shape[:3], -1)], -1)
