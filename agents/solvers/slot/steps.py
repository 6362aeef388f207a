"""One subcarrier whose power has a price: its utility, and SCA steps in closed form.

With the other power held, either power x in [0, 1] faces the same problem. It maximises

    weight log(1 + gain x) + victim_weight [log(1 + signal + leak x) - log(1 + leak x)] - price x,

where the victim is the other link. Each step maximises a lower bound that is tight at the
current x, so no step loses.
"""

from math import sqrt
from typing import Any, NamedTuple

from ..compiled import formula
from ..logarithm import log1p


class Link(NamedTuple):
    weight: float
    gain: float  # under the other link's interference
    victim_weight: float
    signal: float
    leak: float


@formula
def rate(weight: float, gain: float, power: float, interference: float) -> float:
    return weight * log1p(gain * power / (1 + interference))


@formula
def utility(o: Any, p: float, q: float) -> float:
    """Equation (3) for an option."""
    return rate(o.w, o.h, p, o.f * q) + rate(o.mu, o.g, q, o.s * p)


@formula
def net_utility(o: Any, p: float, q: float) -> float:
    return utility(o, p, q) - o.penalty_p * p - o.penalty_q * q


@formula
def link_beside(
    weight: float,
    gain: float,
    leak: float,
    other_weight: float,
    other_gain: float,
    other_leak: float,
    other_power: float,
) -> Link:
    """A link's problem while the other link of its pair holds its power."""
    return Link(
        weight,
        gain / (1 + other_leak * other_power),
        other_weight,
        other_gain * other_power,
        leak if other_power > 0 else 0.0,
    )


@formula
def water_fill(weight: float, gain: float, price: float) -> float:
    """The x in [0, 1] that maximises weight log(1 + gain x) - price x."""
    excess = weight * gain - price
    return min(1.0, excess / (price * gain)) if excess > 0 else 0.0


@formula
def tangent_step(link: Link, x: float, price: float) -> float:
    """The paper's step: replace the subtracted logarithm by its tangent at x."""
    cost = price + link.victim_weight * link.leak / (1 + link.leak * x)
    a, b = link.gain, link.leak / (1 + link.signal)
    own, victim = link.weight * a, link.victim_weight * b
    return _root(cost * a * b, cost * (a + b) - own * b - victim * a, own + victim - cost)


@formula
def log_tangent_step(link: Link, x: float, price: float) -> float:
    """Replace the added logarithms by their tangents in log x.

    Under strong interference the paper's step creeps, and this one strides. It cannot switch a
    link on or off, so the two take turns.
    """
    own, leaked = link.gain * x, link.leak * x
    heard = 1 + link.signal + leaked
    slope = link.weight * own * heard + link.victim_weight * leaked * (1 + own)
    slope /= (1 + own) * heard
    return _root(price * link.leak, price + (link.victim_weight - slope) * link.leak, slope)


@formula
def is_live(o: Any) -> bool:
    """False if a link is off, which makes the option a copy of a simpler one."""
    return ((o.p > 0) | (o.w == 0)) & ((o.q > 0) | (o.mu == 0))


@formula
def _root(a: float, b: float, c: float) -> float:
    """The x in [0, 1] nearest to the larger root of a x^2 + b x = c, for a >= 0, or 0 if c <= 0."""
    radical = sqrt(abs(b * b + 4 * a * c))
    root = (2 * c if b >= 0 else radical - b) / (b + radical if b >= 0 else 2 * a)  # no cancelling
    return (root if root < 1 else 1.0) if c > 0 else 0.0
