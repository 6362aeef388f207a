"""The dual function when the users' weights are unknowns too.

A point holds the 1 + J prices and then the K + J weights. The function is the prices' sum, plus
each subcarrier's best profit, plus each user's surplus. At its minimum every budget is spent, and
every user gets the rate that it asks for. A weight is held as its excess over the user's last
slope, so that all unknowns need only be positive.
"""

from math import exp, log
from typing import Any, NamedTuple

import numpy as np

from fdmc_gym.objectives.concave import ConcaveUtility

from ..compiled import formula, kernel
from ..slot.batched_sca import sca_steps
from ..slot.newton import newton_step, response
from ..slot.options import Scaled, all_options
from ..slot.prices import REACH
from ..slot.steps import is_live
from .links import profit_slopes, rate_slopes, stand_in_profits, unknowns_of
from .utility import surplus

MAX_EVALUATIONS, MAX_FAILURES = 60, 6  # in one descent, and in a row
MAX_SOLVES = 3  # for one step


class Dual(NamedTuple):
    options: np.ndarray
    utility: ConcaveUtility  # with rates in nats, summed over the subcarriers
    last_slope: np.ndarray  # (U,) what any further rate is worth
    barrier: np.ndarray  # (U,) the height of the logarithm that keeps a weight above that
    n_uplink: int
    best: np.ndarray  # (N,) each subcarrier's profit at the last point
    slope: np.ndarray  # the gradient there
    curvature: np.ndarray  # the Hessian
    anchor: np.ndarray  # none, or the options at the powers where their stand-ins touch them


def new_dual(
    cell: Scaled, utility: ConcaveUtility, weight: np.ndarray, last_slope: np.ndarray
) -> tuple[Dual, np.ndarray]:
    """With the options listed for these weights, and no barrier. Also each subcarrier's first."""
    n, j, k = cell.f.shape
    options, first = all_options(cell._replace(w=weight[:k], mu=weight[k:]))
    size, barrier = 1 + j + k + j, np.zeros(k + j)
    arrays = np.zeros(n), np.zeros(size), np.zeros((size, size))
    return Dual(options, utility, last_slope, barrier, j, *arrays, options[:0]), first


@kernel
def solve_at(dual: Dual, which: np.ndarray, point: np.ndarray, rounds: int) -> None:
    """Give `options[which]` the point's weights, and their best powers at its prices."""
    options, last, n_budgets = dual.options, dual.last_slope, 1 + dual.n_uplink
    for k in range(len(which)):
        o = options[which[k]]
        _, _, downlink, uplink = unknowns_of(o, dual.n_uplink, len(point))
        o.w = point[downlink] + last[downlink - n_budgets] if o.w > 0 else 0.0
        o.mu = point[uplink] + last[uplink - n_budgets] if o.mu > 0 else 0.0
    sca_steps(options, which, point, rounds)


@kernel
def descend(
    dual: Dual,
    near: np.ndarray,
    point: np.ndarray,
    floor: np.ndarray,
    temperature: float,
    blur: float,
    settled: float,
    needed: float,
) -> float:
    """Newton's method on `point`, with the options in `near` alone. Returns the value.

    It stops when it expects to gain less than `settled`, or when the value falls under `needed`.
    """
    size = len(point)
    step, scratch, matrix = np.zeros(size), np.zeros(size + len(near)), np.empty((size, size))
    value, failures = np.inf, 0
    for _ in range(MAX_EVALUATIONS):
        trial = _users_part(dual, point, blur)
        if len(dual.anchor):
            trial += stand_in_profits(dual, point)
        else:
            solve_at(dual, near, point, np.int64(2))
            trial += _subcarriers_part(dual, near, temperature, scratch)
        if trial >= value + settled and failures <= MAX_FAILURES:
            failures += 1
            kept = 0.3 if failures <= MAX_FAILURES else 0.0  # of the step
            for b in range(size):
                point[b] -= (1 - kept) * step[b]
                step[b] *= kept
            continue
        value = trial
        if value < needed or failures > MAX_FAILURES:
            break
        failures = 0
        for _ in range(MAX_SOLVES):
            for b in range(size):
                for other in range(b, size):
                    matrix[b, other] = dual.curvature[b, other]
            gain = newton_step(point, dual.slope, matrix, floor, step)
            if not _stiffen(dual, point, step, blur, scratch):
                break
        for b in range(size):
            scratch[b] = 0.0
        if abs(gain) < settled:
            break
        for b in range(size):
            point[b] += step[b]
    return value


@formula
def _stiffen(
    dual: Dual, point: np.ndarray, step: np.ndarray, blur: float, added: np.ndarray
) -> bool:
    """Where a weight's step would cross a step of its user's utility, which the Hessian cannot see
    from here, put the secant's curvature in. True if there was one."""
    crossed, n_budgets = False, 1 + dual.n_uplink
    for b in range(n_budgets, len(point)):
        if abs(step[b]) > blur * point[b] and dual.utility.curvature[b - n_budgets] == 0:
            _, asked, fall = _surplus(dual, b - n_budgets, point[b], blur)
            _, then_asked, _ = _surplus(dual, b - n_budgets, point[b] + step[b], blur)
            missing = (asked - then_asked) / step[b] - fall - added[b]
            if missing > fall + added[b] and missing * abs(step[b]) > 0.5 * abs(dual.slope[b]):
                dual.curvature[b, b] += missing
                added[b] += missing
                crossed = True
    return crossed


@formula
def _surplus(dual: Dual, u: int, excess: float, blur: float) -> tuple[float, float, float]:
    return surplus(dual.utility, u, excess, blur, dual.last_slope[u], dual.barrier[u])


@formula
def _users_part(dual: Dual, point: np.ndarray, blur: float) -> float:
    """The prices and the surpluses. Starts the gradient and the Hessian."""
    value, n_budgets = 0.0, 1 + dual.n_uplink
    for b in range(len(point)):
        for other in range(len(point)):
            dual.curvature[b, other] = 0.0
        if b < n_budgets:
            value, dual.slope[b] = value + point[b], 1.0
        else:
            gain, asked, dual.curvature[b, b] = _surplus(dual, b - n_budgets, point[b], blur)
            value, dual.slope[b] = value + gain, -asked
    return value


@formula
def _subcarriers_part(
    dual: Dual, near: np.ndarray, temperature: float, scratch: np.ndarray
) -> float:
    """The subcarriers' profits, with log-sum-exp for each maximum."""
    options, size, value, stop = dual.options, len(dual.slope), 0.0, 0
    mean, odds = scratch[:size], scratch[size:]  # the mean is of one subcarrier's supply
    while stop < len(near):
        start, i, top, total = stop, options[near[stop]].i, 0.0, 0.0
        while stop < len(near) and options[near[stop]].i == i:
            top = max(top, options[near[stop]].profit)
            stop += 1
        for k in range(start, stop):
            o = options[near[k]]
            counts = (is_live(o) and o.profit > top - REACH * temperature) or o.profit == top
            odds[k] = exp((o.profit - top) / temperature) if counts else 0.0
            total += odds[k]
        dual.best[i] = top
        value += top + (temperature * log(total) if total > 1 else 0.0)
        coldness = 1 / temperature if total > 1 else 0.0
        for k in range(start, stop):
            if odds[k] > 0:
                _add_option(dual, options[near[k]], odds[k] / max(total, 1.0), coldness, mean)
        for b in range(size):
            if mean[b] != 0:
                for other in range(b, size if total > 1 else b):
                    dual.curvature[b, other] -= mean[b] * coldness * mean[other]
                dual.slope[b] += mean[b]
                mean[b] = 0.0
    return value


@formula
def _add_option(dual: Dual, o: Any, share: float, coldness: float, mean: np.ndarray) -> None:
    places, given = unknowns_of(o, dual.n_uplink, len(mean)), profit_slopes(o)
    down_by_p, down_by_q = rate_slopes(o.h, o.p, o.f, o.q, o.distortion)
    up_by_q, up_by_p = rate_slopes(o.g, o.q, o.s, o.p, o.distortion)
    by_p, by_q = (-1.0, 0.0, down_by_p, up_by_p), (0.0, -1.0, down_by_q, up_by_q)  # of `given`
    pp, pq, qq = response(o)
    for a in range(4):
        mean[places[a]] += share * given[a]
        move_p, move_q = pp * by_p[a] + pq * by_q[a], pq * by_p[a] + qq * by_q[a]
        for b in range(a, 4):
            bent = move_p * by_p[b] + move_q * by_q[b] + coldness * given[a] * given[b]
            dual.curvature[places[a], places[b]] += share * bent
