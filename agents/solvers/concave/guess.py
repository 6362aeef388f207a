"""Initial weights: the optimal ones for a flat channel without interference, found greedily."""

import numpy as np

from ..compiled import formula, kernel
from ..rate import rate
from ..slot.options import Scaled
from .utility import Utilities, slope_at, value_at

LINKS_PER_SUBCARRIER = 1.3  # what full duplex is worth, about
PORTIONS_PER_USER = 8


@kernel
def best_gains(cell: Scaled) -> np.ndarray:
    """Each user's over the subcarriers, (U,)."""
    n, j, k = cell.f.shape
    gain = np.zeros(k + j)
    for i in range(n):
        for m in range(k):
            gain[m] = max(gain[m], cell.h[i, m])
        for r in range(j):
            gain[k + r] = max(gain[k + r], cell.g[i, r])
    return gain


@kernel
def guess_weights(
    cell: Scaled, gain: np.ndarray, utilities: Utilities
) -> tuple[np.ndarray, np.ndarray]:
    """The users' weights and rates, both (U,), if each had that gain on every subcarrier.

    The band is handed out in small portions, each to the user who bids most. The last bid is the
    price of a portion, and a user's weight is that price over the rate that a portion adds.
    """
    n_users, is_max_min = len(gain), utilities.level_scale > 0
    n_portions = PORTIONS_PER_USER * n_users
    portion = LINKS_PER_SUBCARRIER * len(cell.h) / n_portions
    held, rates = np.zeros(n_users), np.zeros(n_users)  # in subcarriers, and in nats
    added, bid = np.zeros(n_users), np.zeros(n_users)  # for one more portion
    winner, price = 0, 0.0
    for turn in range(-n_users, n_portions):
        if turn < 0:  # every user's first bid
            winner = -1 - turn
        else:
            for u in range(n_users):
                winner = u if bid[u] > bid[winner] else winner
            price = bid[winner]
            held[winner] += portion
            rates[winner] += added[winner]
        u, user = winner, utilities.users[winner]
        added[u] = max(_rate_on(cell, gain, u, held[u] + portion) - rates[u], 1e-9 * rates[u])
        if not is_max_min:
            bid[u] = value_at(utilities, u, rates[u] + added[u]) - value_at(utilities, u, rates[u])
        elif user.level_weight > 0:
            bid[u] = user.level_weight / (user.head_start + rates[u] + 1e-100)

    weight = np.zeros(n_users)
    for u in range(n_users):
        if added[u] > 0 and is_max_min:
            weight[u] = (utilities.users[u].level_weight > 0) / added[u]
        elif added[u] > 0:
            lowest = slope_at(utilities, u, rates[u] + added[u])
            highest = slope_at(utilities, u, max(rates[u] - added[u], 0.0))
            if not lowest > 0:  # its utility ends here
                lowest = utilities.users[u].least_barrier / (rates[u] + added[u])
            weight[u] = max(min(price / added[u], highest), lowest)
    return weight, rates


@formula
def _rate_on(cell: Scaled, gain: np.ndarray, u: int, subcarriers: float) -> float:
    """The base station spreads its power over the band, and an uplink user over what it holds."""
    spread_over = len(cell.h) if u < len(cell.w) else max(subcarriers, 1.0)
    return rate(subcarriers, gain[u], 1 / spread_over, 0.0, cell.distortion)
