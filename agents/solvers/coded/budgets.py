"""What a link's power costs.

It comes out of its transmitter's other links, which all shrink by one factor. What they lose is
read off their elasticities: the utility that each gains for a nat more power.
"""

from math import exp, log
from typing import NamedTuple

import numpy as np

from ..compiled import formula
from .blocks import OFF, Blocks, Links, Model

MAX_GROWTH = 2.0  # of the other links, when one gives power back
SPENT = 0.999  # of a budget, from which it binds


class Budgets(NamedTuple):
    """Each transmitter's, the base station first, (1 + J,). The subcarrier in hand is left out."""

    price: np.ndarray  # of the whole budget, in utility
    spent: np.ndarray
    elasticity: np.ndarray  # of its links together
    growth: np.ndarray  # the most that they may grow
    link_elasticity: np.ndarray  # (2, N)

    @classmethod
    def empty(cls, n_subcarriers: int, n_uplink: int) -> "Budgets":
        price, spent, elasticity, growth = np.zeros((4, 1 + n_uplink))
        return cls(price, spent, elasticity, growth, np.zeros((2, n_subcarriers)))


@formula
def net_utility(model: Model, links: Links, blocks: Blocks, budgets: Budgets) -> float:
    total = 0.0
    for value in blocks.value:
        total += value
    for i in range(links.user.shape[1]):
        total -= paid(model, links, budgets, 0, i) + paid(model, links, budgets, 1, i)
    return total


@formula
def paid(model: Model, links: Links, budgets: Budgets, way: int, i: int) -> float:
    price = budgets.price[owner_of(model, links.user[way, i])]
    return price * exp(links.level[way, i]) if price else 0.0


@formula
def owner_of(model: Model, user: int) -> int:
    return max(user - model.n_downlink + 1, 0)


@formula
def _log_factor(budgets: Budgets, owner: int, share: float) -> float:
    """On a transmitter's other links, if it gives this one that share."""
    if budgets.spent[owner] == 0:
        return 0.0
    return log(min(max(1 - share, 1e-12) / budgets.spent[owner], budgets.growth[owner]))


@formula
def cost_of(budgets: Budgets, owner: int, level: float) -> float:
    share = exp(level)
    lost = -budgets.elasticity[owner] * _log_factor(budgets, owner, share)
    return lost + budgets.price[owner] * share


@formula
def read_budgets(model: Model, links: Links, budgets: Budgets, i: int) -> None:
    for owner in range(len(budgets.spent)):
        budgets.spent[owner] = budgets.elasticity[owner] = budgets.growth[owner] = 0.0
    for way in range(2):
        for j in range(links.user.shape[1]):
            if links.level[way, j] != OFF:
                owner, share = owner_of(model, links.user[way, j]), exp(links.level[way, j])
                budgets.growth[owner] += share
                if j != i:
                    budgets.spent[owner] += share
                    budgets.elasticity[owner] += budgets.link_elasticity[way, j]
    for owner in range(len(budgets.spent)):
        binds = budgets.growth[owner] > SPENT and budgets.elasticity[owner] > 0
        budgets.growth[owner] = MAX_GROWTH if binds else 1.0
        budgets.elasticity[owner] = max(budgets.elasticity[owner], 0.0)


@formula
def make_room(
    model: Model, links: Links, budgets: Budgets, i: int, m: int, r: int, p: float, q: float
) -> None:
    """Give subcarrier i these links, and scale the others of each budget that this touches."""
    old_r = links.user[1, i]
    downlink = _log_factor(budgets, 0, exp(p))
    uplink = _log_factor(budgets, owner_of(model, r), exp(q))
    released = _log_factor(budgets, owner_of(model, old_r), 0.0)
    for j in range(links.user.shape[1]):
        links.level[0, j] += downlink
        links.level[1, j] += uplink if links.user[1, j] == r else 0.0
        links.level[1, j] += released if links.user[1, j] == old_r != r else 0.0
    links.user[0, i], links.user[1, i], links.level[0, i], links.level[1, i] = m, r, p, q
