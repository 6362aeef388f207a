"""The Lagrangian dual function of a slot without leakage, which is a bound at any positive prices.

Branch and bound supplies each subcarrier's global maximum. docs/bounds.md has the proof.
"""

import numpy as np

from fdmc_gym.problem import BUDGET_TOLERANCE, Slot

from ..slot.options import FAINTEST, scale, to_throughput
from ..slot.prices import dual_value
from ..slot.sca import DualSolution
from .branch_and_bound import profit_ceilings

TOLERANCE = 5e-5  # of the mean value of a subcarrier
MAX_SPLITS = 4000  # on one subcarrier
# Half of this is for the overspending that `throughput` allows, and half for rounding.
MARGIN = 2 * BUDGET_TOLERANCE


def bound_at_prices(
    slot: Slot,
    dual: DualSolution,
    max_splits: int = MAX_SPLITS,
    penalty_per_w: np.ndarray | None = None,
    unspent_share: float = 0.0,
) -> float:
    """In bit/s/Hz, for allocations that leave that share of the base station's budget unspent.

    Better powers that it meets are stored in the options.
    """
    cell = scale(slot, penalty_per_w)
    slopes = np.concatenate([(cell.w * cell.h).ravel(), (cell.mu * cell.g).ravel()])
    nats = slopes[slopes < FAINTEST].sum()  # the most that the links left off could add
    if slopes.max() >= FAINTEST:
        tolerance = TOLERANCE * dual_value(*dual) / slot.n_subcarriers
        cost = dual.price + cell.penalty.min(axis=0)
        ceilings = profit_ceilings(dual.options, dual.first, cost, tolerance, max_splits)
        nats += dual.price.sum() - unspent_share * dual.price[0] + ceilings.sum()
    return float(to_throughput(slot, nats) * (1 + MARGIN))
