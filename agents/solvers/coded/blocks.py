"""What each user's block is worth on average, at its best MCS.

A block's information is a sum over its subcarriers, which is taken to be normal. Its variance
counts the correlation of the subcarriers, so it pays to spread a block over the band.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from fdmc_gym.link.coded import EFFICIENCY, MODULATION_OF_MCS, MODULATIONS, N_MCS
from fdmc_gym.link.shannon import BITS_PER_NAT

from ..compiled import formula, kernel
from .moments import HIGHEST, look_up, normal_cdf

OFF = -np.inf  # the level of a link that has no power
N_MODULATIONS = len(MODULATIONS)
# A code needs a half-normal excess of information over its efficiency. In units of its scale, a
# normal with this mean and spread has about the same chance of loss from 1% to 50%.
EXCESS_MEAN, EXCESS_SPREAD = 0.65, 0.8
ROOT_DISPERSION = BITS_PER_NAT * np.sqrt(1 - np.exp2(-2 * EFFICIENCY))
MCS_BINS = 16  # to a bit
HIGHEST_TRIED = np.minimum(
    np.searchsorted(EFFICIENCY, np.arange(9 * MCS_BINS) / MCS_BINS), N_MCS - 1
)


class Model(NamedTuple):
    """One slot. Gains are packed, (N, L), and times their transmitters' budgets."""

    log_gain: np.ndarray  # the mean of its logarithm
    spread: np.ndarray  # and the standard deviation
    correlation: np.ndarray  # of that logarithm, by the distance between subcarriers, (N,)
    factors: np.ndarray  # as in `GainLaw`
    worth: np.ndarray  # of a block that gets through, (U, 1 + N subcarriers, MCS)
    information: np.ndarray  # the two tables of moments.py
    interference: np.ndarray
    n_downlink: int
    symbols: float  # on a subcarrier


class Links(NamedTuple):
    """Each is (2, N, ...), with the downlink first."""

    user: np.ndarray  # from 0 to U - 1
    level: np.ndarray  # the logarithm of its share of the budget
    moments: np.ndarray  # of its information, (2, N, modulations, 2)


class Blocks(NamedTuple):
    """Sums over each user's links, (U,) or (U, modulations)."""

    size: np.ndarray  # in subcarriers
    mean: np.ndarray
    variance: np.ndarray
    overlap: np.ndarray  # their standard deviations, times their correlation with one subcarrier
    value: np.ndarray
    mcs: np.ndarray

    @classmethod
    def empty(cls, n_users: int) -> "Blocks":
        size, mcs = np.zeros((2, n_users), np.int64)
        mean, variance, overlap = np.zeros((3, n_users, N_MODULATIONS))
        return cls(size, mean, variance, overlap, np.zeros(n_users), mcs)


@formula
def log_sinr(
    model: Model, i: int, user: int, level: float, other: int, other_level: float
) -> tuple[float, float]:
    """Its mean and spread, for a user's link on subcarrier i beside the other direction's."""
    mean, spread = model.log_gain[i, user] + level, model.spread[i, user]
    if other_level == OFF:
        return mean, spread
    k, n_users = model.n_downlink, len(model.worth)
    column = n_users + (other - k) * k + user if user < k else model.log_gain.shape[1] - 1
    heard = model.log_gain[i, column] + other_level
    loss, loss_spread = look_up(model.interference, heard, model.spread[i, column], 0)
    return mean - loss - max(heard - HIGHEST, 0.0), sqrt(spread**2 + loss_spread**2)


@formula
def best_mcs(
    model: Model, blocks: Blocks, user: int, mean: float, spread: float
) -> tuple[float, int]:
    """The expected utility and the MCS of a block, with one more link of that `log_sinr` unless
    its mean is OFF."""
    count = blocks.size[user] + (mean != OFF)
    if count == 0:
        return 0.0, 0
    share, code = 1 / count, 1 / sqrt(count * model.symbols)
    best, chosen, modulation = 0.0, 0, N_MODULATIONS - 1
    information, variance = _with_link(model, blocks, user, modulation, mean, spread)
    # No MCS is worth trying above this back-off, which is less than any best one.
    back_off = max(sqrt(variance) - 3 * variance / max(information, 1e-9), 0.0)
    highest = HIGHEST_TRIED[np.uint32(max(information - back_off, 0.0) * share * MCS_BINS)]
    for mcs in range(highest, -1, -1):
        worth = model.worth[user, count, mcs]
        if worth <= best:
            break
        if MODULATION_OF_MCS[mcs] != modulation:
            modulation = MODULATION_OF_MCS[mcs]
            information, variance = _with_link(model, blocks, user, modulation, mean, spread)
        lead, doubt = _lead(information * share, variance * share**2, code, mcs)
        value = worth * normal_cdf(lead / doubt)
        if value > best:
            best, chosen = value, mcs
    return best, chosen


@formula
def _lead(information: float, variance: float, code: float, mcs: int) -> tuple[float, float]:
    """The mean and the spread of a block's information over what its code needs, in bits a symbol.
    `code` is one over the root of its symbols."""
    excess = code * ROOT_DISPERSION[mcs]
    lead = information - EFFICIENCY[mcs] - EXCESS_MEAN * excess
    return lead, sqrt(variance + (EXCESS_SPREAD * excess) ** 2)


@kernel
def leads(model: Model, links: Links, blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
    """After `add_up`: each block's `_lead` in standard deviations (U,), and how many of them it
    gains for one in the user's own gain on each subcarrier (U, N)."""
    n_users, n = len(blocks.size), links.user.shape[1]
    lead, sensitivity = np.zeros(n_users), np.zeros((n_users, n))
    for way in range(2):
        for i in range(n):
            if links.level[way, i] != OFF:
                user = links.user[way, i]
                count, mcs = blocks.size[user], blocks.mcs[user]
                b, code = MODULATION_OF_MCS[mcs], 1 / sqrt(count * model.symbols)
                information, variance = _with_link(model, blocks, user, b, OFF, 0.0)
                ahead, doubt = _lead(information / count, variance / count**2, code, mcs)
                own = model.spread[i, user] / max(_log_sinr_of(model, links, way, i)[1], 1e-9)
                lead[user] = ahead / doubt
                sensitivity[user, i] = own * links.moments[way, i, b, 1] / count / doubt
    return lead, sensitivity


@formula
def _with_link(
    model: Model, blocks: Blocks, user: int, modulation: int, mean: float, spread: float
) -> tuple[float, float]:
    information, variance = blocks.mean[user, modulation], blocks.variance[user, modulation]
    if mean != OFF:
        bits, deviation = look_up(model.information, mean, spread, modulation)
        information += bits
        variance += deviation * (deviation + 2 * blocks.overlap[user, modulation])
    return information, max(variance, 0.0)


@kernel
def add_up(model: Model, links: Links, blocks: Blocks) -> None:
    """Work out the links' moments and the blocks afresh."""
    for user in range(len(blocks.size)):
        blocks.size[user] = 0
        for b in range(N_MODULATIONS):
            blocks.mean[user, b] = blocks.variance[user, b] = 0.0
    for way in range(2):
        for i in range(links.user.shape[1]):
            if links.level[way, i] != OFF:
                user = links.user[way, i]
                for b in range(N_MODULATIONS):
                    blocks.overlap[user, b] = 0.0
                for j in range(i):
                    if links.user[way, j] == user:
                        _add_overlap(model, links, blocks, way, i, j)
                _measure(model, links, way, i)
                _count_in(links, blocks, way, i, 1)
    for user in range(len(blocks.size)):
        blocks.value[user], blocks.mcs[user] = best_mcs(model, blocks, user, OFF, 0.0)


@formula
def take_out(model: Model, links: Links, blocks: Blocks, i: int) -> None:
    """Leave subcarrier i out of the blocks, and ready them for `best_mcs` with a link on it."""
    for user in range(len(blocks.size)):
        for b in range(N_MODULATIONS):
            blocks.overlap[user, b] = 0.0
    for way in range(2):
        for j in range(links.user.shape[1]):
            if j != i:
                _add_overlap(model, links, blocks, way, i, j)
        if links.level[way, i] != OFF:
            _count_in(links, blocks, way, i, -1)
            user = links.user[way, i]
            blocks.value[user] = best_mcs(model, blocks, user, OFF, 0.0)[0]


@formula
def put_in(model: Model, links: Links, blocks: Blocks, i: int) -> None:
    """Undo `take_out`, with whatever links the subcarrier now has."""
    for way in range(2):
        if links.level[way, i] != OFF:
            _measure(model, links, way, i)
            _count_in(links, blocks, way, i, 1)
            user = links.user[way, i]
            blocks.value[user] = best_mcs(model, blocks, user, OFF, 0.0)[0]


@formula
def _log_sinr_of(model: Model, links: Links, way: int, i: int) -> tuple[float, float]:
    user, level = links.user, links.level
    return log_sinr(model, i, user[way, i], level[way, i], user[1 - way, i], level[1 - way, i])


@formula
def _measure(model: Model, links: Links, way: int, i: int) -> None:
    mean, spread = _log_sinr_of(model, links, way, i)
    for b in range(N_MODULATIONS):
        bits, deviation = look_up(model.information, mean, spread, b)
        links.moments[way, i, b, 0], links.moments[way, i, b, 1] = bits, deviation


@formula
def _add_overlap(model: Model, links: Links, blocks: Blocks, way: int, i: int, j: int) -> None:
    if links.level[way, j] != OFF:
        user, factors = links.user[way, j], model.factors
        correlation = model.correlation[abs(i - j)] * factors[user, i, 0] * factors[user, j, 0]
        for a in range(1, factors.shape[2]):
            correlation -= factors[user, i, a] * factors[user, j, a]
        for b in range(N_MODULATIONS):
            blocks.overlap[user, b] += correlation * links.moments[way, j, b, 1]


@formula
def _count_in(links: Links, blocks: Blocks, way: int, i: int, sign: int) -> None:
    user = links.user[way, i]
    blocks.size[user] += sign
    for b in range(N_MODULATIONS):
        bits, deviation = links.moments[way, i, b, 0], links.moments[way, i, b, 1]
        blocks.mean[user, b] += sign * bits
        blocks.variance[user, b] += sign * deviation * (deviation + 2 * blocks.overlap[user, b])
