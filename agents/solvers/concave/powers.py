"""The powers of a fixed pairing, by successive convex approximation.

Each round maximises the utility on lower_bound.py's rates, through the dual function. Weights
cannot select every trade-off between the two links of a pair, but on that concave bound they can.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import formula, kernel
from ..slot.options import OPTION
from .derivatives import link_rates, unknowns_of
from .dual import Dual, Smoothing, descend
from .utility import total_value

MAX_ROUNDS = 12
SMOOTHING = 0.02  # of the utilities' pieces


class Tolerances(NamedTuple):
    """As shares of a subcarrier's mean value."""

    barrier: float  # the height of the one that keeps prices positive
    newton: float  # the fall of the dual function at which a round ends
    least_gain: float  # for which another round is made


@kernel
def fit_powers(
    relaxed: Dual,
    chosen: np.ndarray,
    point: np.ndarray,
    mean_value: float,
    tolerances: Tolerances,
) -> float:
    """Give `chosen`, one option for each subcarrier, feasible powers, and return its net utility.
    `point` starts as the relaxed slot's, and ends as this pairing's."""
    n, size, n_uplink = len(chosen), len(point), relaxed.n_uplink
    trial, anchor, totals = np.empty(n, OPTION), np.empty(n, OPTION), np.empty(size)
    best = net_value(relaxed, chosen, totals)
    _copy(chosen, trial)
    takes_part, floor = np.empty(len(relaxed.takes_part), np.bool_), np.empty(size)
    for u in range(len(takes_part)):
        takes_part[u] = totals[1 + n_uplink + u] > 0
    for b in range(size):
        floor[b] = 1e-6 * min(point[b], mean_value)
    for b in range(1 + n_uplink):
        point[b] = point[b] if totals[b] else floor[b]  # a budget that is not used is free
    arrays = relaxed.best, relaxed.gradient, relaxed.hessian
    dual = Dual(trial, anchor, relaxed.utilities, takes_part, n_uplink, *arrays)
    barrier, tolerance, least_gain = tolerances
    smoothing, no_options = Smoothing(barrier * mean_value, SMOOTHING), np.empty(0, np.int64)

    for round_number in range(MAX_ROUNDS):
        _copy(trial, anchor)
        descend(dual, no_options, point, floor, smoothing, tolerance * mean_value, np.inf)
        value = net_value(dual, trial, totals)
        gain = value - best
        if gain > 0:
            best = value
            _copy(trial, chosen)
        if round_number and abs(gain) < least_gain * mean_value:
            break
    return best


@formula
def net_value(dual: Dual, chosen: np.ndarray, totals: np.ndarray) -> float:
    """Scale down each budget that is overspent, and return the utility less the penalty.

    Fills `totals`, which is laid out as a point, with the budgets asked for and the users' rates.
    """
    for b in range(len(totals)):
        totals[b] = 0.0
    for i in range(len(chosen)):
        totals[0] += chosen[i].p
        totals[1 + chosen[i].r] += chosen[i].q
    penalty = 0.0
    for i in range(len(chosen)):
        o = chosen[i]
        station, uplink_budget, downlink, uplink = unknowns_of(o, dual.n_uplink, len(totals))
        o.p, o.q = o.p / max(totals[station], 1.0), o.q / max(totals[uplink_budget], 1.0)
        penalty += o.penalty_p * o.p + o.penalty_q * o.q
        downlink_rate, uplink_rate = link_rates(o)
        totals[downlink] += downlink_rate
        totals[uplink] += uplink_rate
    return total_value(dual.utilities, totals[1 + dual.n_uplink :]) - penalty


@formula
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]
