"""Find the weights beside the prices, round to a pairing, improve it, and set its powers."""

import numpy as np

from fdmc_gym.link.shannon import BITS_PER_NAT
from fdmc_gym.objectives.concave import ConcaveUtility
from fdmc_gym.problem import Allocation, Slot

from ..slot.options import Scaled, all_options, scale, to_allocation
from ..slot.sca import choose, dual_of
from .direct import search_directly
from .dual import Dual
from .relaxed import relax
from .search import best_pairing

MAX_NATS = 200.0  # more than one subcarrier can carry


def sca_myopic(
    slot: Slot, utility: ConcaveUtility, penalty_per_w: np.ndarray | None = None
) -> Allocation:
    """The allocation whose rates are worth most. The slot's own weights are ignored.

    The penalty is as in `sca_penalised`, on the scale of the utility's slopes.
    """
    return allocation_and_weights(slot, utility, penalty_per_w)[0]


def allocation_and_weights(
    slot: Slot, utility: ConcaveUtility, penalty_per_w: np.ndarray | None = None
) -> tuple[Allocation, np.ndarray]:
    """Also each user's weight at the optimum: what a little more rate for it costs the others."""
    n, j, k = slot.cross_gain.shape
    largest = float(utility.first_slope.max()) or 1.0
    cell = scale(slot, penalty_per_w, utility.first_slope)
    if (
        utility.is_linear
        or not (cell.w @ cell.h.max(axis=0) + cell.mu @ cell.g.max(axis=0)) > 1e-30
    ):
        return to_allocation(slot, choose(dual_of(cell))), utility.first_slope

    nats = n / BITS_PER_NAT  # over all subcarriers, in one bit/s/Hz of the band
    width = np.minimum(utility.width * nats, MAX_NATS * n)
    utility = ConcaveUtility(utility.slope / largest, width, utility.bend / nats)
    weight = _guess_weights(cell, utility)
    options, first = all_options(cell._replace(w=weight[:k], mu=weight[k:]))
    size = 1 + j + k + j
    dual = Dual(options, utility, j, np.zeros(n), np.zeros(size), np.zeros((size, size)))

    shared_point, mean_value, ranked = relax(dual, weight)
    chosen = best_pairing(dual, first, shared_point, mean_value, ranked)
    search_directly(chosen, options, utility, j)
    return to_allocation(slot, chosen), largest * shared_point[1 + j :]


def _guess_weights(cell: Scaled, utility: ConcaveUtility) -> np.ndarray:
    """Each user's slope at the rate of an equal share of the subcarriers."""
    gain = np.append(
        cell.h.mean(axis=0) / len(cell.h), cell.g.mean(axis=0) * len(cell.mu) / len(cell.h)
    )
    rate = np.log1p(gain) * len(cell.h) / len(gain)
    return utility.first_slope / (1 + utility.bend * rate)
