"""Rounds after the lean model's, in which each user sees the rate that it would get.

A minimum rate is met by a hair or missed, which a model cannot tell from gains alone. So each round
works out every pair's rates from the observed gains, and learned layers answer by moving the pairs'
scores and powers. All rounds share their weights. In the last few the pairs are fixed, and only the
powers move. Every budget that is used is spent in full.

Powers are in the observation's units. Pairs are (J + 1, K + 1, B, N), and nodes (2, M, B, N).
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from fdmc_gym.encoding import from_log_scale
from fdmc_gym.problem import pair_interference, pair_sinr
from fdmc_gym.scenario import Scenario

from .layers import Array, NodePass, detached, node_layer, numpy_weights, relu
from .node_inputs import fair_load
from .proposal import Proposal

NODE_WIDTH, USER_WIDTH = 16, 24
POWER_ROUNDS = 3
LOG_POWER_RANGE = (-8.0, 6.0)
TINY = 1e-6
MEAN_DOWNLINK_POWER = 1.0  # the whole budget, in equal shares of it


class Rates(NamedTuple):
    """Each user's in bit/s/Hz, (B, U), if every subcarrier drew its pair by a round's scores."""

    mean: Array
    variance: Array


class RateRounds(nn.Module):
    def __init__(self, n_channels: int, rounds: int) -> None:
        super().__init__()
        self.rounds = rounds
        self.embed, self.read = node_layer(n_channels, NODE_WIDTH), node_layer(10, NODE_WIDTH)
        self.think = node_layer(8 + NODE_WIDTH + 2 * USER_WIDTH, 2 * USER_WIDTH)
        self.recall = node_layer(2 * USER_WIDTH, USER_WIDTH, 0.3)
        self.tell = node_layer(USER_WIDTH, NODE_WIDTH + 6, 0.2)
        self.answer = node_layer(NODE_WIDTH, 6, 0.05)
        self.pace = nn.Parameter(torch.zeros(3, 4))

    def forward(self, proposal: Proposal, scenario: Scenario) -> tuple[Proposal, list[Rates]]:
        return RatePass(dict(self.named_parameters()), scenario, self.rounds).run(proposal)

    def in_numpy(self, scenario: Scenario) -> "RatePass":
        return RatePass(numpy_weights(self), scenario, self.rounds)


class _Held(NamedTuple):
    """What the present scores and powers give. The first two hold both directions' pairs."""

    power: tuple[Array, Array]
    rate: tuple[Array, Array]
    pair_chance: Array
    chance: Array  # of each node
    gain: Array  # what each node adds to its user's mean rate


class RatePass(NodePass):
    def __init__(self, weights: Mapping[str, Array], scenario: Scenario, rounds: int) -> None:
        super().__init__(weights, scenario.sizes)
        self._rounds, self._curve = rounds, scenario.curve
        self._leakage = scenario.leakage
        n, k, j = self._sizes
        # A rate of 1 is two bits on each subcarrier of a fair load.
        self._unit = 2 * fair_load(self._sizes)
        is_user = np.arange(-max(k, j), 1) >= -np.array([[k], [j]])
        is_user[:, -1] = False
        minimum = np.zeros(is_user.shape)
        minimum[is_user] = scenario.objective.needed_rate
        self._places = np.nonzero(is_user)
        self._is_user = self._array(is_user[..., None, None])
        self._minimum = self._array(minimum[..., None, None] * n / self._unit)

    def run(self, proposal: Proposal) -> tuple[Proposal, list[Rates]]:
        """The last proposal, and the rates after each round."""
        xp, n, inputs = self._xp, self._sizes.n_subcarriers, proposal.inputs
        shape = inputs.cross_gain.shape
        logits = xp.moveaxis(proposal.logits, 2, 0).reshape(shape)
        log_power = list(xp.moveaxis(proposal.raw_power, (3, 2), (0, 1)).reshape(2, *shape))
        gain, *leak = (
            self._array(from_log_scale(x.clip(0, 6)))
            for x in (inputs.gain, inputs.cross_gain, inputs.self_interference)
        )
        node = self._linear("embed", self._array(inputs.channels))
        user = self._array(np.zeros((2, USER_WIDTH, *gain.shape[1:3], 1)))
        pooled, rates = user[:, :NODE_WIDTH], []
        held = self._hold(logits, log_power, gain, leak, is_fixed=False)

        for index in range(self._rounds + POWER_ROUNDS):
            progress, late = min(1.0, index / self._rounds), max(0, index + 1 - self._rounds)
            clock, is_fixed = self._array([1, progress, progress**2, late / 2]), late > 0
            keep, power_step, score_step = xp.exp(self._weights["pace"] @ clock)
            of_user, of_node, need, harm = self._features(held, gain, leak)

            user = self._think(user, pooled, of_user, clock)
            told = self._linear("tell", user)
            hidden = relu(node + self._linear("read", of_node) + told[:, :NODE_WIDTH])
            chance = detached(held.chance)[:, None]
            pooled = (hidden * chance).sum(4)[..., None] / (chance.sum(4)[..., None] + 0.5)
            answer = self._linear("answer", hidden) + 0.3 * told[:, NODE_WIDTH:]

            own, other = (self._by_pair(answer[:, i] * (power_step / 2)) for i in (0, 1))
            log_power = [log_power[d] + own[d] + other[1 - d] * harm[d] for d in (0, 1)]
            if not is_fixed:
                corner = need + 0.3 * answer[:, 5]
                logits = self._rescore(logits * keep, held, answer[:, 2:5] * score_step, corner)
            held = self._hold(logits, log_power, gain, leak, is_fixed)
            mean, variance = (x[self._places][..., 0].T for x in self._moments(held))
            rates.append(Rates(mean * (self._unit / n), variance * (self._unit / n) ** 2))

        links_on = self._by_pair(held.chance.sum(3)[..., None] - held.chance + 1)[1]
        shares = xp.stack([held.power[0], held.power[1] * links_on / fair_load(self._sizes)])
        log_shares = xp.moveaxis(xp.log(shares + TINY).reshape(2, -1, *shape[2:]), (0, 1), (3, 2))
        logits = xp.moveaxis(logits.reshape(-1, *shape[2:]), 0, 2)
        return Proposal(logits, log_shares, None, None, inputs), rates

    def _think(self, user: Array, pooled: Array, features: Array, clock: Array) -> Array:
        """Each user's next vector. Adding zeros broadcasts in both libraries."""
        cell = user.mean((0, 2))[None, :, None] + 0 * user
        context = [features, clock[:, None, None, None] + 0 * features, user, pooled, cell]
        hidden = relu(self._linear("think", self._xp.concatenate(context, 1)))
        return user + self._linear("recall", hidden)

    def _rescore(self, logits: Array, held: _Held, terms: Array, corner: Array) -> Array:
        """Each link adds a function of its rate, with a corner near what its user still needs."""
        parts = map(self._by_pair, (4 * terms[:, 0], 8 * terms[:, 1], 8 * terms[:, 2], corner))
        for rate, fixed, slope, first_slope, cap in zip(
            map(detached, held.rate), *parts, strict=True
        ):
            logits = logits + fixed + slope * rate + first_slope * self._xp.minimum(rate, cap)
        return logits

    def _hold(
        self, logits: Array, log_power: list[Array], gain: Array, leak: list[Array], is_fixed: bool
    ) -> _Held:
        """Powers are scaled to the budgets as if each pair were on its subcarrier."""
        xp, odds = self._xp, self._odds(logits)
        if is_fixed:  # ties go to the first, as in an action
            flat = detached(logits).reshape(-1, *logits.shape[2:])
            place = self._array(np.arange(len(flat))[:, None, None])
            odds = (1 - abs(place - self._array(flat.argmax(0)))).clip(0, 1).reshape(logits.shape)
        chance = odds / odds.sum((0, 1))
        p, q = (
            xp.exp(x.clip(*LOG_POWER_RANGE)) * is_on
            for x, is_on in zip(log_power, self._by_pair(self._is_user), strict=True)
        )
        asked = self._by_node(chance * p, chance * q, gain)
        total = asked.sum(3)[..., None]
        p = p * (self._sizes.n_subcarriers / (total[0].sum(0) + TINY))
        elsewhere = self._by_pair((total - asked).clip(0, None) + TINY)[1]
        q = q * fair_load(self._sizes) / (elsewhere + q)
        sinr = pair_sinr((*self._by_pair(gain), *leak), p, q, self._leakage, MEAN_DOWNLINK_POWER)
        downlink, uplink = (self._curve.rate(x) / self._unit for x in sinr)
        return _Held(
            (p, q),
            (downlink, uplink),
            chance,
            self._by_node(chance, chance, gain) * self._is_user,
            self._by_node(chance * downlink, chance * uplink, gain),
        )

    def _moments(self, held: _Held) -> tuple[Array, Array]:
        variance = held.gain**2 * (1 - held.chance).clip(0, 1) / (held.chance + TINY)
        return held.gain.sum(3)[..., None], variance.sum(3)[..., None]

    @torch.no_grad()
    def _features(self, held: _Held, gain: Array, leak: list[Array]) -> tuple[Array, ...]:
        """Of users and of nodes, what each user lacks without a node, and the elasticity of each
        pair's other rate in a link's power. Gradients through these only add noise."""
        xp, (p, q), (h, g) = self._xp, held.power, self._by_pair(gain)
        chance, (mean, variance) = held.chance, self._moments(held)
        sinr = pair_sinr((h, g, *leak), p, q, self._leakage, MEAN_DOWNLINK_POWER)
        at_user, at_station = pair_interference(leak[0], leak[1], p, q)
        own = [1 - 1 / (1 + x) for x in sinr]
        harm = [own[1] * (1 - 1 / (1 + at_station)), own[0] * (1 - 1 / (1 + at_user))]
        power, elasticity, mean_harm = (
            self._by_node(held.pair_chance * downlink, held.pair_chance * uplink, gain)
            / (chance + TINY)
            for downlink, uplink in (held.power, own, harm)
        )
        rate, lack = held.gain / (chance + TINY), self._minimum - mean + held.gain
        margin = xp.log((mean + 0.05) / (self._minimum + 0.05))
        load = xp.log(chance.sum(3)[..., None] + 0.5) - 1
        of_user = [margin, xp.tanh(6 * margin), 3 * xp.sqrt(variance + 1e-3), load]
        of_node = [2 * chance, 4 * chance * (1 - chance), 2 * rate, 3 * held.gain]
        of_node += [2 * lack.clip(-1, None), xp.tanh(3 * (rate - lack))]
        of_node += [xp.log(power + 0.02), power.clip(0, 8) / 2]
        of_node += [2 * elasticity - 1, 2 * mean_harm - 1]
        return xp.stack(of_user, 1), xp.stack(of_node, 1), lack.clip(0, None), harm

    def _array(self, values: Array) -> Array:
        like = self._weights["pace"]
        if self._xp is torch:
            return torch.as_tensor(values, dtype=like.dtype, device=like.device)
        return np.asarray(values, np.float32)
