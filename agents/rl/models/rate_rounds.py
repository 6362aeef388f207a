"""Rounds of refinement after the lean model's, in which each user sees the rate that it would get.

A minimum rate is met or missed by a small margin, which a model cannot judge from gains alone. So
this is an unrolled iteration with learned steps (deep unfolding). Each round

1. works out, by equation (3), what the present scores and powers give (`_evaluate`),
2. turns that into features of each user and each node (`_features`),
3. updates a recurrent state of each user, and gives each node a few outputs (`_respond`),
4. moves every pair's powers and score by the outputs of its two nodes.

All rounds share their weights. In the last few the pairs are fixed, and only the powers move. Every
budget that is used is spent in full.

A **node** is one user on one subcarrier, (2, M, B, N), as in node_inputs.py. A **pair** is an
uplink and a downlink user on one subcarrier, (J + 1, K + 1, B, N), and the last of each is nobody.
A subcarrier draws its pair by the softmax of the scores. Powers are in the observation's units:
the base station's budget over N, and an uplink user's budget over `fair_load`.

The small factors on features and outputs bring them to about unit size. Trained weights depend on
them, and on the layers' names.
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
POWER_ROUNDS = 3  # at the end, with the pairs fixed
LOG_POWER_RANGE = (-8.0, 6.0)
MAX_OBSERVED_GAIN = 6.0  # on the observation's scale, so 130 dB. Products then fit in float32.
MEAN_DOWNLINK_POWER = 1.0  # the whole budget, in equal shares of it
TINY = 1e-6

DOWNLINK, UPLINK = range(2)
PAIR_AXES, BAND_AXIS = (0, 1), -1
N_USER_FEATURES, N_NODE_FEATURES, N_TIME_FEATURES = 4, 10, 4  # see `_features` and `_time`


class Rates(NamedTuple):
    """Each user's in bit/s/Hz, (B, U), if every subcarrier drew its pair by a round's scores."""

    mean: Array
    variance: Array


class _Outputs(NamedTuple):
    """What each node asks of the pairs that it is in. Each is (2, M, B, N)."""

    own_power: Array  # a step in the log of its link's power
    partner_power: Array  # the same for the pair's other link, as far as that one interferes
    score: Array  # added to the pair's score
    score_per_rate: Array  # added for each unit of its link's rate
    score_per_needed_rate: Array  # added too, up to the rate that its user still needs
    needed_rate_shift: Array  # moves that limit


N_OUTPUTS = len(_Outputs._fields)


class _Evaluation(NamedTuple):
    """What the present scores and powers give."""

    power: tuple[Array, Array]  # of each pair's downlink and uplink
    rate: tuple[Array, Array]
    pair_probability: Array
    probability: Array  # that each node is in its subcarrier's pair
    expected_rate: Array  # what each node adds to its user's mean rate


class _Features(NamedTuple):
    of_user: Array  # (2, N_USER_FEATURES, M, B, 1)
    of_node: Array  # (2, N_NODE_FEATURES, M, B, N)
    needed_rate: Array  # what each node's user would lack of its minimum without that node
    # The nats that a pair's other link loses for a unit more of the log of this link's power.
    harm: tuple[Array, Array]


class RateRounds(nn.Module):
    """The weights. `RatePass` runs them."""

    def __init__(self, n_channels: int, rounds: int) -> None:
        super().__init__()
        self.rounds = rounds
        # A node's hidden vector comes from its input channels, its features and its user.
        self.embed = node_layer(n_channels, NODE_WIDTH)
        self.read = node_layer(N_NODE_FEATURES, NODE_WIDTH)
        # The two layers that update a user's state, and its message to its nodes.
        user_inputs = N_USER_FEATURES + N_TIME_FEATURES + NODE_WIDTH + 2 * USER_WIDTH
        self.think = node_layer(user_inputs, 2 * USER_WIDTH)
        self.recall = node_layer(2 * USER_WIDTH, USER_WIDTH, gain=0.3)
        self.tell = node_layer(USER_WIDTH, NODE_WIDTH + N_OUTPUTS, gain=0.2)
        # From a node's hidden vector to its outputs.
        self.answer = node_layer(NODE_WIDTH, N_OUTPUTS, gain=0.05)
        # From the round's time to the logs of the scores' decay and of the two step sizes.
        self.pace = nn.Parameter(torch.zeros(3, N_TIME_FEATURES))

    def forward(self, proposal: Proposal, scenario: Scenario) -> tuple[Proposal, list[Rates]]:
        return RatePass(dict(self.named_parameters()), scenario, self.rounds).run(proposal)

    def in_numpy(self, scenario: Scenario) -> "RatePass":
        return RatePass(numpy_weights(self), scenario, self.rounds)


class RatePass(NodePass):
    """Inside, a rate is a sum over subcarriers, in units of two bits on each of a fair load."""

    def __init__(self, weights: Mapping[str, Array], scenario: Scenario, rounds: int) -> None:
        super().__init__(weights, scenario.sizes)
        self._rounds, self._curve, self._leakage = rounds, scenario.curve, scenario.leakage
        n, k, j = self._sizes
        self._rate_unit = 2 * fair_load(self._sizes)
        is_user = np.zeros((2, max(k, j) + 1), bool)
        is_user[DOWNLINK, -1 - k : -1] = is_user[UPLINK, -1 - j : -1] = True
        minimum = np.zeros(is_user.shape)
        minimum[is_user] = scenario.objective.needed_rate
        self._places_of_users = np.nonzero(is_user)
        self._is_user = self._array(is_user[..., None, None])
        self._minimum = self._array(minimum[..., None, None] * n / self._rate_unit)

    def run(self, proposal: Proposal) -> tuple[Proposal, list[Rates]]:
        """The last proposal, and the rates after each round."""
        xp, inputs = self._xp, proposal.inputs
        pairs = inputs.cross_gain.shape
        # A proposal has (B, N, pair) and (B, N, pair, direction).
        scores = xp.moveaxis(proposal.logits, 2, 0).reshape(pairs)
        log_power = list(xp.moveaxis(proposal.raw_power, (3, 2), (0, 1)).reshape(2, *pairs))
        own_gain, cross_gain, self_interference = (
            self._array(from_log_scale(observed.clip(0, MAX_OBSERVED_GAIN)))
            for observed in (inputs.gain, inputs.cross_gain, inputs.self_interference)
        )
        gains = (*self._by_pair(own_gain), cross_gain, self_interference)  # H, G, F and S

        embedded = self._linear("embed", self._array(inputs.channels))
        user_state = self._array(np.zeros((2, USER_WIDTH, *own_gain.shape[1:3], 1)))
        pooled, rates = user_state[:, :NODE_WIDTH], []
        now = self._evaluate(scores, log_power, gains, is_fixed=False)
        for index in range(self._rounds + POWER_ROUNDS):
            time, is_fixed = self._time(index), index >= self._rounds
            score_decay, power_step, score_step = xp.exp(self._weights["pace"] @ time)
            features = self._features(now, gains)
            user_state = self._next_user_state(user_state, pooled, features.of_user, time)
            outputs, pooled = self._respond(embedded, user_state, features.of_node, now)
            log_power = self._move_powers(log_power, outputs, features.harm, power_step / 2)
            if not is_fixed:
                scores = self._move_scores(scores * score_decay, outputs, features, now, score_step)
            now = self._evaluate(scores, log_power, gains, is_fixed)
            rates.append(self._user_rates(now))

        logits = xp.moveaxis(scores.reshape(-1, *pairs[2:]), 0, 2)
        return Proposal(logits, self._log_shares(now), None, None, inputs), rates

    def _time(self, index: int) -> Array:
        """A constant, the progress through the first rounds, its square, and that of the rest."""
        progress = min(1.0, index / self._rounds)
        power_rounds_begun = max(0, index + 1 - self._rounds)
        return self._array([1, progress, progress**2, power_rounds_begun / 2])

    def _evaluate(
        self, scores: Array, log_power: list[Array], gains: tuple[Array, ...], is_fixed: bool
    ) -> _Evaluation:
        odds = self._only_the_best(scores) if is_fixed else self._odds(scores)
        probability = odds / odds.sum(PAIR_AXES)
        p, q = self._fit_budgets(log_power, probability)
        sinr = pair_sinr(gains, p, q, self._leakage, MEAN_DOWNLINK_POWER)
        downlink_rate, uplink_rate = (self._curve.rate(x) / self._rate_unit for x in sinr)
        return _Evaluation(
            power=(p, q),
            rate=(downlink_rate, uplink_rate),
            pair_probability=probability,
            probability=self._by_node(probability, probability) * self._is_user,
            expected_rate=self._by_node(probability * downlink_rate, probability * uplink_rate),
        )

    def _only_the_best(self, scores: Array) -> Array:
        """1 for each subcarrier's best pair, and 0 for the rest. Ties go to the first, as in an
        action."""
        flat = detached(scores).reshape(-1, *scores.shape[2:])
        pair, best = self._array(np.arange(len(flat))[:, None, None]), self._array(flat.argmax(0))
        return (1 - abs(pair - best)).clip(0, 1).reshape(scores.shape)

    def _fit_budgets(self, log_power: list[Array], probability: Array) -> tuple[Array, Array]:
        """Each pair's powers, scaled so that every budget is spent on average."""
        p, q = (
            self._xp.exp(own.clip(*LOG_POWER_RANGE)) * is_user
            for own, is_user in zip(log_power, self._by_pair(self._is_user), strict=True)
        )
        of_node = self._by_node(probability * p, probability * q)
        of_user = _over_band(of_node)
        p = p * (self._sizes.n_subcarriers / (of_user[DOWNLINK].sum(0) + TINY))
        # An uplink user has few subcarriers, so this one is counted as certain, and not on average.
        elsewhere = self._by_pair((of_user - of_node).clip(0, None) + TINY)[UPLINK]
        return p, q * fair_load(self._sizes) / (elsewhere + q)

    def _moments(self, now: _Evaluation) -> tuple[Array, Array]:
        """The mean and the variance of each user's rate, (2, M, B, 1). A node gives the rate r with
        its probability P, and else none: a mean of P r, and a variance of P (1 - P) r^2."""
        is_off = (1 - now.probability).clip(0, 1)
        variance = now.expected_rate**2 * is_off / (now.probability + TINY)
        return _over_band(now.expected_rate), _over_band(variance)

    def _user_rates(self, now: _Evaluation) -> Rates:
        to_bps_hz = self._rate_unit / self._sizes.n_subcarriers
        mean, variance = (x[self._places_of_users][..., 0].T for x in self._moments(now))
        return Rates(mean * to_bps_hz, variance * to_bps_hz**2)

    @torch.no_grad()
    def _features(self, now: _Evaluation, gains: tuple[Array, ...]) -> _Features:
        """No gradient passes through these, since it only adds noise."""
        xp, probability, (p, q), (_, _, f, s) = self._xp, now.probability, now.power, gains

        def given_node(downlink: Array, uplink: Array) -> Array:
            """The mean of a value of the pairs, given that a node is in its subcarrier's pair."""
            weighted = now.pair_probability * downlink, now.pair_probability * uplink
            return self._by_node(*weighted) / (probability + TINY)

        # The slope of log(1 + SINR) in the log of the link's own power is SINR / (1 + SINR). In the
        # log of an interferer's power, it is minus that, times INR / (1 + INR).
        sinr = pair_sinr(gains, p, q, self._leakage, MEAN_DOWNLINK_POWER)
        slope = _saturated(sinr[DOWNLINK]), _saturated(sinr[UPLINK])
        inr_at_user, inr_at_station = pair_interference(f, s, p, q)
        harm = slope[UPLINK] * _saturated(inr_at_station), slope[DOWNLINK] * _saturated(inr_at_user)

        mean, variance = self._moments(now)
        log_margin = xp.log((mean + 0.05) / (self._minimum + 0.05))
        of_user = [
            log_margin,
            xp.tanh(6 * log_margin),  # whether the minimum is met
            3 * xp.sqrt(variance + 1e-3),
            xp.log(_over_band(probability) + 0.5) - 1,  # how many subcarriers it has
        ]
        rate, power = now.expected_rate / (probability + TINY), given_node(p, q)
        needed_rate = self._minimum - mean + now.expected_rate
        of_node = [
            2 * probability,
            4 * probability * (1 - probability),  # how undecided it is
            2 * rate,
            3 * now.expected_rate,
            2 * needed_rate.clip(-1, None),
            xp.tanh(3 * (rate - needed_rate)),  # whether this node would meet the minimum
            xp.log(power + 0.02),
            power.clip(0, 8) / 2,
            2 * given_node(*slope) - 1,
            2 * given_node(*harm) - 1,
        ]
        return _Features(
            xp.stack(of_user, 1), xp.stack(of_node, 1), needed_rate.clip(0, None), harm
        )

    def _next_user_state(self, state: Array, pooled: Array, features: Array, time: Array) -> Array:
        """A residual update of each user's state, (2, USER_WIDTH, M, B, 1)."""
        # Adding zeros broadcasts alike in both libraries.
        cell_mean = state.mean((0, 2))[None, :, None] + 0 * state  # over directions and users
        time = time[:, None, None, None] + 0 * features
        inputs = self._xp.concatenate([features, time, state, pooled, cell_mean], 1)
        return state + self._linear("recall", relu(self._linear("think", inputs)))

    def _respond(
        self, embedded: Array, user_state: Array, features: Array, now: _Evaluation
    ) -> tuple[_Outputs, Array]:
        """Each node's outputs, and each user's mean of its nodes' hidden vectors, weighted by their
        probabilities. The user reads that mean in the next round."""
        message = self._linear("tell", user_state)
        to_hidden, to_outputs = message[:, :NODE_WIDTH], message[:, NODE_WIDTH:]
        hidden = relu(embedded + self._linear("read", features) + to_hidden)
        weight = detached(now.probability)[:, None]
        pooled = _over_band(hidden * weight) / (_over_band(weight) + 0.5)
        outputs = self._linear("answer", hidden) + 0.3 * to_outputs
        return _Outputs(*outputs.swapaxes(0, 1)), pooled

    def _move_powers(
        self, log_power: list[Array], outputs: _Outputs, harm: tuple[Array, Array], step: Array
    ) -> list[Array]:
        own = self._by_pair(outputs.own_power * step)
        of_partner = self._by_pair(outputs.partner_power * step)
        return [
            log_power[DOWNLINK] + own[DOWNLINK] + of_partner[UPLINK] * harm[DOWNLINK],
            log_power[UPLINK] + own[UPLINK] + of_partner[DOWNLINK] * harm[UPLINK],
        ]

    def _move_scores(
        self, scores: Array, outputs: _Outputs, features: _Features, now: _Evaluation, step: Array
    ) -> Array:
        """Each link adds a piecewise-linear function of its rate, with a corner near the rate that
        its user still needs. The utility of a minimum rate has that shape too."""
        constant = self._by_pair(4 * (outputs.score * step))
        slope = self._by_pair(8 * (outputs.score_per_rate * step))
        slope_to_corner = self._by_pair(8 * (outputs.score_per_needed_rate * step))
        corner = self._by_pair(features.needed_rate + 0.3 * outputs.needed_rate_shift)
        for way in (DOWNLINK, UPLINK):
            rate = detached(now.rate[way])
            scores = scores + constant[way] + slope[way] * rate
            scores = scores + slope_to_corner[way] * self._xp.minimum(rate, corner[way])
        return scores

    def _log_shares(self, now: _Evaluation) -> Array:
        """The powers as a proposal gives them, (B, N, pair, direction). There an uplink's share is
        of its budget over the number of links that its user has on."""
        xp, (p, q) = self._xp, now.power
        links_on = self._by_pair(_over_band(now.probability) - now.probability + 1)[UPLINK]
        shares = xp.stack([p, q * links_on / fair_load(self._sizes)])
        return xp.moveaxis(xp.log(shares + TINY).reshape(2, -1, *p.shape[2:]), (0, 1), (3, 2))

    def _array(self, values: Array) -> Array:
        """In the library of the weights, and on their device."""
        like = self._weights["pace"]
        if self._xp is torch:
            return torch.as_tensor(values, dtype=like.dtype, device=like.device)
        return np.asarray(values, np.float32)


def _over_band(values: Array) -> Array:
    """Each user's sum over the subcarriers, with that axis kept."""
    return values.sum(BAND_AXIS)[..., None]


def _saturated(ratio: Array) -> Array:
    """ratio / (1 + ratio)."""
    return 1 - 1 / (1 + ratio)
