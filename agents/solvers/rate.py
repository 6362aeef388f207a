"""A link's rate in compiled code, in nats. It runs the formulas of fdmc_gym/link/shannon.py.

Gains are already divided by the gap, which leaves the curve's `distortion` as its one parameter.
"""

from math import sqrt

from fdmc_gym.link import shannon

from .compiled import formula
from .logarithm import log1p

effective_sinr, loss_slope = formula(shannon.effective_sinr), formula(shannon.loss_slope)


@formula
def rate(weight: float, gain: float, power: float, interference: float, distortion: float) -> float:
    """A link's weighted rate. `interference` is over the noise power."""
    return weight * log1p(effective_sinr(gain * power, 1 + interference, distortion))


@formula
def water_fill(weight: float, gain: float, price: float, distortion: float) -> float:
    """Water-filling: the power x in [0, 1] that maximises the weighted rate less price x.

    Without distortion, x = weight / price - 1 / gain. With it, the slope of the rate equals the
    price at the root of a quadratic.
    """
    excess, divisor = weight * gain - price, price
    if distortion > 0:
        ceiling_term = distortion * (1 + distortion) * weight * gain
        divisor = (0.5 + distortion) * price + sqrt(price * (0.25 * price + ceiling_term))
    return min(1.0, excess / (divisor * gain)) if excess > 0 else 0.0
