"""From shared subcarriers to a pairing, by simulated annealing on a model of the reward.

Each candidate is an option with fixed powers. In the model, a user may then scale all its powers
by one factor x. It pays for the power, and for the harm to the other links, at fixed prices and
weights. So a move is judged in closed form, from the few users that it touches.

A user's rate is modelled as that of equal links, which have its true rate and slope at x = 1:

    rate(x) = rate + links log(1 + saturation (x - 1)),  where saturation = SINR / (1 + SINR).
"""

from math import exp, log
from typing import Any

import numpy as np

from ..compiled import formula, kernel
from ..slot.options import NOBODY
from .derivatives import link_rates, rate_slopes
from .utility import Utilities

# Of one link, or summed over a user's. The two slopes are in log x.
COUNT, RATE, RATE_SLOPE, COST_SLOPE, BUDGET_SHARE = range(N_SUMS := 5)
CANDIDATE = np.dtype(
    [
        ("i", np.int64),
        ("user", np.int64, 2),  # these two are by link, with the downlink first
        ("link", np.float64, (2, N_SUMS)),
        ("power_cost", np.float64),
    ]
)
MOST_TOUCHED = 8  # users: a move changes two subcarriers

# The saturation of a link, by the ratio of its rate's slope to its rate, from 0 to 1.
N_RATIOS = 256
_RATES = np.geomspace(1e3, 1e-3, 1000)
SATURATION = np.interp(
    np.arange(N_RATIOS + 1) / N_RATIOS, -np.expm1(-_RATES) / _RATES, -np.expm1(-_RATES)
)


@kernel
def anneal(
    options: np.ndarray,
    pairing: np.ndarray,
    utilities: Utilities,
    n_downlink: int,
    weight: np.ndarray,
    bs_price: float,
    temperatures: tuple[float, float],
    moves: int,
    seed: int,
) -> None:
    """Improve `pairing`, which holds an index into `options` for each subcarrier.

    A move gives one subcarrier another option. Most moves also give a user that this displaces an
    option elsewhere. The temperature falls geometrically, from the first to the second.
    """
    n_users = len(weight)
    candidates = np.empty(len(options), CANDIDATE)
    for index in range(len(options)):
        _describe(candidates[index], options[index], n_downlink, weight, bs_price)
    by_user, first = np.empty(2 * len(options), np.int64), np.zeros(n_users + 2, np.int64)
    _sort_by_user(candidates, by_user, first)

    sums, worth = np.zeros((n_users, N_SUMS)), np.empty(n_users)
    for index in pairing:
        c = candidates[index]
        for link in range(2):
            for k in range(N_SUMS if c["user"][link] != NOBODY else 0):
                sums[c["user"][link], k] += c["link"][link, k]
    for u in range(n_users):
        worth[u] = _worth(utilities, u, sums, u)

    touched = np.empty(MOST_TOUCHED, np.int64)
    new_sums, new_worth = np.empty((MOST_TOUCHED, N_SUMS)), np.empty(MOST_TOUCHED)
    temperature, cooling = temperatures[0], (temperatures[1] / temperatures[0]) ** (1 / moves)
    for move in range(moves):
        temperature *= cooling
        draw = 4 * ((seed << 32) + move)
        new = int(_uniform(draw) ** 2 * len(candidates))
        old, second_new, second_old = pairing[candidates[new].i], NOBODY, NOBODY
        if new == old:
            continue
        u = candidates[old].user[int(2 * _uniform(draw + 1))]
        if u != NOBODY and u != candidates[new].user[0] and u != candidates[new].user[1]:
            other = by_user[first[u] + int(_uniform(draw + 2) ** 2 * (first[u + 1] - first[u]))]
            if candidates[other].i != candidates[new].i and other != pairing[candidates[other].i]:
                second_new, second_old = other, pairing[candidates[other].i]

        count, gain = 0, 0.0
        for index, sign in ((old, -1.0), (new, 1.0), (second_old, -1.0), (second_new, 1.0)):
            if index != NOBODY:
                gain -= sign * candidates[index].power_cost
                count = _add(candidates[index], sign, sums, touched, new_sums, count)
        for row in range(count):
            new_worth[row] = _worth(utilities, touched[row], new_sums, row)
            gain += new_worth[row] - worth[touched[row]]

        # Metropolis's rule. The first test only saves the logarithm.
        if gain > -12 * temperature and gain > temperature * log(_uniform(draw + 3)):
            for row in range(count):
                worth[touched[row]] = new_worth[row]
                for k in range(N_SUMS):
                    sums[touched[row], k] = new_sums[row, k]
            pairing[candidates[new].i] = new
            if second_new != NOBODY:
                pairing[candidates[second_new].i] = second_new


@formula
def _describe(c: Any, o: Any, n_downlink: int, weight: np.ndarray, bs_price: float) -> None:
    """An uplink user's own budget needs no price, since `_worth` holds the user to it."""
    c.i = o.i
    c.user[0] = o.m if o.p > 0 else NOBODY
    c.user[1] = n_downlink + o.r if o.q > 0 else NOBODY
    downlink_rate, uplink_rate = link_rates(o)
    down_by_p, down_by_q = rate_slopes(o.h, o.p, o.f, o.q, o.distortion)
    up_by_q, up_by_p = rate_slopes(o.g, o.q, o.s, o.p, o.distortion)
    cost_p = bs_price + o.penalty_p - weight[c.user[1]] * up_by_p
    cost_q = o.penalty_q - weight[c.user[0]] * down_by_q
    downlink = 1.0, downlink_rate, o.p * down_by_p, o.p * cost_p, o.p
    uplink = 1.0, uplink_rate, o.q * up_by_q, o.q * cost_q, o.q
    for k in range(N_SUMS):
        c.link[0, k], c.link[1, k] = downlink[k], uplink[k]
    c.power_cost = (bs_price + o.penalty_p) * o.p + o.penalty_q * o.q


@formula
def _sort_by_user(candidates: np.ndarray, by_user: np.ndarray, first: np.ndarray) -> None:
    """A counting sort: user u's candidates are by_user[first[u] : first[u + 1]]."""
    for index in range(len(candidates)):
        for link in range(2):
            u = candidates[index].user[link]
            if u != NOBODY:
                first[u + 2] += 1
    for u in range(2, len(first)):
        first[u] += first[u - 1]
    for index in range(len(candidates)):
        for link in range(2):
            u = candidates[index].user[link]
            if u != NOBODY:
                by_user[first[u + 1]] = index
                first[u + 1] += 1


@formula
def _add(
    c: Any, sign: float, sums: np.ndarray, touched: np.ndarray, new_sums: np.ndarray, count: int
) -> int:
    """Add a candidate's links to the rows of their users, and return how many users have a row."""
    for link in range(2):
        u, row = c.user[link], 0
        if u != NOBODY:
            while row < count and touched[row] != u:
                row += 1
            for k in range(N_SUMS):
                before = sums[u, k] if row == count else new_sums[row, k]
                new_sums[row, k] = before + sign * c.link[link, k]
            touched[row], count = u, max(count, row + 1)
    return count


@formula
def _worth(utilities: Utilities, u: int, sums: np.ndarray, row: int) -> float:
    """The most of utility(rate(x)) - cost (x - 1) that the user's budget allows.

    In z = log(1 + saturation (x - 1)) the rate is linear, and the best z is the logarithm of the
    utility's slope times the rate's slope over the cost.
    """
    user, knots = utilities.users[u], utilities.knots
    rate, rate_slope, share = sums[row, RATE], sums[row, RATE_SLOPE], sums[row, BUDGET_SHARE]
    if sums[row, COUNT] == 0 or not min(rate, rate_slope, share) > 0:
        return knots[u, 0].value
    cost = max(sums[row, COST_SLOPE], 1e-200)
    saturation = SATURATION[int(min(rate_slope / rate, 1.0) * N_RATIOS + 0.5)]
    links = rate_slope / saturation
    most_growth = 1 + saturation * (1 / share - 1)  # exp(z) for the whole budget

    if user.curvature > 0:  # one step of Newton's method, from z = 0
        slope_divisor = 1 + user.curvature * rate
        z = log(knots[u, 0].slope / slope_divisor * rate_slope / cost)
        z = max(z * slope_divisor / (slope_divisor + user.curvature * links), -rate / links)
        growth = exp(z)
        if growth > most_growth:
            growth, z = most_growth, log(most_growth)
        value = knots[u, 0].slope * log(1 + user.curvature * (rate + links * z)) / user.curvature
    else:
        at_unit_slope = rate + links * log(rate_slope / cost)
        piece, high = 0, user.last  # the first piece that ends above the rate that it would ask
        while piece < high:
            middle = (piece + high) // 2
            if at_unit_slope + links * knots[u, middle].log_slope > knots[u, middle + 1].rate:
                piece = middle + 1
            else:
                high = middle
        best = max(at_unit_slope + links * knots[u, piece].log_slope, knots[u, piece].rate)
        growth = exp(min((best - rate) / links, 700.0))
        if growth > most_growth:
            growth, best = most_growth, rate + links * log(most_growth)
            while piece and knots[u, piece].rate > best:
                piece -= 1
        value = knots[u, piece].value + knots[u, piece].slope * (best - knots[u, piece].rate)
    return value - cost * max((growth - 1) / saturation, -1.0)


@formula
def _uniform(counter: int) -> float:
    """In (0, 1), by SplitMix64. Numba's own generator is shared with the user's code."""
    z = np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float(np.int64(z >> np.uint64(12))) + 0.5) * 2.0**-52
