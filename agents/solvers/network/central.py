"""The solver that sees every gain and every weight of a network."""

import numpy as np

from fdmc_gym import checks
from fdmc_gym.episodes import MAX_SEED
from fdmc_gym.link.shannon import BITS_PER_NAT
from fdmc_gym.network.problem import NetworkSlot, link_ends
from fdmc_gym.problem import Allocation

from .links import USER, total_utility
from .search import search

ROUNDS = 10
LEAST_EFFORT = 64  # searches times subcarriers times cells: a small network can afford several


def central(slot: NetworkSlot, *, seed: int = 0) -> list[Allocation]:
    """A local optimum of the whole network's weighted sum. Another seed is another search."""
    rng = np.random.default_rng(checks.integer("seed", seed, 0, MAX_SEED))
    weight = np.hstack([slot.downlink_weight, slot.uplink_weight])
    return maximise_utility(slot, weight, 0.0, np.inf, rng)


def maximise_utility(
    slot: NetworkSlot,
    weight: np.ndarray,
    bend: np.ndarray | float,
    cap: np.ndarray | float,
    rng: np.random.Generator,
) -> list[Allocation]:
    """Search for the most of the users' sum of weight log(1 + bend min(R, cap)) / bend.

    R is a user's rate in bit/s/Hz of the band. The arrays are (C, U), with downlink users first.
    """
    n, c, k, j = slot.n_subcarriers, slot.n_cells, slot.n_downlink, slot.n_uplink
    budgets_w = np.array([slot.bs_power_w, *slot.uplink_power_w])
    gain = (slot.gain * budgets_w[:, None, None]).reshape(n, c * (1 + j), c * (1 + k))

    users = np.zeros((c, k + j), dtype=USER)
    every_user = np.broadcast_to(np.arange(max(k, j)), (2, c, max(k, j)))
    for name, ends in zip(("transmitter", "receiver"), link_ends(every_user, k, j), strict=True):
        users[name] = np.hstack([ends[0, :, :k], ends[1, :, :j]])
    rate_per_nat = BITS_PER_NAT / n
    users["weight"] = weight / (weight.max() or 1.0)
    users["bend"], users["cap"] = bend * rate_per_nat, cap / rate_per_nat
    first = np.cumsum([0, *(k, j) * c])

    searches = range(max(1, LEAST_EFFORT // (n * c)))
    found = [search(gain, users.ravel(), first, ROUNDS, rng) for _ in searches]
    links = max(found, key=lambda links: total_utility(gain, users.ravel(), links))
    user, share = (links["user"] - first[:-1]).T, links["power"].T
    return [
        Allocation(m, r, p * slot.bs_power_w, q * slot.uplink_power_w[r])
        for m, r, p, q in zip(user[::2], user[1::2], share[::2], share[1::2], strict=True)
    ]
