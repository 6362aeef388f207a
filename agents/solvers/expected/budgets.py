"""What a link's power costs.

It comes out of its transmitter's other links, which all shrink by one factor. What they lose is
read off their elasticities: the utility that each gains for a nat more power.
"""

from math import exp, log
from typing import NamedTuple

import numpy as np

from ..compiled import formula
from .model import DOWNLINK, OFF, UPLINK, Assignment, SlotModel, Totals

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
def net_utility(model: SlotModel, links: Assignment, totals: Totals, budgets: Budgets) -> float:
    """The users' expected utility, less the price of the power."""
    total = 0.0
    for value in totals.value:
        total += value
    for i in range(links.user.shape[1]):
        total -= paid(model, links, budgets, DOWNLINK, i) + paid(model, links, budgets, UPLINK, i)
    return total


@formula
def paid(model: SlotModel, links: Assignment, budgets: Budgets, direction: int, i: int) -> float:
    price = budgets.price[owner_of(model, links.user[direction, i])]
    return price * exp(links.level[direction, i]) if price else 0.0


@formula
def owner_of(model: SlotModel, user: int) -> int:
    return max(user - model.n_downlink + 1, 0)


@formula
def _log_factor(budgets: Budgets, owner: int, share: float) -> float:
    """On a transmitter's other links, if it gives this one that share."""
    if budgets.spent[owner] == 0:
        return 0.0
    return log(min(max(1 - share, 1e-12) / budgets.spent[owner], budgets.growth[owner]))


@formula
def cost_of(budgets: Budgets, owner: int, level: float) -> float:
    """Of a link at that level: its price, and what the owner's other links lose by it."""
    share = exp(level)
    lost = -budgets.elasticity[owner] * _log_factor(budgets, owner, share)
    return lost + budgets.price[owner] * share


@formula
def read_budgets(model: SlotModel, links: Assignment, budgets: Budgets, i: int) -> None:
    """Sum up each transmitter's links, but for those on subcarrier i."""
    for owner in range(len(budgets.spent)):
        budgets.spent[owner] = budgets.elasticity[owner] = budgets.growth[owner] = 0.0
    for direction in range(2):
        for j in range(links.user.shape[1]):
            if links.level[direction, j] != OFF:
                owner, share = (
                    owner_of(model, links.user[direction, j]),
                    exp(links.level[direction, j]),
                )
                budgets.growth[owner] += share
                if j != i:
                    budgets.spent[owner] += share
                    budgets.elasticity[owner] += budgets.link_elasticity[direction, j]
    for owner in range(len(budgets.spent)):
        binds = budgets.growth[owner] > SPENT and budgets.elasticity[owner] > 0
        budgets.growth[owner] = MAX_GROWTH if binds else 1.0
        budgets.elasticity[owner] = max(budgets.elasticity[owner], 0.0)


@formula
def make_room(
    model: SlotModel,
    links: Assignment,
    budgets: Budgets,
    i: int,
    m: int,
    r: int,
    p: float,
    q: float,
) -> None:
    """Give subcarrier i these links, and scale the others of each budget that this touches."""
    old_r = links.user[UPLINK, i]
    downlink = _log_factor(budgets, 0, exp(p))
    uplink = _log_factor(budgets, owner_of(model, r), exp(q))
    released = _log_factor(budgets, owner_of(model, old_r), 0.0)
    for j in range(links.user.shape[1]):
        links.level[DOWNLINK, j] += downlink
        links.level[UPLINK, j] += uplink if links.user[UPLINK, j] == r else 0.0
        links.level[UPLINK, j] += released if links.user[UPLINK, j] == old_r != r else 0.0
    links.user[DOWNLINK, i], links.level[DOWNLINK, i] = m, p
    links.user[UPLINK, i], links.level[UPLINK, i] = r, q
