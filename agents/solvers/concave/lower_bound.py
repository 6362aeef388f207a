"""A concave lower bound on the rates of a fixed pairing, and the powers that maximise it.

Each log(1 + x) is replaced by its tangent in log x, as in the SCALE algorithm. The bound is then
concave in the logarithms of the powers, and its profit is a sum of one term for each power.
"""

from math import log
from typing import Any

import numpy as np

from ..compiled import formula
from ..rate import effective_sinr
from ..slot.steps import over_floor, unit_root
from .derivatives import link_rates, unknowns_of


@formula
def bound_profits(dual: Any, point: np.ndarray) -> float:
    """The most profit at this point, on the bound that touches the rates of `dual.anchor`.

    Adds its gradient and Hessian to the dual's, and leaves the best powers in `dual.options`.
    """
    value, n_budgets, users = 0.0, 1 + dual.n_uplink, dual.utilities.users
    for i in range(len(dual.anchor)):
        o, distortion = dual.anchor[i], dual.anchor[i].distortion
        places, rates = unknowns_of(o, dual.n_uplink, len(point)), link_rates(o)
        gain, power, leak = (o.h, o.g), (o.p, o.q), (o.f, o.s)
        for link in range(2):
            if power[link] == 0:
                continue
            other, anchor = 1 - link, power[link]
            budget, own, victim = places[link], places[2 + link], places[2 + other]

            # At the power x, the link's rate is at least
            #     its present rate + growth log(x / anchor) - saturation (x - anchor).
            signal, noise = gain[link] * anchor, 1 + leak[link] * power[other]
            growth = _tangent(signal, noise, distortion)
            saturation = growth * distortion * gain[link] / (noise + distortion * signal)
            # The other link loses at most harm log((1 + heard x) / (1 + heard anchor)).
            harm = _tangent(gain[other] * power[other], 1 + leak[other] * anchor, distortion)
            heard = over_floor(gain[other] * power[other], leak[other], distortion)[1]
            if harm == 0:
                victim = own

            weight = point[own] + users[own - n_budgets].last_slope
            loss = harm * (point[victim] + users[victim - n_budgets].last_slope)
            price = point[budget] + (o.penalty_q if link else o.penalty_p)
            cost, slope = price + weight * saturation, weight * growth
            x = max(unit_root(cost * heard, cost + (loss - slope) * heard, slope), 1e-100)
            if link:
                dual.options[i].q = x
            else:
                dual.options[i].p = x

            carried = rates[link] + growth * log(x / anchor) - saturation * (x - anchor)
            lost = log((1 + heard * x) / (1 + heard * anchor)) if harm else 0.0
            value += weight * carried - loss * lost - price * x
            dual.gradient[budget] -= x
            dual.gradient[own] += carried
            dual.gradient[victim] -= harm * lost

            # How far log x moves with the three unknowns, unless it is held at the whole budget.
            leaked = heard * x / (1 + heard * x)
            response = 1 / (cost * x + loss * leaked * (1 - leaked)) if x < 1 else 0.0
            unknown, slopes = (budget, own, victim), (-x, growth - saturation * x, -harm * leaked)
            for a in range(3):
                for b in range(3):
                    dual.hessian[unknown[a], unknown[b]] += response * slopes[a] * slopes[b]
    return value


@formula
def _tangent(signal: float, noise: float, distortion: float) -> float:
    """The slope of log(1 + x) in log x."""
    x = effective_sinr(signal, noise, distortion)
    return x / (1 + x)
