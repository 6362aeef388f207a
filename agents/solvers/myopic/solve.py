"""Find the weights beside the prices, round to a pairing, improve it, and set its powers."""

import numpy as np

from fdmc_gym.problem import BITS_PER_NAT, Allocation, Slot

from ..options import Scaled, all_options, scale, to_allocation
from ..sca import choose, market_of
from .direct import search_directly
from .dual import Dual
from .relaxed import relax
from .search import best_pairing
from .worth import Worth

MAX_NATS = 200.0  # more than one subcarrier can carry


def sca_myopic(slot: Slot, worth: Worth, tax_per_w: np.ndarray | None = None) -> Allocation:
    """The allocation whose rates are worth most. The slot's own weights are ignored.

    The tax is as in `sca_taxed`, on the scale of the worth's slopes.
    """
    return allocation_and_weights(slot, worth, tax_per_w)[0]


def allocation_and_weights(
    slot: Slot, worth: Worth, tax_per_w: np.ndarray | None = None
) -> tuple[Allocation, np.ndarray]:
    """Also each user's weight at the optimum: what a little more rate for it costs the others."""
    n, j, k = slot.cross_gain.shape
    largest = float(worth.first_slope.max()) or 1.0
    cell = scale(slot, tax_per_w, worth.first_slope)
    if worth.is_linear or not (cell.w @ cell.h.max(axis=0) + cell.mu @ cell.g.max(axis=0)) > 1e-30:
        return to_allocation(slot, choose(market_of(cell))), worth.first_slope

    nats = n / BITS_PER_NAT  # over all subcarriers, in one bit/s/Hz of the band
    width = np.minimum(worth.width * nats, MAX_NATS * n)
    worth = Worth(worth.slope / largest, width, worth.bend / nats)
    weight = _guess_weights(cell, worth)
    options, first = all_options(cell._replace(w=weight[:k], mu=weight[k:]))
    size = 1 + j + k + j
    dual = Dual(options, worth, j, np.zeros(n), np.zeros(size), np.zeros((size, size)))

    shared_point, mean_value, ranked = relax(dual, weight)
    chosen = best_pairing(dual, first, shared_point, mean_value, ranked)
    search_directly(chosen, options, worth, j)
    return to_allocation(slot, chosen), largest * shared_point[1 + j :]


def _guess_weights(cell: Scaled, worth: Worth) -> np.ndarray:
    """Each user's slope at the rate of an equal share of the subcarriers."""
    gain = np.append(
        cell.h.mean(axis=0) / len(cell.h), cell.g.mean(axis=0) * len(cell.mu) / len(cell.h)
    )
    rate = np.log1p(gain) * len(cell.h) / len(gain)
    return worth.first_slope / (1 + worth.bend * rate)
