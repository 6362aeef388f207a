"""A proven bound on a slot with leakage, by branch and bound on the base station's total power.

At fixed prices, the dual function is convex in the total. So over an interval of totals it is
highest at one of the two ends, and each end is a slot without leakage.
docs/bounds.md has the proof.
"""

import math
from typing import NamedTuple

import numpy as np

from fdmc_gym.problem import Slot

from ..leakage import without_leakage
from ..slot.batched_sca import sca_steps
from ..slot.options import list_options, scale
from ..slot.sca import DualSolution, solve_dual
from .dual_function import bound_at_prices

TOLERANCE = 1e-4  # by which an interval's bound may pass the highest bound at a single total
MAX_SPLITS = 40
FIRST_SPLIT = 0.1  # of its upper end: where an interval that starts at 0 is cut


class Total(NamedTuple):
    """The slot at one total power: its budgets' prices, and its bound at those."""

    power_w: float
    price: np.ndarray
    bound: float


class Interval(NamedTuple):
    bound: float
    low_w: float
    high: Total


def bound_over_totals(slot: Slot, penalty_per_w: np.ndarray | None = None) -> tuple[float, float]:
    """The bound in bit/s/Hz, and the total in watts at which the optimum most likely lies.

    The intervals always cover every total, so stopping early only loosens the bound.
    """

    def at_total(power_w: float) -> Total:
        fixed = without_leakage(slot, power_w, power_w)
        dual = solve_dual(fixed, penalty_per_w)
        return Total(power_w, dual.price, bound_at_prices(fixed, dual, penalty_per_w=penalty_per_w))

    def interval(low_w: float, high: Total) -> Interval:
        return Interval(max(_at_low_end(slot, low_w, high, penalty_per_w), high.bound), low_w, high)

    best = at_total(slot.bs_power_w)
    if not slot.bs_power_w:
        return best.bound, 0.0
    intervals = [interval(0.0, best)]
    for _ in range(MAX_SPLITS):
        intervals.sort(key=lambda own: own.bound)
        if intervals[-1].bound <= best.bound * (1 + TOLERANCE):
            break
        _, low_w, high = intervals.pop()
        middle = at_total(math.sqrt(low_w * high.power_w) or FIRST_SPLIT * high.power_w)
        intervals += [interval(low_w, middle), interval(middle.power_w, high)]
        best = max(best, middle, key=lambda total: total.bound)
    return max(own.bound for own in intervals), best.power_w


def _at_low_end(slot: Slot, low_w: float, high: Total, penalty_per_w: np.ndarray | None) -> float:
    """The dual function at the total `low_w`, with the prices of the interval's upper end."""
    fixed = without_leakage(slot, low_w, high.power_w)
    options, first = list_options(scale(fixed, penalty_per_w))
    sca_steps(options, np.arange(len(options)), high.price, 1)  # good powers save boxes
    dual, unspent_share = DualSolution(options, first, high.price), 1 - low_w / high.power_w
    return bound_at_prices(fixed, dual, penalty_per_w=penalty_per_w, unspent_share=unspent_share)
