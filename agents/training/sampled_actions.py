"""Many draws of each cell's action on one slot, scored without stepping the simulator.

Links are (2, D, rows, N), for D draws. A row is a cell. In a network, each cell's draws meet the
other cells' first draws, so that a difference between two draws is that cell's doing alone.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fdmc_gym.encoding import Decision
from fdmc_gym.link.coded import EFFICIENCY, Blocks, blocks_of
from fdmc_gym.network.problem import link_ends
from fdmc_gym.network.simulator import NetworkSimulator
from fdmc_gym.problem import pair_sinr
from fdmc_gym.simulator.core import Core

NUDGE = 1e-3  # for derivatives by finite differences


class Samples:
    """In single cells. Rates are in bit/s/Hz of the whole band."""

    def __init__(self, simulator: Core, decision: Decision) -> None:
        """The decision has a row for each draw in each cell, the draws first."""
        rows, self._n = len(simulator.users.weight), simulator.sizes.n_subcarriers
        self.simulator, self.spent_w = simulator, decision.spent_w
        self.user = user = decision.user.reshape(2, -1, rows, self._n)
        self.power_w, draws = decision.power_w.reshape(user.shape), user.shape[1]
        sizes = simulator.sizes
        column = user + np.array([0, sizes.n_downlink]).reshape(2, 1, 1, 1)
        # Of each link's user, in an array (D, rows, U).
        self.index = column + sizes.n_users * np.arange(draws * rows).reshape(draws, rows, 1)

    @cached_property
    def rate(self) -> np.ndarray:
        """What each link adds to its user's."""
        return self.rates_at(self.power_w)

    @cached_property
    def user_rate(self) -> np.ndarray:
        """(D, rows, U)."""
        shape = (*self.user.shape[1:3], self.simulator.sizes.n_users)
        return np.bincount(self.index.ravel(), self.rate.ravel(), np.prod(shape)).reshape(shape)

    def rates_at(self, power_w: np.ndarray) -> np.ndarray:
        return self.simulator.link_rates(self.user, power_w) / self._n

    def blocks(self, mcs: np.ndarray) -> Blocks:
        """Those of the first D' draws on a coded link, at MCSs (..., D', rows, U)."""
        draws = mcs.shape[-3]
        user, power_w, index = (x[:, :draws] for x in (self.user, self.power_w, self.index))
        owner = index + np.arange(0, mcs.size, math.prod(mcs.shape[-3:])).reshape(-1, 1, 1, 1, 1)
        rate = self.simulator.link_rates(user, power_w)
        owner, is_on, rate = np.broadcast_arrays(owner, power_w > 0, rate)
        return blocks_of(owner, is_on, rate, mcs, self.simulator.scenario.symbols_per_slot)

    def mean_utility(self, utility: Any, mcs: np.ndarray) -> np.ndarray:
        """Each user's, (D, rows, U), over the luck of its block at these MCSs."""
        count, lost = self.blocks(mcs)
        rate = EFFICIENCY.take(mcs) * count / self._n
        return (1 - lost) * utility(rate) + lost * utility(0 * rate)

    def elasticity(self, marginal: np.ndarray) -> np.ndarray:
        """The gradient, in the log of each power, of the cell's rates weighted by `marginal`."""
        nudges = 1 + NUDGE * np.eye(2).reshape(2, 2, 1, 1, 1)
        changes = np.array([self.rates_at(self.power_w * nudge) - self.rate for nudge in nudges])
        return (marginal.take(self.index) * changes).sum(axis=1) / NUDGE

    def reward(self, utility: np.ndarray, draw: Any = slice(None)) -> np.ndarray:
        """Each cell's own, (..., rows), from its users' utilities and the power of these draws."""
        cost = self.simulator.scenario.objective.power_cost
        return cost.net(utility.sum(axis=-1), self.power_w[:, draw].sum(axis=(0, -1)))

    def harm(self, marginal: np.ndarray) -> tuple[Any, Any]:
        """What each subcarrier's links cost the other cells, (D, rows, N), and its gradient in
        the log of each power. `marginal` is the utility of one more unit of each user's rate."""
        return 0.0, 0.0

    def others_reward(self) -> np.ndarray | float:
        """The sum of the other cells' own rewards: (D, rows)."""
        return 0.0


class NetworkSamples(Samples):
    """A victim is one of the 2 C links that the first draws put on a subcarrier."""

    def __init__(self, simulator: NetworkSimulator, decision: Decision) -> None:
        super().__init__(simulator, decision)
        user, power_w, self._curve = self.user, self.power_w, simulator.curve
        gain = simulator.true_gains()
        batch, n, c, transmitters, _, receivers = gain.shape
        first_user, first_w = (x[:, 0].reshape(2, batch, c, n) for x in (user, power_w))
        links = simulator.links(first_user, first_w)
        transmitter, receiver = link_ends(first_user, receivers - 1, transmitters - 1)
        b, i, cell = np.arange(batch)[:, None, None], np.arange(n), np.arange(c)
        between = gain.copy()
        between[:, :, cell, :, cell] = 0.0
        between = between.reshape(batch, n, c * transmitters, c * receivers)

        heard = (between[b, i, transmitter] * first_w[..., None]).sum(axis=(0, 2))
        heard = heard.reshape(batch, n, c, 1, receivers).swapaxes(1, 2)
        own = np.einsum("bicacr->bciar", gain) / (1 + heard)
        own, place = own.reshape(batch * c, n, transmitters, -1), np.arange(batch * c)[:, None]
        m, r = user + 1
        # H, G, F and S, over the noise and the other cells' interference.
        self._gains = own[place, i, 0, m], own[place, i, r, 0], own[place, i, r, m], own[..., 0, 0]

        def by_victim(array: np.ndarray) -> np.ndarray:  # from ([C,] 2, B, C, N) to (rows, N, 2 C)
            array = np.broadcast_to(array, (c, 2, batch, c, n))
            return array.transpose(2, 0, 4, 1, 3).reshape(batch * c, n, 2 * c)

        without_each = np.tensordot(1 - np.eye(c), links.from_each_cell, 1)
        floor = by_victim(1 + links.from_own_cell + without_each)
        reach = between[b, i, :, receiver].reshape(2, batch, c, n, c, transmitters)
        reach = reach.transpose(1, 4, 3, 5, 0, 2).reshape(batch * c, n, transmitters, 2 * c)
        reach = (reach / floor[:, :, None]).astype(np.float32)
        p, q = power_w[..., None].astype(np.float32)
        # What each link adds to each victim's noise, and that victim's signal, over the rest of it.
        self._heard = np.stack([p * reach[:, :, 0], q * reach[place, i, r]])
        is_other = 1 - np.eye(c).reshape(c, 1, 1, c, 1)
        self._victim_signal = (by_victim(links.signal * is_other) / floor).astype(np.float32)
        self._victim = by_victim(self.index[:, 0].reshape(2, batch, c, n))

    def rates_at(self, power_w: np.ndarray) -> np.ndarray:
        return self._curve.rate(np.array(pair_sinr(self._gains, power_w[0], power_w[1]))) / self._n

    def harm(self, marginal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        signal, heard = self._victim_signal, self._heard
        weight = (marginal[0].take(self._victim) / self._n).astype(np.float32)
        total = heard[0] + heard[1]
        lost = self._curve.rate(signal) - self._curve.rate(signal / (1 + total))
        slope = weight * self._curve.loss_slope(signal, 1 + total) / math.log(2)
        return np.einsum("drnv,rnv->drn", lost, weight), np.einsum("ldrnv,drnv->ldrn", heard, slope)

    def others_reward(self) -> np.ndarray:
        draws, rows, n_users = self.user_rate.shape
        c = self._victim.shape[-1] // 2
        deviator = np.arange(draws)[:, None] * c + np.arange(rows) % c
        index = deviator[..., None, None] * (rows * n_users) + self._victim
        rate = self._curve.rate(self._victim_signal / (1 + self._heard.sum(0))) / self._n
        user_rate = np.bincount(index.ravel(), rate.ravel(), draws * c * rows * n_users)
        utility = self.simulator.users.utility(user_rate.reshape(draws, c, rows, n_users))
        reward = self.reward(utility, 0) * (np.arange(c)[:, None] != np.arange(rows) % c)
        return reward.reshape(draws, c, -1, c).sum(axis=3).swapaxes(1, 2).reshape(draws, -1)


def score_samples(simulator: Core, decision: Decision) -> Samples:
    if isinstance(simulator, NetworkSimulator):
        return NetworkSamples(simulator, decision)
    return Samples(simulator, decision)
