"""Maximises a slot's expected utility by block coordinate ascent over the subcarriers.

Each subcarrier in turn gets the pair and the powers that add most. As in the paper, m and r are the
downlink and the uplink user. p and q are the levels of their links.
"""

from math import log

import numpy as np

from ..compiled import formula, kernel
from .budgets import Budgets, cost_of, make_room, net_utility, owner_of, paid, read_budgets
from .model import DOWNLINK, OFF, UPLINK, Assignment, SlotModel, Totals
from .moments import log_sinr_moments
from .totals import add_up, put_in, take_out, user_value

LEVELS = np.log([1.3, 1 / 3, 1 / 15, 1 / 100])  # that a new link tries, over an equal share
PROMISING = 0.93  # of the present pair's gain: what a new one needs before it is tuned
DIFFERENCE = 0.1  # of a level, over which an elasticity is measured
CHECKS = 64  # the most in a sweep; each adds the totals up afresh


@kernel
def sweep(
    model: SlotModel,
    links: Assignment,
    totals: Totals,
    budgets: Budgets,
    order: np.ndarray,
    stride: float,
) -> None:
    """Visit the subcarriers in this order, and undo what loses. With no `stride`, in nats of power,
    it only finds the elasticities. `totals` must be added up, and is again at the end."""
    user, level = links.user.copy(), links.level.copy()
    grid = np.empty((3, len(totals.size), len(LEVELS)))  # for `_best_pair`, which cannot allocate
    kept, chunk = net_utility(model, links, totals, budgets), max(len(order) // CHECKS, 1)
    for first in range(0, len(order), chunk):
        has_moved = False
        for visit in range(first, min(first + chunk, len(order))):
            has_moved |= _visit(model, links, totals, budgets, grid, order[visit], stride)
        if has_moved:
            add_up(model, links, totals)
            value = net_utility(model, links, totals, budgets)
            if value > kept:
                kept = value
                _copy(links.user, links.level, user, level)
            else:
                _copy(user, level, links.user, links.level)
                add_up(model, links, totals)
    add_up(model, links, totals)


@formula
def _visit(
    model: SlotModel,
    links: Assignment,
    totals: Totals,
    budgets: Budgets,
    grid: np.ndarray,
    i: int,
    stride: float,
) -> bool:
    """True if the subcarrier's links changed."""
    take_out(model, links, totals, i)
    m, p = links.user[DOWNLINK, i], links.level[DOWNLINK, i]
    r, q = links.user[UPLINK, i], links.level[UPLINK, i]
    old = m, r, p, q
    if stride:
        read_budgets(model, links, budgets, i)
        best, p, q = _tune(model, totals, budgets, i, m, r, p, q, stride)
        new = _best_pair(model, totals, budgets, grid, i, m, r, p, q, max(PROMISING * best, 0.0))
        gain, new_p, new_q = _tune(model, totals, budgets, i, *new, stride)
        if gain > best:
            m, r, p, q = new[0], new[1], new_p, new_q
    has_moved = (m, r, p, q) != old
    if has_moved:
        make_room(model, links, budgets, i, m, r, p, q)
    here = _pair_gain(model, totals, i, m, r, p, q)
    for direction in range(2):
        less = _pair_gain(
            model, totals, i, m, r, p - DIFFERENCE * (1 - direction), q - DIFFERENCE * direction
        )
        price = paid(model, links, budgets, direction, i)
        budgets.link_elasticity[direction, i] = (here - less) / DIFFERENCE - price
    put_in(model, links, totals, i)
    return has_moved


@formula
def _best_pair(
    model: SlotModel,
    totals: Totals,
    budgets: Budgets,
    grid: np.ndarray,
    i: int,
    old_m: int,
    old_r: int,
    old_p: float,
    old_q: float,
    least: float,
) -> tuple[int, int, float, float]:
    """The best on a grid of levels, other than the present pair, or else silence. Interference
    only takes away, so what links gain alone shows that most pairs cannot gain `least`."""
    k, n_users, n = model.n_downlink, len(totals.size), len(model.log_gain)
    level, cost, alone = grid[0], grid[1], grid[2]  # of each user's links, (U, levels)
    best, chosen = least, (old_m, old_r, OFF, OFF)
    for user in range(n_users):
        owner = owner_of(model, user)
        equal_share = -log(n if user < k else totals.size[user] + 1)
        nothing = cost_of(budgets, owner, OFF)
        for a in range(len(LEVELS)):
            level[user, a] = x = min(equal_share + LEVELS[a], 0.0)
            cost[user, a] = cost[0, a] if 0 < user < k else cost_of(budgets, owner, x) - nothing
            alone[user, a] = _gain(model, totals, i, user, x, user, OFF) - cost[user, a]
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
                uplink = _gain(model, totals, i, r, q, 0, p) - cost[r, b]
                for m in range(k if uplink > 0 else 0):
                    if uplink + alone[m, a] > best:
                        gain = uplink + _gain(model, totals, i, m, p, r, q) - cost[m, a]
                        if gain > best and not (m == old_m and r == old_r and old_p + old_q > OFF):
                            best, chosen = gain, (m, r, p, q)
    return chosen


@formula
def _tune(
    model: SlotModel,
    totals: Totals,
    budgets: Budgets,
    i: int,
    m: int,
    r: int,
    p: float,
    q: float,
    stride: float,
) -> tuple[float, float, float]:
    """A pair's net gain and levels, after a few steps on each. The gain is over silence."""
    owner = owner_of(model, r)
    nothing = cost_of(budgets, 0, OFF) + cost_of(budgets, owner, OFF)
    best = _pair_gain(model, totals, i, m, r, p, q)
    best -= cost_of(budgets, 0, p) + cost_of(budgets, owner, q)
    for step_p, step_q in ((stride, 0.0), (0.0, stride), (stride / 2, 0.0), (0.0, stride / 2)):
        for sign in (1, -1):
            new_p, new_q = min(p + sign * step_p, 0.0), min(q + sign * step_q, 0.0)
            if (new_p, new_q) != (p, q):
                gain = _pair_gain(model, totals, i, m, r, new_p, new_q)
                gain -= cost_of(budgets, 0, new_p) + cost_of(budgets, owner, new_q)
                if gain > best:
                    best, p, q = gain, new_p, new_q
                    break
    return best + nothing, p, q


@formula
def _pair_gain(
    model: SlotModel, totals: Totals, i: int, m: int, r: int, p: float, q: float
) -> float:
    downlink = _gain(model, totals, i, m, p, r, q)
    return downlink + _gain(model, totals, i, r, q, m, p)


@formula
def _gain(
    model: SlotModel,
    totals: Totals,
    i: int,
    user: int,
    level: float,
    other: int,
    other_level: float,
) -> float:
    """What this link would add to its user's expected utility."""
    if level == OFF:
        return 0.0
    mean, spread = log_sinr_moments(model, i, user, level, other, other_level)
    return user_value(model, totals, user, mean, spread)[0] - totals.value[user]


@formula
def _copy(user: np.ndarray, level: np.ndarray, to_user: np.ndarray, to_level: np.ndarray) -> None:
    for direction in range(2):
        for i in range(user.shape[1]):
            to_user[direction, i], to_level[direction, i] = user[direction, i], level[direction, i]
