"""A `ConcaveUtility` in compiled code: its value, and its users' surplus."""

from math import log, sqrt

import numpy as np

from fdmc_gym.objectives.concave import ConcaveUtility

from ..compiled import formula, kernel
from ..logarithm import log1p


@kernel
def sum_of_utilities(utility: ConcaveUtility, rate: np.ndarray) -> float:
    total = 0.0
    for u in range(len(rate)):
        total += utility_of_user(utility, u, rate[u])
    return total


@formula
def utility_of_user(utility: ConcaveUtility, u: int, rate: float) -> float:
    if utility.curvature[u] > 0:
        return utility.slope[u, 0] * log1p(utility.curvature[u] * rate) / utility.curvature[u]
    value = 0.0
    for s in range(utility.slope.shape[1]):
        covered = min(rate, utility.width[u, s])
        value, rate = value + utility.slope[u, s] * covered, rate - covered
    return value


@formula
def surplus(
    utility: ConcaveUtility, u: int, weight: float, blur: float, last_slope: float, spare: float
) -> tuple[float, float, float]:
    """The most that a user gains if it pays `weight` over its last slope for each unit of rate;
    the rate that it then asks for; and how fast that falls as the weight rises.

    Each step is blurred over this share of its slope, so that Newton's method can cross it.
    `spare` is the height of a logarithmic barrier, which keeps the weight positive.
    """
    top, curvature = utility.slope[u, 0], utility.curvature[u]
    if curvature > 0 and top > 0:
        scale = top / curvature
        return (
            scale * (log(top / weight) + weight / top - 1),
            (top / weight - 1) / curvature,
            scale / (weight * weight),
        )
    value = asked = fall = whole = top = 0.0
    for s in range(utility.slope.shape[1]):
        slope, width = utility.slope[u, s] - last_slope, utility.width[u, s]
        if slope > 0 and width > 0:
            lead, spread = slope - weight, blur * slope
            root = sqrt(lead * lead + spread * spread)
            value += width * (lead + root) / 2
            asked += width * (1 + lead / root) / 2
            fall += width * spread * spread / (2 * root * root * root)
            whole, top = whole + width, max(top, slope)
    if whole == 0 and last_slope == 0:
        return 0.0, 0.0, 1.0
    if whole == 0:  # a linear utility
        excess = weight / last_slope
        return spare * (excess - log(excess)), spare * (1 - excess) / weight, spare / weight**2
    # Two soft walls keep the weight between zero and the highest slope.
    stiffness, excess = whole / (10 * blur * top), max(weight - top, 0.0)
    return (
        value + spare * log(top / weight) + stiffness * excess * excess / 2,
        asked + spare / weight - stiffness * excess,
        fall + spare / (weight * weight) + (stiffness if excess > 0 else 0.0),
    )
