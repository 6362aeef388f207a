"""`sca`: the highest weighted sum rate of a slot, under constraints C1 to C6.

The method is Lagrangian dual decomposition, with successive convex approximation (SCA) inside:

1. A price on each budget splits the problem into one for each subcarrier (options.py).
2. SCA finds the powers of each pair of users at those prices (batched_sca.py, steps.py).
3. Newton's method finds the prices at which the budgets are just spent (prices.py).
4. Each subcarrier takes its best pair, and a local search tries near ties (pairing.py).
5. SCA solves the powers of that pairing within the budgets (powers.py).

With leakage, all this runs at a few totals of the base station's power (../leakage.py).
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from fdmc_gym.problem import Allocation, Slot, weighted_sum_rate

from ..leakage import best_over_totals
from .options import Scaled, list_options, scale, to_allocation
from .pairing import improve_pairing, round_pairing
from .prices import find_prices

SEARCH_EFFORT = 2048  # trials times subcarriers: rounding costs more where subcarriers are few
FEWEST_TRIALS = 4
TARGET_GAP = 4e-4  # the duality gap, as a share of the dual value, at which the search stops
WIDE_GAP = 5e-3  # a wider gap is rare, and worth a longer search
LEAKAGE_GRID_STEP_DB = 12.0  # coarse, since the weighted sum nearly always peaks at an end


class DualSolution(NamedTuple):
    """A slot's options, solved at the prices that clear its budgets."""

    options: np.ndarray
    first: np.ndarray  # (N + 1,): where each subcarrier's options start
    price: np.ndarray  # (1 + J,)


def solve_dual(slot: Slot, penalty_per_w: np.ndarray | None = None) -> DualSolution:
    return dual_of(scale(slot, penalty_per_w))


def dual_of(cell: Scaled) -> DualSolution:
    options, first = list_options(cell)
    return DualSolution(options, first, find_prices(options, first, 1 + len(cell.mu)))


def choose(dual: DualSolution, is_rough: bool = False) -> np.ndarray:
    """Round the dual solution to one option per subcarrier, with feasible powers."""
    chosen = round_pairing(dual.options, dual.first)
    value = dual.price.sum() + chosen["profit"].sum()  # `dual_value`, without a second search
    trials = FEWEST_TRIALS if is_rough else max(FEWEST_TRIALS, SEARCH_EFFORT // len(chosen))
    chosen, gap = improve_pairing(chosen, *dual, value, trials, TARGET_GAP)
    if gap > WIDE_GAP and not is_rough:
        chosen, _ = improve_pairing(chosen, *dual, value, 16 * trials, WIDE_GAP / 2)
    return chosen


def sca(slot: Slot) -> Allocation:
    """The reference: successive convex approximation in closed form."""
    reward = partial(weighted_sum_rate, slot)
    return best_over_totals(slot, _sca_without_leakage, reward, LEAKAGE_GRID_STEP_DB)


def rough_sca(slot: Slot, penalty_per_w: np.ndarray | None = None) -> Allocation:
    """For a planner's many samples: with hardly any search, and no heed of leakage."""
    return to_allocation(slot, choose(solve_dual(slot, penalty_per_w), is_rough=True))


def _sca_without_leakage(slot: Slot) -> Allocation:
    return to_allocation(slot, choose(solve_dual(slot)))
