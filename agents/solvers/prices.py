"""Prices for the J + 1 budgets at which the subcarriers, each choosing alone, spend them.

They minimise the dual function: the prices' sum plus each subcarrier's best profit. That has a
kink wherever two options tie, so the maximum is softened, Newton's method finds the minimum, and
the softening is cooled away. Index 0 is the base station and index 1 + r is uplink user r.
"""

from math import exp, log
from typing import Any

import numpy as np

from .compiled import kernel
from .steps import climb, is_live

TEMPERATURES = (3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4)  # of the mean value of a subcarrier
REACH = 8.0  # options further than this many temperatures from the best are ignored
MAX_NEWTON_STEPS = 12
MAX_PRICE_FACTOR = 4.0  # in one step
PRICE_FLOOR = 1e-12  # of the dual value


@kernel
def find_prices(options: np.ndarray, first: np.ndarray, n_budgets: int) -> np.ndarray:
    """Returns the prices, and leaves each option near the best at its powers for them."""
    n = len(first) - 1
    price = _first_guess(options, n, n_budgets)
    for o in options:
        climb(o, price[0], price[1 + o.r])
        o.log_price_p, o.log_price_q = log(price[0]), log(price[1 + o.r])
    for relative in TEMPERATURES:
        dual = dual_value(options, first, price)
        price = _descend(options, first, price, relative * dual / n, PRICE_FLOOR * dual)
    return price


@kernel
def dual_value(options: np.ndarray, first: np.ndarray, price: np.ndarray) -> float:
    """An estimate only, because the options' profits are local maxima."""
    total = price.sum()
    for i in range(len(first) - 1):
        total += options[best_option(options, first[i], first[i + 1])].profit
    return total


@kernel
def best_option(options: np.ndarray, start: int, stop: int) -> int:
    best = start  # the idle option
    for index in range(start, stop):
        if options[index].profit > options[best].profit and is_live(options[index]):
            best = index
    return best


@kernel
def _first_guess(options: np.ndarray, n: int, n_budgets: int) -> np.ndarray:
    """What a budget is worth at the margin, if spread evenly at its owner's best gain."""
    price = np.zeros(n_budgets)
    held = max(1.0, n / (n_budgets - 1))
    for o in options:
        price[0] = max(price[0], o.w * o.h / (1 + o.h / n))
        price[1 + o.r] = max(price[1 + o.r], o.mu * o.g / (1 + o.g / held))
    return np.maximum(price, PRICE_FLOOR * price.max() + 1e-100)


@kernel
def _descend(
    options: np.ndarray, first: np.ndarray, price: np.ndarray, temperature: float, floor: float
) -> np.ndarray:
    value, slope, curvature = _soft_dual(options, first, price, temperature)
    for _ in range(MAX_NEWTON_STEPS):
        step = _newton_step(price, slope, curvature, floor)
        if -(slope * step).sum() < 0.05 * temperature:
            break
        for _ in range(5):
            trial = _soft_dual(options, first, price + step, temperature)
            if trial[0] < value:
                break
            step *= 0.3
        else:
            _soft_dual(options, first, price, temperature)
            break
        price = price + step
        value, slope, curvature = trial
    return price


@kernel
def _newton_step(
    price: np.ndarray, slope: np.ndarray, curvature: np.ndarray, floor: float
) -> np.ndarray:
    """Damped so that a price with no curvature moves by about its own size."""
    matrix, step = curvature.copy(), -slope
    for b in range(len(price)):
        matrix[b, b] = matrix[b, b] * (1 + 1e-9) + (abs(slope[b]) + 1e-6) / price[b]
    _solve_positive_definite(matrix, step)
    for b in range(len(price)):
        low, high = max(price[b] / MAX_PRICE_FACTOR, floor), price[b] * MAX_PRICE_FACTOR
        target = price[b] + step[b]
        step[b] = (min(high, target) if target > low else low) - price[b]  # a NaN becomes `low`
    return step


@kernel
def _solve_positive_definite(matrix: np.ndarray, vector: np.ndarray) -> None:
    """In place. LAPACK would make the last digits depend on its number of threads."""
    size = len(vector)
    for pivot in range(size):
        for row in range(pivot + 1, size):
            factor = matrix[row, pivot] / matrix[pivot, pivot]
            if factor != 0:
                for column in range(pivot, size):
                    matrix[row, column] -= factor * matrix[pivot, column]
                vector[row] -= factor * vector[pivot]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            vector[row] -= matrix[row, column] * vector[column]
        vector[row] /= matrix[row, row]


@kernel
def _soft_dual(
    options: np.ndarray, first: np.ndarray, price: np.ndarray, temperature: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """The dual function with log-sum-exp for the maximum, its gradient and its Hessian."""
    n_budgets, log_price = len(price), np.log(price)
    value, slope, curvature = price.sum(), np.ones(n_budgets), np.zeros((n_budgets, n_budgets))
    spent = np.zeros(n_budgets)  # by one subcarrier, on average over its options
    for i in range(len(first) - 1):
        own = options[first[i] : first[i + 1]]
        best = _refresh(own, price, log_price, temperature)
        cutoff, total = best - REACH * temperature, 0.0
        for o in own:
            if o.profit >= cutoff and is_live(o):
                total += exp((o.profit - best) / temperature)
        value += best + temperature * log(total)

        for o in own:
            if o.profit >= cutoff and is_live(o):
                share, b = exp((o.profit - best) / temperature) / total, 1 + o.r
                pp, pq, qq = _response(o)
                spent[0] += share * o.p
                spent[b] += share * o.q
                curvature[0, 0] += share * (pp + o.p * o.p / temperature)
                curvature[b, b] += share * (qq + o.q * o.q / temperature)
                curvature[0, b] += share * (pq + o.p * o.q / temperature)
                curvature[b, 0] += share * (pq + o.p * o.q / temperature)
        for b in range(n_budgets):
            if spent[b] > 0:
                for other in range(n_budgets):
                    curvature[b, other] -= spent[b] / temperature * spent[other]
        for b in range(n_budgets):
            slope[b] -= spent[b]
            spent[b] = 0.0
    return value, slope, curvature


@kernel
def _refresh(
    own: np.ndarray, price: np.ndarray, log_price: np.ndarray, temperature: float
) -> float:
    """Solve again each of a subcarrier's options that may be near the best. Returns the best."""
    leader = own[best_option(own, 0, len(own))]
    _solve(leader, price, log_price)
    best = max(0.0, leader.profit) if is_live(leader) else 0.0
    for o in own:
        fall_p, fall_q = o.log_price_p - log_price[0], o.log_price_q - log_price[1 + o.r]
        # A link never spends more than this, which limits what a fall in its price can add.
        spend_p, spend_q = o.w * min(1.0, o.h), o.mu * min(1.0, o.g)
        hope = o.profit + spend_p * max(fall_p, 0.0) + spend_q * max(fall_q, 0.0)
        if hope < best - REACH * temperature:
            continue
        moved = spend_p * fall_p**2 + spend_q * fall_q**2
        is_pair = o.w > 0 and o.mu > 0
        if moved > (temperature if is_pair and not is_live(o) else 0.0):
            _solve(o, price, log_price)
        if is_live(o):
            best = max(best, o.profit)
    return best


@kernel
def _solve(o: Any, price: np.ndarray, log_price: np.ndarray) -> None:
    climb(o, price[0], price[1 + o.r])
    o.log_price_p, o.log_price_q = log_price[0], log_price[1 + o.r]


@kernel
def _response(o: Any) -> tuple[float, float, float]:
    """How fast an option's powers fall as the prices rise: the inverse of minus its Hessian."""
    downlink, uplink = 1 + o.h * o.p + o.f * o.q, 1 + o.g * o.q + o.s * o.p
    h, f, g, s = o.h / downlink, o.f / downlink, o.g / uplink, o.s / uplink
    pp = o.w * h * h + o.mu * (s * s - (o.s / (1 + o.s * o.p)) ** 2)
    qq = o.mu * g * g + o.w * (f * f - (o.f / (1 + o.f * o.q)) ** 2)
    pq = o.w * h * f + o.mu * g * s
    free_p, free_q = 0 < o.p < 1 and pp > 0, 0 < o.q < 1 and qq > 0
    if free_p and free_q and pq * pq < 0.9 * pp * qq:
        determinant = pp * qq - pq * pq
        return qq / determinant, -pq / determinant, pp / determinant
    return (1 / pp if free_p else 0.0), 0.0, (1 / qq if free_q else 0.0)
