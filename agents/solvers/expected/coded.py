"""The expected utility of a user's coded block, at its best MCS.

The block's information is a sum over its subcarriers, which is taken to be normal. The block gets
through if that information exceeds what its code needs.
"""

from math import sqrt

import numpy as np
from scipy import special

from fdmc_gym.link.coded import EFFICIENCY, MODULATION_OF_MCS, N_MCS
from fdmc_gym.link.shannon import BITS_PER_NAT
from fdmc_gym.objectives.concave import MAX_RATE, ConcaveUtility

from ..compiled import formula
from .model import N_MODULATIONS, OFF, SlotModel, Totals
from .moments import with_link

# A code needs a half-normal excess of information over its efficiency. In units of its scale, a
# normal with this mean and spread has about the same chance of loss from 1% to 50%.
EXCESS_MEAN, EXCESS_SPREAD = 0.65, 0.8
ROOT_DISPERSION = BITS_PER_NAT * np.sqrt(1 - np.exp2(-2 * EFFICIENCY))
BINS_PER_BIT = 16
FIRST_MCS_ABOVE = np.minimum(
    np.searchsorted(EFFICIENCY, np.arange(9 * BINS_PER_BIT) / BINS_PER_BIT), N_MCS - 1
)
# The chance of success by the margin z, in standard deviations. A steep utility turns on very rare
# losses, which the normal law would rule out. So the tail is no thinner than the code's own, and
# a forecast's error adds an exponential one, as a deep fade has in decibels.
LOWEST_Z, HIGHEST_Z, Z_STEP = -6.0, 60.0, 0.05
FADE_SHARE, FADE_DECAY = 0.005, 0.6
_Z = np.arange(LOWEST_Z, HIGHEST_Z + 2 * Z_STEP, Z_STEP)
_CODE_LOSS = 2 * special.ndtr(-EXCESS_MEAN - EXCESS_SPREAD * _Z) * (_Z > 2)
_LOSS = np.maximum(special.ndtr(-_Z), _CODE_LOSS)
SUCCESS = np.append(0.0, 1 - _LOSS[1:])
FADE_LOSS = FADE_SHARE * np.maximum(np.exp(-FADE_DECAY * np.abs(_Z)) - 2 * _LOSS, 0)


def block_utilities(utility: ConcaveUtility, n_subcarriers: int) -> np.ndarray:
    """What a block that gets through adds to its user's utility: (U, 1 + N subcarriers, MCS)."""
    rate = np.outer(np.arange(n_subcarriers + 1) / n_subcarriers, EFFICIENCY)
    table = np.empty((len(utility.curvature), *rate.shape))
    for own, slope, width, curvature in zip(table, *utility, strict=True):
        if curvature > 0:
            own[:] = np.log(1 + curvature * rate) * (slope[0] / curvature)
        else:
            width = np.append(0, np.minimum(width, MAX_RATE))
            own[:] = np.interp(rate, width.cumsum(), (np.append(0, slope) * width).cumsum())
    return table


@formula
def best_mcs(
    model: SlotModel, totals: Totals, user: int, log_sinr: float, spread: float
) -> tuple[float, int]:
    """The expected utility and the MCS of the user's block, with one more link whose log SINR has
    this mean and spread. No link is added if the mean is OFF."""
    count = totals.size[user] + (log_sinr != OFF)
    if count == 0:
        return 0.0, 0
    share, shortness = 1 / count, 1 / sqrt(count * model.symbols)
    best, chosen, modulation = 0.0, 0, N_MODULATIONS - 1
    information, variance = with_link(model, totals, user, modulation, log_sinr, spread)
    # The best MCS backs off from the mean by more than this, so the scan can start here.
    back_off = max(sqrt(variance) - 3 * variance / max(information, 1e-9), 0.0)
    highest = FIRST_MCS_ABOVE[np.uint32(max(information - back_off, 0.0) * share * BINS_PER_BIT)]
    for mcs in range(highest, -1, -1):
        if_received = model.utility[user, count, mcs]
        if if_received <= best:
            break
        if MODULATION_OF_MCS[mcs] != modulation:
            modulation = MODULATION_OF_MCS[mcs]
            information, variance = with_link(model, totals, user, modulation, log_sinr, spread)
        margin, deviation = code_margin(information * share, variance * share**2, shortness, mcs)
        forecast_share = variance * (share / deviation) ** 2
        value = if_received * success_chance(margin / deviation, forecast_share)
        if value > best:
            best, chosen = value, mcs
    return best, chosen


@formula
def code_margin(
    information: float, variance: float, shortness: float, mcs: int
) -> tuple[float, float]:
    """The mean and the standard deviation of a block's information over what its code needs, in
    bits a symbol. `shortness` is one over the root of the number of its symbols."""
    excess = shortness * ROOT_DISPERSION[mcs]
    margin = information - EFFICIENCY[mcs] - EXCESS_MEAN * excess
    return margin, sqrt(variance + (EXCESS_SPREAD * excess) ** 2)


@formula
def success_chance(z: float, forecast_share: float) -> float:
    """`forecast_share` is the share of the margin's variance that is not the code's."""
    x = (min(max(z, LOWEST_Z), HIGHEST_Z) - LOWEST_Z) * (1 / Z_STEP)
    i = np.uint32(x)
    success = SUCCESS[i] + (x - i) * (SUCCESS[np.uint32(i + 1)] - SUCCESS[i])
    return success - forecast_share * FADE_LOSS[i]
