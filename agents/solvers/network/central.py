"""`central`: maximises the sum of the cells' rewards, given every gain and utility of a network.

The problem is not convex, so this is a local optimum. The iterated local search of search.py runs
from two starts: silence, and what each cell's own solver would send if it were alone. That second
start is a candidate as it stands, so the result is never worse than it. Where a reward is a ratio,
Dinkelbach's method turns the sum of ratios into a series of weighted sums.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fdmc_gym import checks
from fdmc_gym.episodes import MAX_SEED
from fdmc_gym.link.shannon import BITS_PER_NAT
from fdmc_gym.network.problem import NetworkSlot, link_ends
from fdmc_gym.objectives.concave import ConcaveUtility, PowerCost
from fdmc_gym.problem import Allocation

from ..concave.reward import maximise_reward
from .links import LINK, USER, total_utility
from .search import search

ROUNDS, ROUGH_ROUNDS = 10, 3
POOLED_TANGENTS, OWN_TANGENTS = 3, 4  # rough searches for a sum of ratios
LEAST_EFFORT = 64  # searches times subcarriers times cells: a small network can afford several
PROMISING = 0.8  # of the best reward; a worse start is not searched from


class Candidate(NamedTuple):
    reward: float  # summed over the cells
    utility: np.ndarray  # (C,)
    power_w: np.ndarray  # (C,)
    links: np.ndarray  # (N, 2 C)


class Tangent(NamedTuple):
    """What each cell's reward gains for a unit more of utility, and loses for a watt more: (C,)."""

    weight: np.ndarray
    price_per_w: np.ndarray


def central(slot: NetworkSlot, *, seed: int = 0) -> list[Allocation]:
    """A local optimum of the whole network's weighted sum. Another seed is another search."""
    rng = np.random.default_rng(checks.integer("seed", seed, 0, MAX_SEED))
    weight = np.hstack([slot.downlink_weight, slot.uplink_weight])
    return maximise_rewards(slot, [*map(ConcaveUtility.logarithmic, weight)], PowerCost(), rng)


def maximise_rewards(
    slot: NetworkSlot,
    utilities: Sequence[ConcaveUtility],
    cost: PowerCost,
    rng: np.random.Generator,
) -> list[Allocation]:
    """Search for the most of the cells' summed rewards. Each cell has a utility of its users'
    rates, on one scale for all cells, and the same cost of power."""
    network, c = Network(slot, utilities, cost, rng), slot.n_cells
    searches = max(1, LEAST_EFFORT // (slot.n_subcarriers * c))
    if cost.static is None:
        tangent = _tangent(cost, np.zeros(c), np.zeros(c))
        found = [network.search(tangent, ROUNDS) for _ in range(searches)]
    else:
        found = list(_sum_of_ratios(network, cost, c, searches, rng))

    alone = [maximise_reward(slot.cell(cell), own, cost) for cell, own in enumerate(utilities)]
    found.append(start := network.evaluate(network.users_of_pairs(alone)))
    if start.reward > PROMISING * max(candidate.reward for candidate in found):
        tangent = _tangent(cost, start.utility, start.power_w)
        found.append(network.search(tangent, ROUGH_ROUNDS, start.links))
    return network.allocations_of(max(found, key=lambda candidate: candidate.reward).links)


class Network:
    """A slot and its rewards in the units of links.py."""

    def __init__(
        self,
        slot: NetworkSlot,
        utilities: Sequence[ConcaveUtility],
        cost: PowerCost,
        rng: np.random.Generator,
    ) -> None:
        n, c, k, j = slot.n_subcarriers, slot.n_cells, slot.n_downlink, slot.n_uplink
        self._cost, self._rng = cost, rng
        self._users = users = _users(slot, utilities)
        self._first_user = np.cumsum([0, *(k, j) * c])  # of each link, and then the users' count
        self._shape = n, c, 2  # of the links, with the downlink and the uplink last
        budgets_w = np.array([slot.bs_power_w, *slot.uplink_power_w])
        self._budget_w = np.tile(budgets_w, c)[users["transmitter"]]  # of each user, (C, U)
        self._gain = (slot.gain * budgets_w[:, None, None]).reshape(n, c * (1 + j), c * (1 + k))
        self._gain[:, users["transmitter"], users["receiver"]] /= slot.curve.gap

    def search(self, tangent: Tangent, rounds: int, start: np.ndarray | None = None) -> Candidate:
        """For the most of the rewards' tangent, from the links `start` or else from silence."""
        users = self._users.copy()
        users["slope"] *= tangent.weight[:, None, None]
        unit = users["slope"].max() or 1.0
        users["slope"] /= unit
        users["power_price"] = tangent.price_per_w[:, None] * self._budget_w / unit
        if start is None:
            links, exploration = self._links(np.zeros(self._shape, int), 0.0), 1.0
        else:
            links, exploration = start.copy(), 0.0
        arguments = self._gain, users.ravel(), self._first_user, links
        return self.evaluate(search(*arguments, rounds, exploration, self._rng))

    def evaluate(self, links: np.ndarray) -> Candidate:
        """On the true rewards, whose corners are not smoothed."""
        total_utility(self._gain, self._users.ravel(), links)
        utility, power_w = self._users["utility"].sum(axis=1), self._power_w(links).sum(axis=(0, 2))
        return Candidate(self._cost.net(utility, power_w).sum(), utility, power_w, links)

    def users_of_pairs(self, allocations: Sequence[Allocation]) -> np.ndarray:
        user, power_w = np.zeros(self._shape, int), np.zeros(self._shape)
        for cell, own in enumerate(allocations):
            user[:, cell] = np.column_stack([own.downlink_user, own.uplink_user])
            power_w[:, cell] = np.column_stack([own.downlink_power_w, own.uplink_power_w])
        return self._links(user, power_w)

    def allocations_of(self, links: np.ndarray) -> list[Allocation]:
        user = (links["user"] - self._first_user[:-1]).reshape(self._shape)
        power_w = self._power_w(links)
        return [Allocation(*user[:, cell].T, *power_w[:, cell].T) for cell in range(user.shape[1])]

    def _links(self, user: np.ndarray, power_w: np.ndarray | float) -> np.ndarray:
        """From each link's user within its cell and direction, and its power: (N, C, 2)."""
        links = np.zeros(self._shape, dtype=LINK)
        links["user"] = user + self._first_user[:-1].reshape(-1, 2)
        for end in ("transmitter", "receiver"):
            links[end] = self._users[end].take(links["user"])
        budget_w = self._budget_w.take(links["user"])
        np.divide(power_w, budget_w, out=links["power"], where=budget_w > 0)
        return links.reshape(len(links), -1)

    def _power_w(self, links: np.ndarray) -> np.ndarray:
        return (links["power"] * self._budget_w.take(links["user"])).reshape(self._shape)


def _sum_of_ratios(
    network: Network, cost: PowerCost, c: int, searches: int, rng: np.random.Generator
) -> Iterator[Candidate]:
    """Dinkelbach's method on the cells' pooled ratio. Then each cell moves towards its own
    tangent, but only halfway, or they would take turns to fall silent."""
    pooled = Tangent(np.ones(c), np.zeros(c))
    for _ in range(POOLED_TANGENTS):
        yield (last := network.search(pooled, ROUGH_ROUNDS))
        pooled = _tangent(cost, np.full(c, last.utility.mean()), np.full(c, last.power_w.mean()))
    for restart in range(searches):
        favour = rng.lognormal(0, 2, c) if restart else 1.0  # so that other cells fall silent
        tangent = Tangent(favour * pooled.weight, favour * pooled.price_per_w)
        for rounds in (*[ROUGH_ROUNDS] * OWN_TANGENTS, ROUNDS):
            yield (last := network.search(tangent, rounds))
            own = _tangent(cost, last.utility, last.power_w)
            tangent = Tangent(*np.mean([tangent, own], axis=0))


def _tangent(cost: PowerCost, utility: np.ndarray, power_w: np.ndarray) -> Tangent:
    if cost.static is None:
        return Tangent(np.ones_like(utility), np.full_like(utility, cost.per_w))
    weight = cost.net(1.0, power_w)
    return Tangent(weight, cost.per_w * utility * weight**2)


def _users(slot: NetworkSlot, utilities: Sequence[ConcaveUtility]) -> np.ndarray:
    """(C, U), with rates in nats that are summed over the subcarriers."""
    c, k, j = slot.n_cells, slot.n_downlink, slot.n_uplink
    users = np.zeros((c, k + j), dtype=USER)
    every_user = np.broadcast_to(np.arange(max(k, j)), (2, c, max(k, j)))
    for name, ends in zip(("transmitter", "receiver"), link_ends(every_user, k, j), strict=True):
        users[name] = np.hstack([ends[0, :, :k], ends[1, :, :j]])
    slope, width, curvature = map(np.array, zip(*utilities, strict=True))
    rate_per_nat, n_pieces = BITS_PER_NAT / slot.n_subcarriers, slope.shape[-1]
    users["slope"][..., :n_pieces] = slope * rate_per_nat
    users["end"][..., :n_pieces] = width.cumsum(axis=-1) / rate_per_nat
    users["n_pieces"], users["curvature"] = n_pieces, curvature * rate_per_nat
    users["distortion"] = slot.curve.distortion
    return users
