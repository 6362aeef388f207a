"""The shared model `lean`. Its weights serve every subcarrier and user, so it runs at any size.

It keeps a vector for each (user, subcarrier), and scores every pair of users from its two vectors
and its cross gain. In each round, the scores, as probabilities, show each user what it would hold.
The user answers with prices, which move the scores of all its pairs. Only the last round renews
the vectors and scores the pairs afresh.

A decision's time goes on the number of calls as much as on arithmetic. So one array,
(2, width, M, B, N), holds both directions, and the long axis comes last. The one forward pass runs
in PyTorch to learn and in NumPy, whose calls cost less, to act.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fdmc_gym.sizes import Sizes

from .mcs_model import McsModel
from .node_inputs import NodeInputs, Reading, fair_load, read_nodes
from .proposal import LOGIT_SCALE, MAX_LOG_SHARE, Proposal, library_of

Array = Any  # NumPy's or PyTorch's
LEAST_LOG_CHANCE = -40.0  # under which products would be subnormal numbers, which are slow


class LeanModel(nn.Module):
    def __init__(
        self, reading: Reading, width: int, pair_width: int, rounds: int, power_range: float
    ) -> None:
        super().__init__()
        self._reading, self._rounds = reading, rounds
        # Among neighbours, a link to a user near its base station should all but whisper.
        self._least_log_share = -power_range - MAX_LOG_SHARE * bool(reading.n_maps)
        self.embed, self.deepen = _layer(reading.n_channels, width), _layer(width, width)
        self.first_scores = _pair_layer(width, pair_width // 2, 3)
        self.users = nn.ModuleList(
            nn.ModuleDict(
                {"read": _layer(4 * width + 1, width), "answer": _layer(width, 2 * width, 0.1)}
            )
            for _ in range(rounds)
        )
        self.renew, self.subcarrier = _layer(width, width), _layer(2 * width, width)
        self.last_scores = _pair_layer(width, pair_width, 5)
        self.mcs = McsModel(reading.n_channels, reading.coded) if reading.coded else None

    def forward(self, observations: Tensor, sizes: Sizes) -> Proposal:
        inputs = read_nodes(observations.detach().cpu().numpy(), sizes, self._reading)
        tensors = (torch.from_numpy(part).to(observations.device) for part in inputs[:3])
        return self._propose(_Pass(dict(self.named_parameters()), sizes), inputs, *tensors)

    def in_numpy(self, sizes: Sizes) -> Any:
        """`forward` with the present weights, from an array (B, D) to a `Proposal` of arrays."""
        weights = {name: value.numpy(force=True) for name, value in self.named_parameters()}
        numpy_pass = _Pass(weights, sizes)

        def propose(observations: np.ndarray) -> Proposal:
            inputs = read_nodes(observations, sizes, self._reading)
            return self._propose(numpy_pass, inputs, *inputs[:3])

        return propose

    def _propose(self, one_pass: "_Pass", inputs: NodeInputs, *arrays: Array) -> Proposal:
        return Proposal(*one_pass.run(self._rounds, *arrays), self._least_log_share, inputs)


def _layer(inputs: int, outputs: int, gain: float = 1.0) -> nn.Module:
    layer = nn.Module()
    layer.weight = nn.Parameter(torch.randn(2, outputs, inputs) * gain * inputs**-0.5)
    layer.bias = nn.Parameter(torch.zeros(2, outputs, 1))
    return layer


def _pair_layer(width: int, pair_width: int, outputs: int) -> nn.Module:
    layer = nn.Module()
    layer.node = _layer(width, pair_width)
    layer.cross = nn.Parameter(torch.randn(pair_width, 1, 1, 1, 1))
    layer.out = nn.Parameter(torch.randn(outputs, pair_width) * 0.1 * pair_width**-0.5)
    return layer


class _Pass:
    def __init__(self, weights: Mapping[str, Array], sizes: Sizes) -> None:
        self._weights, self._sizes = weights, sizes
        self._xp = library_of(weights["embed.weight"])

    def run(self, rounds: int, *inputs: Array) -> tuple[Array, Array, Array]:
        """The first three fields of a `Proposal`, from those of `NodeInputs`."""
        channels, weight, cross = inputs
        node = _relu(self._linear("deepen", _relu(self._linear("embed", channels))))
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
        outputs = self._pair_scores("last_scores", _relu(hidden) + node, cross)
        logits = (logits + _logits(outputs, w, mu)).reshape(-1, *cross.shape[2:])
        return (
            logits.swapaxes(0, 1).swapaxes(1, 2),
            outputs[3:].reshape(2, *logits.shape).swapaxes(0, 2).swapaxes(1, 3).swapaxes(2, 3),
            user.detach().mean((2, 4)).flatten(0, 1).T if self._xp is torch else None,
        )

    def _linear(self, name: str, inputs: Array) -> Array:
        """A layer for each direction, on (2, inputs, ...), or (1, inputs, ...) if they share it."""
        outputs = self._weights[name + ".weight"] @ inputs.reshape(*inputs.shape[:2], -1)
        outputs += self._weights[name + ".bias"]
        return outputs.reshape(2, -1, *inputs.shape[2:])

    def _pair_scores(self, name: str, node: Array, cross: Array) -> Array:
        """Three terms of the logit, and then the powers: (outputs, J + 1, K + 1, B, N).

        It is the only layer with a value for every pair, so it is kept narrow.
        """
        downlink, uplink = self._by_pair(self._linear(name + ".node", node))
        hidden = self._weights[name + ".cross"] * cross
        hidden += downlink
        hidden += uplink
        outputs = self._weights[name + ".out"] @ _relu(hidden).reshape(len(hidden), -1)
        return outputs.reshape(-1, *cross.shape)

    def _users(self, name: str, node: Array, logits: Array, before: Array) -> tuple[Array, ...]:
        """The nodes times their chances under these scores. And from what each user and the whole
        cell would then hold, the users' vectors and prices: (2, width, M, B, 1)."""
        xp, (n, k, j), usual = self._xp, self._sizes, fair_load(self._sizes)
        best = xp.amax(logits.detach() if xp is torch else logits, (0, 1))
        odds = xp.exp((logits - best).clip(LEAST_LOG_CHANCE, 0.0))
        chance = xp.zeros_like(node[:, :1])
        chance[0, 0, -1 - k :], chance[1, 0, -1 - j :] = odds.sum(0), odds.sum(1)
        chance = chance / chance[0, 0].sum(0)
        picked = node * chance
        ones = xp.ones_like(chance[0, 0, 0, 0, :, None])  # a product is quicker than a sum
        load, held = ((x.reshape(-1, n) @ ones).reshape(*x.shape[:4], 1) for x in (chance, picked))
        load = load + 0.5
        cell = (held.sum(2) / n).reshape(1, -1, 1, *held.shape[3:])
        inputs = [held / load, xp.log1p(held / usual), xp.log(load / usual), cell + 0 * load]
        hidden = self._linear(name + ".read", xp.concatenate(inputs, 1))
        answer, width = self._linear(name + ".answer", _relu(hidden + before)), node.shape[1]
        return picked, answer[:, :width], answer[:, width:]

    def _by_pair(self, values: Array) -> tuple[Array, Array]:
        """From (2, ..., M, B, N) to views that broadcast to (..., J + 1, K + 1, B, N)."""
        (_, k, j), (downlink, uplink) = self._sizes, values
        return downlink[..., None, -1 - k :, :, :], uplink[..., -1 - j :, None, :, :]


def _relu(values: Array) -> Array:
    """NumPy has vector code for a clip on both sides, and none for a maximum with a number."""
    return values.relu() if isinstance(values, Tensor) else values.clip(0.0, np.inf, out=values)


def _logits(outputs: Array, w: Array, mu: Array) -> Array:
    """(J + 1, K + 1, B, N)."""
    per_w, per_mu, unweighted, *_ = outputs
    return LOGIT_SCALE * (unweighted + w * per_w + mu * per_mu)
