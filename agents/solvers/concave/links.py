"""Where an option meets the dual function's unknowns, and a concave stand-in for its rates."""

from math import log
from typing import Any

import numpy as np

from ..compiled import formula
from ..rate import effective_sinr, rate
from ..slot.steps import over_floor, unit_root


@formula
def unknowns_of(o: Any, n_uplink: int, size: int) -> tuple[int, int, int, int]:
    """Where an option's two prices and two weights are in a point. A link that it lacks is given
    some other place, to which it adds nothing."""
    return 0, 1 + o.r, 1 + n_uplink + o.m, size - n_uplink + o.r


@formula
def profit_slopes(o: Any) -> tuple[float, float, float, float]:
    """The slopes of an option's profit in those four unknowns."""
    downlink = rate(1.0, o.h, o.p, o.f * o.q, o.distortion)
    return -o.p, -o.q, downlink, rate(1.0, o.g, o.q, o.s * o.p, o.distortion)


@formula
def rate_slopes(
    gain: float, power: float, leak: float, other_power: float, distortion: float
) -> tuple[float, float]:
    """Of a link's rate: in its own power, and in the other link's."""
    noise = 1 + leak * other_power
    floor = noise + distortion * gain * power
    heard = 1 / (1 + (1 + distortion) * gain * power + leak * other_power)
    return gain * heard * (noise / floor), -leak * heard * gain * power / floor


@formula
def stand_in_profits(dual: Any, point: np.ndarray) -> float:
    """The profit of `dual.anchor`, one option for each subcarrier, with each log(1 + x) replaced by
    its tangent in log x. That is concave in the powers' logarithms, and a sum over the links.

    Adds its gradient and Hessian, and leaves the best powers in `dual.options`.
    """
    value, n_budgets = 0.0, 1 + dual.n_uplink
    for i in range(len(dual.anchor)):
        o, d = dual.anchor[i], dual.anchor[i].distortion
        places, rates = unknowns_of(o, dual.n_uplink, len(point)), profit_slopes(o)[2:]
        gain, power, leak = (o.h, o.g), (o.p, o.q), (o.f, o.s)
        for link in range(2):
            if power[link] == 0:
                continue
            other, before = 1 - link, power[link]
            budget, own, victim = places[link], places[2 + link], places[3 - link]
            signal, noise = gain[link] * before, 1 + leak[link] * power[other]
            growth = _tangent(signal, noise, d)
            ceiling = growth * d * gain[link] / (noise + d * signal)
            harm = _tangent(gain[other] * power[other], 1 + leak[other] * before, d)
            heard = over_floor(gain[other] * power[other], leak[other], d)[1]
            if harm == 0:
                victim = own
            weight = point[own] + dual.last_slope[own - n_budgets]
            loss = harm * (point[victim] + dual.last_slope[victim - n_budgets])
            price = point[budget] + (o.penalty_q if link else o.penalty_p)

            cost, slope = price + weight * ceiling, weight * growth
            x = max(unit_root(cost * heard, cost + (loss - slope) * heard, slope), 1e-100)
            carried = rates[link] + growth * log(x / before) - ceiling * (x - before)
            lost = log((1 + heard * x) / (1 + heard * before)) if harm else 0.0
            value += weight * carried - loss * lost - price * x
            dual.slope[budget] -= x
            dual.slope[own] += carried
            dual.slope[victim] -= harm * lost
            if link:
                dual.options[i].q = x
            else:
                dual.options[i].p = x

            leaked = heard * x / (1 + heard * x)
            give = 1 / (cost * x + loss * leaked * (1 - leaked)) if x < 1 else 0.0
            where, moves = (budget, own, victim), (-x, growth - ceiling * x, -harm * leaked)
            for a in range(3):
                for b in range(3):
                    dual.curvature[where[a], where[b]] += give * moves[a] * moves[b]
    return value


@formula
def _tangent(signal: float, noise: float, distortion: float) -> float:
    """The slope of log(1 + x) in log x."""
    x = effective_sinr(signal, noise, distortion)
    return x / (1 + x)
