"""SCA on the powers of a fixed pairing, one budget at a time."""

from math import sqrt

import numpy as np

from .compiled import kernel
from .options import NOBODY
from .steps import Link, downlink_of, log_tangent_step, tangent_step, uplink_of, utility

MAX_PRICE_TRIALS = 80


@kernel
def solve_powers(
    chosen: np.ndarray, price: np.ndarray, max_rounds: int, tolerance: float, needed: float
) -> float:
    """Improve the powers of one option per subcarrier, and return their total utility.

    The powers may start infeasible and always end feasible. `price` holds first guesses, and is
    updated. The rounds stop early once they gain too slowly to reach `needed`.
    """
    n = len(chosen)
    members, first = _by_budget(chosen, len(price))
    links, shares = np.empty((n, 5)), np.empty((4, n))
    value = -np.inf
    for round_number in range(max_rounds):
        for in_log in (False, True):
            if in_log and round_number == 0:
                continue
            for b in range(len(price)):
                own = members[first[b] : first[b + 1]]
                for row, i in enumerate(own):
                    o = chosen[i]
                    link = uplink_of(o) if b else downlink_of(o)
                    for column in range(5):
                        links[row, column] = link[column]
                    shares[0, row] = o.q if b else o.p
                price[b] = _share_budget(links, shares, len(own), price[b], in_log, tolerance)
                for row, i in enumerate(own):
                    if b:
                        chosen[i].q = shares[0, row]
                    else:
                        chosen[i].p = shares[0, row]
        previous, value = value, total_utility(chosen)
        gain = value - previous
        if gain <= tolerance * value or value + 3 * gain < needed:
            break
    return value


@kernel
def total_utility(chosen: np.ndarray) -> float:
    total = 0.0
    for o in chosen:
        total += utility(o, o.p, o.q)
    return total


@kernel
def _by_budget(chosen: np.ndarray, n_budgets: int) -> tuple[np.ndarray, np.ndarray]:
    """The subcarriers on which each budget is spent, and where each budget's start."""
    members, first = np.empty(2 * len(chosen), np.int64), np.zeros(n_budgets + 1, np.int64)
    count = 0
    for b in range(n_budgets):
        for i, o in enumerate(chosen):
            if (o.r == b - 1) if b else (o.m != NOBODY):
                members[count] = i
                count += 1
        first[b + 1] = count
    return members, first


@kernel
def _share_budget(
    links: np.ndarray, shares: np.ndarray, count: int, guess: float, in_log: bool, tolerance: float
) -> float:
    """One SCA step for all links of a budget, at the price that spends it. Returns that price.

    shares[0] holds the powers before and after. The other rows are scratch: a trial, and the
    powers at the prices that bracket the answer. The answer blends those two, so it is feasible
    even where the spending jumps.
    """
    low, high, over, under = 0.0, np.inf, np.inf, np.inf  # prices, and how far each misses
    price, stride = guess, 1.03
    for trial in range(MAX_PRICE_TRIALS):
        excess = -1.0
        for row in range(count):
            link = Link(links[row, 0], links[row, 1], links[row, 2], links[row, 3], links[row, 4])
            x = shares[0, row]
            shares[1, row] = (
                log_tangent_step(link, x, price) if in_log else tangent_step(link, x, price)
            )
            excess += shares[1, row]
        for row in range(count):
            shares[2 if excess > 0 else 3, row] = shares[1, row]
        if excess > 0:
            low, over = price, excess
        else:
            high, under = price, -excess

        if under == 0 or high < 1e-12 * guess or count == 0:
            break
        if high == np.inf or low == 0:
            price = price * stride if high == np.inf else price / stride
            stride = min(stride**3, 1e12)
        elif (high - low) * min(over, under) <= 10 * tolerance * high:
            break
        elif high > 2 * low or trial % 3 == 0:
            price = sqrt(low * high)
        else:
            price = low + (high - low) * over / (over + under)

    blend = under / (over + under) if low > 0 else 0.0
    for row in range(count):
        shares[0, row] = shares[3, row]
        if blend > 0:
            shares[0, row] += blend * (shares[2, row] - shares[3, row])
    return high if low > 0 else guess
