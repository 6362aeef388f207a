"""Direct search on the true utility, for slots with few subcarriers.

A pair's rates can trade off in a way that no weights select: weights make one link win outright
where both should be served. Many subcarriers hide that, since each can serve another user.
"""

from math import sqrt
from typing import Any

import numpy as np

from ..compiled import formula, kernel
from ..slot.options import OPTION
from .derivatives import link_rates, unknowns_of
from .utility import Utilities, total_value

MAX_WORK = 400  # subcarriers times options, over all sweeps
MAX_SWEEPS = 4
LEVELS = (1.0, 0.3, 3e-2, 3e-3, 3e-4)  # shares of a budget from which a link may start
FIRST_STRIDE, LAST_STRIDE = 3.0, 1.01  # factors on a power
LEAST_GAIN = 1e-6


def search_directly(
    chosen: np.ndarray, options: np.ndarray, utilities: Utilities, n_uplink: int, mean_value: float
) -> bool:
    """Try every option on every subcarrier of `chosen`, with its powers tuned. False if they are
    too many to try."""
    if len(chosen) * len(options) > 2 * MAX_WORK:
        return False
    options = options[(options["low_power"] == 0) & (options["w"] + options["mu"] > 0)]
    value, total = -np.inf, np.zeros(1 + n_uplink + len(utilities.users))
    for _ in range(min(MAX_SWEEPS, MAX_WORK // (len(chosen) * len(options)))):
        previous, value = value, _sweep(chosen, options, utilities, total, mean_value)
        if value <= previous + LEAST_GAIN * mean_value:
            break
    return True


@kernel
def _sweep(
    chosen: np.ndarray,
    options: np.ndarray,
    utilities: Utilities,
    total: np.ndarray,
    mean_value: float,
) -> float:
    n = len(chosen)
    trial, scratch = np.empty(n, OPTION), np.empty(1, OPTION)
    value = _utility_with(chosen, chosen[0], False, trial, utilities, total)
    for index in range(len(options) + n):  # and at the end, each subcarrier's own again
        is_new = index < len(options)
        scratch[0] = options[index] if is_new else chosen[index - len(options)]
        o = scratch[0]
        best, p, q, fills = -np.inf, o.p, o.q, False
        stride, tries = FIRST_STRIDE, 0
        while stride > LAST_STRIDE and tries < 40:
            on_grid, improved, from_p, from_q = is_new and tries == 0, False, p, q
            width = len(LEVELS) if on_grid else 3
            for a in range(width if o.w > 0 else 1):
                for b in range(width if o.mu > 0 else 1):
                    o.p = (LEVELS[a] if on_grid else min(1.0, from_p * stride ** (a - 1))) * (
                        o.w > 0
                    )
                    o.q = (LEVELS[b] if on_grid else min(1.0, from_q * stride ** (b - 1))) * (
                        o.mu > 0
                    )
                    for filling in range(2):
                        found = _utility_with(chosen, o, filling > 0, trial, utilities, total)
                        if found > best + LEAST_GAIN * mean_value:
                            best, p, q, fills, improved = found, o.p, o.q, filling > 0, True
            stride, tries = stride if improved else sqrt(stride), tries + 1
            if tries > 2 and best < value - (stride - 1) * mean_value:
                break
        if best > value:
            o.p, o.q = p, q
            value = _utility_with(chosen, o, fills, trial, utilities, total)
            for i in range(n):
                chosen[i] = trial[i]
    return value


@kernel
def _utility_with(
    chosen: np.ndarray,
    new: Any,
    fills: bool,
    trial: np.ndarray,
    utilities: Utilities,
    total: np.ndarray,
) -> float:
    """The net utility with `new` on its subcarrier, which is left in `trial`. The other links
    shrink to fit their budgets, or with `fills` also grow to spend them."""
    n_budgets = len(total) - len(utilities.users)
    for b in range(len(total)):
        total[b] = 0.0
    for i in range(len(chosen)):
        if i != new.i:
            total[0] += chosen[i].p
            total[1 + chosen[i].r] += chosen[i].q
    value = 0.0
    for i in range(len(chosen)):
        trial[i] = new if i == new.i else chosen[i]
        o = trial[i]
        if i != new.i:
            o.p *= _factor(total[0], 1 - new.p, fills)
            o.q *= _factor(total[1 + o.r], 1 - new.q * (o.r == new.r), fills)
        places, rates = unknowns_of(o, n_budgets - 1, len(total)), link_rates(o)
        total[places[2]] += rates[0]
        total[places[3]] += rates[1]
        value -= o.penalty_p * o.p + o.penalty_q * o.q
    return value + total_value(utilities, total[n_budgets:])


@formula
def _factor(spent: float, room: float, fills: bool) -> float:
    return room / spent if spent > room or (fills and spent > 1e-100) else 1.0
