"""The best powers for a fixed pairing, within the budgets: block coordinate ascent by SCA.

With the other budgets' powers held, one SCA step for a budget's links is a water-filling problem.
A root search on that budget's price solves it.
"""

from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from ..compiled import formula, kernel
from .options import NOBODY
from .steps import Link, link_beside, log_tangent_step, net_utility, tangent_step

MAX_PRICE_TRIALS = 80


class Shares(NamedTuple):
    """The links of one budget. An array for each field lets vector instructions run."""

    links: np.ndarray  # a row for each of Link's fields
    penalty: np.ndarray
    x: np.ndarray  # the power so far
    trial: np.ndarray  # the power at the price that is being tried
    over: np.ndarray  # at the highest price so far that overspends the budget
    under: np.ndarray  # at the lowest price so far that does not


@kernel
def solve_powers(
    chosen: np.ndarray, price: np.ndarray, max_rounds: int, tolerance: float, needed: float
) -> float:
    """Improve the powers of one option per subcarrier, and return their total utility.

    The powers may start infeasible and always end feasible. `price` holds first guesses, and is
    updated. The rounds stop early once they gain too slowly to reach `needed`.
    """
    members, first = np.empty(2 * len(chosen), np.int64), np.zeros(len(price) + 1, np.int64)
    _sort_by_budget(chosen, members, first)
    rows = np.empty((10, len(chosen)))
    shares = Shares(rows[:5], rows[5], rows[6], rows[7], rows[8], rows[9])
    value, distortion = -np.inf, chosen[0].distortion
    for round_number in range(max_rounds):
        # The paper's step, and after the first round also the step in log x.
        for in_log in range(2 if round_number else 1):
            for b in range(len(price)):
                count = first[b + 1] - first[b]
                for row in range(count):
                    _load(shares, row, chosen[members[first[b] + row]], b > 0)
                price[b] = _share_budget(shares, count, price[b], in_log > 0, tolerance, distortion)
                for row in range(count):
                    o = chosen[members[first[b] + row]]
                    o.p, o.q = (o.p, shares.x[row]) if b else (shares.x[row], o.q)
        previous, value = value, total_utility(chosen)
        gain = value - previous
        if gain <= tolerance * value or value + 3 * gain < needed:
            break
    return value


@kernel
def total_utility(chosen: np.ndarray) -> float:
    """The sum of equation (3) over the subcarriers, less any penalty on power."""
    total = 0.0
    for i in range(len(chosen)):
        total += net_utility(chosen[i], chosen[i].p, chosen[i].q)
    return total


@formula
def _sort_by_budget(chosen: np.ndarray, members: np.ndarray, first: np.ndarray) -> None:
    """Fill both, so that budget b is spent on the subcarriers members[first[b]:first[b + 1]]."""
    count = 0
    for b in range(len(first) - 1):
        for i in range(len(chosen)):
            if (chosen[i].r == b - 1) if b else (chosen[i].m != NOBODY):
                members[count] = i
                count += 1
        first[b + 1] = count


@formula
def _load(shares: Shares, row: int, o: Any, is_uplink: bool) -> None:
    if is_uplink:
        link = link_beside(o.mu, o.g, o.f, o.w, o.h, o.s, o.p, o.distortion)
        shares.penalty[row], shares.x[row] = o.penalty_q, o.q
    else:
        link = link_beside(o.w, o.h, o.s, o.mu, o.g, o.f, o.q, o.distortion)
        shares.penalty[row], shares.x[row] = o.penalty_p, o.p
    shares.over[row] = shares.under[row] = 0.0
    for field in range(len(link)):
        shares.links[field, row] = link[field]


@formula
def _try_price(shares: Shares, count: int, price: float, in_log: bool, distortion: float) -> None:
    v = shares.links
    for row in range(count):
        link = Link(v[0, row], v[1, row], v[2, row], v[3, row], v[4, row])
        x, cost = shares.x[row], price + shares.penalty[row]
        if in_log:
            shares.trial[row] = log_tangent_step(link, x, cost, distortion)
        else:
            shares.trial[row] = tangent_step(link, x, cost, distortion)


@formula
def _share_budget(
    shares: Shares, count: int, guess: float, in_log: bool, tolerance: float, distortion: float
) -> float:
    """One SCA step for all links of a budget, at the price that spends it. Returns that price.

    It widens a bracket around the guess, then narrows it by false position and bisection. The
    answer blends the powers at the bracket's two ends, so it is feasible even where the spending
    jumps.
    """
    low, high, over, under = 0.0, np.inf, np.inf, np.inf  # prices, and how far each misses
    price, factor = guess, 1.03
    for trial in range(MAX_PRICE_TRIALS):
        if distortion > 0:  # each call is compiled apart, without the branches on its constants
            _try_price(shares, count, price, in_log, distortion)
        elif in_log:
            _try_price(shares, count, price, True, 0.0)
        else:
            _try_price(shares, count, price, False, 0.0)
        excess = -1.0
        for row in range(count):
            excess += shares.trial[row]
        side = shares.over if excess > 0 else shares.under
        for row in range(count):
            side[row] = shares.trial[row]
        if excess > 0:
            low, over = price, excess
        else:
            high, under = price, -excess

        if under == 0 or high < 1e-12 * guess or count == 0:
            break
        if high == np.inf or low == 0:
            price = price * factor if high == np.inf else price / factor
            factor = min(factor * factor * factor, 1e12)
        elif (high - low) * min(over, under) <= 10 * tolerance * high:
            break
        elif high > 2 * low or trial % 3 == 0:
            price = sqrt(low * high)
        else:
            price = low + (high - low) * over / (over + under)

    blend = under / (over + under) if low > 0 else 0.0
    for row in range(count):
        shares.x[row] = shares.under[row] + blend * (shares.over[row] - shares.under[row])
    return high if low > 0 else guess
