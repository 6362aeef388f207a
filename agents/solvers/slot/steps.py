"""The best powers of one pair when power has a price, by SCA steps in closed form.

With the other power held, either power x in [0, 1] faces the same problem. It maximises

    weight R(gain x) + victim_weight [log(1 + signal + coupling x) - log(1 + coupling x)] - price x.

The victim is the pair's other link, and `coupling` is the gain of the interference into it: S for
the downlink, and F for the uplink. R(y) = log(1 + y + distortion y) - log(1 + distortion y).

Each step maximises a lower bound that is tight at the current x, so no step loses
(minorise-maximise). An argument `o` is a row of options.OPTION.
Reordering the arithmetic moves `sca-myopic`'s scores, since its search magnifies the last bits.
"""

from math import sqrt
from typing import Any, NamedTuple

from ..compiled import formula
from ..rate import loss_slope, rate, water_fill


class Link(NamedTuple):
    """The constants of that problem."""

    weight: float
    gain: float  # under the other link's interference
    victim_weight: float
    signal: float  # this and the coupling are over the victim's noise and its own distortion
    coupling: float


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
    coupling: float,
    other_weight: float,
    other_gain: float,
    other_coupling: float,
    other_power: float,
    distortion: float,
) -> Link:
    """A link's problem while the other link of its pair holds its power."""
    signal, coupling = over_floor(other_gain * other_power, coupling, distortion)
    gain /= 1 + other_coupling * other_power
    return Link(weight, gain, other_weight, signal, coupling if other_power > 0 else 0.0)


@formula
def over_floor(signal: float, coupling: float, distortion: float) -> tuple[float, float]:
    """Both over the link's noise floor. While its power is held, its distortion is more noise."""
    share = 1 / (1 + distortion * signal) if distortion > 0 else 1.0
    return signal * share, coupling * share


@formula
def tangent_step(link: Link, x: float, price: float, distortion: float) -> float:
    """The paper's step: replace the subtracted logarithm by its tangent at x.

    With distortion that would leave a cubic, so the victim's whole rate, which is convex in x, is
    replaced by its tangent: an interference price.
    """
    if distortion > 0:
        harm = (
            link.victim_weight * link.coupling * loss_slope(link.signal, 1 + link.coupling * x, 0.0)
        )
        return water_fill(link.weight, link.gain, price + harm, distortion)
    cost = price + link.victim_weight * link.coupling / (1 + link.coupling * x)
    # The slope is zero where own / (1 + a x) + victim / (1 + b x) = cost.
    a, b = link.gain, link.coupling / (1 + link.signal)
    own, victim = link.weight * a, link.victim_weight * b
    return unit_root(cost * a * b, cost * (a + b) - own * b - victim * a, own + victim - cost)


@formula
def log_tangent_step(link: Link, x: float, price: float, distortion: float) -> float:
    """Replace the added logarithms by their tangents in log x, as the SCALE algorithm does.

    Under strong interference this converges much faster than the paper's step. It cannot switch
    a link on or off, so the two take turns.
    """
    own, interference = link.gain * x, link.coupling * x
    if distortion > 0:  # the link's own subtracted logarithm gets its tangent in x
        price += link.weight * distortion * link.gain / (1 + distortion * own)
        own *= 1 + distortion
    received = 1 + link.signal + interference
    slope = link.weight * own * received + link.victim_weight * interference * (1 + own)
    slope /= (1 + own) * received
    return unit_root(
        price * link.coupling, price + (link.victim_weight - slope) * link.coupling, slope
    )


@formula
def is_live(o: Any) -> bool:
    """False if one of its links has no power, which makes it a copy of a simpler option."""
    return ((o.p > 0) | (o.w == 0)) & ((o.q > 0) | (o.mu == 0))


@formula
def unit_root(a: float, b: float, c: float) -> float:
    """The x in [0, 1] nearest to the larger root of a x^2 + b x = c, for a >= 0, or 0 if c <= 0."""
    radical = sqrt(abs(b * b + 4 * a * c))
    # Of the two forms of the quadratic formula, this takes the one in which nothing cancels.
    root = (2 * c if b >= 0 else radical - b) / (b + radical if b >= 0 else 2 * a)
    return (root if root < 1 else 1.0) if c > 0 else 0.0
