"""How an option depends on the dual function's unknowns.

The unknowns are in one array, the point: the prices of the 1 + J budgets, and then each user's
weight, less its last slope so that all unknowns need only be positive.
"""

from typing import Any

from ..compiled import formula
from ..rate import rate


@formula
def unknowns_of(o: Any, n_uplink: int, size: int) -> tuple[int, int, int, int]:
    """Where an option's two prices and two weights are in a point, each with the downlink first.
    A link that it lacks is given some other place, to which it adds nothing."""
    return 0, 1 + o.r, 1 + n_uplink + o.m, size - n_uplink + o.r


@formula
def link_rates(o: Any) -> tuple[float, float]:
    """Equation (3) without its weights: the downlink's rate and the uplink's."""
    downlink = rate(1.0, o.h, o.p, o.f * o.q, o.distortion)
    return downlink, rate(1.0, o.g, o.q, o.s * o.p, o.distortion)


@formula
def rate_slopes(
    gain: float, power: float, leak: float, other_power: float, distortion: float
) -> tuple[float, float]:
    """Of a link's rate: in its own power, and in the other link's."""
    noise = 1 + leak * other_power
    floor = noise + distortion * gain * power
    over_received = 1 / (1 + (1 + distortion) * gain * power + leak * other_power)
    return gain * over_received * (noise / floor), -leak * over_received * gain * power / floor
