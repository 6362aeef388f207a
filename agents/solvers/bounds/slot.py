"""A proven upper bound on a slot's weighted sum rate, and the allocation that comes closest.

The bound is Lagrangian weak duality, at `sca`'s prices. docs/bounds.md has the proof.
"""

from dataclasses import dataclass

import numpy as np

from fdmc_gym.problem import Allocation, Slot, check_slot, throughput

from ..concave.reward import uniform_penalty
from ..leakage import without_leakage
from ..slot.batched_sca import sca_steps
from ..slot.options import to_allocation
from ..slot.pairing import improve_pairing, round_pairing
from ..slot.prices import dual_value
from ..slot.sca import choose, sca, solve_dual
from .dual_function import bound_at_prices
from .leakage import bound_over_totals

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
    return _bound(slot, None)


def certify(slot: Slot) -> Certificate:
    """The allocation of the `optimal` policy, with its throughput and its gap to the bound.

    Both are of the weighted sum rate, whatever the objective of the slot's environment.
    """
    check_slot(slot)
    bound, allocations = _search_with_leakage(slot) if slot.leakage else _search(slot)
    best = max(allocations, key=lambda allocation: throughput(slot, allocation))
    return Certificate(best, throughput(slot, best), bound)


def _search(slot: Slot) -> tuple[float, list[Allocation]]:
    """The bound, and `sca`'s allocation with those of a longer local search."""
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
    return bound, [to_allocation(slot, chosen) for chosen in found]


def _search_with_leakage(slot: Slot) -> tuple[float, list[Allocation]]:
    bound, total_w = bound_over_totals(slot)
    _, allocations = _search(without_leakage(slot, total_w, total_w))
    return bound, [sca(slot), *allocations]


def optimal(slot: Slot) -> Allocation:
    """The highest weighted sum rate that the bound's search finds, whatever the objective."""
    return certify(slot).allocation


def net_bound(slot: Slot, price_per_w: float) -> float:
    """No allocation's throughput, less this price on its whole power, is any higher."""
    return _bound(slot, uniform_penalty(slot, price_per_w))


def _bound(slot: Slot, penalty_per_w: np.ndarray | None) -> float:
    if slot.leakage:
        return bound_over_totals(slot, penalty_per_w)[0]
    return bound_at_prices(slot, solve_dual(slot, penalty_per_w), penalty_per_w=penalty_per_w)
