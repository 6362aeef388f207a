"""Prices for the J + 1 budgets at which the subcarriers, each choosing alone, spend them.

These are the Lagrange multipliers. They minimise the dual function: the sum of the prices plus each
subcarrier's best profit. That has a kink wherever two options tie, so the maximum is smoothed by
log-sum-exp. Newton's method minimises the smooth function, at a temperature that falls in stages.
It works on a shortlist of the options near each subcarrier's best.

Index 0 is the base station, and index 1 + r is uplink user r. `best` (N,) holds each subcarrier's
best profit. `pool` and `near` are indices of options: those still in play, and the shortlist.
"""

from math import exp, log
from typing import Any

import numpy as np

from ..compiled import formula, kernel
from .batched_sca import pairs_first, sca_steps
from .newton import newton_step, response
from .steps import is_live

TEMPERATURES = (1e-2, 2e-3, 4e-4)  # of the mean value of a subcarrier
# For a slot whose prices do not settle at those, as where many users tie on a flat channel.
GENTLE_TEMPERATURES = (0.3, 0.1, 0.04, 0.016, 6e-3, 2.5e-3, 1e-3, 4e-4)
# These are in temperatures:
REACH = 8.0  # options further than this from the best are ignored
DRIFT = 8.0  # a shortlist lasts until a profit may have moved by this much
SETTLED = 0.2  # Newton's method stops when it expects to gain less
NOISE = 0.2  # what unfinished SCA steps may add to the dual function from one call to the next
RESTART = 2.0  # a pair with a link off starts afresh when it is this stale

MAX_EVALUATIONS, MAX_FAILURES = 40, 5  # at one temperature, and in a row
ROUNDS = 2  # of SCA, each time that an option is solved again
STUCK = 0.03  # of the dual value: a search that still expects to gain this has not settled
PRICE_FLOOR = 1e-12  # of the dual value


def find_prices(options: np.ndarray, first: np.ndarray, n_budgets: int) -> np.ndarray:
    """Returns the prices, and leaves each option near the best at its powers for them."""
    price = guess_prices(options, len(first) - 1, n_budgets)
    if not _cool(options, first, price, TEMPERATURES, stops_early=True):
        _cool(options, first, price, GENTLE_TEMPERATURES, stops_early=False)
    return price


def _cool(
    options: np.ndarray,
    first: np.ndarray,
    price: np.ndarray,
    temperatures: tuple[float, ...],
    stops_early: bool,
) -> bool:
    """Move the prices through these stages. False if it stopped at one that did not settle."""
    pool = np.arange(len(options))
    sca_steps(options, pairs_first(options, pool), price, 1)
    best = best_profits(options, first)
    for relative in temperatures:
        pool, has_settled = _descend(options, pool, price, best, relative)
        if stops_early and not has_settled:
            return False
    return True


def dual_value(options: np.ndarray, first: np.ndarray, price: np.ndarray) -> float:
    """An estimate only, because the options' profits are local maxima."""
    return float(price.sum() + best_profits(options, first).sum())


@kernel
def best_profits(options: np.ndarray, first: np.ndarray) -> np.ndarray:
    best = np.zeros(len(first) - 1)
    for i in range(len(best)):
        best[i] = options[best_option(options, first[i], first[i + 1])].profit
    return best


@formula
def best_option(options: np.ndarray, start: int, stop: int) -> int:
    """The index of the highest profit among one subcarrier's options."""
    best, profit = start, 0.0  # the idle option
    for index in range(start, stop):
        if options[index].profit > profit and is_live(options[index]):
            best, profit = index, options[index].profit
    return best


@formula
def _total(values: np.ndarray) -> float:
    total = 0.0
    for index in range(len(values)):
        total += values[index]
    return total


@kernel
def guess_prices(options: np.ndarray, n: int, n_budgets: int) -> np.ndarray:
    """First prices: each budget's marginal value if it were spread evenly at its best gain.

    Interference takes some of that value, hence the factors 0.5 and 0.7.
    """
    price, subcarriers_each, highest = np.zeros(n_budgets), max(1.0, n / (n_budgets - 1)), 0.0
    for index in range(len(options)):
        o = options[index]
        if o.w == 0 or o.mu == 0:
            price[0] = max(price[0], _even_slope(0.5 * o.w, o.h, n, o.distortion))
            price[1 + o.r] = max(
                price[1 + o.r], _even_slope(0.7 * o.mu, o.g, subcarriers_each, o.distortion)
            )
            highest = max(highest, price[0], price[1 + o.r])
    for b in range(len(price)):
        price[b] = max(price[b], PRICE_FLOOR * highest + 1e-100)
    return price


@formula
def _even_slope(weight: float, gain: float, shares: float, distortion: float) -> float:
    """The slope of a link's rate in its power, at one of so many shares of the budget."""
    floor = 1 + distortion * gain / shares
    return weight * gain / (floor + gain / shares) / floor


@kernel
def _within_reach(
    options: np.ndarray, pool: np.ndarray, price: np.ndarray, best: np.ndarray, margin: float
) -> np.ndarray:
    """Those of the pool that may be within the margin of their subcarrier's best."""
    kept, count = np.empty(len(pool), np.int64), 0
    for k in range(len(pool)):
        o, kept[count] = options[pool[k]], pool[k]
        count += _may_reach(o, price, best[o.i] - margin)
    return kept[:count]


@kernel
def _shortlist(
    options: np.ndarray, pool: np.ndarray, price: np.ndarray, best: np.ndarray, temperature: float
) -> np.ndarray:
    """Solve again the options that may be near the best, and return those that are."""
    margin, count = REACH * temperature, 0
    near = _within_reach(options, pool, price, best, margin)
    stale = np.empty(len(near), np.int64)
    for k in range(len(near)):
        o, stale[count] = options[near[k]], near[k]
        count += _staleness(o, price) > (0.0 if is_live(o) else RESTART * temperature)
    sca_steps(options, pairs_first(options, stale[:count]), price, np.int64(ROUNDS))
    count = 0
    for k in range(len(near)):
        o, near[count] = options[near[k]], near[k]
        count += (o.profit >= best[o.i] - margin) & (is_live(o) | (o.w == 0) | (o.mu == 0))
    return near[:count]


@formula
def _may_reach(o: Any, price: np.ndarray, profit: float) -> bool:
    """Whether the option may earn that profit if it is solved again at these prices.

    It gains at most the fall in a cost times the power that it buys, and that power is at most
    min(1, weight / cost). To avoid divisions, both sides are multiplied by the two costs.
    """
    cost_p, cost_q = price[0] + o.penalty_p, price[1 + o.r] + o.penalty_q
    gain_p = max(o.cost_p - cost_p, 0.0) * min(cost_p, o.w) * cost_q
    gain_q = max(o.cost_q - cost_q, 0.0) * min(cost_q, o.mu) * cost_p
    return gain_p + gain_q >= (profit - o.profit) * cost_p * cost_q


@formula
def _staleness(o: Any, price: np.ndarray) -> float:
    """About what the option loses by keeping powers that were meant for other prices."""
    change_p = (price[0] + o.penalty_p - o.cost_p) / o.cost_p
    change_q = (price[1 + o.r] + o.penalty_q - o.cost_q) / o.cost_q
    return min(o.w, o.cost_p) * change_p * change_p + min(o.mu, o.cost_q) * change_q * change_q


@kernel
def _descend(
    options: np.ndarray, pool: np.ndarray, price: np.ndarray, best: np.ndarray, relative: float
) -> tuple[np.ndarray, bool]:
    """Newton's method with backtracking, at one temperature.

    Returns what is left of the pool, and whether the prices settled.
    """
    dual = _total(price) + _total(best)
    temperature, size = relative * dual / len(best), len(price)
    floor = np.empty(size)
    for b in range(size):
        floor[b] = PRICE_FLOOR * dual
    listed_at, slope, step = np.zeros(size), np.zeros(size), np.zeros(size)
    curvature, near, share = np.empty((size, size)), pool, np.empty(len(pool))
    value, failures, needs_shortlist = np.inf, 0, True
    for _ in range(MAX_EVALUATIONS):
        if needs_shortlist:
            near = _shortlist(options, pool, price, best, temperature)
            for b in range(size):
                listed_at[b] = price[b]
        trial = _soft_dual(options, near, price, temperature, best, share)
        needs_shortlist = False
        for b in range(size):
            moved = abs(listed_at[b] - price[b]) / max(1.0, min(listed_at[b], price[b]))
            needs_shortlist |= moved > DRIFT * temperature
        if trial >= value + NOISE * temperature and failures < MAX_FAILURES:
            failures, needs_shortlist = failures + 1, False  # go back to 0.3 of the step
            for b in range(size):
                price[b] -= 0.7 * step[b]
                step[b] *= 0.3
        elif not needs_shortlist:
            _derivatives(options, near, share, temperature, slope, curvature)
            gain = newton_step(price, slope, curvature, floor, step)
            if gain < SETTLED * temperature or failures == MAX_FAILURES:
                kept = _within_reach(options, pool, price, best, REACH * temperature)
                return kept, gain < STUCK * dual
            value, failures = trial, 0
            for b in range(size):
                price[b] += step[b]
    for b in range(size):
        price[b] -= step[b]  # which was never accepted
    _soft_dual(options, pool, price, temperature, best, share)
    return pool, False


@kernel
def _soft_dual(
    options: np.ndarray,
    near: np.ndarray,
    price: np.ndarray,
    temperature: float,
    best: np.ndarray,
    share: np.ndarray,
) -> float:
    """The dual function with log-sum-exp for the maximum.

    It fills `best`, and `share`: the softmax weight of each near option on its subcarrier.
    """
    sca_steps(options, pairs_first(options, near), price, np.int64(ROUNDS))
    value, per_temperature, total = _total(price), 1 / temperature, np.zeros(len(best))
    for i in range(len(best)):
        best[i] = 0.0
    for k in range(len(near)):
        o = options[near[k]]
        best[o.i] = max(best[o.i], o.profit if is_live(o) else 0.0)
    for k in range(len(near)):
        o = options[near[k]]
        lead = o.profit - best[o.i]
        share[k] = (lead >= -REACH * temperature) & is_live(o)
        if (lead < 0) & (share[k] > 0):
            share[k] = exp(lead * per_temperature)
        total[o.i] += share[k]
    for k in range(len(near)):
        share[k] /= total[options[near[k]].i] if share[k] > 0 else 1.0
    for i in range(len(best)):
        value += best[i] + (temperature * log(total[i]) if total[i] > 1 else 0.0)
    return value


@kernel
def _derivatives(
    options: np.ndarray,
    near: np.ndarray,
    share: np.ndarray,
    temperature: float,
    slope: np.ndarray,
    curvature: np.ndarray,
) -> None:
    """Fill the smooth dual function's gradient, and the upper triangle of its Hessian.

    The gradient is what is left of each budget. The Hessian is the options' response to the prices,
    plus the covariance of each subcarrier's spending under `share`, over the temperature.
    """
    size, per_temperature, is_split = len(slope), 1 / temperature, False
    spent = np.zeros(size)  # on average, by one subcarrier that options share
    for b in range(size):
        slope[b] = 1.0
        for other in range(size):
            curvature[b, other] = 0.0
    for k in range(len(near)):
        o = options[near[k]]
        if share[k] > 0:
            b, (pp, pq, qq) = 1 + o.r, response(o)
            slope[0] -= share[k] * o.p
            slope[b] -= share[k] * o.q
            if share[k] < 1:  # the covariance of the spending adds to the curvature
                is_split = True
                spent[0] += share[k] * o.p
                spent[b] += share[k] * o.q
                pp, qq = pp + o.p * o.p * per_temperature, qq + o.q * o.q * per_temperature
                pq += o.p * o.q * per_temperature
            curvature[0, 0] += share[k] * pp
            curvature[0, b] += share[k] * pq
            curvature[b, b] += share[k] * qq
        # After a shared subcarrier's last option, take off the outer product of the means.
        if is_split and (k + 1 == len(near) or options[near[k + 1]].i != o.i):
            is_split = False
            for b in range(size):
                for other in range(b, size if spent[b] > 0 else b):
                    curvature[b, other] -= spent[b] * per_temperature * spent[other]
                spent[b] = 0.0
