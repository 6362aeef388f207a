"""One subcarrier whose power has a price: its utility, and SCA steps in closed form.

With the other power held, either power x in [0, 1] faces the same problem. It maximises

    weight R(gain x / noise) + victim_weight log(1 + signal / (1 + leak x)) - price x,

where the victim is the other link, and R(y) = log(1 + y + distortion y) - log(1 + distortion y).
Each step maximises a lower bound that is tight at the current x, so no step loses.
Divisions set their speed, so the quadratics are multiplied through by their denominators.
"""

from math import sqrt
from typing import Any, NamedTuple

from ..compiled import formula
from ..rate import loss_slope, rate, water_fill


class Link(NamedTuple):
    weight: float
    gain: float
    noise: float  # with the other link's interference
    victim_weight: float
    signal: float  # this and the leak are over the victim's noise and its own distortion
    leak: float


@formula
def utility(o: Any, p: float, q: float) -> float:
    """Equation (3) for an option."""
    return rate(o.w, o.h, p, o.f * q, o.distortion) + rate(o.mu, o.g, q, o.s * p, o.distortion)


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
    distortion: float,
) -> Link:
    """A link's problem while the other link of its pair holds its power."""
    signal, leak = over_floor(other_gain * other_power, leak, distortion)
    noise = 1 + other_leak * other_power
    return Link(weight, gain, noise, other_weight, signal, leak if other_power > 0 else 0.0)


@formula
def over_floor(signal: float, leak: float, distortion: float) -> tuple[float, float]:
    """While a link's power is held, its distortion is only more noise."""
    share = 1 / (1 + distortion * signal) if distortion > 0 else 1.0
    return signal * share, leak * share


@formula
def tangent_step(link: Link, x: float, price: float, distortion: float) -> float:
    """The paper's step: replace the subtracted logarithm by its tangent at x.

    With distortion that would leave a cubic, so the victim's whole rate, which is convex in x, is
    replaced by its tangent: an interference price.
    """
    weight, gain, noise, victim_weight, signal, leak = link
    floor = 1 + leak * x
    if distortion > 0:
        harm = victim_weight * leak * loss_slope(signal, floor, 0.0)
        return water_fill(weight, gain / noise, price + harm, distortion)
    cost, a, b = price * floor + victim_weight * leak, gain * (1 + signal), leak * noise
    both, worth = gain * leak, (weight * a + victim_weight * b) * floor
    linear = cost * (a + b) - (weight + victim_weight) * both * floor
    return unit_root(cost * both, linear, worth - cost * noise * (1 + signal))


@formula
def log_tangent_step(link: Link, x: float, price: float, distortion: float) -> float:
    """Replace the added logarithms by their tangents in log x.

    Under strong interference the paper's step creeps, and this one strides. It cannot switch a
    link on or off, so the two take turns.
    """
    weight, gain, noise, victim_weight, signal, leak = link
    own, leaked = gain * x, leak * x
    if distortion > 0:  # the link's own subtracted logarithm gets its tangent in x
        price += weight * distortion * gain / (noise + distortion * own)
        own *= 1 + distortion
    heard = 1 + signal + leaked
    slope = weight * own * heard + victim_weight * leaked * (noise + own)
    under = (noise + own) * heard
    cost = price * under
    return unit_root(cost * leak, cost + (victim_weight * under - slope) * leak, slope)


@formula
def is_live(o: Any) -> bool:
    """False if a link is off, which makes the option a copy of a simpler one."""
    return ((o.p > 0) | (o.w == 0)) & ((o.q > 0) | (o.mu == 0))


@formula
def unit_root(a: float, b: float, c: float) -> float:
    """The x in [0, 1] nearest to the larger root of a x^2 + b x = c, for a >= 0, or 0 if c <= 0."""
    radical = sqrt(abs(b * b + 4 * a * c))
    root = (2 * c if b >= 0 else radical - b) / (b + radical if b >= 0 else 2 * a)  # no cancelling
    return (root if root < 1 else 1.0) if c > 0 else 0.0
