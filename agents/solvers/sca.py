"""The reference solver: prices, SCA on each subcarrier, rounding, and SCA on the powers."""

from typing import NamedTuple

import numpy as np

from fdmc_gym.problem import Allocation, Slot

from .options import Scaled, list_options, scale, to_allocation
from .pairing import improve_pairing, round_pairing
from .prices import find_prices

SEARCH_EFFORT = 2048  # trials times subcarriers: rounding costs more where subcarriers are few
TARGET_GAP = 4e-4
WIDE_GAP = 5e-3  # is rare, and worth a longer search


class Market(NamedTuple):
    """A slot's options, solved at the prices that clear its budgets."""

    options: np.ndarray
    first: np.ndarray
    price: np.ndarray


def clear_market(slot: Slot, tax_per_w: np.ndarray | None = None) -> Market:
    return market_of(scale(slot, tax_per_w))


def market_of(cell: Scaled) -> Market:
    options, first = list_options(cell)
    return Market(options, first, find_prices(options, first, 1 + len(cell.mu)))


def choose(market: Market) -> np.ndarray:
    """One option per subcarrier, with feasible powers."""
    chosen = round_pairing(market.options, market.first)
    trials = max(4, SEARCH_EFFORT // len(chosen))
    chosen, gap = improve_pairing(chosen, *market, trials, TARGET_GAP)
    if gap > WIDE_GAP:
        chosen, _ = improve_pairing(chosen, *market, 16 * trials, WIDE_GAP / 2)
    return chosen


def sca(slot: Slot) -> Allocation:
    """The reference: successive convex approximation in closed form."""
    return to_allocation(slot, choose(clear_market(slot)))


def sca_taxed(slot: Slot, tax_per_w: np.ndarray | None) -> Allocation:
    """`sca` on the sum of the U_i, in nats, less a tax on each transmitter's power: (N, 1 + J)."""
    return to_allocation(slot, choose(clear_market(slot, tax_per_w)))
