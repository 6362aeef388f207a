"""A local search: each subcarrier in turn gets the pair and the powers that add most.

A link's power comes out of its transmitter's other links, which all shrink by one factor. What
that costs is read off their elasticities: the utility that each gains for a nat more power.
"""

from math import exp, log
from typing import NamedTuple

import numpy as np

from ..compiled import formula, kernel
from .blocks import OFF, Blocks, Links, Model, add_up, best_mcs, log_sinr, put_in, take_out

LEVELS = np.log([1.3, 1 / 3, 1 / 15, 1 / 100])  # that a new link tries, over an equal share
PROMISING = 0.93  # of the present pair's gain: what a new one needs before it is tuned
NUDGE = 0.1  # in nats, for an elasticity
MAX_GROWTH = 2.0  # of the other links, when one gives power back
SPENT = 0.999  # of a budget, from which it binds
CHECKS = 64  # the most in a sweep; each adds the blocks up afresh


class Budgets(NamedTuple):
    """Each transmitter's, the base station first, (1 + J,). The subcarrier in hand is left out."""

    price: np.ndarray  # of the whole budget, in utility
    spent: np.ndarray
    elasticity: np.ndarray  # of its links together
    growth: np.ndarray  # the most that they may grow
    link_elasticity: np.ndarray  # (2, N)
    level: np.ndarray  # that each user tries, (U, levels)
    cost: np.ndarray
    alone: np.ndarray  # what such a link would gain with no interference, less that cost

    @classmethod
    def empty(cls, n: int, n_downlink: int, n_uplink: int) -> "Budgets":
        tried = np.zeros((3, n_downlink + n_uplink, len(LEVELS)))
        return cls(*np.zeros((4, 1 + n_uplink)), np.zeros((2, n)), *tried)


@kernel
def sweep(
    model: Model, links: Links, blocks: Blocks, budgets: Budgets, order: np.ndarray, stride: float
) -> None:
    """Visit the subcarriers in this order, and undo what loses. With no `stride`, in nats of power,
    it only finds the elasticities. `blocks` must be added up, and is again at the end."""
    user, level = links.user.copy(), links.level.copy()
    kept, chunk = _net_utility(model, links, blocks, budgets), max(len(order) // CHECKS, 1)
    for first in range(0, len(order), chunk):
        has_moved = False
        for visit in range(first, min(first + chunk, len(order))):
            has_moved |= _visit(model, links, blocks, budgets, order[visit], stride)
        if has_moved:
            add_up(model, links, blocks)
            value = _net_utility(model, links, blocks, budgets)
            if value > kept:
                kept = value
                _copy(links.user, links.level, user, level)
            else:
                _copy(user, level, links.user, links.level)
                add_up(model, links, blocks)
    add_up(model, links, blocks)


@formula
def _visit(
    model: Model, links: Links, blocks: Blocks, budgets: Budgets, i: int, stride: float
) -> bool:
    """True if the subcarrier's links changed."""
    take_out(model, links, blocks, i)
    old = m, r, p, q = links.user[0, i], links.user[1, i], links.level[0, i], links.level[1, i]
    if stride:
        _read_budgets(model, links, budgets, i)
        best, p, q = _tune(model, blocks, budgets, i, m, r, p, q, stride)
        new = _best_pair(model, blocks, budgets, i, m, r, p, q, max(PROMISING * best, 0.0))
        gain, new_p, new_q = _tune(model, blocks, budgets, i, *new, stride)
        if gain > best:
            m, r, p, q = new[0], new[1], new_p, new_q
    has_moved = (m, r, p, q) != old
    if has_moved:
        _make_room(model, links, budgets, i, m, r, p, q)
    here = _pair_gain(model, blocks, i, m, r, p, q)
    for way in range(2):
        less = _pair_gain(model, blocks, i, m, r, p - NUDGE * (1 - way), q - NUDGE * way)
        budgets.link_elasticity[way, i] = (here - less) / NUDGE - _paid(
            model, links, budgets, way, i
        )
    put_in(model, links, blocks, i)
    return has_moved


@formula
def _best_pair(
    model: Model,
    blocks: Blocks,
    budgets: Budgets,
    i: int,
    old_m: int,
    old_r: int,
    old_p: float,
    old_q: float,
    least: float,
) -> tuple[int, int, float, float]:
    """The best on a grid of levels, other than the present pair, or else silence. Interference
    only takes away, so what links gain alone shows that most pairs cannot gain `least`."""
    k, n_users, n = model.n_downlink, len(blocks.count), len(model.log_gain)
    level, cost, alone = budgets.level, budgets.cost, budgets.alone
    best, chosen = least, (old_m, old_r, OFF, OFF)
    for user in range(n_users):
        owner = _owner(model, user)
        equal_share = -log(n if user < k else blocks.count[user] + 1)
        nothing = _cost(budgets, owner, OFF)
        for a in range(len(LEVELS)):
            level[user, a] = x = min(equal_share + LEVELS[a], 0.0)
            cost[user, a] = cost[0, a] if 0 < user < k else _cost(budgets, owner, x) - nothing
            alone[user, a] = _gain(model, blocks, i, user, x, user, OFF) - cost[user, a]
            option = (user, old_r, x, OFF) if user < k else (old_m, user, OFF, x)
            is_old = option[:2] == (old_m, old_r) and (old_q if user < k else old_p) == OFF
            if alone[user, a] > best and not is_old:
                best, chosen = alone[user, a], option
    for a in range(len(LEVELS)):
        p, most = level[0, a], 0.0
        for m in range(k):
            most = max(most, alone[m, a])
        for r in range(k, n_users):
            for b in range(len(LEVELS)):
                if alone[r, b] + most <= best:
                    continue
                q = level[r, b]
                uplink = _gain(model, blocks, i, r, q, 0, p) - cost[r, b]
                for m in range(k if uplink > 0 else 0):
                    if uplink + alone[m, a] > best:
                        gain = uplink + _gain(model, blocks, i, m, p, r, q) - cost[m, a]
                        if gain > best and not (m == old_m and r == old_r and old_p + old_q > OFF):
                            best, chosen = gain, (m, r, p, q)
    return chosen


@formula
def _tune(
    model: Model,
    blocks: Blocks,
    budgets: Budgets,
    i: int,
    m: int,
    r: int,
    p: float,
    q: float,
    stride: float,
) -> tuple[float, float, float]:
    """A pair's net gain and levels, after a few steps on each. The gain is over silence."""
    owner = _owner(model, r)
    nothing = _cost(budgets, 0, OFF) + _cost(budgets, owner, OFF)
    best = _pair_gain(model, blocks, i, m, r, p, q)
    best -= _cost(budgets, 0, p) + _cost(budgets, owner, q)
    for step_p, step_q in ((stride, 0.0), (0.0, stride), (stride / 2, 0.0), (0.0, stride / 2)):
        for sign in (1, -1):
            new_p, new_q = min(p + sign * step_p, 0.0), min(q + sign * step_q, 0.0)
            if (new_p, new_q) != (p, q):
                gain = _pair_gain(model, blocks, i, m, r, new_p, new_q)
                gain -= _cost(budgets, 0, new_p) + _cost(budgets, owner, new_q)
                if gain > best:
                    best, p, q = gain, new_p, new_q
                    break
    return best + nothing, p, q


@formula
def _pair_gain(model: Model, blocks: Blocks, i: int, m: int, r: int, p: float, q: float) -> float:
    downlink = _gain(model, blocks, i, m, p, r, q)
    return downlink + _gain(model, blocks, i, r, q, m, p)


@formula
def _gain(
    model: Model,
    blocks: Blocks,
    i: int,
    user: int,
    level: float,
    other: int,
    other_level: float,
) -> float:
    if level == OFF:
        return 0.0
    mean, spread = log_sinr(model, i, user, level, other, other_level)
    return best_mcs(model, blocks, user, mean, spread)[0] - blocks.value[user]


@formula
def _copy(user: np.ndarray, level: np.ndarray, to_user: np.ndarray, to_level: np.ndarray) -> None:
    for way in range(2):
        for i in range(user.shape[1]):
            to_user[way, i], to_level[way, i] = user[way, i], level[way, i]


@formula
def _net_utility(model: Model, links: Links, blocks: Blocks, budgets: Budgets) -> float:
    total = 0.0
    for value in blocks.value:
        total += value
    for i in range(links.user.shape[1]):
        total -= _paid(model, links, budgets, 0, i) + _paid(model, links, budgets, 1, i)
    return total


@formula
def _paid(model: Model, links: Links, budgets: Budgets, way: int, i: int) -> float:
    price = budgets.price[_owner(model, links.user[way, i])]
    return price * exp(links.level[way, i]) if price else 0.0


@formula
def _owner(model: Model, user: int) -> int:
    return max(user - model.n_downlink + 1, 0)


@formula
def _log_factor(budgets: Budgets, owner: int, share: float) -> float:
    """On a transmitter's other links, if it gives this one that share."""
    if budgets.spent[owner] == 0:
        return 0.0
    return log(min(max(1 - share, 1e-12) / budgets.spent[owner], budgets.growth[owner]))


@formula
def _cost(budgets: Budgets, owner: int, level: float) -> float:
    share = exp(level)
    lost = -budgets.elasticity[owner] * _log_factor(budgets, owner, share)
    return lost + budgets.price[owner] * share


@formula
def _read_budgets(model: Model, links: Links, budgets: Budgets, i: int) -> None:
    for owner in range(len(budgets.spent)):
        budgets.spent[owner] = budgets.elasticity[owner] = budgets.growth[owner] = 0.0
    for way in range(2):
        for j in range(links.user.shape[1]):
            if links.level[way, j] != OFF:
                owner, share = _owner(model, links.user[way, j]), exp(links.level[way, j])
                budgets.growth[owner] += share
                if j != i:
                    budgets.spent[owner] += share
                    budgets.elasticity[owner] += budgets.link_elasticity[way, j]
    for owner in range(len(budgets.spent)):
        binds = budgets.growth[owner] > SPENT and budgets.elasticity[owner] > 0
        budgets.growth[owner] = MAX_GROWTH if binds else 1.0
        budgets.elasticity[owner] = max(budgets.elasticity[owner], 0.0)


@formula
def _make_room(
    model: Model, links: Links, budgets: Budgets, i: int, m: int, r: int, p: float, q: float
) -> None:
    """Give subcarrier i these links, and scale the others of each budget that this touches."""
    old_r = links.user[1, i]
    downlink = _log_factor(budgets, 0, exp(p))
    uplink = _log_factor(budgets, _owner(model, r), exp(q))
    released = _log_factor(budgets, _owner(model, old_r), 0.0)
    for j in range(links.user.shape[1]):
        links.level[0, j] += downlink
        links.level[1, j] += uplink if links.user[1, j] == r else 0.0
        links.level[1, j] += released if links.user[1, j] == old_r != r else 0.0
    links.user[0, i], links.user[1, i], links.level[0, i], links.level[1, i] = m, r, p, q
