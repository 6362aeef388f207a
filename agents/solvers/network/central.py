"""The solver that sees every gain and every weight of a network."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fdmc_gym import checks
from fdmc_gym.episodes import MAX_SEED
from fdmc_gym.link.shannon import BITS_PER_NAT
from fdmc_gym.network.problem import NetworkSlot, link_ends
from fdmc_gym.objectives.concave import ConcaveUtility, PowerCost
from fdmc_gym.problem import Allocation

from .links import USER, total_utility
from .search import search

ROUNDS, ROUGH_ROUNDS = 10, 3
POOLED_TANGENTS, OWN_TANGENTS = 3, 4  # rough searches for a sum of ratios
LEAST_EFFORT = 64  # searches times subcarriers times cells: a small network can afford several


class Found(NamedTuple):
    reward: float  # summed over the cells
    utility: np.ndarray  # (C,)
    power_w: np.ndarray  # (C,)
    links: np.ndarray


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
    n, c, k, j = slot.n_subcarriers, slot.n_cells, slot.n_downlink, slot.n_uplink
    budgets_w = np.array([slot.bs_power_w, *slot.uplink_power_w])
    gain = (slot.gain * budgets_w[:, None, None]).reshape(n, c * (1 + j), c * (1 + k))
    users, first = _users(slot, utilities), np.cumsum([0, *(k, j) * c])
    gain[:, users["transmitter"], users["receiver"]] /= slot.curve.gap
    slope, budget_w = users["slope"].copy(), np.tile(budgets_w, c)[users["transmitter"]]

    def play(weight: np.ndarray, price_per_w: np.ndarray, rounds: int) -> Found:
        """A search for the cells' utilities times `weight`, less their power's price: (C,)."""
        unit = (weight[:, None] * slope[..., 0]).max() or 1.0
        users["slope"] = slope * weight[:, None, None] / unit
        users["power_price"] = price_per_w[:, None] * budget_w / unit
        links = search(gain, users.ravel(), first, rounds, rng)
        total_utility(gain, users.ravel(), links)
        utility = users["utility"].sum(axis=1) * unit / weight
        power_w = (links["power"] * budget_w.take(links["user"])).reshape(n, c, 2).sum(axis=(0, 2))
        return Found(cost.net(utility, power_w).sum(), utility, power_w, links)

    searches = max(1, LEAST_EFFORT // (n * c))
    if cost.static is None:
        found = [play(np.ones(c), np.full(c, cost.per_w), ROUNDS) for _ in range(searches)]
    else:
        found = list(_sum_of_ratios(play, cost, c, searches, rng))
    links = max(found, key=lambda own: own.reward).links
    user, share = (links["user"] - first[:-1]).T, links["power"].T
    return [
        Allocation(m, r, p * slot.bs_power_w, q * slot.uplink_power_w[r])
        for m, r, p, q in zip(user[::2], user[1::2], share[::2], share[1::2], strict=True)
    ]


def _sum_of_ratios(
    play: Callable[..., Found], cost: PowerCost, c: int, searches: int, rng: np.random.Generator
) -> Iterator[Found]:
    """Dinkelbach's method on the cells' pooled ratio. Then each cell moves towards its own
    tangent, but only halfway, or they would take turns to fall silent."""
    pooled = np.array([np.ones(c), np.zeros(c)])
    for _ in range(POOLED_TANGENTS):
        yield (last := play(*pooled, ROUGH_ROUNDS))
        pooled[:] = _tangent(cost, last.utility.mean(), last.power_w.mean())[:, None]
    for restart in range(searches):
        tangent = pooled * rng.lognormal(0, 2, c) if restart else pooled  # favours some cells
        for rounds in (*[ROUGH_ROUNDS] * OWN_TANGENTS, ROUNDS):
            yield (last := play(*tangent, rounds))
            tangent = (tangent + _tangent(cost, last.utility, last.power_w)) / 2


def _tangent(cost: PowerCost, utility: np.ndarray, power_w: np.ndarray) -> np.ndarray:
    """What a ratio gains for a unit more of utility, and loses for a watt more."""
    weight = cost.net(1.0, power_w)
    return np.array([weight, cost.per_w * utility * weight**2])


def _users(slot: NetworkSlot, utilities: Sequence[ConcaveUtility]) -> np.ndarray:
    """(C, U), with rates in nats that are summed over the subcarriers."""
    c, k, j = slot.n_cells, slot.n_downlink, slot.n_uplink
    users = np.zeros((c, k + j), dtype=USER)
    every_user = np.broadcast_to(np.arange(max(k, j)), (2, c, max(k, j)))
    for name, ends in zip(("transmitter", "receiver"), link_ends(every_user, k, j), strict=True):
        users[name] = np.hstack([ends[0, :, :k], ends[1, :, :j]])
    slope, width, bend = map(np.array, zip(*utilities, strict=True))
    rate_per_nat, n_steps = BITS_PER_NAT / slot.n_subcarriers, slope.shape[-1]
    users["slope"][..., :n_steps] = slope * rate_per_nat
    users["end"][..., :n_steps] = width.cumsum(axis=-1) / rate_per_nat
    users["n_steps"], users["bend"] = n_steps, bend * rate_per_nat
    users["distortion"] = slot.curve.distortion
    return users
