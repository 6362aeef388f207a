"""A proven upper bound on a slot's weighted sum rate, and the allocation that comes closest.

The bound is Lagrangian weak duality, at `sca`'s prices. Branch and bound supplies each subcarrier's
global maximum, which that needs. docs/bounds.md has the proof.
"""

from dataclasses import dataclass

import numpy as np

from fdmc_gym.problem import BUDGET_TOLERANCE, Allocation, Slot, check_slot, throughput

from ..concave.reward import uniform_penalty
from ..slot.batched_sca import sca_steps
from ..slot.options import FAINTEST, scale, to_allocation, to_throughput
from ..slot.pairing import improve_pairing, round_pairing
from ..slot.prices import dual_value
from ..slot.sca import DualSolution, choose, solve_dual
from .branch_and_bound import profit_ceilings

TOLERANCE = 5e-5  # of the mean value of a subcarrier
MAX_SPLITS = 4000  # on one subcarrier
# Half of this is for the overspending that `throughput` allows, and half for rounding.
MARGIN = 2 * BUDGET_TOLERANCE
SEARCH_EFFORT = 4096  # trials times subcarriers
TARGET_GAP = 1e-5
NARROW_GAP = 3e-4  # a narrower duality gap is not worth a second start
SCA_ROUNDS = 6  # for the options that the search for prices left behind


@dataclass(frozen=True)
class Certificate:
    """An allocation, and a bound that shows how far from the optimum it can be."""

    allocation: Allocation
    throughput: float  # bit/s/Hz
    bound: float  # bit/s/Hz

    @property
    def gap(self) -> float:
        """The share of the bound that the allocation leaves."""
        return 1 - self.throughput / self.bound if self.bound else 0.0


def upper_bound(slot: Slot) -> float:
    """A throughput, in bit/s/Hz, that no feasible allocation of this slot exceeds.

    A Slot has no objective. For a bound on any other reward, use `episode_bound`.
    """
    check_slot(slot)
    return bound_at_prices(slot, solve_dual(slot))


def certify(slot: Slot) -> Certificate:
    """The allocation of the `optimal` policy, with its throughput and its gap to the bound.

    Both are of the weighted sum rate, whatever the objective of the slot's environment.
    """
    check_slot(slot)
    dual = solve_dual(slot)
    found = [choose(dual)]
    bound = bound_at_prices(slot, dual)
    trials = max(16, SEARCH_EFFORT // slot.n_subcarriers)
    sca_steps(dual.options, np.arange(len(dual.options)), dual.price, SCA_ROUNDS)
    for start in (found[0], round_pairing(dual.options, dual.first)):
        chosen, gap = improve_pairing(start, *dual, dual_value(*dual), trials, TARGET_GAP)
        found.append(chosen)
        if gap < NARROW_GAP:
            break
    allocations = [to_allocation(slot, chosen) for chosen in found]
    best = max(allocations, key=lambda allocation: throughput(slot, allocation))
    return Certificate(best, throughput(slot, best), bound)


def optimal(slot: Slot) -> Allocation:
    """The highest weighted sum rate that the bound's search finds, whatever the objective."""
    return certify(slot).allocation


def net_bound(slot: Slot, price_per_w: float) -> float:
    """No allocation's throughput, less this price on its whole power, is any higher."""
    penalty = uniform_penalty(slot, price_per_w)
    return bound_at_prices(slot, solve_dual(slot, penalty), penalty_per_w=penalty)


def bound_at_prices(
    slot: Slot,
    dual: DualSolution,
    max_splits: int = MAX_SPLITS,
    penalty_per_w: np.ndarray | None = None,
) -> float:
    """The dual function in bit/s/Hz, which is a bound at any positive prices.

    Better powers that it meets are stored in the options.
    """
    cell = scale(slot, penalty_per_w)
    slopes = np.concatenate([(cell.w * cell.h).ravel(), (cell.mu * cell.g).ravel()])
    nats = slopes[slopes < FAINTEST].sum()  # the most that the links left off could add
    if slopes.max() >= FAINTEST:
        tolerance = TOLERANCE * dual_value(*dual) / slot.n_subcarriers
        cost = dual.price + cell.penalty.min(axis=0)
        ceilings = profit_ceilings(dual.options, dual.first, cost, tolerance, max_splits)
        nats += dual.price.sum() + ceilings.sum()
    return float(to_throughput(slot, nats) * (1 + MARGIN))
