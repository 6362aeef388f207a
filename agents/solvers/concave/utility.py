"""The users' utilities in compiled code: their values, and the rates that users would buy.

Rates are in nats, summed over the subcarriers. Each user has a row of knots, one at the start of
each linear piece of its utility, and the last piece has no end. A logarithm has a single knot.
"""

from math import log
from typing import NamedTuple

import numpy as np

from fdmc_gym.objectives.concave import ConcaveUtility

from ..compiled import formula, kernel
from ..logarithm import log1p

KNOT = np.dtype([(name, np.float64) for name in ("rate", "value", "slope", "log_slope")])
USER = np.dtype(
    [
        ("last", np.int64),  # the index of its last knot
        ("curvature", np.float64),  # of a logarithm, and 0 for linear pieces
        ("last_slope", np.float64),  # what rate is worth to it at the least
        ("least_barrier", np.float64),  # see SPARE
        ("level_weight", np.float64),  # this and the head start are LeastRate's
        ("head_start", np.float64),
    ]
)
# Where a utility ends, as at a backlog, a little more rate is still worth this share of the last
# slope. Otherwise all prices would fall to zero in a slot that can serve every user in full.
SPARE = 3e-4


class Utilities(NamedTuple):
    """The sum of the users' utilities. Or, with a positive `level_scale`, that scale times the
    logarithm of the level: the least (head start + rate) / level weight among the users."""

    users: np.ndarray  # (U,)
    knots: np.ndarray  # (U, pieces + 1)
    level_scale: float = 0.0


@kernel
def tabulate(utility: ConcaveUtility, nats_per_rate: float, most_rate: np.ndarray) -> Utilities:
    """`nats_per_rate` converts from bit/s/Hz of the band. No user's rate can pass its `most_rate`,
    so the pieces beyond that are left out.

    Each user's values are counted from its last knot. Counted from a rate of zero, those of a
    utility that plunges there would all round to the same number.
    """
    n_users, n_pieces = utility.slope.shape
    users, knots = np.zeros(n_users, USER), np.zeros(n_users * (n_pieces + 1), KNOT)
    knots = knots.reshape(n_users, n_pieces + 1)
    for u in range(n_users):
        user = users[u]
        for piece in range(n_pieces):
            slope, width = utility.slope[u, piece], utility.width[u, piece]
            if slope > 0 and width > 0:
                knots[u, user.last].slope, knots[u, user.last].log_slope = slope, log(slope)
                end = knots[u, user.last].rate + width * nats_per_rate
                if end > most_rate[u]:
                    user.curvature, user.least_barrier = utility.curvature[u] / nats_per_rate, 0.0
                    user.last_slope = 0.0 if user.curvature else slope
                    break
                user.last += 1
                knots[u, user.last].rate, knots[u, user.last].log_slope = end, -np.inf
                user.least_barrier = SPARE * slope * end
        for s in range(user.last - 1, -1, -1):
            rise = knots[u, s].slope * (knots[u, s + 1].rate - knots[u, s].rate)
            knots[u, s].value = knots[u, s + 1].value - rise
    return Utilities(users, knots, 0.0)


@kernel
def rescale(utilities: Utilities, factor: float) -> None:
    """Multiply every utility by the factor."""
    log_factor = log(factor)
    for u in range(len(utilities.users)):
        user = utilities.users[u]
        user.last_slope *= factor
        user.least_barrier *= factor
        for s in range(user.last + 1):
            knot = utilities.knots[u, s]
            knot.value *= factor
            knot.slope *= factor
            knot.log_slope += log_factor


@formula
def piece_at(utilities: Utilities, u: int, rate: float) -> int:
    """The last knot at or under that rate, by bisection."""
    low, high = 0, utilities.users[u].last
    while low < high:
        middle = (low + high + 1) // 2
        if utilities.knots[u, middle].rate <= rate:
            low = middle
        else:
            high = middle - 1
    return low


@formula
def value_at(utilities: Utilities, u: int, rate: float) -> float:
    knot, curvature = utilities.knots[u, piece_at(utilities, u, rate)], utilities.users[u].curvature
    if curvature > 0:
        return knot.slope * log1p(curvature * rate) / curvature
    return knot.value + knot.slope * (rate - knot.rate)


@formula
def slope_at(utilities: Utilities, u: int, rate: float) -> float:
    slope = utilities.knots[u, piece_at(utilities, u, rate)].slope
    return slope / (1 + utilities.users[u].curvature * rate)


@formula
def level_of(utilities: Utilities, rate: np.ndarray) -> float:
    level = np.inf
    for u in range(len(rate)):
        user = utilities.users[u]
        if user.level_weight > 0:
            level = min(level, (user.head_start + rate[u]) / user.level_weight)
    return level


@formula
def total_value(utilities: Utilities, rate: np.ndarray) -> float:
    if utilities.level_scale > 0:
        return utilities.level_scale * log(max(level_of(utilities, rate), 1e-300))
    total = 0.0
    for u in range(len(rate)):
        total += value_at(utilities, u, rate[u])
    return total


@formula
def surplus(
    utilities: Utilities, u: int, excess: float, smoothing: float, barrier: float
) -> tuple[float, float, float]:
    """A user who pays its last slope and this excess for each unit of rate: the most that it gains
    (the utility's concave conjugate), the rate that it then buys, and how fast that rate falls as
    the excess rises.

    A linear piece would be bought whole or not at all, which Newton's method cannot follow. So its
    demand falls linearly, from 1 - `smoothing` to 1 + `smoothing` times its own excess slope. And
    a logarithmic barrier of height `barrier` keeps the excess positive.
    """
    user, knots = utilities.users[u], utilities.knots
    first_slope, weight = knots[u, 0].slope, user.last_slope + excess
    if user.curvature > 0:
        scale = first_slope / user.curvature
        gain = scale * (log(first_slope / weight) + weight / first_slope - 1)
        return gain, scale / weight - 1 / user.curvature, scale / (weight * weight)

    bought, high = 0, user.last  # the number of pieces that it buys whole
    while bought < high:
        middle = (bought + high) // 2
        if (knots[u, middle].slope - user.last_slope) * (1 - smoothing) >= excess:
            bought = middle + 1
        else:
            high = middle
    demand, fall = knots[u, bought].rate, 0.0
    gain = knots[u, bought].value - weight * demand
    for s in range(bought, user.last):
        own_excess = knots[u, s].slope - user.last_slope
        lead = own_excess * (1 + smoothing) - excess
        if lead <= 0:
            break
        steepness = (knots[u, s + 1].rate - knots[u, s].rate) / (2 * smoothing * own_excess)
        gain += steepness * lead * lead / 2
        demand += steepness * lead
        fall += steepness

    barrier = max(barrier, user.least_barrier)
    gain += barrier * (excess / first_slope - log(excess))
    return gain, demand + barrier * (1 / excess - 1 / first_slope), fall + barrier / excess**2
