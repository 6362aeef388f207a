"""The Lagrange dual of a slot with a concave utility, and Newton's method on it.

Each budget has a price, and each user has a weight, which it pays for a unit of rate. Then

    dual function = the prices' sum + each subcarrier's best profit + each user's surplus,

where a profit is the weighted rates less the cost of power. At its minimum every budget is spent,
and every user gets the rate that it buys. derivatives.py gives the layout of the unknowns.
"""

from math import exp, log
from typing import Any, NamedTuple

import numpy as np

from ..compiled import formula, kernel
from ..slot.batched_sca import sca_steps
from ..slot.newton import newton_step, response
from ..slot.prices import REACH
from ..slot.steps import is_live
from .derivatives import link_rates, rate_slopes, unknowns_of
from .lower_bound import bound_profits
from .utility import Utilities, surplus

MAX_EVALUATIONS, MAX_FAILURES = 60, 6  # in one descent, and in a row
MAX_SOLVES = 4  # of the linear system, for one step


class Dual(NamedTuple):
    options: np.ndarray
    anchor: np.ndarray  # empty, or a pairing whose rates are replaced by lower_bound.py's
    utilities: Utilities
    takes_part: np.ndarray  # (U,) false for a user who has no link among the options
    n_uplink: int
    best: np.ndarray  # (N,) each subcarrier's best profit, at the last point
    gradient: np.ndarray
    hessian: np.ndarray  # its upper triangle


class Smoothing(NamedTuple):
    """What makes the dual function smooth, at a small cost in accuracy."""

    temperature: float  # of the log-sum-exp over a subcarrier's options, and the barrier's height
    of_pieces: float  # as `surplus` takes it


@kernel
def solve_at(dual: Dual, which: np.ndarray, point: np.ndarray, rounds: int) -> None:
    """Give `options[which]` the point's weights, and their best powers at its prices."""
    options, users, n_budgets = dual.options, dual.utilities.users, 1 + dual.n_uplink
    for k in range(len(which)):
        o = options[which[k]]
        _, _, downlink, uplink = unknowns_of(o, dual.n_uplink, len(point))
        o.w = point[downlink] + users[downlink - n_budgets].last_slope if o.w > 0 else 0.0
        o.mu = point[uplink] + users[uplink - n_budgets].last_slope if o.mu > 0 else 0.0
    sca_steps(options, which, point, rounds)


@kernel
def descend(
    dual: Dual,
    near: np.ndarray,
    point: np.ndarray,
    floor: np.ndarray,
    smoothing: Smoothing,
    tolerance: float,
    most_fall: float,
) -> bool:
    """Newton's method with backtracking, on the options in `near` or else on the anchor. It moves
    `point`, never under `floor`, until a step is expected to gain less than `tolerance`.

    It stops early, and returns False, once the function has fallen by `most_fall`.
    """
    size = len(point)
    step, scratch, matrix = np.zeros(size), np.zeros(size + len(near)), np.empty((size, size))
    value, first_value, failures = np.inf, np.inf, 0
    for _ in range(MAX_EVALUATIONS):
        trial = _users_part(dual, point, smoothing)
        if len(dual.anchor):
            trial += bound_profits(dual, point)
        else:
            solve_at(dual, near, point, np.int64(2))
            trial += _subcarriers_part(dual, near, smoothing.temperature, scratch)
        if trial >= value + tolerance and failures <= MAX_FAILURES:
            failures += 1
            kept = 0.3 if failures <= MAX_FAILURES else 0.0  # of the step
            for b in range(size):
                point[b] -= (1 - kept) * step[b]
                step[b] *= kept
            continue
        if failures > MAX_FAILURES:
            break
        first_value = trial if value == np.inf else first_value
        value, failures = trial, 0
        if value < first_value - most_fall:
            return False
        for _ in range(MAX_SOLVES):
            for b in range(size):
                for other in range(b, size):
                    matrix[b, other] = dual.hessian[b, other]
            gain = newton_step(point, dual.gradient, matrix, floor, step)
            if not _add_secants(dual, point, step, smoothing, scratch):
                break
        if abs(gain) < tolerance:
            break
        for b in range(size):
            point[b] += step[b]
            scratch[b] = 0.0
    return True


@kernel
def dual_value(dual: Dual, point: np.ndarray) -> float:
    """With next to no smoothing, and the subcarriers' profits as `dual.best` has them."""
    value = _users_part(dual, point, Smoothing(0.0, 1e-3))
    for i in range(len(dual.best)):
        value += dual.best[i]
    return value


@formula
def _add_secants(
    dual: Dual, point: np.ndarray, step: np.ndarray, smoothing: Smoothing, added: np.ndarray
) -> bool:
    """A weight's step may cross the slope of a linear piece, where its user's demand jumps. The
    Hessian cannot see that from here, so put the secant's curvature in. True if it had to."""
    crossed, n_budgets = False, 1 + dual.n_uplink
    for b in range(n_budgets, len(point)):
        if dual.utilities.users[b - n_budgets].last and dual.takes_part[b - n_budgets] and step[b]:
            _, demand, fall = _surplus(dual, b - n_budgets, point[b], smoothing)
            _, then_demand, _ = _surplus(dual, b - n_budgets, point[b] + step[b], smoothing)
            missing = (demand - then_demand) / step[b] - fall - added[b]
            if missing > fall + added[b] and missing * abs(step[b]) > 0.5 * abs(dual.gradient[b]):
                dual.hessian[b, b] += missing
                added[b] += missing
                crossed = True
    return crossed


@formula
def _surplus(dual: Dual, u: int, excess: float, smoothing: Smoothing) -> tuple[float, float, float]:
    return surplus(dual.utilities, u, excess, smoothing.of_pieces, smoothing.temperature)


@formula
def _users_part(dual: Dual, point: np.ndarray, smoothing: Smoothing) -> float:
    """The prices and the surpluses. Starts the gradient and the Hessian."""
    value, n_budgets = 0.0, 1 + dual.n_uplink
    for b in range(len(point)):
        dual.gradient[b] = 0.0
        for other in range(len(point)):
            dual.hessian[b, other] = 0.0
    for b in range(n_budgets):
        value, dual.gradient[b] = value + point[b], 1.0
    if dual.utilities.level_scale > 0:
        return value + _surplus_of_level(dual, point, smoothing.temperature)
    for b in range(n_budgets, len(point)):
        if dual.takes_part[b - n_budgets]:
            gain, demand, dual.hessian[b, b] = _surplus(dual, b - n_budgets, point[b], smoothing)
            value, dual.gradient[b] = value + gain, -demand
    return value


@formula
def _surplus_of_level(dual: Dual, point: np.ndarray, barrier: float) -> float:
    """Under max-min the users buy one level t together. With level weights c and head starts h,
    they gain scale log t - sum of weight (c t - h), which peaks at t = scale / sum of weight c."""
    users, scale, n_budgets = dual.utilities.users, dual.utilities.level_scale, 1 + dual.n_uplink
    price_of_level = 1e-100
    for u in range(len(users)):
        price_of_level += dual.takes_part[u] * users[u].level_weight * point[n_budgets + u]
    level = scale / price_of_level
    gain = scale * (log(level) - 1)
    for u in range(len(users)):
        if dual.takes_part[u]:
            b, user = n_budgets + u, users[u]
            gain += point[b] * user.head_start - barrier * log(point[b])
            dual.gradient[b] = user.head_start - user.level_weight * level - barrier / point[b]
            dual.hessian[b, b] = barrier / point[b] ** 2
            for other in range(u, len(users)):
                both = dual.takes_part[other] * user.level_weight * users[other].level_weight
                dual.hessian[b, n_budgets + other] += both * level / price_of_level
    return gain


@formula
def _subcarriers_part(
    dual: Dual, near: np.ndarray, temperature: float, scratch: np.ndarray
) -> float:
    """The subcarriers' profits, with log-sum-exp for each maximum. That is as if each option had
    its subcarrier for a share of the time, in proportion to exp(profit / temperature)."""
    options, size, value, stop = dual.options, len(dual.gradient), 0.0, 0
    mean, odds = scratch[:size], scratch[size:]  # the mean is of one subcarrier's gradient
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
                    dual.hessian[b, other] -= mean[b] * coldness * mean[other]
                dual.gradient[b] += mean[b]
                mean[b] = 0.0
    return value


@formula
def _add_option(dual: Dual, o: Any, share: float, coldness: float, mean: np.ndarray) -> None:
    """Its part of the Hessian has two terms: its powers respond to the unknowns, and so does its
    share of the time. The caller completes the second, which is a covariance."""
    places = unknowns_of(o, dual.n_uplink, len(mean))
    downlink_rate, uplink_rate = link_rates(o)
    gradient = (-o.p, -o.q, downlink_rate, uplink_rate)
    down_by_p, down_by_q = rate_slopes(o.h, o.p, o.f, o.q, o.distortion)
    up_by_q, up_by_p = rate_slopes(o.g, o.q, o.s, o.p, o.distortion)
    by_p, by_q = (-1.0, 0.0, down_by_p, up_by_p), (0.0, -1.0, down_by_q, up_by_q)  # of the gradient
    pp, pq, qq = response(o)
    for a in range(4):
        mean[places[a]] += share * gradient[a]
        move_p, move_q = pp * by_p[a] + pq * by_q[a], pq * by_p[a] + qq * by_q[a]
        for b in range(a, 4):
            of_powers = move_p * by_p[b] + move_q * by_q[b]
            of_shares = coldness * gradient[a] * gradient[b]
            dual.hessian[places[a], places[b]] += share * (of_powers + of_shares)
