"""Many draws of each cell's action on one slot, scored without stepping the simulator.

The learners compare draws on the same channel, which removes the channel's noise from their
gradients. A **row** is one cell of one environment. With D draws, an array of links is
(2, D, rows, N), the downlink first. Rates are in bit/s/Hz of the whole band.

In a network, each cell's draws meet the other cells' first draws, which are the ones that get
played. So a difference between two draws is that cell's doing alone.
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

RELATIVE_STEP = 1e-3  # for derivatives by finite differences
DOWNLINK, UPLINK = range(2)
STATION = 0  # among a cell's transmitters, and among its receivers. The users follow it.


class Samples:
    """In single cells. `user` and `power_w` are those of the links."""

    def __init__(self, simulator: Core, decision: Decision) -> None:
        """The decision has a row for each draw in each cell, the draws first."""
        sizes, rows = simulator.sizes, len(simulator.users.weight)
        self.simulator, self.spent_w, self._n = simulator, decision.spent_w, sizes.n_subcarriers
        self.user = decision.user.reshape(2, -1, rows, self._n)
        self.power_w = decision.power_w.reshape(self.user.shape)
        draws = self.user.shape[1]
        first_of_direction = np.array([0, sizes.n_downlink]).reshape(2, 1, 1, 1)
        first_of_row = sizes.n_users * np.arange(draws * rows).reshape(draws, rows, 1)
        # Of each link's user, in a flattened array (D, rows, U).
        self.index = self.user + first_of_direction + first_of_row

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
        """The same links' rates at other powers."""
        return self.simulator.link_rates(self.user, power_w) / self._n

    def blocks(self, mcs: np.ndarray) -> Blocks:
        """On a coded link: each user's block in the first D' draws, at MCSs (..., D', rows, U).
        The leading axes are other choices of MCS for the same links."""
        draws, per_choice = mcs.shape[-3], math.prod(mcs.shape[-3:])
        user, power_w, index = (x[:, :draws] for x in (self.user, self.power_w, self.index))
        owner = index + np.arange(0, mcs.size, per_choice).reshape(-1, 1, 1, 1, 1)  # in `mcs`
        rate = self.simulator.link_rates(user, power_w)
        owner, is_on, rate = np.broadcast_arrays(owner, power_w > 0, rate)
        return blocks_of(owner, is_on, rate, mcs, self.simulator.scenario.symbols_per_slot)

    def mean_utility(self, utility: Any, mcs: np.ndarray) -> np.ndarray:
        """Each user's expected utility, (D, rows, U), if its block at that MCS may be lost."""
        n_links, error_probability = self.blocks(mcs)
        rate = EFFICIENCY.take(mcs) * n_links / self._n
        return (1 - error_probability) * utility(rate) + error_probability * utility(0 * rate)

    def elasticity(self, marginal: np.ndarray) -> np.ndarray:
        """The gradient of the cell's utility in the log of each link's power. `marginal` is the
        utility of one more unit of each user's rate, (D, rows, U).

        A power moves the two rates of its own subcarrier, so all the powers of one direction can
        be raised at once. With leakage the downlink's also move the other subcarriers' uplinks.
        Each subcarrier is then charged what its own uplink loses, so the sum is still exact.
        """
        factors = 1 + RELATIVE_STEP * np.eye(2).reshape(2, 2, 1, 1, 1)
        # By the direction whose powers are raised, and then the direction whose rates change.
        changes = np.array([self.rates_at(self.power_w * factor) - self.rate for factor in factors])
        return (marginal.take(self.index) * changes).sum(axis=1) / RELATIVE_STEP

    def reward(self, utility: np.ndarray, draw: Any = slice(None)) -> np.ndarray:
        """Each cell's own, (..., rows), from its users' utilities and the power of these draws."""
        cost = self.simulator.scenario.objective.power_cost
        return cost.net(utility.sum(axis=-1), self.power_w[:, draw].sum(axis=(0, -1)))

    def harm(self, marginal: np.ndarray) -> tuple[Any, Any]:
        """The utility that each subcarrier's links take from the other cells, (D, rows, N), and
        its gradient in the log of each link's power."""
        return 0.0, 0.0

    def others_reward(self) -> np.ndarray | float:
        """The sum of the other cells' own rewards: (D, rows)."""
        return 0.0


class NetworkSamples(Samples):
    """The rows are the C cells of each of B environments.

    On each subcarrier the first draws put V = 2 C links, which are the **victims** of a cell's
    draws. A cell's own two are among them, but with no signal, so that they lose nothing.

    In `einsum`, b is the environment, i the subcarrier, c the cell that draws, t one of its
    transmitters, and r a receiver. A victim has the direction w and the cell v. d is the draw.
    """

    def __init__(self, simulator: NetworkSimulator, decision: Decision) -> None:
        super().__init__(simulator, decision)
        self._curve, self._n_cells = simulator.curve, simulator.scenario.n_cells
        _, k, j = simulator.sizes
        gain = simulator.true_gains()  # (B, N, C, 1 + J, C, 1 + K)
        batch, n, c = gain.shape[:3]
        first_user = self.user[:, 0].reshape(2, batch, c, n)
        first_w = self.power_w[:, 0].reshape(2, batch, c, n)
        transmitter, receiver = link_ends(first_user, k, j)  # among the whole network's

        between_cells = gain.copy()
        np.einsum("bictcr->bictr", between_cells)[:] = 0.0  # a view of each cell's own gains
        between_cells = between_cells.reshape(batch, n, c * (1 + j), c * (1 + k))
        env, subcarrier = np.arange(batch)[:, None, None], np.arange(n)

        # What a cell hears: the other cells' first draws, at each of its receivers.
        from_each_link = between_cells[env, subcarrier, transmitter] * first_w[..., None]
        interference = from_each_link.sum(axis=(0, 2))  # over the links' directions and cells
        interference = interference.reshape(batch, n, c, 1, 1 + k).swapaxes(1, 2)
        own_gain = np.einsum("bictcr->bcitr", gain) / (1 + interference)
        self._pair_gains = self._gains_of_pairs(own_gain.reshape(batch * c, n, 1 + j, 1 + k))

        # What a victim would hear if the drawing cell were silent. All else is given over that.
        victims = simulator.links(first_user, first_w)
        from_the_rest = np.tensordot(1 - np.eye(c), victims.from_each_cell, 1)
        noise = self._by_victim(1 + victims.from_own_cell + from_the_rest)
        is_other_cell = 1 - np.eye(c).reshape(c, 1, 1, c, 1)
        signal = self._by_victim(victims.signal * is_other_cell)
        self._victim_snr = (signal / noise).astype(np.float32)  # (rows, N, V)
        self._victim_user = self._by_victim(self.index[:, 0].reshape(2, batch, c, n))

        # What each drawn link adds to that: (2, D, rows, N, V).
        to_victim = between_cells[env, subcarrier, :, receiver].reshape(2, batch, c, n, c, 1 + j)
        to_victim = np.einsum("wbvict->bcitwv", to_victim).reshape(batch * c, n, 1 + j, 2 * c)
        to_victim = (to_victim / noise[:, :, None]).astype(np.float32)
        from_station = to_victim[:, :, STATION]
        from_user = to_victim[np.arange(batch * c)[:, None], subcarrier, 1 + self.user[UPLINK]]
        p, q = self.power_w[..., None].astype(np.float32)
        self._victim_inr = np.stack([p * from_station, q * from_user])

    def _gains_of_pairs(self, own_gain: np.ndarray) -> tuple[np.ndarray, ...]:
        """H, G, F and S of the drawn pairs, from each cell's (rows, N, 1 + J, 1 + K)."""
        row, subcarrier = np.arange(len(own_gain))[:, None], np.arange(self._n)
        downlink_user, uplink_user = 1 + self.user
        return (
            own_gain[row, subcarrier, STATION, downlink_user],
            own_gain[row, subcarrier, uplink_user, STATION],
            own_gain[row, subcarrier, uplink_user, downlink_user],
            own_gain[:, :, STATION, STATION],
        )

    def _by_victim(self, values: np.ndarray) -> np.ndarray:
        """From a value for each first link, (2, B, C, N), to (rows, N, V). If it depends on the
        drawing cell, that is one more axis in front."""
        c = self._n_cells
        values = np.broadcast_to(values, (c, *values.shape[-4:]))
        return np.einsum("cwbvi->bciwv", values).reshape(-1, self._n, 2 * c)

    def rates_at(self, power_w: np.ndarray) -> np.ndarray:
        sinr = pair_sinr(self._pair_gains, power_w[DOWNLINK], power_w[UPLINK])
        return self._curve.rate(np.array(sinr)) / self._n

    def harm(self, marginal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        snr, inr = self._victim_snr, self._victim_inr
        # A victim's rate is valued as in the first draw, which is the one that its cell plays.
        weight = (marginal[0].take(self._victim_user) / self._n).astype(np.float32)
        noise = 1 + (inr[DOWNLINK] + inr[UPLINK])
        lost_rate = self._curve.rate(snr) - self._curve.rate(snr / noise)
        loss_per_inr = weight * self._curve.loss_slope(snr, noise) / math.log(2)
        # Both are sums over the victims, which are the last axis.
        return (
            np.einsum("...v,...v->...", lost_rate, weight),
            np.einsum("...v,...v->...", inr, loss_per_inr),
        )

    def others_reward(self) -> np.ndarray:
        (draws, rows, n_users), c = self.user_rate.shape, self._n_cells
        cell_of_row = np.arange(rows) % c
        victim_rate = self._curve.rate(self._victim_snr / (1 + self._victim_inr.sum(0))) / self._n

        # Every user's rate, for each draw and each cell that makes it: (D, C, rows, U).
        draw_and_cell = np.arange(draws)[:, None] * c + cell_of_row
        index = draw_and_cell[..., None, None] * (rows * n_users) + self._victim_user
        user_rate = np.bincount(index.ravel(), victim_rate.ravel(), draws * c * rows * n_users)
        utility = self.simulator.users.utility(user_rate.reshape(draws, c, rows, n_users))

        is_other_cell = np.arange(c)[:, None] != cell_of_row
        reward = (self.reward(utility, draw=0) * is_other_cell).reshape(draws, c, -1, c)
        return np.einsum("dcbv->dbc", reward).reshape(draws, rows)


def score_samples(simulator: Core, decision: Decision) -> Samples:
    if isinstance(simulator, NetworkSimulator):
        return NetworkSamples(simulator, decision)
    return Samples(simulator, decision)
