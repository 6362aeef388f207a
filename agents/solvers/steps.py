"""One subcarrier whose power has a price: its utility, and SCA steps in closed form.

With the other power held, either power x in [0, 1] faces the same problem. It maximises

    weight log(1 + gain x) + victim_weight [log(1 + signal + leak x) - log(1 + leak x)] - price x,

where the victim is the other link. Each step maximises a lower bound that is tight at the
current x, so no step loses.
"""

from math import log1p, sqrt
from typing import Any, NamedTuple

from .compiled import kernel

MAX_CLIMB_ROUNDS = 30
CLIMB_TOLERANCE = 3e-3  # relative, on the powers; the profit's error is about its square


class Link(NamedTuple):
    weight: float
    gain: float  # under the other link's interference
    victim_weight: float
    signal: float
    leak: float


@kernel
def rate(weight: float, gain: float, power: float, interference: float) -> float:
    return weight * log1p(gain * power / (1 + interference))


@kernel
def utility(o: Any, p: float, q: float) -> float:
    """Equation (3) for an option."""
    return rate(o.w, o.h, p, o.f * q) + rate(o.mu, o.g, q, o.s * p)


@kernel
def downlink_of(o: Any) -> Link:
    return Link(o.w, o.h / (1 + o.f * o.q), o.mu, o.g * o.q, o.s if o.q > 0 else 0.0)


@kernel
def uplink_of(o: Any) -> Link:
    return Link(o.mu, o.g / (1 + o.s * o.p), o.w, o.h * o.p, o.f if o.p > 0 else 0.0)


@kernel
def water_fill(weight: float, gain: float, price: float) -> float:
    """The x in [0, 1] that maximises weight log(1 + gain x) - price x."""
    if weight * gain <= price:
        return 0.0
    return min(1.0, max(0.0, weight / price - 1 / gain))


@kernel
def tangent_step(link: Link, x: float, price: float) -> float:
    """The paper's step: replace the subtracted logarithm by its tangent at x."""
    cost = price + link.victim_weight * link.leak / (1 + link.leak * x)
    a, b = link.gain, link.leak / (1 + link.signal)
    own, victim = link.weight * a, link.victim_weight * b
    if own + victim <= cost:
        return 0.0
    if own * (1 + b) + victim * (1 + a) >= cost * (1 + a) * (1 + b):
        return 1.0
    own, victim = own / cost, victim / cost
    return _positive_root(a * b, a + b - own * b - victim * a, own + victim - 1)


@kernel
def log_tangent_step(link: Link, x: float, price: float) -> float:
    """Replace the added logarithms by their tangents in log x.

    Under strong interference the paper's step creeps, and this one strides. It cannot switch a
    link on or off, so the two take turns.
    """
    leak = link.leak
    slope = link.weight * link.gain * x / (1 + link.gain * x)
    slope += link.victim_weight * leak * x / (1 + link.signal + leak * x)
    if slope <= 0:
        return 0.0
    if slope >= price + link.victim_weight * leak / (1 + leak):
        return 1.0
    price /= slope
    return _positive_root(price * leak, price + (link.victim_weight / slope - 1) * leak, 1.0)


@kernel
def climb(o: Any, price_p: float, price_q: float) -> None:
    """Move an option's powers to a local maximum of its profit: utility less priced power."""
    is_pair = o.w > 0 and o.mu > 0
    is_cold = not (is_pair and o.p > 0 and o.q > 0)
    if is_cold:
        o.p, o.q = water_fill(o.w, o.h, price_p), water_fill(o.mu, o.g, price_q)
    rounds = MAX_CLIMB_ROUNDS if o.p > 0 and o.q > 0 else 0
    if is_cold and o.whispers:
        o.p, o.q = (0.0, o.q) if o.w < o.mu else (o.p, 0.0)
    for _ in range(rounds):
        p, q = o.p, o.q
        link = downlink_of(o)
        o.p = log_tangent_step(link, tangent_step(link, p, price_p), price_p)
        link = uplink_of(o)
        o.q = log_tangent_step(link, tangent_step(link, q, price_q), price_q)
        if abs(o.p - p) <= CLIMB_TOLERANCE * p and abs(o.q - q) <= CLIMB_TOLERANCE * q:
            break
    o.profit = utility(o, o.p, o.q) - price_p * o.p - price_q * o.q


@kernel
def is_live(o: Any) -> bool:
    """False if a link is off, which makes the option a copy of a simpler one."""
    return (o.p > 0 or o.w == 0) and (o.q > 0 or o.mu == 0)


@kernel
def _positive_root(a: float, b: float, c: float) -> float:
    """The root of a x^2 + b x = c, for a >= 0 and c > 0, without cancellation. At most 1."""
    radical = sqrt(b * b + 4 * a * c)
    root = 2 * c / (b + radical) if b >= 0 else (radical - b) / (2 * a)
    return max(root, 0.0) if root < 1 else 1.0
