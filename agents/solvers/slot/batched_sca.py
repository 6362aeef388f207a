"""The powers that maximise each option's profit at given prices, by SCA on many at once.

Profit is utility less the cost of power, and each option climbs to a local maximum of it.
Options are copied into a block `b` with one array for each field, so that a round of steps is a
loop over lanes `k` that the compiler vectorises.
"""

from math import sqrt
from typing import Any

import numpy as np

from ..compiled import formula, kernel, template
from ..rate import rate, water_fill
from .steps import Link, link_beside, log_tangent_step, tangent_step

LANES = 32
FIELDS = ("w", "h", "f", "mu", "g", "s", "cost_p", "cost_q", "p", "q", "profit", "low_power")
BLOCK = np.dtype([(name, np.float64, LANES) for name in FIELDS], align=True)


@kernel
def sca_steps(options: np.ndarray, which: np.ndarray, price: np.ndarray, rounds: int) -> None:
    """Move the powers of `options[which]` uphill in profit: utility less the cost of power."""
    blocks = np.empty(1, BLOCK)
    b, distortion = blocks[0], options[0].distortion
    for start in range(0, len(which), LANES):
        count, has_pair = min(LANES, len(which) - start), False
        for k in range(LANES):
            o = options[which[start + min(k, count - 1)]]  # spare lanes repeat the last
            has_pair |= (o.w > 0) & (o.mu > 0)  # a single link only needs water-filling
            o.cost_p, o.cost_q = price[0] + o.penalty_p, price[1 + o.r] + o.penalty_q
            b.w[k], b.h[k], b.f[k], b.cost_p[k], b.p[k] = o.w, o.h, o.f, o.cost_p, o.p
            b.mu[k], b.g[k], b.s[k], b.cost_q[k], b.q[k] = o.mu, o.g, o.s, o.cost_q, o.q
            b.low_power[k] = o.low_power
        if distortion > 0:
            _step_block(b, rounds if has_pair else 0, distortion)
        else:  # compiled apart, without the distortion's arithmetic
            _step_block(b, rounds if has_pair else 0, 0.0)
        for k in range(count):
            o = options[which[start + k]]
            o.p, o.q, o.profit = b.p[k], b.q[k], b.profit[k]


@kernel
def pairs_first(options: np.ndarray, which: np.ndarray) -> np.ndarray:
    """`which` in the order that is quickest to solve, since a block with no pair takes no steps."""
    order, front, back = np.empty(len(which), np.int64), 0, len(which) - 1
    for index in which:
        is_pair = (options[index].w > 0) & (options[index].mu > 0)
        order[front] = order[back] = index
        front, back = front + is_pair, back - (not is_pair)
    return order


@template
def _step_block(b: Any, rounds: int, distortion: float) -> None:
    """An option with both links on goes on from its powers. Any other starts from water-filling,
    with the link of lower weight off if the option is marked `low_power`."""
    for k in range(LANES):
        p = water_fill(b.w[k], b.h[k], b.cost_p[k], distortion)
        q = water_fill(b.mu[k], b.g[k], b.cost_q[k], distortion)
        if distortion > 0:
            p, q = _start_under_ceiling(b, k, p, q, distortion)
        is_warm, low_power = (b.p[k] > 0) & (b.q[k] > 0), b.low_power[k] > 0
        p, q = (
            (0.0 if low_power & (b.w[k] < b.mu[k]) else p),
            (0.0 if low_power & (b.w[k] > b.mu[k]) else q),
        )
        b.p[k], b.q[k] = (b.p[k] if is_warm else p), (b.q[k] if is_warm else q)
    for _ in range(rounds):
        for k in range(LANES):
            b.p[k] = tangent_step(_downlink(b, k, distortion), b.p[k], b.cost_p[k], distortion)
        for k in range(LANES):
            b.q[k] = tangent_step(_uplink(b, k, distortion), b.q[k], b.cost_q[k], distortion)
        for k in range(LANES):
            b.p[k] = log_tangent_step(_downlink(b, k, distortion), b.p[k], b.cost_p[k], distortion)
        for k in range(LANES):
            b.q[k] = log_tangent_step(_uplink(b, k, distortion), b.q[k], b.cost_q[k], distortion)
    for k in range(LANES):
        p, q = b.p[k], b.q[k]
        b.profit[k] = lane_utility(b, k, distortion) - b.cost_p[k] * p - b.cost_q[k] * q


@formula
def _start_under_ceiling(
    b: Any, k: int, p: float, q: float, distortion: float
) -> tuple[float, float]:
    """A pair's first powers under an EVM: water-filling, cut down to what is useful.

    Far above its ceiling a link gains nothing and drowns the other. The slope there is nearly
    zero, so SCA would never leave such a start.
    """
    h, f, g, s = b.h[k], b.f[k], b.g[k], b.s[k]
    p, q = (
        max(p, water_fill(b.w[k], h / (1 + f * q), b.cost_p[k], distortion)),
        max(q, water_fill(b.mu[k], g / (1 + s * p), b.cost_q[k], distortion)),
    )
    p = min(p, _useful_power(h / (1 + f * q), s, g * q, distortion))
    return p, min(q, _useful_power(g / (1 + s * p), f, h * p, distortion))


@formula
def _useful_power(gain: float, coupling: float, victim_signal: float, distortion: float) -> float:
    """The power at which a link gains as much as a strong victim loses, or more if it is harmless.

    At `knee` the link's distortion equals its noise. Up to `hidden`, its interference is less than
    the victim's own distortion.
    """
    knee, hidden = 1 / (distortion * gain), distortion * victim_signal / coupling
    return max(sqrt(knee / coupling), min(knee, hidden)) if coupling > 0 else 1.0


@formula
def lane_utility(b: Any, k: int, distortion: float) -> float:
    """Equation (3) for one option of a block."""
    downlink = rate(b.w[k], b.h[k], b.p[k], b.f[k] * b.q[k], distortion)
    return downlink + rate(b.mu[k], b.g[k], b.q[k], b.s[k] * b.p[k], distortion)


@formula
def _downlink(b: Any, k: int, distortion: float) -> Link:
    return link_beside(b.w[k], b.h[k], b.s[k], b.mu[k], b.g[k], b.f[k], b.q[k], distortion)


@formula
def _uplink(b: Any, k: int, distortion: float) -> Link:
    return link_beside(b.mu[k], b.g[k], b.f[k], b.w[k], b.h[k], b.s[k], b.p[k], distortion)
