"""The data of the search for the most expected utility in one slot.

A link's power is given by its level, the logarithm of its share of its transmitter's budget.
"""

from typing import NamedTuple

import numpy as np

from fdmc_gym.link.coded import MODULATIONS

OFF = -np.inf  # the level of a link that has no power
DOWNLINK, UPLINK = 0, 1  # on an axis of directions
N_MODULATIONS = len(MODULATIONS)  # Shannon's link uses only the first place on such an axis


class GainLaw(NamedTuple):
    """What is known of a slot's gains in 1/W, which are packed: (N, L)."""

    log_gain: np.ndarray  # the mean of each one's logarithm
    spread: np.ndarray  # the standard deviation of that logarithm
    correlation: np.ndarray  # of a link's errors, by the distance between subcarriers, (N,)
    # A low-rank correction of that for users' own links, (U, N, 1 + rank). Between subcarriers i
    # and j, the correlation is multiplied by f[i, 0] f[j, 0], and f[i, 1:] @ f[j, 1:] is taken off.
    factors: np.ndarray | None = None


class SlotModel(NamedTuple):
    """All that the search reads. The gains are a `GainLaw`'s, times their transmitters' budgets."""

    log_gain: np.ndarray
    spread: np.ndarray
    correlation: np.ndarray
    factors: np.ndarray
    information: np.ndarray  # these two are the tables of moments.py
    interference: np.ndarray
    n_downlink: int
    is_coded: bool
    utility: np.ndarray  # each user's, as `block_utilities` or `utility_pieces` gives it
    symbols: float  # that one subcarrier carries in a slot


class Assignment(NamedTuple):
    """The two links of each subcarrier. Each array is (directions, N, ...)."""

    user: np.ndarray  # from 0 to U - 1
    level: np.ndarray
    bits: np.ndarray  # the mean of its information in bits a symbol, for each modulation
    deviation: np.ndarray  # and the standard deviation of that


class Totals(NamedTuple):
    """Sums over each user's links. Each array is (U,) or (U, modulations)."""

    size: np.ndarray  # in subcarriers
    mean: np.ndarray  # of the information
    variance: np.ndarray
    # The links' standard deviations, each times its correlation with the subcarrier in hand.
    overlap: np.ndarray
    value: np.ndarray  # the user's expected utility
    mcs: np.ndarray

    @classmethod
    def empty(cls, n_users: int) -> "Totals":
        size, mcs = np.zeros((2, n_users), np.int64)
        mean, variance, overlap = np.zeros((3, n_users, N_MODULATIONS))
        return cls(size, mean, variance, overlap, np.zeros(n_users), mcs)
