"""The shared model `lean`. Its weights serve every subcarrier and user, so it runs at any size.

It keeps a vector for each (user, subcarrier), and scores every pair of users from its two vectors
and its cross gain. In each round, the scores, as probabilities, show each user what it would hold.
The user answers with prices, which move the scores of all its pairs. Only the last round renews
the vectors and scores the pairs afresh.

A decision's time goes on the number of calls as much as on arithmetic. So one array,
(2, width, M, B, N), holds both directions, and the long axis comes last. The one forward pass runs
in PyTorch to learn and in NumPy, whose calls cost less, to act.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fdmc_gym.sizes import Sizes

from .layers import Array, NodePass, node_layer, numpy_weights, relu
from .mcs_model import McsModel
from .node_inputs import NodeInputs, Reading, fair_load, read_nodes
from .proposal import LOGIT_SCALE, MAX_LOG_SHARE, Proposal


class LeanModel(nn.Module):
    def __init__(
        self, reading: Reading, width: int, pair_width: int, rounds: int, power_range: float
    ) -> None:
        super().__init__()
        self._reading, self._rounds = reading, rounds
        # Among neighbours, a link to a user near its base station needs a very low power.
        self._least_log_share = -power_range - MAX_LOG_SHARE * bool(reading.n_maps)
        self.embed, self.deepen = node_layer(reading.n_channels, width), node_layer(width, width)
        self.first_scores = _pair_layer(width, pair_width // 2, 3)
        self.users = nn.ModuleList(
            nn.ModuleDict(
                {
                    "read": node_layer(4 * width + 1, width),
                    "answer": node_layer(width, 2 * width, 0.1),
                }
            )
            for _ in range(rounds)
        )
        self.renew, self.subcarrier = node_layer(width, width), node_layer(2 * width, width)
        self.last_scores = _pair_layer(width, pair_width, 5)
        self.mcs = McsModel(reading.n_channels, reading.coded) if reading.coded else None

    def forward(self, observations: Tensor, sizes: Sizes) -> Proposal:
        inputs = read_nodes(observations.detach().cpu().numpy(), sizes, self._reading)
        tensors = (torch.from_numpy(part).to(observations.device) for part in inputs[:3])
        return self._propose(_Pass(dict(self.named_parameters()), sizes), inputs, *tensors)

    def in_numpy(self, sizes: Sizes) -> Any:
        """`forward` with the present weights, from an array (B, D) to a `Proposal` of arrays."""
        numpy_pass = _Pass(numpy_weights(self), sizes)

        def propose(observations: np.ndarray) -> Proposal:
            inputs = read_nodes(observations, sizes, self._reading)
            return self._propose(numpy_pass, inputs, *inputs[:3])

        return propose

    def _propose(self, one_pass: "_Pass", inputs: NodeInputs, *arrays: Array) -> Proposal:
        return Proposal(*one_pass.run(self._rounds, *arrays), self._least_log_share, inputs)


def _pair_layer(width: int, pair_width: int, outputs: int) -> nn.Module:
    layer = nn.Module()
    layer.node = node_layer(width, pair_width)
    layer.cross = nn.Parameter(torch.randn(pair_width, 1, 1, 1, 1))
    layer.out = nn.Parameter(torch.randn(outputs, pair_width) * 0.1 * pair_width**-0.5)
    return layer


class _Pass(NodePass):
    def run(self, rounds: int, *inputs: Array) -> tuple[Array, Array, Array]:
        """The first three fields of a `Proposal`, from those of `NodeInputs`."""
        channels, weight, cross = inputs
        node = relu(self._linear("deepen", relu(self._linear("embed", channels))))
        w, mu = self._by_pair(weight)
        logits = _logits(self._pair_scores("first_scores", node, cross), w, mu)

        user: Array = 0.0
        for index in range(rounds):
            picked, user, price = self._users(f"users.{index}", node, logits, user)
            if index < rounds - 1:
                downlink, uplink = self._by_pair((node * price).sum(1))
                logits = logits + downlink
                logits += uplink

        choice = picked.sum(2).reshape(1, -1, 1, *cross.shape[2:])
        hidden = self._linear("renew", node) * (price + 1)
        hidden += self._linear("subcarrier", choice)
        hidden += user
        outputs = self._pair_scores("last_scores", relu(hidden) + node, cross)
        logits = (logits + _logits(outputs, w, mu)).reshape(-1, *cross.shape[2:])
        return (
            logits.swapaxes(0, 1).swapaxes(1, 2),
            outputs[3:].reshape(2, *logits.shape).swapaxes(0, 2).swapaxes(1, 3).swapaxes(2, 3),
            user.detach().mean((2, 4)).flatten(0, 1).T if self._xp is torch else None,
        )

    def _pair_scores(self, name: str, node: Array, cross: Array) -> Array:
        """Three terms of the logit, and then the powers: (outputs, J + 1, K + 1, B, N).

        It is the only layer with a value for every pair, so it is kept narrow.
        """
        downlink, uplink = self._by_pair(self._linear(name + ".node", node))
        hidden = self._weights[name + ".cross"] * cross
        hidden += downlink
        hidden += uplink
        outputs = self._weights[name + ".out"] @ relu(hidden).reshape(len(hidden), -1)
        return outputs.reshape(-1, *cross.shape)

    def _users(self, name: str, node: Array, logits: Array, before: Array) -> tuple[Array, ...]:
        """The nodes times their chances under these scores. And from what each user and the whole
        cell would then hold, the users' vectors and prices: (2, width, M, B, 1)."""
        xp, n, usual = self._xp, self._sizes.n_subcarriers, fair_load(self._sizes)
        odds = self._odds(logits)
        chance = self._by_node(odds, odds)[:, None]
        chance = chance / chance[0, 0].sum(0)
        picked = node * chance
        ones = xp.ones_like(chance[0, 0, 0, 0, :, None])  # a product is quicker than a sum
        load, held = ((x.reshape(-1, n) @ ones).reshape(*x.shape[:4], 1) for x in (chance, picked))
        load = load + 0.5
        cell = (held.sum(2) / n).reshape(1, -1, 1, *held.shape[3:])
        inputs = [held / load, xp.log1p(held / usual), xp.log(load / usual), cell + 0 * load]
        hidden = self._linear(name + ".read", xp.concatenate(inputs, 1))
        answer, width = self._linear(name + ".answer", relu(hidden + before)), node.shape[1]
        return picked, answer[:, :width], answer[:, width:]


def _logits(outputs: Array, w: Array, mu: Array) -> Array:
    """(J + 1, K + 1, B, N)."""
    per_w, per_mu, unweighted, *_ = outputs
    return LOGIT_SCALE * (unweighted + w * per_w + mu * per_mu)
