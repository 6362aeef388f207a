"""Find the weights beside the prices, round to a pairing, improve it, and set its powers."""

from functools import partial

import numpy as np

from fdmc_gym.link.shannon import BITS_PER_NAT
from fdmc_gym.objectives.concave import ConcaveUtility
from fdmc_gym.problem import Allocation, Slot

from ..slot.options import Scaled, scale, to_allocation
from ..slot.sca import choose, dual_of
from . import stepped
from .direct import search_directly
from .dual import new_dual
from .relaxed import relax
from .search import best_pairing

MAX_NATS = 200.0  # more than one subcarrier can carry
SPARE = 3e-4  # of its slope: what rate beyond a user's last step is worth to the search


def sca_myopic(
    slot: Slot,
    utility: ConcaveUtility,
    penalty_per_w: np.ndarray | None = None,
    effort: float = 1.0,
) -> Allocation:
    """The allocation whose rates are worth most. The slot's own weights are ignored.

    The penalty on each watt sent, (N, 1 + J), is in nats of a subcarrier, on the scale of the
    utility's slopes. `effort`, from 0 to 1, shortens the local search that a logarithm, or steps
    that end, get.
    """
    return allocation_and_weights(slot, utility, penalty_per_w, effort)[0]


def allocation_and_weights(
    slot: Slot,
    utility: ConcaveUtility,
    penalty_per_w: np.ndarray | None = None,
    effort: float = 1.0,
) -> tuple[Allocation, np.ndarray]:
    """Also each user's weight at the optimum: what a little more rate for it costs the others."""
    cell = scale(slot, penalty_per_w, utility.first_slope)
    if _is_as_linear(cell, utility):
        return to_allocation(slot, choose(dual_of(cell))), utility.first_slope
    search = stepped.best_options if utility.covers_all_rates else partial(_best_options, effort)
    chosen, weight = search(cell, _scaled(cell, utility))
    return to_allocation(slot, chosen), utility.first_slope.max() * weight


def precise_weights(slot: Slot, utility: ConcaveUtility, penalty_per_w: np.ndarray) -> np.ndarray:
    """Those weights alone, for a utility that is linear or whose steps cover all rates."""
    cell, steepest = scale(slot, penalty_per_w, utility.first_slope), utility.first_slope
    if _is_as_linear(cell, utility):
        return steepest
    return np.minimum(steepest.max() * stepped.best_weights(cell, _scaled(cell, utility)), steepest)


def _is_as_linear(cell: Scaled, utility: ConcaveUtility) -> bool:
    reach = cell.w @ cell.h.max(axis=0) + cell.mu @ cell.g.max(axis=0)
    return utility.is_linear or not reach > 1e-30


def _scaled(cell: Scaled, utility: ConcaveUtility) -> ConcaveUtility:
    """With its largest slope at 1, and rates in nats, summed over the subcarriers."""
    n = len(cell.h)
    nats = n / BITS_PER_NAT  # in one bit/s/Hz of the band
    width = np.minimum(utility.width * nats, MAX_NATS * n)
    return ConcaveUtility(
        utility.slope / utility.first_slope.max(), width, utility.curvature / nats
    )


def _best_options(
    effort: float, cell: Scaled, utility: ConcaveUtility
) -> tuple[np.ndarray, np.ndarray]:
    """For a logarithm, or steps that end. A weight starts at the slope that an equal share of the
    subcarriers gives."""
    n, j, k = cell.f.shape
    gain = np.append(cell.h.mean(axis=0) / n, cell.g.mean(axis=0) * j / n)
    weight = utility.first_slope / (1 + utility.curvature * (np.log1p(gain) * n / (k + j)))
    dual, first = new_dual(cell, utility, weight, np.zeros(k + j))
    wanted = (utility.width * (utility.slope > 0)).cumsum(axis=1)[:, -1]
    dual.barrier[:] = SPARE * utility.first_slope * wanted

    shared_point, mean_value, ranked = relax(dual, weight)
    chosen = best_pairing(dual, first, shared_point, mean_value, ranked, effort)
    search_directly(chosen, dual.options, utility, j)
    return chosen, shared_point[1 + j :]
