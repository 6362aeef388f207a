"""The reference solver: prices, SCA on each subcarrier, rounding, and SCA on the powers."""

from typing import NamedTuple

import numpy as np

from fdmc_gym.problem import Allocation, Slot

from .options import list_options, scale, to_allocation
from .pairing import improve_pairing, round_pairing
from .prices import find_prices

SEARCH_EFFORT = 2048  # trials times subcarriers: rounding costs more where subcarriers are few
TARGET_GAP = 2e-4


class Market(NamedTuple):
    """A slot's options, solved at the prices that clear its budgets."""

    options: np.ndarray
    first: np.ndarray
    price: np.ndarray


def clear_market(slot: Slot) -> Market:
    options, first = list_options(scale(slot))
    return Market(options, first, find_prices(options, first, 1 + slot.n_uplink))


def choose(market: Market) -> np.ndarray:
    """One option per subcarrier, with feasible powers."""
    chosen = round_pairing(market.options, market.first)
    return improve_pairing(chosen, *market, max(4, SEARCH_EFFORT // len(chosen)), TARGET_GAP)


def sca(slot: Slot) -> Allocation:
    """The reference: successive convex approximation in closed form."""
    return to_allocation(slot, choose(clear_market(slot)))
