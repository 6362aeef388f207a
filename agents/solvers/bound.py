"""A proven upper bound, and the allocation that comes closest. docs/solvers.md has the proof."""

import heapq
from dataclasses import dataclass
from math import expm1, log1p
from typing import Any

import numpy as np

from fdmc_gym.problem import BUDGET_TOLERANCE, Allocation, Slot, check_slot, throughput

from .compiled import kernel
from .options import FAINTEST, scale, to_allocation, to_throughput
from .pairing import improve_pairing, round_pairing
from .prices import dual_value
from .sca import Market, choose, clear_market
from .steps import rate, utility, water_fill

TOLERANCE = 5e-5  # of the mean value of a subcarrier
MAX_SPLITS = 4000  # on one subcarrier
MARGIN = (
    2 * BUDGET_TOLERANCE
)  # half for the overspending that `throughput` allows, half for rounding
SEARCH_EFFORT = 16_384  # trials times subcarriers
TARGET_GAP = 1e-5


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
    """A throughput, in bit/s/Hz, that no feasible allocation of this slot exceeds."""
    check_slot(slot)
    return bound_at_prices(slot, clear_market(slot))


def certify(slot: Slot) -> Certificate:
    """The allocation of the `optimal` policy, with its throughput and its gap to the bound."""
    check_slot(slot)
    market = clear_market(slot)
    found = [choose(market)]
    bound = bound_at_prices(slot, market)
    trials = max(16, SEARCH_EFFORT // slot.n_subcarriers)
    for start in (found[0], round_pairing(market.options, market.first)):
        found.append(improve_pairing(start, *market, trials, TARGET_GAP))
    allocations = [to_allocation(slot, chosen) for chosen in found]
    best = max(allocations, key=lambda allocation: throughput(slot, allocation))
    return Certificate(best, throughput(slot, best), bound)


def optimal(slot: Slot) -> Allocation:
    """The best allocation that the bound's search finds."""
    return certify(slot).allocation


def bound_at_prices(slot: Slot, market: Market, max_splits: int = MAX_SPLITS) -> float:
    """Valid for any positive prices. Better powers that it meets are stored in the options."""
    cell = scale(slot)
    slopes = np.concatenate([(cell.w * cell.h).ravel(), (cell.mu * cell.g).ravel()])
    nats = slopes[slopes < FAINTEST].sum()  # the most that the links left off could add
    if slopes.max() >= FAINTEST:
        tolerance = TOLERANCE * dual_value(*market) / slot.n_subcarriers
        nats += _dual_ceiling(*market, tolerance, max_splits)
    return float(to_throughput(slot, nats) * (1 + MARGIN))


@kernel
def _dual_ceiling(
    options: np.ndarray, first: np.ndarray, price: np.ndarray, tolerance: float, max_splits: int
) -> float:
    total = price.sum()
    for i in range(len(first) - 1):
        total += _profit_ceiling(options[first[i] : first[i + 1]], price, tolerance, max_splits)
    return total


@kernel
def _profit_ceiling(own: np.ndarray, price: np.ndarray, tolerance: float, max_splits: int) -> float:
    """Branch and bound on one subcarrier. Whenever it stops, its highest ceiling is returned."""
    best = 0.0
    for o in own:
        o.profit = _profit(o, o.p, o.q, price[0], price[1 + o.r])
        best = max(best, o.profit)

    boxes = [(-best, 0, 0.0, 0.0, 0.0, 0.0)]  # minus the ceiling, option, p range, q range
    for index, o in enumerate(own):
        if o.whispers:  # the option before it is the same pair
            continue
        # Power beyond interference-free water-filling costs more than it earns.
        p_high, q_high = water_fill(o.w, o.h, price[0]), water_fill(o.mu, o.g, price[1 + o.r])
        ceiling, _, _ = _box_ceiling(o, price[0], price[1 + o.r], 0.0, p_high, 0.0, q_high)
        if ceiling > best:
            heapq.heappush(boxes, (-ceiling, index, 0.0, p_high, 0.0, q_high))

    for _ in range(max_splits):
        if -boxes[0][0] <= best + tolerance:
            break
        _, index, p_low, p_high, q_low, q_high = heapq.heappop(boxes)
        o = own[index]
        price_p, price_q = price[0], price[1 + o.r]
        for box in _halves(o, p_low, p_high, q_low, q_high):
            ceiling, p, q = _box_ceiling(o, price_p, price_q, *box)
            if ceiling > best:
                heapq.heappush(boxes, (-ceiling, index, box[0], box[1], box[2], box[3]))
                profit = _profit(o, p, q, price_p, price_q)
                if profit > o.profit:
                    o.p, o.q, o.profit, best = p, q, profit, max(best, profit)
    return max(best, -boxes[0][0])


@kernel
def _profit(o: Any, p: float, q: float, price_p: float, price_q: float) -> float:
    return utility(o, p, q) - price_p * p - price_q * q


@kernel
def _box_ceiling(
    o: Any, price_p: float, price_q: float, p_low: float, p_high: float, q_low: float, q_high: float
) -> tuple[float, float, float]:
    """No profit in the box is higher. Also returns the powers at which the ceiling peaks."""
    harm_p = rate(o.mu, o.g, q_low, o.s * p_low) - rate(o.mu, o.g, q_low, o.s * p_high)
    harm_q = rate(o.w, o.h, p_low, o.f * q_low) - rate(o.w, o.h, p_low, o.f * q_high)
    downlink, p = _link_ceiling(o.w, o.h / (1 + o.f * q_low), price_p, harm_p, p_low, p_high)
    uplink, q = _link_ceiling(o.mu, o.g / (1 + o.s * p_low), price_q, harm_q, q_low, q_high)
    return downlink + uplink, p, q


@kernel
def _link_ceiling(
    weight: float, gain: float, price: float, harm: float, low: float, high: float
) -> tuple[float, float]:
    """Water-filling, with the least harm that the link does to the other as a tax on power."""
    tax = max(harm, 0.0) / (high - low) if high > low else 0.0
    x = min(max(water_fill(weight, gain, price + tax), low), high)
    return rate(weight, gain, x, 0.0) - price * x - tax * (x - low), x


@kernel
def _halves(o: Any, p_low: float, p_high: float, q_low: float, q_high: float) -> Any:
    """Cut the side that spans more decibels, at its middle in decibels."""
    p_scale, q_scale = max(o.h, o.s), max(o.g, o.f)
    p_span = log1p(p_scale * (p_high - p_low) / (1 + p_scale * p_low))
    q_span = log1p(q_scale * (q_high - q_low) / (1 + q_scale * q_low))
    if p_span > q_span:
        cut = min(p_high, p_low + (1 / p_scale + p_low) * expm1(p_span / 2))
        return (p_low, cut, q_low, q_high), (cut, p_high, q_low, q_high)
    cut = min(q_high, q_low + (1 / q_scale + q_low) * expm1(q_span / 2)) if q_span else q_high
    return (p_low, p_high, q_low, cut), (p_low, p_high, cut, q_high)
