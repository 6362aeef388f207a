"""From shared subcarriers to a pairing, by simulated annealing on a model of the reward.

Each option keeps the powers that it had when subcarriers were shared. A user may then scale all
its powers by one factor, and pays for that in power and in harm to the other links, at the prices
and weights of the shared slot. So a move is judged in closed form, by the users that it touches.
"""

from math import exp, log
from typing import Any

import numpy as np

from ..compiled import formula, kernel
from ..slot.options import NOBODY
from .dual import Dual
from .links import profit_slopes, rate_slopes

HOT, COLD = 0.015, 0.001  # temperatures, as shares of the mean value of a subcarrier
# Of a link, or summed over a user's: its rate, the slopes of that and of its cost in the logarithm
# of its power, and its share of the budget.
RATE, GROWTH, COST, SHARE = range(4)
CHOICE = np.dtype(
    [("i", np.int64), ("user", np.int64, 2), ("link", np.float64, (2, 4)), ("paid", np.float64)]
)
KNOT = np.dtype([(name, np.float64) for name in ("rate", "value", "slope", "log_slope")])


def anneal(
    dual: Dual, candidates: np.ndarray, mean_value: float, moves: int, seed: int
) -> np.ndarray:
    """One of `candidates` for each subcarrier. They are indices into the options, with every
    subcarrier among them, and it starts from each one's first."""
    choices = _choices(dual, candidates)
    pairing = np.unique(choices["i"], return_index=True)[1]
    users = choices["user"].ravel()
    by_user = users.argsort(kind="stable")
    first = users[by_user].searchsorted(np.arange(len(dual.last_slope) + 1))

    slope, width, _ = dual.utility
    knots = np.zeros((len(slope), slope.shape[1] + 1), KNOT)
    knots["rate"][:, 1:], knots["value"][:, 1:] = width.cumsum(1), (slope * width).cumsum(1)
    knots["slope"][:, :-1] = slope
    knots["log_slope"] = np.log(np.maximum(knots["slope"], 1e-300))

    start = pairing.copy()
    gain = _walk(choices, knots, pairing, by_user // 2, first, mean_value, moves, seed)
    return candidates[pairing if gain > 0 else start]


@kernel
def _choices(dual: Dual, candidates: np.ndarray) -> np.ndarray:
    choices, n_downlink = np.empty(len(candidates), CHOICE), len(dual.last_slope) - dual.n_uplink
    for index in range(len(candidates)):
        o, c = dual.options[candidates[index]], choices[index]
        down_by_p, down_by_q = rate_slopes(o.h, o.p, o.f, o.q, o.distortion)
        up_by_q, up_by_p = rate_slopes(o.g, o.q, o.s, o.p, o.distortion)
        _, _, down, up = profit_slopes(o)
        downlink = down, o.p * down_by_p, o.p * (o.cost_p - o.mu * up_by_p), o.p
        uplink = up, o.q * up_by_q, o.q * (o.penalty_q - o.w * down_by_q), o.q
        for k in range(4):
            c.link[0, k], c.link[1, k] = downlink[k], uplink[k]
        c.user[0], c.user[1] = o.m if o.p > 0 else NOBODY, n_downlink + o.r if o.q > 0 else NOBODY
        c.i, c.paid = o.i, o.cost_p * o.p + o.penalty_q * o.q
    return choices


@kernel
def _walk(
    choices: np.ndarray,
    knots: np.ndarray,
    pairing: np.ndarray,
    by_user: np.ndarray,
    first: np.ndarray,
    mean_value: float,
    moves: int,
    seed: int,
) -> float:
    """Changes `pairing`, and returns what that gains. A move gives one subcarrier another choice.
    Most moves also give a user that this displaces a choice elsewhere."""
    n_users = len(knots)
    held, worth = np.zeros((n_users, 4)), np.zeros(n_users)
    for i in range(len(pairing)):
        c = choices[pairing[i]]
        for link in range(2):
            for k in range(4 if c.user[link] != NOBODY else 0):
                held[c.user[link], k] += c.link[link, k]
    for u in range(n_users):
        worth[u] = _worth(knots, u, held, u)

    touched, then_held, then_worth = np.empty(8, np.int64), np.empty((8, 4)), np.empty(8)
    temperature, cooling, total = HOT * mean_value, (COLD / HOT) ** (1 / moves), 0.0
    for move in range(moves):
        temperature *= cooling
        draw = 4 * (seed * moves + move)
        new = int(_uniform(draw) * len(choices))
        old, second_new, second_old = pairing[choices[new].i], NOBODY, NOBODY
        if new == old:
            continue
        u = choices[old].user[int(2 * _uniform(draw + 1))]
        if u != NOBODY and u != choices[new].user[0] and u != choices[new].user[1]:
            other = by_user[first[u] + int(_uniform(draw + 2) * (first[u + 1] - first[u]))]
            if choices[other].i != choices[new].i and other != pairing[choices[other].i]:
                second_new, second_old = other, pairing[choices[other].i]

        count, gain = 0, 0.0
        for index, sign in ((old, -1.0), (new, 1.0), (second_old, -1.0), (second_new, 1.0)):
            if index != NOBODY:
                gain -= sign * choices[index].paid
                count = _add(choices[index], sign, held, touched, then_held, count)
        for row in range(count):
            then_worth[row] = _worth(knots, touched[row], then_held, row)
            gain += then_worth[row] - worth[touched[row]]

        if gain > -12 * temperature and gain > temperature * log(_uniform(draw + 3)):
            for row in range(count):
                worth[touched[row]] = then_worth[row]
                for k in range(4):
                    held[touched[row], k] = then_held[row, k]
            pairing[choices[new].i], total = new, total + gain
            if second_new != NOBODY:
                pairing[choices[second_new].i] = second_new
    return total


@formula
def _add(
    c: Any, sign: float, held: np.ndarray, touched: np.ndarray, then_held: np.ndarray, count: int
) -> int:
    """Add a choice's links to the rows of their users, and return how many users have a row."""
    for link in range(2):
        u, row = c.user[link], 0
        if u != NOBODY:
            while row < count and touched[row] != u:
                row += 1
            for k in range(4):
                before = held[u, k] if row == count else then_held[row, k]
                then_held[row, k] = before + sign * c.link[link, k]
            touched[row], count = u, max(count, row + 1)
    return count


@formula
def _worth(knots: np.ndarray, u: int, held: np.ndarray, row: int) -> float:
    """The most of utility(rate + growth log x) - cost (x - 1) that the budget allows."""
    rate, growth, cost, share = (
        held[row, RATE],
        held[row, GROWTH],
        held[row, COST],
        held[row, SHARE],
    )
    if min(rate, growth, share) < 1e-14:  # only rounding is left of its links
        return 0.0
    cost = max(cost, 1e-300)
    level, most = rate + growth * log(growth / cost), rate - growth * log(share)
    for s in range(knots.shape[1] - 1):
        knot, end = knots[u, s], knots[u, s + 1].rate
        wanted = min(most, level + growth * knot.log_slope)
        if wanted <= end:
            break
    best = min(max(wanted, knot.rate), end, most)
    return knot.value + knot.slope * (best - knot.rate) - cost * (exp((best - rate) / growth) - 1)


@formula
def _uniform(counter: int) -> float:
    """In (0, 1), by SplitMix64. Numba's own generator is shared with the user's code."""
    z = np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float(np.int64(z >> np.uint64(12))) + 0.5) * 2.0**-52
