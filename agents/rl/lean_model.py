"""The shared model `lean`. Its weights serve every subcarrier and user, so it runs at any size.

It keeps a vector for each (user, subcarrier), and scores every pair of users from its two vectors
and its cross gain. In each round, the scores, as probabilities, show each user what it would hold.
The user answers with prices, which move the scores of all its pairs. Only the last round renews
the vectors and scores the pairs afresh.

A decision's time goes on the number of PyTorch's calls as much as on arithmetic. So one tensor,
(2, width, M, B, N), holds both directions, and the long axis comes last.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from fdmc_gym.sizes import Sizes

from .node_inputs import Reading, fair_load, read_nodes
from .proposal import LOGIT_SCALE, MAX_LOG_SHARE, Proposal


class LeanModel(nn.Module):
    def __init__(self, reading: Reading, width: int, pair_width: int, rounds: int) -> None:
        super().__init__()
        self._reading = reading
        self.embed, self.deepen = _Layer(reading.n_channels, width), _Layer(width, width)
        self.first_scores = _PairScores(width, pair_width // 2, 3)
        self.users: Any = nn.ModuleList(_Users(width) for _ in range(rounds))
        self.renew, self.subcarrier = _Layer(width, width), _Layer(2 * width, width)
        self.last_scores = _PairScores(width, pair_width, 5)

    def forward(self, observations: Tensor, sizes: Sizes) -> Proposal:
        _, k, j = sizes
        channels, weight, cross = read_nodes(observations, sizes, self._reading)
        node = self.deepen(self.embed(channels).relu()).relu()
        w, mu = _by_pair(weight, k, j)
        logits = _logits(self.first_scores(node, cross), w, mu)  # (J + 1, K + 1, B, N)

        *pricing, last = self.users
        user = None
        for users in pricing:
            user, price, _ = users(node, logits, user, sizes)
            downlink, uplink = _by_pair((node * price).sum(dim=1), k, j)
            logits = (logits + downlink).add_(uplink)

        user, gate, picked = last(node, logits, user, sizes)
        choice = picked.sum(dim=2).flatten(0, 1)[None, :, None].expand(2, -1, -1, -1, -1)
        hidden = torch.addcmul(self.subcarrier(choice) + user, self.renew(node), gate + 1)
        outputs = self.last_scores(hidden.relu_().add(node), cross)
        return Proposal(
            (logits + _logits(outputs, w, mu)).flatten(0, 1).permute(1, 2, 0),
            outputs[3:].flatten(1, 2).permute(2, 3, 1, 0),
            user.detach().mean(dim=(2, 4)).flatten(0, 1).T,
            # Among neighbours, a link to a user near its base station should all but whisper.
            -MAX_LOG_SHARE * (2 if self._reading.n_maps else 1),
        )


class _Layer(nn.Module):
    """A linear layer for each direction, on (2, inputs, ...)."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(2, outputs, inputs) * gain * inputs**-0.5)
        self.bias = nn.Parameter(torch.zeros(2, outputs, 1))

    def forward(self, inputs: Tensor) -> Tensor:
        outputs = torch.baddbmm(self.bias, self.weight, inputs.flatten(2))
        return outputs.view(2, -1, *inputs.shape[2:])


class _PairScores(nn.Module):
    """The only layer with a value for every pair, so it is kept narrow."""

    def __init__(self, width: int, pair_width: int, outputs: int) -> None:
        super().__init__()
        self.node = _Layer(width, pair_width)
        self.cross = nn.Parameter(torch.randn(pair_width, 1, 1, 1, 1))
        self.out = nn.Parameter(torch.randn(outputs, pair_width) * 0.1 * pair_width**-0.5)

    def forward(self, node: Tensor, cross: Tensor) -> Tensor:
        """Three terms of the logit, and then the powers: (outputs, J + 1, K + 1, B, N)."""
        downlink, uplink = _by_pair(self.node(node), cross.shape[1] - 1, len(cross) - 1)
        hidden = (downlink + uplink).addcmul_(self.cross, cross).relu_()
        return (self.out @ hidden.flatten(1)).view(-1, *cross.shape)


class _Users(nn.Module):
    """Each user's vector, from what it and the whole cell would hold under these scores."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.read, self.answer = _Layer(4 * width + 1, width), _Layer(width, 2 * width, gain=0.1)

    def forward(
        self, node: Tensor, logits: Tensor, before: Tensor | None, sizes: Sizes
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The users' vectors and prices, (2, width, M, B, 1), and the nodes times their chances."""
        n, k, j = sizes
        chance = logits.flatten(0, 1).softmax(dim=0).view_as(logits)
        chances = [chance.sum(dim=0), chance.sum(dim=1)]
        if k != j:
            chances = [pad(c, (0, 0, 0, 0, max(k, j) + 1 - len(c), 0)) for c in chances]
        chance = torch.stack(chances)[:, None]
        picked = node * chance
        load, held = chance.sum(dim=4, keepdim=True) + 0.5, picked.sum(dim=4, keepdim=True)
        cell = (held.sum(dim=2, keepdim=True) / n).flatten(0, 1)
        inputs = [
            held / load,
            (held / fair_load(sizes)).log1p(),
            (load / fair_load(sizes)).log(),
            cell.expand(2, -1, node.shape[2], -1, -1),
        ]
        hidden = self.read(torch.cat(inputs, dim=1))
        user, price = self.answer((hidden if before is None else hidden + before).relu()).chunk(
            2, 1
        )
        return user, price, picked


def _by_pair(values: Tensor, k: int, j: int) -> tuple[Tensor, Tensor]:
    """From (2, ..., M, B, N) to views that broadcast to (..., J + 1, K + 1, B, N)."""
    downlink, uplink = values.unbind()
    if k != j:
        downlink, uplink = downlink[..., -1 - k :, :, :], uplink[..., -1 - j :, :, :]
    return downlink.unsqueeze(-4), uplink.unsqueeze(-3)


def _logits(outputs: Tensor, w: Tensor, mu: Tensor) -> Tensor:
    per_w, per_mu, unweighted, *_ = outputs.unbind()
    return torch.addcmul(unweighted, w, per_w).addcmul_(mu, per_mu).mul_(LOGIT_SCALE)
