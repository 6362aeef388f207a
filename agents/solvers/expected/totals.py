"""Each user's information, summed over its links, and the expected utility of that.

The sum's variance counts the correlation of the subcarriers, so it pays to spread a user over the
band. The search changes one subcarrier at a time, between `take_out` and `put_in`.
"""

from math import sqrt

import numpy as np

from fdmc_gym.link.coded import MODULATION_OF_MCS

from ..compiled import formula, kernel
from .coded import best_mcs, code_margin
from .model import N_MODULATIONS, OFF, Assignment, SlotModel, Totals
from .moments import log_sinr_moments, look_up
from .shannon import expected_utility


@formula
def user_value(
    model: SlotModel, totals: Totals, user: int, log_sinr: float, spread: float
) -> tuple[float, int]:
    """The user's expected utility and its MCS, with one more link unless `log_sinr` is OFF."""
    if model.is_coded:
        return best_mcs(model, totals, user, log_sinr, spread)
    return expected_utility(model, totals, user, log_sinr, spread), 0


@kernel
def add_up(model: SlotModel, links: Assignment, totals: Totals) -> None:
    """Work out the links' moments and the users' totals afresh."""
    for user in range(len(totals.size)):
        totals.size[user] = 0
        for b in range(N_MODULATIONS):
            totals.mean[user, b] = totals.variance[user, b] = 0.0
    for direction in range(2):
        for i in range(links.user.shape[1]):
            if links.level[direction, i] != OFF:
                user = links.user[direction, i]
                for b in range(N_MODULATIONS):
                    totals.overlap[user, b] = 0.0
                for j in range(i):
                    if links.user[direction, j] == user:
                        _add_overlap(model, links, totals, direction, i, j)
                _measure(model, links, direction, i)
                _count_in(links, totals, direction, i, 1)
    for user in range(len(totals.size)):
        totals.value[user], totals.mcs[user] = user_value(model, totals, user, OFF, 0.0)


@formula
def take_out(model: SlotModel, links: Assignment, totals: Totals, i: int) -> None:
    """Leave subcarrier i out of the totals, and ready them for `user_value` with a link on it."""
    for user in range(len(totals.size)):
        for b in range(N_MODULATIONS):
            totals.overlap[user, b] = 0.0
    for direction in range(2):
        for j in range(links.user.shape[1]):
            if j != i:
                _add_overlap(model, links, totals, direction, i, j)
        if links.level[direction, i] != OFF:
            _count_in(links, totals, direction, i, -1)
            user = links.user[direction, i]
            totals.value[user] = user_value(model, totals, user, OFF, 0.0)[0]


@formula
def put_in(model: SlotModel, links: Assignment, totals: Totals, i: int) -> None:
    """Undo `take_out`, with whatever links the subcarrier now has."""
    for direction in range(2):
        if links.level[direction, i] != OFF:
            _measure(model, links, direction, i)
            _count_in(links, totals, direction, i, 1)
            user = links.user[direction, i]
            totals.value[user] = user_value(model, totals, user, OFF, 0.0)[0]


@kernel
def block_margins(
    model: SlotModel, links: Assignment, totals: Totals
) -> tuple[np.ndarray, np.ndarray]:
    """After `add_up` on a coded link: each block's `code_margin` in standard deviations (U,), and
    how many it gains for one in the user's own gain on each subcarrier (U, N)."""
    n_users, n = len(totals.size), links.user.shape[1]
    z_score, sensitivity = np.zeros(n_users), np.zeros((n_users, n))
    for direction in range(2):
        for i in range(n):
            if links.level[direction, i] != OFF:
                user = links.user[direction, i]
                count, mcs = totals.size[user], totals.mcs[user]
                b, shortness = MODULATION_OF_MCS[mcs], 1 / sqrt(count * model.symbols)
                mean, variance = totals.mean[user, b], max(totals.variance[user, b], 0.0)
                margin, deviation = code_margin(mean / count, variance / count**2, shortness, mcs)
                z_score[user] = margin / deviation
                sinr_spread = _log_sinr_of(model, links, direction, i)[1]
                own_share = model.spread[i, user] / max(sinr_spread, 1e-9)
                link_deviation = links.deviation[direction, i, b] / count
                sensitivity[user, i] = own_share * link_deviation / deviation
    return z_score, sensitivity


@formula
def _log_sinr_of(
    model: SlotModel, links: Assignment, direction: int, i: int
) -> tuple[float, float]:
    user, level, other = links.user, links.level, 1 - direction
    return log_sinr_moments(
        model, i, user[direction, i], level[direction, i], user[other, i], level[other, i]
    )


@formula
def _measure(model: SlotModel, links: Assignment, direction: int, i: int) -> None:
    log_sinr, spread = _log_sinr_of(model, links, direction, i)
    for b in range(model.information.shape[2]):
        bits, deviation = look_up(model.information, log_sinr, spread, b)
        links.bits[direction, i, b], links.deviation[direction, i, b] = bits, deviation


@formula
def _add_overlap(
    model: SlotModel, links: Assignment, totals: Totals, direction: int, i: int, j: int
) -> None:
    if links.level[direction, j] != OFF:
        user, factors = links.user[direction, j], model.factors
        correlation = model.correlation[abs(i - j)] * factors[user, i, 0] * factors[user, j, 0]
        for a in range(1, factors.shape[2]):
            correlation -= factors[user, i, a] * factors[user, j, a]
        for b in range(N_MODULATIONS):
            totals.overlap[user, b] += correlation * links.deviation[direction, j, b]


@formula
def _count_in(links: Assignment, totals: Totals, direction: int, i: int, sign: int) -> None:
    user = links.user[direction, i]
    totals.size[user] += sign
    for b in range(N_MODULATIONS):
        deviation = links.deviation[direction, i, b]
        totals.mean[user, b] += sign * links.bits[direction, i, b]
        totals.variance[user, b] += sign * deviation * (deviation + 2 * totals.overlap[user, b])
